"""Estimates with portfolios: their steps, the joint test, the likelihood and the report."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrrbayes as lb
from lrrbayes.cli import main

ASSETS = ["value", "growth", "small"]
LOADINGS = {
    **{"mu_d_value": 0.002, "phi_value": 6.2, "pi_value": 2, "phi_d_value": 7.4, "corr_value": 0.5},
    **{"mu_d_growth": 0.001, "phi_growth": 2.6, "pi_growth": -1, "phi_d_growth": 4},
    **{"corr_growth": 0.9, "mu_d_small": 0.0015, "phi_small": 4.5, "pi_small": 0},
    **{"phi_d_small": 6, "corr_small": -0.3},
}
TRUTH = LOADINGS | {"nu": 0.0, "sigma_w": 0.0}


def changed(data, **columns):
    return replace(data, frame=data.frame.assign(**columns))


@pytest.fixture(scope="module")
def table():
    return lb.simulate(2000, TRUTH, assets=ASSETS, frequency="annual", seed=1)


@pytest.fixture(scope="module")
def short(table):
    return replace(table, frame=table.frame.iloc[:300])


@pytest.fixture(scope="module")
def found(table):
    return lb.estimate(table, assets=ASSETS)


def assert_recovered(estimate, names=tuple(LOADINGS)):
    names = list(names)
    misses = (estimate.params[names] - pd.Series(LOADINGS)[names]) / estimate.std_errors[names]
    assert misses.abs().max() < 3.5
    assert estimate.std_errors["phi_value"] < 1.2


def test_three_portfolios_give_their_loadings_back(found):
    assert list(found.steps) == ["macro", "preferences", *(f"{x} dividends" for x in ASSETS)]
    assert_recovered(found)


def test_the_statistics_are_a_regression(found, table):
    frame = table.frame
    past = frame["g"].rolling(2).mean().shift()
    x = np.column_stack([np.ones(len(frame)), frame["g"], past, frame["gd"]])[2:]
    slopes, squares, *_ = np.linalg.lstsq(x, frame["value_gd"][2:])
    observed = found.steps["value dividends"].moments["observed"]
    np.testing.assert_allclose(
        observed, [frame["value_gd"][2:].mean(), *slopes[1:], np.sqrt(squares[0] / len(x))]
    )


def test_predicted_prices_move_no_estimate(found, table):
    """And the joint test rejects returns that are three points a year too high."""
    market = lb.estimate(table)
    assert found.params[market.params.index].equals(market.params)
    np.testing.assert_allclose(found.std_errors[market.params.index], market.std_errors)
    assert market.predictions is None
    frame = table.frame
    wrong = changed(table, growth=frame["growth"] + 0.03, value_zm=frame["value_zm"] + 1)
    other = lb.estimate(wrong, assets=ASSETS)
    assert other.params.equals(found.params)
    assert found.predictions.df == 3
    assert found.predictions.p_value > 0.05
    assert other.predictions.p_value < 1e-4


def test_the_macro_error_is_carried_to_loadings_and_prices(found, table):
    macro = {name: found.values[name] for name in found.steps["macro"].parameters}
    known = lb.estimate(table, assets="value", fixed=macro)
    assert found.std_errors["phi_d_value"] > 1.2 * known.std_errors["phi_d_value"]
    assert found.cov.loc["phi_d_value", "sigma"] < 0


@pytest.mark.slow
def test_fitted_prices_move_preferences_and_not_loadings(found, table):
    fitted = lb.estimate(table, assets=ASSETS, asset_prices="fitted")
    assert list(fitted.steps)[-1] == "preferences"
    assert {"premium value", "mean small_zm"} < set(fitted.steps["preferences"].moments.index)
    np.testing.assert_allclose(fitted.params[list(LOADINGS)], found.params[list(LOADINGS)], 1e-6)
    assert fitted.params["gamma"] != found.params["gamma"]
    assert abs(fitted.params["gamma"] - 10) < 3 * fitted.std_errors["gamma"]


@pytest.mark.slow
def test_trailing_dividends_a_late_start_and_the_simulated_engine():
    settings = {"frequency": "quarterly", "dividends": "trailing", "seed": 2}
    data = lb.simulate(4000, TRUTH, assets=ASSETS, **settings)
    data.frame.loc[data.frame.index[:50], ["value", "value_gd", "value_zm"]] = np.nan
    options = {"assets": "value", "financial_moments": "none"}
    exact = lb.estimate(data, **options)
    names = exact.steps["value dividends"].parameters
    assert_recovered(exact, names)
    assert exact.predictions is None
    simulated = lb.make_problem(data, engine="simulated", **options).steps[1]
    moments = exact.steps["value dividends"].moments
    gaps = simulated.errors(np.array([list(exact.values.values())]))[0] / moments["std_error"]
    assert gaps.abs().max() < 1.2


@pytest.mark.slow
def test_the_cut_draws_loadings_given_the_macro_step_alone(short):
    """Under the quadratic potential their spread is the sandwich's. They follow step one."""
    options = {"assets": "value", "draws": 200, "chains": 2, "fixed": {"psi": 1.5}}
    estimate = lb.estimate(short, assets="value", fixed={"psi": 1.5})
    problem = estimate.problem
    assert problem.steps[2].follows == "macro"
    draws = lb.sample(short, misfit="none", **options).posterior
    for name in ("phi_value", "phi_d_value", "corr_value"):
        assert 0.6 < float(draws[name].std()) / estimate.std_errors[name] < 1.6
        assert abs(float(draws[name].median()) - estimate.params[name]) < estimate.std_errors[name]
    assert np.corrcoef(np.ravel(draws["sigma"]), np.ravel(draws["phi_d_value"]))[0, 1] < -0.4


