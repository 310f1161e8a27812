"""A covariance for a set of moments that comes from the table, and from no economy."""

from dataclasses import replace

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Columns
from lrrbayes.moments.moment_set import MomentSet
from lrrbayes.moments.var_bootstrap import draw_samples, fit_autoregression

# The samples behind the covariance, which give its standard deviations to 1.6%.
_SAMPLES = 2000


def with_table_covariance(moments: MomentSet, columns: Columns) -> MomentSet:
    """`moments` of growth, with their covariance in samples from an autoregression of the table.

    It replaces the one that an economy implies; a set without that is left as it is.
    """
    if moments.model_covariance is None:
        return moments
    whole = {name: values for name, values in columns.items() if not np.isnan(values).any()}
    model = fit_autoregression(np.array(list(whole.values())))
    rng = np.random.default_rng(0)
    tables = (draw_samples(model, 1, len(columns["g"]), rng) for _ in range(_SAMPLES))
    drawn = np.array([moments.sample(dict(zip(whole, x, strict=True))) for x in tables])
    netting = _netting(moments, np.cov(drawn.T))
    covariance = np.cov(netting @ drawn.T)
    return replace(
        moments,
        contributions=moments.contributions @ netting.T,
        given=None,
        model_covariance=lambda _: covariance,
        test_covariance=None,
        scaled=None,
    )


def _netting(moments: MomentSet, covariance: Array) -> Array:
    """The matrix that takes from each conditional statistic its regression on its condition."""
    netting = np.eye(len(covariance))
    for name, condition in moments.conditions.items():
        row = moments.names.index(name)
        column = moments.names.index(condition)
        netting[row, column] = -covariance[row, column] / covariance[column, column]
    return netting
