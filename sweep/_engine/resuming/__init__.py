"""Whether a sweep may add to a stored cube, and how the cube then grows."""
