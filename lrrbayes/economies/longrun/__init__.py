"""Import paths that the manual shows."""
