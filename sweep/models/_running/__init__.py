"""Run a model in a worker, as it would run for its caller."""
