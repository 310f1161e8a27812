"""The economies that ship, and one of a user's, against references, quadrature and simulation."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import toeplitz

import lrrbayes as lb
from lrrbayes.classical.covariance import sampling_covariance, with_floor
from lrrbayes.data.observables import Timing
from lrrbayes.economies.catalogue import economy_of
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem.derivatives import complex_step, differences

KIKU, VALUATION = "bansal-kiku-yaron", "valuation-risk"
VOLATILITY = {"free": ["nu", "sigma_w"]}
# Far from every paper's: quick, strong growth risk, an elasticity below one, and a negative pi.
OTHER = {"mu_c": 0.001, "mu_d": 0.0005, "rho": 0.9, "phi_e": 0.2, "sigma": 0.004, "phi": 4}
OTHER |= {"phi_d": 8, "pi": -2, "delta": 0.996, "gamma": 25, "psi": 0.7}
OTHER_VALUATION = OTHER | {"rho_a": 0.99, "sigma_a": 0.005}
MOVING = {"nu": 0.97, "sigma_w": 1.2e-6}


def tangled(p, s, e):
    """Two growth states and a valuation shock, all correlated with growth; two variances."""
    first, second = np.sqrt(p.sigma**2 + s.v), np.sqrt(p.sigma**2 * (1 + s.w))
    return {
        "g": p.mu_c + s.x + s.y + first * e.eta + 0.05 * p.sigma_a * e.eps,
        "gd": p.mu_d + p.phi * s.x - s.y + p.phi_d * second * e.u + 2 * first * e.eta,
        "x": p.rho * s.x + p.phi_e * (first * e.eta + second * e.e),
        "y": -0.5 * s.y + 0.4 * second * e.e + 0.3 * second * e.u,
        "a": p.rho_a * s.a + p.sigma_a * (e.eps + 40 * second * e.e),
        "v": p.nu * s.v + p.sigma_w * e.w,
        "w": 0.9 * s.w + 0.1 * e.z + 0.05 * e.w,
    }


TANGLED = lb.Economy(
    tangled,
    ["mu_c", "mu_d", "rho", "phi_e", "sigma", "phi", "phi_d", "nu", "sigma_w", "rho_a", "sigma_a"],
    {name: value for name, value in (OTHER_VALUATION | MOVING).items() if name != "pi"}
    | {"gamma": 8},
    valuation="a",
)


def theta_of(problem, changes):
    values = problem.calibration(changes)
    return np.array([values[p.name] for p in problem.parameters])


@pytest.mark.parametrize(
    ("economy", "expected"),
    [(KIKU, (6.661221, 5.635295, 0.001063)), (VALUATION, (6.809259, 5.912508, 0.000267))],
)
def test_reference_solutions(economy, expected):
    s = lb.solve(economy=economy)
    assert (s.z_bar, s.zm_bar, s.mean_rf) == pytest.approx(expected, abs=5e-7)
    assert not s.warnings


def test_pohl_schmedders_and_wilms_table_5():
    """Their log-linear row for Bansal, Kiku and Yaron; the variance's floor matters there."""
    frame = lb.simulate(200_000, economy=KIKU, frequency="annual", seed=1).frame
    assert frame["zm"].mean() == pytest.approx(3.04, abs=0.02)
    assert frame["zm"].std() == pytest.approx(0.293, abs=0.01)
    assert np.expm1(frame["rf"]).mean() == pytest.approx(0.0099, abs=0.0005)
    assert np.exp(frame["rm"]).std() == pytest.approx(0.2435, abs=0.01)


