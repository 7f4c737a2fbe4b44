"""The language of conditions, such as `where`."""
