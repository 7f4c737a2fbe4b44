"""Find a model, and pack it for workers."""
