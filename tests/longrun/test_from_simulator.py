"""An economy given as a simulator, against the same economy given by its equations."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import lrrbayes as lb

NAMES = ["mu_c", "mu_d", "rho", "phi_e", "sigma", "phi", "phi_d", "delta", "gamma"]
VALUES = dict(zip(NAMES, [0.0015, 0.0015, 0.9, 0.1, 0.006, 3.0, 4.0, 0.997, 2.0], strict=True))


def power_utility(p, n, rng):
    """Long-run risk with time-separable utility. The price is a sum of dividend strips."""
    eta, u, e = rng.standard_normal((3, n + 1))
    x = lfilter([p.phi_e * p.sigma], [1, -p.rho], e)
    g = p.mu_c + x[:-1] + p.sigma * eta[1:]
    gd = p.mu_d + p.phi * x[:-1] + p.phi_d * p.sigma * u[1:]
    rate = -np.log(p.delta) + p.gamma * p.mu_c - (p.gamma * p.sigma) ** 2 / 2
    slopes = (p.phi - p.gamma) * (1 - p.rho ** np.arange(5001)) / (1 - p.rho)
    drifts = p.mu_d - rate + p.sigma**2 * (p.phi_d**2 + (p.phi_e * slopes[:-1]) ** 2) / 2
    if drifts[-1] >= 0:
        return {"g": g, "gd": gd}
    strips = np.exp(np.cumsum(drifts))
    zm = np.log(strips.sum()) + x * (strips @ slopes[1:]) / strips.sum()
    rm = np.logaddexp(0, zm[1:]) - zm[:-1] + gd
    return {"g": g, "gd": gd, "rm": rm, "rf": rate + p.gamma * x[:-1], "zm": zm[1:]}


def economy_of(simulate=power_utility, **options):
    return lb.Economy.from_simulator(simulate, NAMES, VALUES, **options)


def changed(**changes):
    """The simulator, with each named series passed through a function."""

    def simulate(p, n, rng):
        series = power_utility(p, n, rng)
        return {name: changes.get(name, np.array)(x) for name, x in series.items()}

    return simulate


def test_its_moments_are_the_exact_ones_of_the_same_economy():
    data = lb.datasets.us_annual()
    options = {"financial_moments": "two-state"}
    own = lb.make_problem(data, economy=economy_of(), **options)
    exact = lb.make_problem(data, **options)
    values = VALUES | {"psi": 1 / VALUES["gamma"], "nu": 0, "sigma_w": 0}
    assert [p.name for p in own.steps[1].free] == ["delta", "gamma"]
    for number in range(2):
        found = []
        for problem in (own, exact):
            steps = problem.steps[: number + 1]
            theta = np.array([values[p.name] for step in steps for p in step.parameters])
            found.append(steps[-1].implied(theta[None])[0])
        sds = np.sqrt(np.diag(steps[-1].model_covariance(theta)))
        assert np.abs((found[0] - found[1]) / sds).max() < 0.75


def test_growth_is_estimated_where_prices_do_not_exist():
    macro, prices = lb.make_problem(lb.datasets.us_annual(), economy=economy_of()).steps
    theta = np.array([list((VALUES | {"mu_d": 0.02}).values())])
    assert np.isfinite(macro.implied(theta[:, :-2])).all()
    assert np.isnan(prices.implied(theta)).all()
    with pytest.raises(lb.NoSolutionError, match="no prices"):
        lb.simulate(50, {"mu_d": 0.02}, economy=economy_of())


def test_a_simulator_that_gives_no_growth_there_is_told_so():
    def all_or_nothing(p, n, rng):
        series = power_utility(p, n, rng)
        return pd.DataFrame(series) if "zm" in series else None

    macro = lb.make_problem(lb.datasets.us_annual(), economy=economy_of(all_or_nothing)).steps[0]
    with pytest.raises(lb.SettingsError, match=r"mu_d=0\.02.*return g and gd alone"):
        macro.implied(np.array([list((VALUES | {"mu_d": 0.02}).values())[:-2]]))


def test_a_constant_rate_is_found_and_its_moments_are_left_out():
    constant = economy_of(changed(rf=lambda rf: 0.001))
    problems = [
        lb.make_problem(lb.datasets.us_annual(), economy=x) for x in (constant, economy_of())
    ]
    assert ["log variance rf" in problem.steps[1].moments for problem in problems] == [False, True]


def test_a_ratio_on_a_years_dividends_draws_a_warning():
    assert not lb.simulate(50, economy=economy_of()).warnings
    yearly = economy_of(changed(zm=lambda zm: zm - np.log(12)))
    assert "one decision period's dividend" in lb.simulate(50, economy=yearly).warnings[0]


@pytest.mark.parametrize(
    ("simulate", "options", "words"),
    [
        (lambda p, n: None, {}, r"called as simulate\(p, n, rng\)"),
        (lambda p, n, rng: np.zeros((n, 5)), {}, "dictionary or DataFrame"),
        (lambda p, n, rng: {"g": rng.random(n)}, {}, "no 'gd'"),
        (lambda p, n, rng: p["beta"], {}, "asks for the parameter 'beta'"),
        (changed(zm=lambda x: x[1:]), {}, "'zm' has the shape"),
        (changed(rf=lambda x: "low"), {}, "'rf' that simulate returned is not numbers"),
        (changed(rm=lambda x: x * np.nan), {}, "at any of 33 trial points"),
        (lambda p, n, rng: power_utility(p, n, np.random.default_rng(1)), {}, "ignores"),
        (lambda p, n, rng: power_utility(p, n, np.random.default_rng()), {}, "draw only from"),
        (power_utility, {"preferences": ["gamma", "phi"]}, "phi changes the simulated growth"),
        (power_utility, {"preferences": ["psi"]}, "unknown parameter in preferences"),
        (power_utility, {"preferences": "gamma"}, "must be a list"),
    ],
)
def test_a_simulator_that_misbehaves_is_refused(simulate, options, words):
    with pytest.raises(lb.SettingsError, match=words):
        economy_of(simulate, **options)


def test_a_simulator_that_always_fails_shows_its_own_error():
    with pytest.raises(ValueError, match="could not be broadcast"):
        economy_of(changed(g=lambda x: x + np.zeros(3)))
