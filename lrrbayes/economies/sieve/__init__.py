"""Recursive preferences without a model of consumption (Chen, Favilukis and Ludvigson)."""

from lrrbayes.economies.sieve.implications import Fitted
from lrrbayes.economies.sieve.kalman import Innovations
from lrrbayes.economies.sieve.methods import fitted
from lrrbayes.economies.sieve.simulation import simulate_economy

__all__ = ["Fitted", "Innovations", "fitted", "simulate_economy"]
