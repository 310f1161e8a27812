"""Linear instrumental variables, where another package knows the answer."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE
from linearmodels.iv.covariance import KERNEL_LOOKUP

import lrrbayes as lb
from lrrbayes.problem.hac import kernel_weights

INSTRUMENTS = ["one", "z1", "z2", "z3"]
KERNELS = {"bartlett": "bartlett", "parzen": "parzen", "quadratic-spectral": "qs"}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(3)
    z, noise = rng.normal(size=(400, 3)), rng.normal(size=401)
    error = (noise[1:] + 0.5 * noise[:-1]) * (1 + 0.5 * np.abs(z[:, 0]))
    x = z @ [1, 0.5, 0.3] + 0.5 * error + rng.normal(size=400)
    return pd.DataFrame(z, columns=INSTRUMENTS[1:]).assign(one=1.0, x=x, y=1 + 2 * x + error)


def conditions(p, frame):
    error = frame["y"].to_numpy() - p["a"] - p["b"] * frame["x"].to_numpy()
    return np.column_stack([frame[z].to_numpy() * error for z in INSTRUMENTS])


def arguments(frame):
    return frame["y"], frame[["one"]], frame[["x"]], frame[INSTRUMENTS[1:]]


def estimate(frame, moments=conditions, **options):
    return lb.estimate(lb.Problem.from_moments(moments, frame, ["a", "b"], **options))


@pytest.mark.parametrize("kernel", KERNELS)
def test_iterated_gmm(frame, kernel):
    ours = estimate(frame, weighting="iterated", covariance=kernel, bandwidth=5)
    config = {"kernel": KERNELS[kernel], "bandwidth": 5, "center": True}
    model = IVGMM(*arguments(frame), weight_type="kernel", **config)
    theirs = model.fit(iter_limit=100, tol=1e-20, cov_type="kernel", **config)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.std_errors, theirs.std_errors, rtol=1e-6)
    step = ours.steps["moments"]
    assert step.j_statistic == pytest.approx(theirs.j_stat.stat, rel=1e-6)
    assert (step.j_df, step.j_pvalue) == (2, pytest.approx(theirs.j_stat.pval, rel=1e-6))


def test_given_weights_are_two_stage_least_squares(frame):
    z = frame[INSTRUMENTS].to_numpy()
    ours = estimate(frame, weighting=np.linalg.inv(z.T @ z), bandwidth=0)
    theirs = IV2SLS(*arguments(frame)).fit(cov_type="robust")
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-7)
    np.testing.assert_allclose(ours.std_errors, theirs.std_errors, rtol=1e-6)


def test_continuously_updated(frame):
    ours = estimate(frame, weighting="continuous", bandwidth=0)
    theirs = IVGMMCUE(*arguments(frame), center=True).fit()
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-5)
    assert ours.steps["moments"].criterion == pytest.approx(theirs.j_stat.stat, rel=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernel_weights(kernel):
    theirs = KERNEL_LOOKUP[KERNELS[kernel]](7, 49)
    np.testing.assert_allclose(kernel_weights(kernel, 7, 50), theirs)


@pytest.mark.slow
@pytest.mark.parametrize("weighting", ["diagonal", "efficient", "iterated", "continuous"])
def test_the_units_of_a_moment_do_not_matter(frame, weighting):
    plain = estimate(frame, weighting=weighting)
    tiny = estimate(frame, lambda p, f: conditions(p, f) * [1, 1e-6, 1, 1], weighting=weighting)
    np.testing.assert_allclose(tiny.params, plain.params, rtol=1e-6)
    np.testing.assert_allclose(tiny.std_errors, plain.std_errors, rtol=1e-6)
