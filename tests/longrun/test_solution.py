import math

import numpy as np
import pytest
from scipy.optimize import brentq

import lrrbayes as lb
from lrrbayes.economies.catalogue import ECONOMIES

CALIBRATION = ECONOMIES["bansal-yaron"].calibration
NAMES = ("z_bar", "zm_bar", "A1", "A2", "A1_m", "A2_m", "mean_rf")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (6.241755, 5.488397, 14.55486, -470.2738, 93.21784, -2397.803, 0.002150991)),
        (
            {"nu": 0, "sigma_w": 0},
            (6.249654, 5.517001, 14.56436, -7.022631, 93.64136, -41.22004, 0.002166841),
        ),
        ({"psi": 1}, (6.212606, 5.467261, 0, 0, None, None, 0.002924023)),
    ],
)
def test_reference_solutions(changes, expected):
    solution = lb.solve(**changes)
    for name, value in zip(NAMES, expected, strict=True):
        if value is not None:
            assert getattr(solution, name) == pytest.approx(value, rel=1e-6), name


def test_regular_at_unit_elasticity():
    below, at, above = (lb.solve(psi=psi).zm_bar for psi in (1 - 1e-7, 1, 1 + 1e-7))
    assert at == pytest.approx((below + above) / 2, abs=1e-11)


def euler_errors(s, x, variance):
    """ln E[M R] for wealth, the market and the bill, by quadrature on Epstein and Zin's kernel."""
    p = s.params
    nodes, weights = np.polynomial.hermite_e.hermegauss(14)
    eta, e, u, w = np.meshgrid(*[nodes] * 4, indexing="ij", sparse=True)
    mass = np.einsum("i,j,k,l->ijkl", *[weights / weights.sum()] * 4)
    vol, theta = math.sqrt(variance), (1 - p["gamma"]) / (1 - 1 / p["psi"])
    g, gd = p["mu_c"] + x + vol * eta, p["mu_d"] + p["phi"] * x + p["phi_d"] * vol * u
    x1 = p["rho"] * x + p["phi_e"] * vol * e
    v1 = p["sigma"] ** 2 + p["nu"] * (variance - p["sigma"] ** 2) + p["sigma_w"] * w

    def gain(kappa0, kappa1, A0, A1, A2):
        return kappa0 + kappa1 * (A0 + A1 * x1 + A2 * v1) - (A0 + A1 * x + A2 * variance)

    ra = gain(s.kappa0, s.kappa1, s.A0, s.A1, s.A2) + g
    rm = gain(s.kappa0_m, s.kappa1_m, s.A0_m, s.A1_m, s.A2_m) + gd
    rf = s.A0_f + s.A1_f * x + s.A2_f * variance
    m = theta * math.log(p["delta"]) - theta / p["psi"] * g + (theta - 1) * ra
    return [math.log((mass * np.exp(m + r)).sum()) for r in (ra, rm, rf)]


def test_euler_equations_hold_at_random_parameters_and_states():
    rng, solved = np.random.default_rng(0), 0
    box = {"gamma": (1.5, 15), "psi": (0.3, 3), "rho": (0.5, 0.99), "delta": (0.99, 0.9995)}
    for _ in range(25):
        try:
            s = lb.solve(**{name: rng.uniform(*span) for name, span in box.items()})
        except lb.NoSolutionError:
            continue
        solved += 1
        errors = euler_errors(s, rng.normal(0, 0.002), rng.uniform(3e-5, 9e-5))
        np.testing.assert_allclose(errors, 0, atol=1e-9)
        assert s.kappa1_m == pytest.approx(1 / (1 + math.exp(-s.zm_bar)))
    assert solved > 15


def wealth_gap(z, p):
    k = 1 / (1 + np.exp(-z))
    risk = (1 - p["gamma"]) * (1 + (k * p["phi_e"] / (1 - k * p["rho"])) ** 2) / 2
    vol = k * risk / (1 - k * p["nu"]) * p["sigma_w"]
    h = p["mu_c"] + risk * p["sigma"] ** 2 + (1 - p["gamma"]) * vol**2 / 2
    return np.log(k / p["delta"]) - (1 - 1 / p["psi"]) * h


def test_the_lowest_root_is_found_and_a_second_is_reported():
    rng, grid, counts = np.random.default_rng(1), np.linspace(0, 20, 4001), [0, 0, 0]
    for _ in range(400):
        p = {**CALIBRATION, "mu_d": -0.05, "psi": rng.uniform(0.2, 1), "gamma": rng.uniform(2, 30)}
        p |= {"rho": rng.uniform(0.95, 0.995), "delta": rng.uniform(0.98, 1.002)}
        crossings = np.flatnonzero(np.diff(np.sign(wealth_gap(grid, p))))
        counts[len(crossings)] += 1
        if not len(crossings):
            with pytest.raises(lb.NoSolutionError, match="wealth-consumption"):
                lb.solve(**p)
            continue
        solution = lb.solve(**p)
        root = brentq(wealth_gap, *grid[crossings[0] : crossings[0] + 2], args=(p,))
        assert solution.z_bar == pytest.approx(root, abs=1e-7)
        assert any("for z_bar" in text for text in solution.warnings) == (len(crossings) == 2)
    assert min(counts) > 10


def test_no_price_for_dividends_is_a_named_error():
    with pytest.raises(lb.NoSolutionError, match="zm_bar"):
        lb.solve(gamma=4, mu_d=0.0035)


@pytest.mark.parametrize("bad", [{"rho": 1}, {"psi": 0}, {"sigma": -1}, {"gama": 3}, {"phi": "x"}])
def test_impossible_parameters_are_named(bad):
    with pytest.raises(lb.SettingsError, match=next(iter(bad))):
        lb.solve(**bad)
