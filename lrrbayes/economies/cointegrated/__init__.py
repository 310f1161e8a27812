"""Constantinides and Ghosh (2008): the kernel in observables, and cointegrated dividends."""

from lrrbayes.economies.cointegrated.simulation import simulate
from lrrbayes.economies.cointegrated.solution import solve

__all__ = ["simulate", "solve"]
