"""Constantinides and Ghosh (2008): the kernel in observables, and cointegrated dividends."""
