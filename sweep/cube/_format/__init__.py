"""What a stored cube consists of."""
