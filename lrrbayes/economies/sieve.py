"""The public names of `estimators.sieve`."""

from lrrbayes.estimators.sieve.implications import Fitted
from lrrbayes.estimators.sieve.kalman import Innovations
from lrrbayes.estimators.sieve.methods import fitted
from lrrbayes.estimators.sieve.simulation import simulate_economy

__all__ = ["Fitted", "Innovations", "fitted", "simulate_economy"]
