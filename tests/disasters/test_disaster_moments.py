"""The engines against the paper's recipe, followed literally on whole simulated series."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import lrrbayes as lb
from lrrbayes.economies.disasters import DoublePowerLaw
from lrrbayes.estimators.disasters import expectations
from lrrbayes.estimators.disasters.histories import Histories
from lrrbayes.estimators.disasters.returns import Market

RISK = np.array([3.956, 11.395, 0.2674, 0.0044])


@pytest.fixture(scope="module")
def data():
    table = lb.datasets.us_quarterly()
    noise = np.random.default_rng(0).normal(0, 0.05, len(table))
    return replace(table, frame=table.frame.assign(small=1.2 * table.frame["rm"] + noise))


def literal_series(data, law, p, dependence, n, rng):
    """Gross growth, bill, market and the disaster indicator, by section 2.3.4."""
    regular = np.exp(data.columns("g", "rf", "rm"))
    growth, bill, market = regular[np.arange(n) % len(regular)].T
    hit = rng.random(n) < p
    first, second = rng.standard_normal((2, hit.sum()))
    sizes = law.quantile(stats.norm.cdf(first))
    growth[hit] *= 1 - sizes
    if dependence in ("g-draw", "g-draw-printed"):
        c, psi = np.log(growth[hit]), np.corrcoef(np.log(regular).T)[0, 2]
        sd = np.sqrt(np.log(1 + regular[:, 2].var() / regular[:, 2].mean() ** 2))
        mean = np.log((1 - law.mean()) * regular[:, 2].mean()) - sd**2 / 2
        slope, spread = (sd / c.std(), sd) if dependence == "g-draw" else (sd * c.std(), c.std())
        noise = np.sqrt(1 - psi**2) * spread * second
        market[hit] = np.exp(mean + psi * slope * (c - c.mean()) + noise)
    else:
        named = {"tail-corr": 0.99, "zero-corr": 0, "emp-corr": np.corrcoef(regular.T)[0, 2]}
        rho = named.get(dependence, dependence)
        market[hit] *= 1 - law.quantile(stats.norm.cdf(rho * first + np.sqrt(1 - rho**2) * second))
    return growth, bill, market, hit


@pytest.mark.parametrize(
    "dependence", ["g-draw", "g-draw-printed", "tail-corr", "emp-corr", "zero-corr", -0.6]
)
def test_both_engines_match_equations_2_12_and_2_18(data, dependence):
    # Frequent, capped disasters, so that the simulations are precise and the terms are large.
    theta, law = np.r_[RISK[:3], 0.5, 0.97, 2.0], DoublePowerLaw(*RISK[:3], cap=0.8)
    rng = np.random.default_rng(1)
    growth, bill, market, hit = literal_series(data, law, 0.5, dependence, 1500 * len(data), rng)
    g, rf, rm = np.exp(data.columns("g", "rf", "rm")).T
    m, seen, p = 0.97 * growth**-2.0, 0.97 * g**-2.0, hit.mean()
    expected = {
        "disaster-mad": [
            np.mean(seen * rf) - (1 - np.mean(m * bill * hit)) / (1 - p),
            np.mean(seen * (rm - rf)) + np.mean(m * (market - bill) * hit) / (1 - p),
        ],
        "disaster-jpm": [
            np.mean(1 / rf) - m.mean(),
            np.mean(rm - rf) + np.mean((m - m.mean()) * (market - bill)) / m.mean(),
        ],
    }
    theta[3] = p
    for method, errors in expected.items():
        for engine in ("exact", "simulated"):
            options = {"dependence": dependence, "engine": engine, "simulation_length": 5 * 10**7}
            step = lb.make_problem(data, method, cap=0.8, **options).steps[1]
            assert step.errors(theta[None])[0] == pytest.approx(errors, rel=0.015, abs=5e-4)


@pytest.mark.parametrize("gamma", [1.0, 3.3, 3.9])
def test_quadrature_holds_up_to_the_tail_exponent(data, gamma):
    market, law = Market.of(data, ["rm"]), DoublePowerLaw(*RISK[:3])

    def joint(rho):
        economy = expectations.exact(market, rho, 0.145, 1.0)
        means = economy.discounted(np.r_[RISK[:3], 1][None], np.array([[gamma]]))
        return (means / market.discounted(np.array([[gamma]])))[0, 0, 2]

    assert joint(1.0) == pytest.approx(law.moment(gamma - 1), rel=1e-4)
    assert joint(0.0) == pytest.approx(law.moment(gamma) * law.moment(-1), rel=1e-4)
    y, e = np.linspace(-8, 70, 4000)[:, None], np.linspace(-8, 8, 201)
    depths = [law.depth_at(stats.norm.logsf(s)) for s in (y, 0.25 * y + np.sqrt(1 - 0.25**2) * e)]
    values = np.exp(gamma * depths[0] - depths[1] + stats.norm.logpdf(y) + stats.norm.logpdf(e))
    dense = integrate.trapezoid(integrate.trapezoid(values, e), y[:, 0])
    assert joint(0.25) == pytest.approx(dense, rel=1e-4)


def test_infinite_moments_are_no_solution(data):
    step = lb.make_problem(data, "disaster-mad").steps[1]
    implied = step.implied(np.array([[*RISK, 0.98, gamma] for gamma in (3.9, 3.956, 5)]))
    assert np.isnan(implied).all(axis=1).tolist() == [False, True, True]


@pytest.mark.parametrize("risk_free", [True, False])
def test_each_history_gets_its_gmm_estimate(data, risk_free):
    market = Market.of(data, ["rm", "small"])
    histories = Histories(market, "emp-corr", 0.145, 1.0, risk_free, 5, 4000, RISK[3], (0, 0))
    found, counts = histories.ensemble(RISK), histories._counts(RISK[3])
    struck, paid = histories._shocks.outcomes(DoublePowerLaw(*RISK[:3]))
    for h in range(5):
        growth = np.r_[market.growth, struck[h::5][: counts[h]]]
        payoffs = np.r_[market.payoffs, paid[h::5][: counts[h]]]
        weights = np.r_[histories._shares[h] * (4000 - counts[h]), np.ones(counts[h])] / 4000

        def errors(x, growth=growth, payoffs=payoffs, weights=weights):
            prices = (x[0] if risk_free else 1) * (weights * np.exp(-x[1] * growth)) @ payoffs
            return np.r_[risk_free * (prices[1] - 1), prices[2:] - prices[1]]

        delta, gamma = optimize.least_squares(errors, [1, 3], gtol=1e-15, ftol=1e-15).x
        assert found.gamma[h] == pytest.approx(gamma, rel=1e-5)
        assert found.delta[h] == pytest.approx(delta if risk_free else 1, rel=1e-5)


def test_histories_match_literal_ones(data):
    rng, law, roots = np.random.default_rng(2), DoublePowerLaw(*RISK[:3]), []
    for _ in range(200):
        drawn = replace(data, frame=data.frame.iloc[rng.integers(len(data), size=5000)])
        growth, bill, market, _ = literal_series(drawn, law, RISK[3], "tail-corr", 5000, rng)
        excess = market - bill
        roots.append(optimize.brentq(lambda x, g=growth, e=excess: g**-x @ e, 0, 50))
    market = Market.of(data, ["rm"])
    ours = Histories(market, "tail-corr", 0.145, 1.0, True, 2000, 5000, RISK[3], (0, 0))
    assert stats.ks_2samp(roots, ours.ensemble(RISK).gamma).pvalue > 0.01


@pytest.mark.parametrize("method", ["disaster-mad", "disaster-jpm", "disaster-ahb"])
def test_contributions_are_the_influence_of_each_period(data, method):
    """Repeat the six worst quarters: the errors must move as the mean contribution does."""
    theta, options = np.r_[RISK, 0.98, 3.3], {"histories": 100} if "ahb" in method else {}
    step = lb.make_problem(data, method, **options).steps[1]
    doubled = np.r_[np.arange(len(data)), np.argsort(data.frame["rm"].to_numpy())[:6]]
    moved = replace(data, frame=data.frame.iloc[doubled].reset_index(drop=True))
    if "ahb" in method:
        # The histories repeat other rows in a longer table, so compare many of them.
        step, options = lb.make_problem(data, method, histories=2000).steps[1], {"histories": 2000}
    change = lb.make_problem(moved, method, **options).steps[1].errors(theta[None])
    change = (change - step.errors(theta[None]))[0]
    series = step.series(theta)
    predicted = series[doubled].mean(axis=0) - series.mean(axis=0)
    assert change[1] == pytest.approx(predicted[1], rel=0.2 if "ahb" in method else 0.01)
