"""What the built-in studies share: the economy, vector code, random numbers, and readers of their cubes."""
