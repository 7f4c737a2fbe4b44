"""Create a cube, grow it and fill it, so that it is consistent at every instant."""