def test_de_groot_richter_and_throckmortons_samples_of_87_years():
    frame = lb.simulate(87 * 3000, economy=VALUATION, frequency="annual", seed=1).frame
    samples = frame.groupby(np.arange(len(frame)) // 87)
    assert frame["zm"].mean() == pytest.approx(3.42, abs=0.05)
    assert frame["rf"].mean() == pytest.approx(0.0025, abs=0.0015)
    np.testing.assert_allclose(
        samples.std().mean()[["zm", "rm", "rf"]], [0.54, 0.177, 0.0283], 0.03
    )


def euler_errors(solution, equations, states, revised):
    """ln E[M R] for wealth, the market and the bill, from the equations called on plain numbers.

    Given the states each log payoff is normal, so its mean and its loadings on the shocks suffice.
    """
    p, shocks = solution.params, solution.economy.structure.shocks
    draws = pd.DataFrame(np.eye(len(shocks) + 1, len(shocks), -1), columns=shocks)
    after = pd.DataFrame(equations(pd.Series(p), states, draws))
    loadings = pd.DataFrame(solution.loadings).T

    def returns(name, mean, kappa0, kappa1, growth):
        ratio = mean + after[loadings.index] @ loadings[name]
        return kappa0 + kappa1 * ratio - (mean + states @ loadings[name]) + growth

    rc = returns("z", solution.z_bar, solution.kappa0, solution.kappa1, after["g"])
    rm = returns("zm", solution.zm_bar, solution.kappa0_m, solution.kappa1_m, after["gd"])
    taste = states["a"] - revised * p["delta"] * after["a"] if "a" in states else 0
    theta = (1 - p["gamma"]) / (1 - 1 / p["psi"])
    m = theta * (math.log(p["delta"]) + taste - after["g"] / p["psi"]) + (theta - 1) * rc
    payoffs = (m + r for r in (rc, rm, solution.mean_rf + states @ loadings["rf"]))
    return [y[0] + ((y[1:] - y[0]) ** 2).sum() / 2 for y in payoffs]


def written_out(p, s, e):
    vol = np.sqrt(p.sigma**2 + s.v)
    laws = {
        "g": p.mu_c + s.x + vol * e.eta,
        "gd": p.mu_d + p.phi * s.x + vol * (p.phi_d * e.u + p.pi * e.eta),
        "x": p.rho * s.x + p.phi_e * vol * e.e,
        "v": p.nu * s.v + p.sigma_w * e.w,
    }
    return laws | ({"a": p.rho_a * s.a + p.sigma_a * e.eps} if "a" in s else {})


@pytest.mark.parametrize("economy", [KIKU, VALUATION, f"{VALUATION}-original", TANGLED], ids=str)
def test_euler_equations_hold_at_random_parameters_and_states(economy):
    rng, solved = np.random.default_rng(0), 0
    box = {"gamma": (1.5, 12), "psi": (0.4, 3), "rho": (0.5, 0.98), "delta": (0.99, 0.999)}
    box |= {"nu": (0.5, 0.99), "sigma_w": (0, 2e-6)}
    sizes = pd.Series({"x": 0.002, "y": 0.002, "a": 0.01, "v": 3e-6, "w": 0.1})
    for _ in range(20):
        try:
            s = lb.solve({name: rng.uniform(*span) for name, span in box.items()}, economy=economy)
        except lb.NoSolutionError:
            continue
        solved += 1
        states = sizes[list(s.loadings)] * rng.normal(size=len(s.loadings))
        equations = tangled if economy is TANGLED else written_out
        errors = euler_errors(s, equations, states, "original" not in str(economy))
        np.testing.assert_allclose(errors, 0, atol=1e-9)
        assert s.kappa1 == pytest.approx(1 / (1 + math.exp(-s.z_bar)))
    assert solved >= 12


def test_only_the_revised_form_is_regular_at_unit_elasticity():
    elasticities = 1 + np.array([-0.01, -1e-4, -1e-8, 0, 1e-8, 1e-4, 0.01])
    ratios = [lb.solve(economy=VALUATION, mu_d=-0.002, psi=psi).zm_bar for psi in elasticities]
    line = np.polyval(np.polyfit(elasticities - 1, ratios, 2), elasticities - 1)
    np.testing.assert_allclose(ratios, line, atol=1e-8)
    with pytest.raises(lb.NoSolutionError, match="away from 1"):
        lb.solve(economy=f"{VALUATION}-original", psi=1)


CASES = {
    KIKU: (KIKU, {"nu": 0.987, "sigma_w": 2e-6}, VOLATILITY),
    VALUATION: (VALUATION, {"rho": 0.99, "phi_e": 0.07, "sigma_m": 0.003}, {"free": ["sigma_m"]}),
    "tangled": (TANGLED, {}, VOLATILITY),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frequency", "options"),
    [
        ("monthly", {"method": "indirect"}),
        ("quarterly", {}),
        ("annual", {}),
        ("quarterly", {"lags": (4, 2, 2), "fourth_moments": True, "financial_moments": "theory"}),
    ],
    ids=["monthly", "quarterly", "annual", "lags"],
)
@pytest.mark.parametrize("case", CASES)
def test_the_engines_agree(case, frequency, options):
    """To a fraction of the sampling error of 600 rows."""
    economy, changes, free = CASES[case]
    data = lb.simulate(600, changes, economy=economy, frequency=frequency, seed=5)
    settings = {"economy": economy, **free, **options}
    length = 600 * 150 * 12 // data.periods_per_year
    exact = lb.make_problem(data, **settings)
    simulated = lb.make_problem(data, engine="simulated", simulation_length=length, **settings)
    theta = theta_of(exact, changes)
    for one, other in zip(exact.steps, simulated.steps, strict=True):
        errors = np.sqrt(np.diag(with_floor(one, sampling_covariance(one, theta))))
        gaps = (one.implied(theta[None]) - other.implied(theta[None])) / errors
        assert np.abs(gaps).max() < 0.6
        assert np.sqrt(np.mean(gaps**2)) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_gradients_match_finite_differences(case):
    economy, changes, free = CASES[case]
    data = lb.simulate(120, changes, economy=economy, frequency="quarterly", seed=1)
    problem = lb.make_problem(data, economy=economy, **free)
    theta = theta_of(problem, changes | MOVING)[None]
    for step in problem.steps:
        columns = np.arange(theta.shape[1])
        exact = complex_step(step.implied, theta, columns)[0] * theta
        rough = differences(step.implied, theta, columns, 1e-7 * theta)[0] * theta
        scale = np.abs(exact).max(axis=1, keepdims=True)
        np.testing.assert_allclose(exact / scale, rough / scale, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["monthly", "quarterly"])
def test_the_kalman_likelihood_is_the_normal_density_of_the_autocovariances(frequency):
    changes, n = {"sigma_m": 0.003}, 40
    data = lb.simulate(n, changes, economy=TANGLED, frequency=frequency, seed=2)
    options = {"macro_moments": "kalman", "financial_moments": "none", "fixed": changes}
    problem, timing = (
        lb.make_problem(data, economy=TANGLED, **options),
        Timing("monthly", frequency),
    )
    values = TANGLED.values(changes)
    timed = TimedEconomy(TANGLED, tuple(values), timing)
    p = list(values.values())

    def block(*pair):
        sides = (timed.autocovariances(p, [pair], sign * np.arange(n))[0] for sign in (1, -1))
        return toeplitz(*sides)

    covariance = np.block([[block(a, b) for b in ("g", "gd")] for a in ("g", "gd")])
    means = timing.per_row * np.repeat([OTHER["mu_c"], OTHER["mu_d"]], n)
    expected = stats.multivariate_normal(means, covariance).logpdf(
        data.columns("g", "gd").T.ravel()
    )
    found = problem.steps[0].log_densities(theta_of(problem, changes)[None]).sum()
    assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_the_two_state_covariance_is_the_spread_of_the_moments():
    changes = OTHER_VALUATION | {"rho_a": 0.98, "sigma_a": 0.01}
    tables = (
        lb.simulate(89, changes, economy=VALUATION, frequency="annual", seed=i) for i in range(60)
    )
    problems = [lb.make_problem(table, economy=VALUATION) for table in tables]
    theta, steps = theta_of(problems[0], changes), [problem.steps[1] for problem in problems]
    errors = np.array([step.errors(theta[None])[0] for step in steps])
    model = np.median([np.diag(step.model_covariance(theta)) for step in steps], axis=0)
    ratios = np.sqrt(np.mean(errors**2, axis=0) / model)
    assert ratios.min() > 0.6 and ratios.max() < 1.3
    assert 0.85 < np.median(ratios) < 1.1
    assert np.abs(errors.mean(axis=0) / errors.std(axis=0)).max() < 0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("economy", "changes", "options"),
    [
        (KIKU, {"sigma_w": 0, "sigma_m": 0.004}, {"free": ["sigma_m"]}),
        (KIKU, OTHER | {"nu": 0.998, "sigma_w": 3e-7}, {"method": "indirect", **VOLATILITY}),
        (VALUATION, {}, {}),
        (VALUATION, OTHER_VALUATION, {"method": "indirect"}),
    ],
)
def test_100_000_months_recover_the_truth(economy, changes, options):
    data = lb.simulate(100_000, changes, economy=economy, seed=2)
    estimate = lb.estimate(data, economy=economy, **options)
    truth = pd.Series(economy_of(economy).values(changes))[estimate.params.index]
    assert estimate.converged
    assert ((estimate.params - truth).abs() < 3.5 * estimate.std_errors).all()
    tight = truth.index.difference(["mu_c", "mu_d", "sigma_w"])
    assert (estimate.std_errors / truth.abs())[tight].max() < 0.3


