"""The economies: each turns data into a problem."""
