import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import lrrbayes as lb
from lrrbayes.economies.disasters import find_disasters, fit_power_law

PAPER = {
    "tail_exponent": 3.956,
    "body_exponent": 11.395,
    "kink": 1 - 1 / 1.365,
    "disaster_probability": 0.0044,
}
QUICK = {"disaster-mad": {}, "disaster-jpm": {}, "disaster-ahb": {"histories": 50}}


@pytest.fixture(scope="module")
def data():
    return lb.datasets.us_quarterly()


@pytest.fixture(scope="module")
def jpm(data):
    return lb.estimate(data, "disaster-jpm")


@pytest.fixture(scope="module")
def known_economy():
    """A lognormal annual economy with delta 0.96 and gamma 2.5, built without the library.

    Stocks fall with consumption in a disaster. Depths are exponential with a rate of 12 up to
    0.3 and of 7 beyond, drawn by rejection.
    """
    rng, n, delta, gamma, p = np.random.default_rng(0), 20_000, 0.96, 2.5, 0.05
    least = -np.log(1 - 0.145)
    depths = least + rng.exponential(1 / 7, 4_000_000)
    depths = depths[rng.random(len(depths)) < np.exp(-5 * (np.minimum(depths, 0.3) - least))]
    mu, sigma, loading, noise = 0.02, 0.01, 2.0, 0.03
    shock, other = rng.standard_normal((2, n))
    bill = -np.log(delta * (1 - p + p * np.exp(gamma * depths).mean()))
    bill += gamma * mu - (gamma * sigma) ** 2 / 2
    stock = -np.log(delta * (1 - p + p * np.exp((gamma - 1) * depths).mean()))
    stock += gamma * mu - ((loading - gamma) * sigma) ** 2 / 2 - noise**2 / 2
    frame = pd.DataFrame({"g": mu + sigma * shock, "rf": bill + 1e-5 * rng.standard_normal(n)})
    frame["rm"] = stock + loading * sigma * shock + noise * other
    # Disasters three years apart or more, so that detection does not merge them.
    growth = np.full((999, 100), 0.02)
    struck = rng.random(growth[1::3].shape) < 3 * p
    growth[1::3][struck] = -depths[: struck.sum()]
    panel = pd.DataFrame(np.exp(growth.cumsum(axis=0)))
    return lb.Data(frame, "annual"), {"panel": panel, "dependence": 1.0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("disaster-mad", {}),
        ("disaster-jpm", {"mean_returns": "unconditional"}),
        ("disaster-mad", {"engine": "simulated", "simulation_length": 10**6}),
        ("disaster-ahb", {"histories": 20, "simulation_length": 200_000}),
    ],
)
def test_known_preferences_are_recovered(known_economy, method, options):
    table, own = known_economy
    estimate = lb.estimate(table, method, starts=1, **own, **options)
    truth = pd.Series([7, 12, 1 - np.exp(-0.3), 0.05, 0.96, 2.5], estimate.params.index)
    assert estimate.std_errors["gamma"] < 0.1
    assert (abs(estimate.params - truth) < 3 * estimate.std_errors).all()


def test_jpm_as_printed_overstates_gamma(known_economy):
    """Equation 2.18 takes the regular periods' mean return for the unconditional one."""
    table, own = known_economy
    estimate = lb.estimate(table, "disaster-jpm", starts=1, **own)
    assert estimate.params["gamma"] > 2.5 + 3 * estimate.std_errors["gamma"]


def test_the_simulator_prices_its_own_economy(jpm, data):
    problem, truth = lb.make_problem(data, "disaster-mad"), PAPER | {"delta": 0.97, "gamma": 3.0}
    drawn = problem.simulate(truth, problem.data, 30_000, np.random.default_rng(0))
    estimate = lb.estimate(problem.with_data(drawn), fixed=PAPER, starts=1)
    for name in ("delta", "gamma"):
        assert abs(estimate.params[name] - truth[name]) < 3 * estimate.std_errors[name]
    with pytest.raises(lb.NoSolutionError, match="cap"):
        problem.simulate(truth | {"gamma": 4.0}, problem.data, 100, np.random.default_rng(0))


