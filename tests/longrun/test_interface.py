"""An economy that offers a simulator and nothing else, written outside the package."""

import numpy as np
import pytest
from scipy.signal import lfilter

import lrrbayes as lb
from lrrbayes.data.observables import Timing
from lrrbayes.economies.base import BaseEconomy, Equilibrium, History


class RiskNeutralEquilibrium(Equilibrium):
    def simulate(self, shocks):
        p = self.values
        eta, u, e = np.random.default_rng(shocks.seed).standard_normal((3, 1 + shocks.periods))
        g = p["mu_c"] + p["sigma"] * eta[1:]
        gd = p["mu_d"] + p["sigma"] * (p["pi"] * eta[1:] + p["phi_d"] * u[1:])
        if not self.priced:
            return History({"g": g, "gd": gd})
        # The rate follows an AR(1), and every asset earns it.
        rate = lfilter([p["sd_rate"]], [1, -0.9], e)
        zm = -np.log(np.expm1(p["rate"] - p["mu_d"])) - 10 * rate
        rm = np.logaddexp(0, zm[1:]) - zm[:-1] + gd
        return History({"g": g, "gd": gd, "rm": rm, "rf": p["rate"] + rate[:-1], "zm": zm[1:]})


class RiskNeutral(BaseEconomy):
    def __init__(self):
        rate = lb.Parameter("rate", 0, prior=lb.Prior.between(0.001, 0.02))
        sd_rate = lb.Parameter("sd_rate", 0, prior=lb.Prior.between(1e-4, 1e-2))
        parameters = ["mu_c", "mu_d", "sigma", "pi", "phi_d", rate, sd_rate]
        values = {"mu_c": 0.002, "mu_d": 0.001, "sigma": 0.006, "pi": 1.5, "phi_d": 2.0}
        values |= {"rate": 0.005, "sd_rate": 0.0004}
        super().__init__("risk-neutral", parameters, values, ["rate", "sd_rate"])

    def at(self, values):
        equilibrium = RiskNeutralEquilibrium(self, values)
        if equilibrium.priced and values["rate"] <= values["mu_d"]:
            equilibrium.unsolved = "dividends grow faster than the rate"
        return equilibrium


ECONOMY = RiskNeutral()


@pytest.fixture(scope="module")
def data():
    return lb.simulate(400, economy=ECONOMY, frequency="quarterly", seed=1)


@pytest.mark.slow
def test_it_is_estimated_with_the_built_in_moments(data):
    estimate = lb.estimate(data, economy=ECONOMY, simulation_length=12_000, starts=2)
    errors = estimate.params - [ECONOMY.calibration[name] for name in estimate.params.index]
    assert estimate.converged and estimate.settings["options"]["engine"] == "simulated"
    assert (errors.abs() < 3.5 * estimate.std_errors).all()
    assert (estimate.std_errors < estimate.params.abs() / 2).all()
    assert all(step.j_pvalue > 0.01 for step in estimate.steps.values())
    means = estimate.exhibits()[0].table
    assert means["model sd"].to_numpy() == pytest.approx(means["data sd"], rel=0.2)


def test_its_implications_hold_its_own_table_and_miss_another(data):
    own = lb.implications(data, economy=ECONOMY, samples=200)
    assert [x.title for x in own.exhibits] == [
        "Annualised moments",
        "Predictability",
        "Variance ratios",
        "The premium's cyclicality",
    ]
    assert own["Annualised moments"].table["percentile"].between(1, 99).mean() > 0.8
    other = lb.implications(data, {"sigma": 0.003}, economy=ECONOMY, samples=200)
    assert other["Annualised moments"].table.loc["sd g", "percentile"] == 100


@pytest.mark.parametrize(
    ("options", "missing"),
    [({"engine": "exact"}, "no exact moments"), ({"macro_moments": "kalman"}, "linear system")],
)
def test_what_it_does_not_offer_is_refused(data, options, missing):
    with pytest.raises(lb.SettingsError, match=missing):
        lb.estimate(data, economy=ECONOMY, **options)


def test_it_has_no_global_solution_and_may_have_no_solution():
    with pytest.raises(lb.SettingsError, match="not log-linear"):
        lb.solve_global(economy=ECONOMY)
    with pytest.raises(lb.NoSolutionError, match="faster than the rate"):
        lb.simulate(50, {"mu_d": 0.01}, economy=ECONOMY)


@pytest.mark.parametrize("column", ["g", "gd", "rf", "zm"])
@pytest.mark.parametrize(
    "timing",
    [
        Timing(dividends="trailing"),
        Timing(frequency="quarterly", dividends="trailing"),
        Timing(frequency="quarterly", pd_basis="period"),
        Timing(frequency="annual"),
    ],
)
def test_a_column_is_its_definition_in_levels_and_its_filters_to_first_order(timing, column):
    draws = 1e-4 * np.random.default_rng(0).standard_normal((4, 120))
    series = dict(zip(["g", "gd", "rf", "zm"], draws, strict=True))
    observable = timing.observable(column)
    exact = observable.aggregate(series)[-3:]
    ends = 119 - timing.per_row * np.arange(4)[::-1]

    def log_sums(flow, window):
        levels = np.exp(np.cumsum(series[flow]))
        return np.log([levels[end + 1 - window : end + 1].sum() for end in ends])

    year_or_row = {True: 12, False: timing.per_row}
    log_price = (series["zm"] + np.cumsum(series["gd"]))[ends]
    defined = {
        "g": np.diff(log_sums("g", timing.per_row)),
        "gd": np.diff(log_sums("gd", year_or_row[timing.dividends == "trailing"])),
        "rf": np.diff(np.cumsum(series["rf"])[ends]),
        "zm": (log_price - log_sums("gd", year_or_row[timing.pd_basis == "annual"]))[1:],
    }
    np.testing.assert_allclose(exact, defined[column], atol=1e-14)
    linear = sum(lfilter(taps, 1, series[name]) for name, taps in observable.filters().items())
    np.testing.assert_allclose(exact, observable.constant + linear[ends[1:]], atol=1e-7)
