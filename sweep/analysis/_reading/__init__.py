"""Reading a cube: its layout, and the values that an analysis asks for, in pieces of bounded size."""
