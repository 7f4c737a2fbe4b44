"""The kinds of design that need no search."""