def free_by_step(**options):
    problem = lb.make_problem(lb.datasets.us_annual(), **options)
    chosen = problem.describe()["options"]["financial_moments"]
    return [{p.name for p in step.free} for step in problem.steps], chosen


def test_what_growth_cannot_see_is_left_to_step_two():
    (_, second), chosen = free_by_step(economy=VALUATION)
    assert (second, chosen) == ({"rho_a", "sigma_a", "delta", "gamma", "psi"}, "two-state")
    (first, second), chosen = free_by_step(economy=KIKU, free=["nu", "sigma_w", "sigma_m"])
    assert {"pi", "sigma_m"} < first and {"nu", "sigma_w"} < second and chosen == "two-state"
    (first, _), chosen = free_by_step(fourth_moments=True, **VOLATILITY)
    assert {"nu", "sigma_w"} < first and chosen == "theory"
    assert free_by_step(economy=KIKU)[1] == free_by_step(fixed=MOVING)[1] == "theory"


def test_options_given_later_move_parameters_too():
    problem = lb.make_problem(lb.datasets.us_annual()).with_options(**VOLATILITY)
    assert "nu" in [p.name for p in problem.steps[1].free]


@pytest.mark.slow
def test_a_users_economy_goes_through_workers_and_storage(tmp_path):
    assert pickle.loads(pickle.dumps(TANGLED)) == TANGLED != economy_of(VALUATION)
    settings = {
        "economy": TANGLED,
        "n": 200,
        "financial_moments": "none",
        "out": tmp_path / "study",
    }
    study = lb.montecarlo(replications=2, workers=1, **settings)
    assert study.truth.to_dict().items() <= TANGLED.values().items()
    assert len(lb.montecarlo(replications=3, workers=1, **settings).status()) == 3
    data = lb.simulate(200, economy=TANGLED)
    fit = lb.fit(data, economy=TANGLED, sample=False, bootstrap=2, checks=False, workers=1)
    fit.save(tmp_path / "fit")
    loaded = lb.load(tmp_path / "fit").estimate
    assert loaded.params.equals(fit.estimate.params) and lb.solve(loaded).economy == TANGLED


