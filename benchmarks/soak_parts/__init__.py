"""The two halves of `soak.py`."""
