"""A normal sample's mean, whose sampling theory is known exactly."""

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb


@pytest.fixture
def mean_problem():
    """Makes the problem. Its functions are closures, as a notebook's would be."""

    def make(n=100, *, lower=-np.inf, spoil=None, symmetric=False, **settings):
        def moments(p, frame):
            errors = frame["y"].to_numpy() - p["mu"]
            return np.column_stack([errors, errors**3]) if symmetric else errors

        def simulate(values, data, n, rng):
            y = values["mu"] + values["scale"] * rng.standard_normal(n)
            return pd.DataFrame({"y": spoil(y) if spoil else y})

        data = pd.DataFrame({"y": 1 + np.random.default_rng(5).standard_normal(n)})
        parameters = [lb.Parameter("mu", lower), lb.Parameter("scale", 0, fixed=1.0)]
        defaults = {"simulate": simulate, "starts": 0, "start": {"mu": 1.5}, "bandwidth": 0}
        defaults["weighting"] = "efficient" if symmetric else "identity"
        return lb.Problem.from_moments(moments, data, parameters, **{**defaults, **settings})

    return make
