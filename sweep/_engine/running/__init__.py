"""Have workers compute the runs that a cube lacks."""
