"""What the stages of a sweep pass to each other."""
