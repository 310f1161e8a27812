"""Any name either survives sampling and saving, or is refused before the sampler starts."""

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb

ODD = [
    "a/b",
    "/",
    "two words ",
    "a::b",
    "x_log__",
    "\u03b2\u0302",
    "sample",
    "mean_moment",
    "_Netcdf4Dimid",
]
REFUSED = ["", ".", "draw", "chain", "a\0b", "a\u2215b"]


def problem(parameter="mu", step="mean", derived="twice"):
    mean = lb.Parameter(parameter, prior=lb.Prior("Normal", 0, 1))

    def build(data):
        y = data.to_numpy()
        return [lb.Step(step, [mean], ["y"], [y.mean()], lambda t: t, y, analytic=True)]

    table = pd.DataFrame({"y": np.random.default_rng(0).normal(size=100)})
    return lb.Problem(table, build, derived=lambda p: {derived: 2 * p[parameter]})


@pytest.mark.slow
@pytest.mark.parametrize("role", ["parameter", "step", "derived"])
def test_odd_names_come_back_with_their_draws(role, tmp_path, no_figures):
    for name in ODD:
        try:
            fit = lb.fit(
                problem(**{role: name}), bootstrap=0, checks=False, draws=20, tune=20, chains=1
            )
        except lb.SettingsError as error:
            assert "/" in name and "ArviZ 1" in str(error)
            continue
        fit.save(tmp_path, overwrite=True)
        for derived in (False, True):
            table = lb.load(tmp_path).compare(derived=derived)
            assert table.equals(fit.compare(derived=derived)), name
            assert table["posterior_median"].notna().all(), name


@pytest.mark.parametrize(
    "names",
    [
        *({role: name} for role in ("parameter", "derived") for name in REFUSED),
        {"step": "a\0"},
        {"derived": 2},
    ],
)
def test_a_name_that_would_fail_is_refused_first(names):
    stages = []
    with pytest.raises(lb.SettingsError, match="rename it"):
        lb.sample(problem(**names), progress=lambda stage, *_: stages.append(stage))
    assert stages == []


def test_a_pymc_model_refuses_a_name_that_pymc_cannot_take():
    with pytest.raises(lb.SettingsError, match="rename that parameter"):
        lb.pymc_model(problem("1/psi"))
