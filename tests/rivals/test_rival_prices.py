"""Prices and moments of the habit and the disaster economies, against independent calculations."""

import math
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu, spsolve

import lrrbayes as lb
from lrrbayes.data.observables import Timing
from lrrbayes.economies.catalogue import ECONOMIES
from lrrbayes.implied.solution import timed_at
from lrrbayes.statespace.features import Feature, Features, mean_covariance

pytestmark = pytest.mark.slow

SIZES = np.array([0.1, 0.1, 0.15, 0.2, 0.25, 0.5])
FEARED = lb.disaster_economy(SIZES)
HAPPENING = lb.disaster_economy(SIZES, disasters_in_sample=True)
CONSUMPTION_CLAIM = {"pi": 1, "phi_d": 0}
OTHER_HABIT = {"rho_s": 0.992, "b": 0.001, "gamma": 3, "delta": 0.991, "sigma": 0.006, "pi": 2.5}
OTHER_DISASTERS = {"psi": 0.8, "gamma": 3.5, "p_sd": 0.0015, "rho_p": 0.99, "phi_d": 4, "phi": 3}


def habit_on_splines(p, states, maturity=None):
    """The price of all dividends or of one, by 300 cubic splines that reach above `s_max`."""
    surplus = p["sigma"] * math.sqrt(p["gamma"] / (1 - p["rho_s"] - p["b"] / p["gamma"]))
    highest = (1 - surplus**2) / 2

    def place(s):
        return np.arcsinh(100 * (highest - s))

    knots = np.linspace(place(highest + 1), place(-1e5), 300)
    s = highest - np.sinh(knots) / 100
    sensitivity = np.sqrt(np.maximum(1 - 2 * s, surplus**2)) / surplus - 1
    loading = p["sigma"] * (p["pi"] - p["gamma"] * (1 + sensitivity))
    drift = p["mu_d"] - p["gamma"] * (p["mu_c"] + (p["rho_s"] - 1) * s)
    discount = p["delta"] * np.exp(drift + (loading**2 + (p["phi_d"] * p["sigma"]) ** 2) / 2)

    def basis(u):
        padded = np.r_[[knots[0]] * 4, knots[2:-2], [knots[-1]] * 4]
        return BSpline.design_matrix(np.clip(u, knots[0], knots[-1]), padded, 3)

    points, weights = np.polynomial.hermite_e.hermegauss(15)
    ahead = sum(
        w * basis(place(p["rho_s"] * s + sensitivity * p["sigma"] * (loading + x)))
        for x, w in zip(points, weights / weights.sum(), strict=True)
    )
    if maturity is not None:
        fit = splu(sparse.csc_matrix(basis(knots))).solve
        strip = fit(np.ones(len(s)))
        for _ in range(maturity):
            strip = fit(discount * (ahead @ strip))
        return basis(place(states)) @ strip
    system = sparse.csc_matrix(basis(knots) - sparse.diags(discount) @ ahead)
    return basis(place(states)) @ spsolve(system, discount)


def disaster_strips(p, count, bond=False):
    """At `psi = 1`, the constants and slopes of the exactly affine log prices of strips."""

    def jump(u):
        return np.mean((1 - SIZES) ** u) - 1

    gamma, rho = p["gamma"], p["rho_p"]
    shape = (p["p_bar"] / p["p_sd"]) ** 2
    scale = p["p_sd"] ** 2 * (1 - rho) / p["p_bar"]
    jumps = p["delta"] * jump(1 - gamma)
    u = np.roots([scale, p["delta"] * rho - 1 - scale * jumps, jumps]).min()
    level = math.log(p["delta"]) - p["mu_c"] - ((1 - gamma) * p["sigma"]) ** 2 / 2
    if bond:
        level += (gamma * p["sigma"]) ** 2 / 2
        per_disaster = (1 - p["default"]) * jump(-gamma) + p["default"] * jump(1 - gamma)
    else:
        level += p["mu_d"] + ((p["pi"] - gamma) ** 2 + p["phi_d"] ** 2) * p["sigma"] ** 2 / 2
        per_disaster = jump(p["phi"] - gamma)
    rows = [(0.0, 0.0)]
    for _ in range(count):
        constant, slope = rows[-1]
        shrink = 1 - scale * (u + slope)
        constant += level + shape * math.log((1 - scale * u) / shrink)
        rows.append((constant, per_disaster - u / p["delta"] + rho * (u + slope) / shrink))
    return np.array(rows).T


@pytest.mark.parametrize(
    ("changes", "known"),
    [(CONSUMPTION_CLAIM, [26.04, 33.33, 38.90]), ({}, [22.97, 30.84, 37.11]), (OTHER_HABIT, None)],
)
def test_habit_prices_are_those_of_a_fine_grid(changes, known):
    solved = lb.solve(changes, economy="habit")
    states = np.array([-1, 0, 0.4])
    found = solved.prices(states)["price_dividend"].to_numpy()
    assert found == pytest.approx(habit_on_splines(solved.params, states) / 12, rel=1e-3)
    assert known is None or found == pytest.approx(known, rel=1e-3)
    assert not solved.warnings


