"""Equations outside the affine class, and estimates passed where a calibration is expected."""

import numpy as np
import pytest

import lrrbayes as lb

GROWTH = ["mu_c", "sigma"]
VALUES = {"mu_c": 0.002, "sigma": 0.01, "delta": 0.99, "gamma": 5, "psi": 1.5}


def with_equations(**more):
    def equations(p, s, e):
        g = p.mu_c + p.sigma * e.eta
        return {"g": g, "gd": g + p.sigma * e.u} | {k: f(p, s, e) for k, f in more.items()}

    return equations


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"gd": lambda p, s, e: p.sigma * np.random.default_rng().normal()}, "random numbers"),
        ({"gd": lambda p, s, e: sum(e)}, "by name"),
        ({"gd": lambda p, s, e: e.u * ("x" in s)}, "by name"),
        ({"gd": lambda p, s, e: e.u * max(p)}, "by name"),
        ({"rm": lambda p, s, e: e.u}, "'rm'.*prices"),
        ({"zm": lambda p, s, e: 0.9 * s.zm + e.u}, "'zm'.*prices"),
        ({"x": lambda p, s, e: s.x + e.e}, "'x'.*not stationary"),
        ({"x": lambda p, s, e: -1.01 * s.x + e.e}, "'x'.*not stationary"),
    ],
)
def test_equations_outside_the_class_are_refused_at_once(more, cause):
    with pytest.raises(lb.SettingsError, match=cause):
        lb.Economy(with_equations(**more), GROWTH)


def test_a_state_that_moves_nothing_is_named():
    economy = lb.Economy(with_equations(spare=lambda p, s, e: e.u), GROWTH, VALUES)
    assert "'spare'" in lb.solve(economy=economy).warnings[0]
    assert not lb.solve(economy="valuation-risk").warnings


@pytest.mark.parametrize("method", ["gmm-smm", "likelihood"])
def test_a_persistence_fixed_at_one_is_named(method):
    with pytest.raises(lb.SettingsError, match="rho must lie strictly between"):
        lb.estimate(lb.datasets.us_annual(), method, fixed={"rho": 1})


@pytest.fixture(scope="module")
def fit():
    options = {"economy": "bansal-kiku-yaron", "decision_frequency": "quarterly"}
    data = lb.datasets.us_annual()
    return lb.fit(data, sample=False, bootstrap=0, checks=False, fixed={"psi": 1.5}, **options)


@pytest.mark.slow
def test_an_estimate_or_a_fit_brings_its_economy_its_period_and_what_it_held_fixed(fit):
    values = fit.estimate.values
    spelt = {"economy": "bansal-kiku-yaron", "decision_frequency": "quarterly"}
    for result in (fit, fit.estimate):
        solved = lb.solve(result)
        assert solved.params == values and solved.economy.name == "bansal-kiku-yaron"
        assert solved.moments("annual").loc["g", "mean"] == pytest.approx(4 * values["mu_c"])
        table = lb.simulate(50, result, frequency="annual").frame
        assert table.equals(lb.simulate(50, values, frequency="annual", **spelt).frame)
    found = lb.implications(fit.data, fit, samples=20)["Annualised moments"].table
    expected = lb.implications(fit.data, values, samples=20, **spelt)["Annualised moments"].table
    assert found.equals(expected)
    assert lb.solve(fit, delta=0.9).params == values | {"delta": 0.9}
    with pytest.raises(lb.SettingsError, match="of the economy 'bansal-kiku-yaron'"):
        lb.solve(fit, economy="valuation-risk")


def test_params_without_what_was_held_fixed_draw_a_warning():
    free = {k: x for k, x in lb.solve().params.items() if k not in ("nu", "sigma_w")}
    for result in (lb.solve(free), lb.simulate(50, free)):
        assert any("sigma_w = 2.3e-06" in text for text in result.warnings)
    assert not lb.solve(free, nu=0, sigma_w=0).warnings and not lb.solve(gamma=8).warnings


@pytest.mark.slow
def test_a_true_models_tables_lie_inside_its_ranges_as_often_as_they_should():
    economy = "valuation-risk"
    shown = lb.implications(lb.simulate(90, economy=economy, frequency="annual"), economy=economy)
    inside = []
    for seed in range(1, 101):
        data = lb.simulate(90, economy=economy, frequency="annual", seed=seed)
        excess = data.frame["rm"] - data.frame["rf"]
        total = 100 * (excess.mean() + excess.var() / 2)
        ranges = [
            (total, shown["The equity premium by shock"].table.loc["total"]),
            (100 * data.frame["rf"].mean(), shown["The real yield curve"].table.loc["short rate"]),
            (data.frame["zm"].std(), shown["Annualised moments"].table.loc["sd zm"]),
        ]
        inside.append([row["5%"] < value < row["95%"] for value, row in ranges])
    assert np.mean(inside, axis=0) == pytest.approx([0.9] * 3, abs=0.08)
