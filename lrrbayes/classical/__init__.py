"""Point estimates and their sampling theory, for any problem."""
