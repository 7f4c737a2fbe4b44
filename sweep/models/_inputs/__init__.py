"""What a model is given: its arguments and its random numbers."""