def test_step_one_is_the_maximum_likelihood_fit(jpm):
    found = find_disasters()
    fit, p = fit_power_law(found.sizes), found.probability(4)
    assert jpm.params[:4].to_numpy() == pytest.approx([*fit.params, p], rel=1e-3)
    errors = [*fit.std_errors, p / np.sqrt(len(found.sizes))]
    assert jpm.std_errors[:4].to_numpy() == pytest.approx(errors, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", QUICK)
def test_the_error_of_the_disaster_risk_is_carried(data, method):
    """The sandwich against the delta method, by re-estimating at moved step-one values."""
    carried = lb.estimate(data, method, **QUICK[method])
    risk = carried.params[:4]

    def given(values):
        return lb.estimate(data, method, fixed=dict(values), starts=1, **QUICK[method])

    known, steps = given(risk), 1e-3 * risk.to_numpy()
    moves = [[given(risk + s * move).params["gamma"] for s in (1, -1)] for move in np.diag(steps)]
    slopes = -np.diff(moves)[:, 0] / (2 * steps)
    variance = known.std_errors["gamma"] ** 2 + slopes @ carried.cov.to_numpy()[:4, :4] @ slopes
    assert carried.converged
    assert carried.std_errors["gamma"] == pytest.approx(np.sqrt(variance), rel=0.02)
    assert carried.std_errors["gamma"] > 3 * known.std_errors["gamma"]


@pytest.mark.parametrize("method", QUICK)
def test_excess_returns_alone_give_the_same_gamma(data, method):
    options = {"fixed": PAPER, "bandwidth": 4, **QUICK[method]}
    both = lb.estimate(data, method, **options)
    alone = lb.estimate(data, method, risk_free=False, **options)
    assert "delta" not in alone.params
    assert alone.params["gamma"] == pytest.approx(both.params["gamma"], rel=1e-5)
    assert alone.std_errors["gamma"] == pytest.approx(both.std_errors["gamma"], rel=1e-3)


def test_table_1_for_the_market_and_the_bill(publisher_file):
    files = [publisher_file("F-F_Research_Data_Factors.csv"), publisher_file("CPIAUCSL.csv")]
    market = lb.build_data(files, start="1948Q2", end="2013Q3", partial=True).frame["mkt"]
    table = lb.datasets.us_quarterly("1948Q2", "2013Q3")
    table = replace(table, frame=table.frame.assign(mkt=market))
    # The paper's growth has mean 1.002 and sd 0.002; see docs/papers.md.
    table = replace(table, frame=table.frame.assign(g=table.frame["g"] / np.log(10)))
    printed = {
        "tail-corr": [(0.976, 3.459), (0.974, 4.149)],
        "emp-corr": [(0.955, 3.870), (0.950, 4.743)],
        "zero-corr": [(0.936, 4.074), (0.937, 4.953)],
        "g-draw-printed": [(0.934, 4.262), (0.930, 4.932)],
    }
    for dependence, (moments, histories) in printed.items():
        options = {"assets": "mkt", "fixed": PAPER, "dependence": dependence, "starts": 1}
        ours = lb.estimate(table, "disaster-jpm", engine="simulated", **options).params
        assert ours["gamma"] == pytest.approx(moments[1], abs=0.5)
        assert ours["delta"] == pytest.approx(
            moments[0], abs=0.002 if "tail" in dependence else 0.05
        )
        ours = lb.estimate(table, "disaster-ahb", **options).params
        assert ours["gamma"] == pytest.approx(histories[1], abs=0.2)
        assert ours["delta"] == pytest.approx(histories[0], abs=0.006)


def test_power_utility_solves_the_euler_equations_or_says_it_cannot(data):
    assert any("nearest miss" in note for note in lb.estimate(data, "power-utility").warnings)
    lower = replace(data, frame=data.frame.assign(rm=data.frame["rm"] - 0.0155))
    estimate = lb.estimate(lower, "power-utility")
    g, rf, rm = np.exp(lower.columns("g", "rf", "rm")).T
    gamma = optimize.brentq(lambda x: g**-x @ (rm - rf), 1, 100)
    assert estimate.params.tolist() == pytest.approx([1 / np.mean(g**-gamma * rf), gamma], rel=1e-5)
    assert not any("nearest miss" in note for note in estimate.warnings)


def test_infinite_moments_are_reported_and_a_cap_removes_them(data):
    options = {"fixed": PAPER, "dependence": "zero-corr", "starts": 1}
    short = lb.estimate(data, "disaster-ahb", histories=50, **options)
    assert any("are infinite" in note for note in short.warnings)
    exact = lb.estimate(data, "disaster-mad", **options)
    assert exact.params["gamma"] < PAPER["tail_exponent"] < short.params["gamma"]
    assert any("extrapolating" in note for note in exact.warnings)
    capped = lb.estimate(data, "disaster-mad", cap=0.75, **options)
    drawn = lb.estimate(data, "disaster-mad", cap=0.75, engine="simulated", **options)
    assert capped.params["gamma"] > PAPER["tail_exponent"]
    assert drawn.params["gamma"] == pytest.approx(capped.params["gamma"], abs=0.05)
    assert not any("infinite" in note for note in drawn.warnings)


def test_histories_without_a_solution_are_counted_and_leave_the_errors_finite(data):
    options = {"simulation_length": 2000, "dependence": "g-draw-printed", "fixed": PAPER}
    estimate = lb.estimate(data, "disaster-ahb", **options)
    assert any("of 400 histories" in note for note in estimate.warnings)
    assert estimate.std_errors["gamma"] < estimate.params["gamma"]


@pytest.mark.slow
def test_exhibits_agree_with_the_estimate(data):
    rng, frame = np.random.default_rng(0), data.frame
    extra = {f"p_{i}": frame["rm"] + rng.normal(0, 0.03, len(data)) for i in range(3)}
    table = replace(data, frame=frame.assign(**extra, p_0_zm=frame["zm"]))
    estimate = lb.estimate(table, "disaster-jpm", assets="p_*")
    shown, step = {e.title: e.table for e in estimate.exhibits()}, estimate.steps["preferences"]
    assert step.j_df == 2
    assert shown["Pricing errors"].iloc[-1, 0] == pytest.approx(1e4 * np.sqrt(step.criterion / 4))
    rows = {
        "copula correlation": 0.99,
        "threshold": 0.145,
        "cap": 1,
        "disaster returns": "tail-corr",
    }
    for title, row in rows.items():
        gamma = shown[f"Sensitivity to the {title}"].loc[row, "gamma"]
        assert gamma == pytest.approx(estimate.params["gamma"], rel=1e-3)
    assert shown["Sensitivity to the copula correlation"]["gamma"].is_monotonic_decreasing
    assert shown["Sensitivity to the simulation length"]["mean gamma"].is_monotonic_decreasing


@pytest.mark.slow
def test_the_densities_across_histories_are_centred_on_the_estimate(data):
    estimate = lb.estimate(data, "disaster-ahb", histories=60)
    shown = {e.title: e.table for e in estimate.exhibits()}
    means = shown["Estimates across histories"]["mean"]
    assert means.to_numpy() == pytest.approx(estimate.params[-2:].to_numpy(), rel=1e-3)
    density = shown["Density of gamma across histories"]["tail-corr"]
    assert np.trapezoid(density, density.index) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parametric", "block"])
def test_the_bootstrap_redraws_the_panel(jpm, kind):
    draws = jpm.bootstrap(8, kind=kind, workers=1).draws
    assert draws.notna().all(axis=None)
    assert draws["disaster_probability"].std() > 1e-4 and draws["gamma"].std() > 0.3


def test_a_users_panel_is_rebuilt_without_its_file(data, tmp_path):
    lb.datasets.gdp_per_capita().to_csv(tmp_path / "gdp.csv")
    options = {"panel": str(tmp_path / "gdp.csv"), "years": [1900, 1990], "threshold": 0.12}
    first = lb.estimate(data, "disaster-mad", **options)
    (tmp_path / "gdp.csv").unlink()
    saved = json.loads(json.dumps(first.settings))
    again = lb.estimate(data, saved["method"], **saved["options"])
    pd.testing.assert_series_equal(again.params, first.params)
    sent = pickle.loads(pickle.dumps(first.problem))
    pd.testing.assert_series_equal(lb.estimate(sent).params, first.params)


def test_a_disaster_in_the_table_earns_a_warning(data):
    frame = data.frame.copy()
    frame.iloc[100:104, 0] = -0.045
    estimate = lb.estimate(replace(data, frame=frame), "disaster-mad", fixed=PAPER)
    assert any("counts twice" in note for note in estimate.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assets": "nope"}, "needs a column"),
        ({"assets": ["rm", "rm"]}, "each once"),
        ({"assets": "rf"}, "risk_free"),
        ({"dependence": 1.5}, "between -1 and 1"),
        ({"threshold": 0.6}, "lower the threshold"),
        ({"cap": 0.5}, "largest disaster"),
        ({"cap": 80}, "decimals"),
        ({"simulation_length": 10**12}, "simulation_length"),
        ({"engine": "simulated", "simulation_length": 10**9, "threshold": 0.05}, "fewer periods"),
        ({"panel": {"a": 1}}, "panel must be"),
        ({"panel": "absent.csv"}, "absent.csv"),
        ({"fixed": {"gamma": 5}}, "no solution"),
    ],
)
def test_bad_options_name_their_remedy(data, options, message):
    with pytest.raises(lb.LrrbayesError, match=message):
        lb.estimate(data, "disaster-jpm", **options)


@pytest.mark.slow
def test_table_3_and_the_densities_by_length_describe_the_same_histories():
    estimate = lb.estimate(lb.datasets.us_quarterly(), "disaster-ahb", histories=60)
    exhibits = {exhibit.title: exhibit.table for exhibit in estimate.exhibits()}
    row = exhibits["Sensitivity to the simulation length"].loc["16,000"]
    delta = exhibits["Estimates across histories"].loc["delta"]
    assert [row["sd delta"], row["95% delta"]] == pytest.approx([delta["std"], delta["95%"]])
    assert row["RMSE, basis points"] == pytest.approx(exhibits["Pricing errors"].iloc[-1, 0])
    assert list(exhibits["Density of delta across short histories"]) == [
        "291 periods",
        "1,000 periods",
    ]
    density = exhibits["Density of gamma across long histories"]["16,000 periods"]
    mean = np.trapezoid(density * density.index, density.index)
    assert mean == pytest.approx(row["mean gamma"], rel=0.03)
