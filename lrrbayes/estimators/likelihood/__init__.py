"""The full likelihood of growth and prices, for an economy that is a linear system."""
