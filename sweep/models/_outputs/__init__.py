"""From what a model returns to labelled arrays."""