def test_the_likelihood_is_the_density_of_a_normal_vector():
    """Monthly rows of growth and a price ratio, whose covariances are written out here."""
    values = TRUTH | {"sigma_zm_value": 0.05}
    solved = lb.solve(values, assets=ASSETS)
    data = lb.simulate(30, values, assets=ASSETS, pd_basis="period")
    p = solved.params
    n = len(data)
    lags = np.subtract.outer(np.arange(n + 1), np.arange(n + 1))
    x = np.where(lags >= 0, p["rho"] ** np.abs(lags), 0) * p["phi_e"] * p["sigma"]
    x[:, 0] /= np.sqrt(1 - p["rho"] ** 2)
    noise = p["sigma"] * np.eye(n)
    zero = 0 * noise
    own = p["phi_d_value"] * noise
    corr = p["corr_value"]
    exposures = np.block(
        [
            [x[:-1], noise, zero, zero, zero],
            [p["phi"] * x[:-1], zero, p["phi_d"] * noise, zero, zero],
            [p["phi_value"] * x[:-1], 2 * noise, corr * own, np.sqrt(1 - corr**2) * own, zero],
            [solved.loadings["x"]["value_zm"] * x[1:], zero, zero, zero, 0.05 * np.eye(n)],
        ]
    )
    means = [p["mu_c"], p["mu_d"], p["mu_d_value"], solved.assets["value"]["zm_bar"]]
    observed = ["g", "gd", "value_gd", "value_zm"]
    law = stats.multivariate_normal(np.repeat(means, n), exposures @ exposures.T)
    expected = law.logpdf(data.columns(*observed).T.ravel())
    assert solved.log_likelihood(data, observed=observed) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_the_likelihood_gives_loadings_back():
    errors = {"sigma_zm": 0.05, "sigma_rf": 0.003, "sigma_zm_value": 0.1}
    data = lb.simulate(200, TRUTH | errors, assets=ASSETS, frequency="annual", seed=4)
    options = {"assets": "value", "asset_prices": "fitted", "starts": 2}
    estimate = lb.estimate(data, "likelihood", **options)
    assert estimate.settings["options"]["observed"][4:] == ["value_gd", "value_zm"]
    assert_recovered(estimate, [name for name in LOADINGS if name.endswith("value")])
    assert estimate.params["sigma_zm_value"] == pytest.approx(0.1, abs=0.02)
    assert estimate.predictions.df == 1


@pytest.fixture(scope="module")
def fit(short):
    """With a portfolio that has no finite price, and whose name is not to be taken for markup."""
    frame = short.frame
    odd = {f"<b>$x&{end}": frame[f"small{end}"] + 0.1 for end in ("", "_gd", "_zm")}
    assets = ["value", "growth", "<b>$x&"]
    settings = {"sample": False, "checks": False, "bootstrap": 3, "workers": 1}
    return lb.fit(changed(short, **odd), assets=assets, **settings)


@pytest.mark.slow
def test_the_exhibits(fit, short):
    tables = {exhibit.title: exhibit.table for exhibit in fit.exhibits}
    values = fit.estimate.values
    solved = lb.solve(fit, assets=["value"])
    excess = short.frame[["rm", "value"]].sub(short.frame["rf"], axis=0)
    realised = 100 * (excess.mean() + excess.var() / 2)
    moments = solved.moments("annual")
    model = 100 * (moments["mean"] + moments["sd"] ** 2 / 2)
    premia = tables["Portfolios' premia"].loc["value"]
    assert premia["data"] == pytest.approx(realised["value"])
    assert premia["model"] == pytest.approx(model["value-rf"])
    assert premia["model 5%"] < premia["model"] < premia["model 95%"]
    ratio = tables["Portfolios' price ratios"].loc["value", "model"]
    assert ratio == pytest.approx(moments.loc["value_zm", "mean"])
    parts = tables["Portfolios' premia by shock"].loc["value"]
    assert parts["total premium"] == pytest.approx(premia["model"])
    short_run = 1200 * values["gamma"] * values["pi_value"] * values["sigma"] ** 2
    assert parts["consumption shock (g)"] == pytest.approx(short_run)
    loadings = tables["Loadings on long-run risk"].loc["value"]
    assert loadings["dividends"] == pytest.approx(values["phi_value"])
    assert loadings["dividends 5%"] == pytest.approx(
        fit.estimate.interval().loc["phi_value", "lower"]
    )
    assert loadings["price"] == pytest.approx(solved.loadings["x"]["value_zm"] / 12)
    capm = tables["The CAPM in the data and in the model"].loc["value"]
    beta = np.polyfit(excess["rm"], excess["value"], 1)[0]
    assert capm["data beta"] == pytest.approx(beta)
    assert capm["data alpha"] == pytest.approx(realised["value"] - beta * realised["rm"])
    long = lb.simulate(100_000, fit, assets=["value"]).frame
    simulated = np.polyfit(long["rm"] - long["rf"], long["value"] - long["rf"], 1)[0]
    assert capm["model beta"] == pytest.approx(simulated, abs=0.02)
    assert capm["model alpha"] == pytest.approx(
        model["value-rf"] - capm["model beta"] * model["rm-rf"]
    )


