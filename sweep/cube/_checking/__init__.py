"""Whether a stored cube is whole, and whether a run is the one that it holds."""