def with_equation(name, law):
    def equations(p, s, e):
        laws = {"g": p.mu_c + s.x + e.eta, "gd": e.u, "x": p.rho * s.x + e.e, "v": e.w}
        return laws | {name: law(p, s, e)}

    return lb.Economy(equations, ["mu_c", "rho"])


@pytest.mark.parametrize(
    ("name", "law", "words"),
    [
        ("gd", lambda p, s, e: s.x * s.v, "multiplies the state 'x' by the state 'v'"),
        ("gd", lambda p, s, e: e.u**2, "multiplies the shock 'u' by the shock 'u'"),
        ("gd", lambda p, s, e: np.exp(s.v) * e.u, "exponential of the state 'v'"),
        ("gd", lambda p, s, e: e.u / s.x, "divides by the state 'x'"),
        ("gd", lambda p, s, e: np.sqrt(1 + s.v), "volatility multiplies no shock"),
        ("gd", lambda p, s, e: np.sqrt(1 + s.v) * e.eta, "'eta' has two different volatilities"),
        ("gd", lambda p, s, e: np.sqrt(1 + s.v + s.x) * e.u, "one state only"),
        ("gd", lambda p, s, e: math.sqrt(p.rho) * e.u, "not those of math"),
        ("gd", lambda p, s, e: e.u if p.rho > 0 else 0, "cannot compare or branch"),
        ("gd", lambda p, s, e: np.sin(p.rho) * e.u, "cannot read"),
        ("gd", lambda p, s, e: s.z, "uses s.z"),
        ("gd", lambda p, s, e: p.size * e.u, "use size; add it"),
        ("gd", lambda p, s, e: p.gamma * e.u, "already has gamma"),
        ("gd", lambda p, s, e: "e.u", "finite numbers"),
        ("v", lambda p, s, e: 1 + e.w, "states have mean zero"),
        ("v", lambda p, s, e: np.sqrt(1 + s.v) * e.w, "square-root process"),
        ("x", lambda p, s, e: e.e, "no equation uses rho"),
    ],
)
def test_a_system_outside_the_class_is_refused(name, law, words):
    with pytest.raises(lb.SettingsError, match=words):
        with_equation(name, law)


def test_other_mistakes_with_economies_are_named():
    chained = with_equation("v", lambda p, s, e: 0.5 * s.v + s.x)
    with pytest.raises(lb.SettingsError, match="'v' follows 'x'"):
        lb.estimate(lb.datasets.us_annual(), economy=chained)
    with pytest.raises(lb.SettingsError, match="no calibrated value for mu_c, rho, delta"):
        lb.solve(economy=chained)
    with pytest.raises(lb.SettingsError, match="did you mean 'valuation-risk'"):
        lb.simulate(10, economy="valuation_risk")
    with pytest.raises(lb.SettingsError, match="unknown parameter 'pi'"):
        lb.solve(pi=2)
    with pytest.raises(lb.SettingsError, match="not a standard parameter"):
        lb.Economy(tangled, ["size"])
