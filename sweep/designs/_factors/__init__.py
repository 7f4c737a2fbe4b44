"""Factors: their kinds, and reading them from a sweep file."""