@pytest.mark.slow
def test_a_saved_fit_names_what_has_no_price(fit, tmp_path):
    assert any("no finite price exists for <b>$x&" in text for text in fit.warnings)
    assert fit.estimate.predictions.df == 2
    assert fit.bootstrap.j_statistics["pricing errors"].notna().all()
    assert "no solution for 1 of the 3 predictions" in " ".join(str(fit).split())
    fit.save(tmp_path / "saved")
    page = (tmp_path / "saved" / "report.html").read_text()
    assert "&lt;b&gt;$x&amp;" in page
    assert "<b>$x" not in page
    assert "could not be drawn" not in page
    loaded = lb.load(tmp_path / "saved").estimate
    assert loaded.predictions.moments.equals(fit.estimate.predictions.moments)
    assert [step.name for step in loaded.problem.steps] == list(fit.estimate.steps)


def test_the_observable_kernel_gets_the_figure():
    """The gap between a premium and its prediction is `E(M (R - Rf)) / E(M)`."""
    data = lb.datasets.us_annual()
    noise = np.random.default_rng(0).normal(0, 0.05, (3, len(data)))
    data = changed(data, **{f"a{i}": data.frame["rm"] * (1 + i / 4) + noise[i] for i in range(3)})
    settings = {"sample": False, "checks": False, "bootstrap": 0}
    fit = lb.fit(data, "observable-sdf", assets="a*", kernel="free", **settings)
    table = next(x for x in fit.exhibits if x.kind == "scatter").table["premium, percent a year"]
    errors = next(x for x in fit.exhibits if x.title == "Average pricing errors").table["error"]
    m = next(x for x in fit.exhibits if x.title == "Pricing kernel").table["m"]
    gaps = table["realised", "value"] - table["predicted", "value"]
    np.testing.assert_allclose(
        gaps, 100 * (errors.drop("rf") - errors["rf"]) / np.exp(m).mean(), atol=1e-8
    )
    assert (table["predicted", "lower"] < table["predicted", "upper"]).all()


def test_mistakes(short):
    frame = short.frame
    stopped = frame["value_gd"].mask(frame.index.isin(frame.index[[40, 41]]))
    cases = [
        (replace(short, frame=frame.drop(columns="value_zm")), "value", "the table lacks value_zm"),
        (short, "valeu", "unknown asset 'valeu'"),
        (short, "p6_*", "no portfolio matches 'p6_\\*'"),
        (changed(short, value_gd=stopped), "value", "value pays a zero dividend"),
        (changed(short, value_gd=frame["gd"]), "value", "no shock of its own"),
        (changed(short, value_gd=frame["value_gd"][:20]), "value", "only 18 rows have value_gd"),
    ]
    for data, assets, message in cases:
        with pytest.raises(lb.DataError, match=message):
            lb.estimate(data, assets=assets)
    with pytest.raises(lb.SettingsError, match="name some in the option assets"):
        lb.estimate(short, asset_prices="fitted")
    fixed = {"mu_d_value": 0.02, "delta": 0.998, "gamma": 10, "psi": 1.5}
    with pytest.raises(lb.EstimationError, match="no finite price exists for value"):
        lb.estimate(short, assets="value", asset_prices="fitted", fixed=fixed)


def test_the_commands(tmp_path, capsys):
    path = str(tmp_path / "table.csv")
    assets = ["--assets", "p_1,p_2"]
    main(["simulate", "-n", "100", "--frequency", "annual", *assets, "--out", path])
    main(["solve", *assets, "--set", "phi_p_2=5", "--json"])
    solved = json.loads(capsys.readouterr().out)
    assert solved["assets"]["p_2"]["zm_bar"] < solved["assets"]["p_1"]["zm_bar"] == solved["zm_bar"]
    main(["estimate", path, "--assets", "p_*", "--json"])
    estimate = json.loads(capsys.readouterr().out)
    assert estimate["settings"]["options"]["assets"] == ["p_1", "p_2"]
    assert len(estimate["predictions"]["moments"]) == 2
