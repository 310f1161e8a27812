"""The public names of `estimators.observable_sdf`."""

from lrrbayes.estimators.observable_sdf.simulation import simulate
from lrrbayes.estimators.observable_sdf.solution import solve

__all__ = ["simulate", "solve"]