def test_habit_gives_wachters_accurate_row():
    moments = lb.solve(CONSUMPTION_CLAIM, economy="habit").moments("annual")
    assert 100 * moments.loc["rm-rf"].to_numpy() == pytest.approx([3.90, 8.25], abs=0.05)
    assert math.exp(moments.loc["zm", "mean"]) == pytest.approx(34.5, abs=0.2)
    assert moments.loc["zm", "sd"] == pytest.approx(0.13, abs=0.007)
    assert moments.loc["rf"].to_numpy() == pytest.approx([0.0094, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("psi", "ratios", "yields"),
    [
        (1, [107.43, 68.63, 32.34], [3.600, 1.647, -1.902]),
        (1.5, [141.96, 84.54, 35.85], [2.779, 1.042, -2.062]),
    ],
)
def test_disaster_prices_are_the_global_ones(psi, ratios, yields):
    found = lb.solve(economy=FEARED, psi=psi).prices(np.array([0, 0.0355, 0.1]) / 12)
    assert found["price_dividend"].to_numpy() == pytest.approx(ratios, rel=1e-3)
    assert 1200 * found["rf"].to_numpy() == pytest.approx(yields, abs=1e-3)


@pytest.mark.parametrize("changes", [{}, {"gamma": 1, "mu_d": 0}, OTHER_DISASTERS | {"psi": 1}])
def test_at_a_unit_elasticity_equity_is_the_sum_of_affine_strips(changes):
    solved = lb.solve(changes, economy=FEARED)
    states = np.array([0, 0.003, 0.008])
    constants, slopes = disaster_strips(solved.params, 20_000)[:, 1:]
    summed = np.exp(constants + np.outer(states, slopes)).sum(axis=1)
    assert 12 * solved.prices(states)["price_dividend"].to_numpy() == pytest.approx(
        summed, rel=1e-3
    )


@pytest.mark.parametrize(
    ("economy", "changes", "words"),
    [
        ("habit", {"pi": -0.1}, "b = 0 and pi < 0"),
        ("habit", {"mu_d": 0.02}, "grow faster"),
        ("habit", {"b": 0.03}, "no steady state"),
        ("habit", {"gamma": 0.1}, "too large"),
        (FEARED, {"gamma": 3.15}, "utility is infinite"),
        (FEARED, {"mu_d": 0.009}, "price of dividends is infinite"),
        ("time-varying-disasters", {"p_sd": 0.00263}, "utility is infinite"),
    ],
)
def test_an_infinite_price_is_no_solution(economy, changes, words):
    with pytest.raises(lb.NoSolutionError, match=words):
        lb.solve(changes, economy=economy)
    economy = ECONOMIES.get(economy, economy)
    values = economy.values(changes)
    means = timed_at(economy, values, Timing()).features(Features(Timing(), ("zm",)))
    both = means(np.array([list(values.values()), list(economy.values().values())]))
    assert np.isnan(both[0, 0]) and np.isfinite(both[1, 0])


@pytest.mark.parametrize(
    ("economy", "changes"),
    [(ECONOMIES["habit"], OTHER_HABIT), (FEARED, OTHER_DISASTERS), (HAPPENING, OTHER_DISASTERS)],
)
def test_exact_moments_are_those_of_a_long_simulation(economy, changes):
    values = economy.values(changes)
    # A sum of dividends with a disaster among them is far from linear, so that table has no sums.
    rows = {"frequency": "quarterly"}
    if economy is HAPPENING:
        rows = {"frequency": "monthly", "pd_basis": "period"}
    timing = Timing(**rows)
    table = lb.simulate(600_000 // timing.per_row, values, economy=economy, **rows).frame
    exact = lb.solve(values, economy=economy).moments(**rows)
    table["rm-rf"] = table["rm"] - table["rf"]
    table = table[exact.index]
    assert ((table.mean() - exact["mean"]) / exact["sd"]).abs().max() < 0.06
    # The sd of a state this slow and skewed has a simulation error of about 1.5%.
    assert table.std().to_numpy() == pytest.approx(exact["sd"], rel=0.045)
    pairs = [(a, b) for a in table for b in table]
    timed = timed_at(economy, values, timing)
    lags = np.array([0, 1, 8])
    implied = timed.autocovariances(np.array(list(values.values())), pairs, lags)
    for (a, b), covariances in zip(pairs, implied, strict=True):
        seen = [table[a].corr(table[b].shift(lag)) for lag in lags]
        assert covariances / (exact["sd"][a] * exact["sd"][b]) == pytest.approx(seen, abs=0.025)


def test_growth_has_the_same_moments_with_prices_and_without():
    values = HAPPENING.values(OTHER_DISASTERS)
    growth = {name: x for name, x in values.items() if name not in HAPPENING.preferences}
    timing = Timing(frequency="annual")
    sums = tuple(mean_covariance(pair, 50) for pair in [("g", "g"), ("gd", "g"), ("gd", "gd")])
    features = Features(timing, ("g", "gd"), sums)
    with_prices, alone = (
        timed_at(HAPPENING, x, timing).features(features)(np.array([list(x.values())]))
        for x in (values, growth)
    )
    assert with_prices == pytest.approx(alone, rel=1e-3)


@pytest.mark.parametrize(
    ("economy", "changes"), [(ECONOMIES["habit"], OTHER_HABIT), (FEARED, OTHER_DISASTERS)]
)
def test_features_are_their_definition_and_have_exact_slopes(economy, changes):
    values = economy.values(changes)
    timing = Timing(frequency="annual")
    timed = timed_at(economy, values, timing)
    change = Feature(("zm", "zm"), -1, np.array([-1.0, 2.0, -1.0]))
    sums = (mean_covariance(("rf", "zm"), 89), mean_covariance(("rm-rf", "rm-rf"), 89), change)
    function = timed.features(Features(timing, ("zm",), sums))
    p = np.array(list(values.values()))
    defined = [x.weights @ timed.autocovariances(p, [x.pair], x.lags)[0] for x in sums]
    assert function(p[None])[0, 1:] == pytest.approx(defined, rel=1e-4)
    steps = np.diag(1e-6 * p)
    differences = (function(p + steps) - function(p - steps)) / 2
    size = np.abs(differences).max(axis=0)
    assert function(p + 1e-20j * steps).imag * 1e20 / size == pytest.approx(
        differences / size, abs=1e-4
    )


def test_disaster_yields_and_strips_are_their_closed_forms():
    values = HAPPENING.values({"phi_d": 3})
    state = 0.002
    curves = HAPPENING.solve(values).term_structure(np.array([[state]]), (1, 60, 120))
    constants, slopes = disaster_strips(values, 120, bond=True)[:, [1, 60, 120]]
    assert curves.yields == pytest.approx(-(constants + slopes * state) / [1, 60, 120], abs=2e-6)
    constants, slopes = disaster_strips(values, 120)
    later, now = [0, 59, 119], [1, 60, 120]
    scale = values["p_sd"] ** 2 * (1 - values["rho_p"]) / values["p_bar"]
    settled = values["p_bar"] * (1 - values["rho_p"])
    jumps = values["phi"] * np.log1p(-SIZES)
    variances = slopes[later] ** 2 * scale * (settled + 2 * values["rho_p"] * state)
    variances += (values["pi"] ** 2 + 9) * values["sigma"] ** 2 + state * np.mean(jumps**2)
    means = values["mu_d"] + state * jumps.mean() + constants[later] - constants[now]
    means += slopes[later] * (settled + values["rho_p"] * state) - slopes[now] * state
    assert curves.variances == pytest.approx(variances, rel=2e-3)
    assert curves.premia == pytest.approx(means + variances / 2 - curves.yields[0], rel=2e-3)


def test_habit_has_a_flat_yield_curve_and_the_strips_of_a_fine_grid():
    economy = ECONOMIES["habit"]
    p = economy.values()
    curves = economy.solve(p).term_structure(np.zeros((1, 1)), (1, 60, 240))
    assert 1200 * curves.yields == pytest.approx(0.94, abs=1e-3)
    # A strip's premium is the price of risk, gamma sigma / S, times its loading on eta.
    surplus = p["sigma"] * math.sqrt(p["gamma"] / (1 - p["rho_s"]))
    around = np.array([-1e-3, 1e-3])
    slopes = [np.diff(np.log(habit_on_splines(p, around, k)))[0] / 2e-3 for k in (0, 59, 239)]
    loadings = p["sigma"] * (p["pi"] + (1 / surplus - 1) * np.array(slopes))
    assert curves.premia == pytest.approx(p["gamma"] * p["sigma"] / surplus * loadings, rel=0.01)


@pytest.mark.parametrize("economy", [ECONOMIES["habit"], HAPPENING])
def test_a_worker_gets_the_same_economy(economy):
    assert pickle.loads(pickle.dumps(economy)) == economy != FEARED


def test_a_price_ratio_is_on_a_years_dividends_at_any_decision_period():
    solution = lb.solve(economy="habit")
    monthly, quarterly = (solution.prices([0], decision_frequency=x) for x in (None, "quarterly"))
    assert quarterly["price_dividend"].item() == pytest.approx(3 * monthly["price_dividend"].item())
