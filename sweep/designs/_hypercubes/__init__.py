"""The searches for good Latin hypercubes."""
