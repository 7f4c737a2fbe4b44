"""Digests by which an edited model is noticed."""
