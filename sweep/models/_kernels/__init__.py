"""The compiled code behind the built-in models."""
