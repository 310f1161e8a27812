import functools

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.data.datasets import us_quarterly
from lrrbayes.data.read import read_data
from lrrbayes.errors import DataError, SettingsError

RATES = ["g", "gd", "rm", "rf"]


@pytest.mark.parametrize(
    ("name", "change", "units"),
    [
        *[(name, lambda x: 100 * x, "percent") for name in RATES],
        *[(name, np.exp, "gross") for name in RATES],
        ("zm", np.exp, "level"),
        ("zm", np.negative, "inverse"),
        ("zm", lambda x: np.exp(-x), "inverse+level"),
    ],
)
def test_other_units_are_refused_until_declared(clean, name, change, units):
    table = clean.assign(**{name: change(clean[name])})
    with pytest.raises(DataError, match=rf"column '{name}'.* in row \d+ \(19") as error:
        read_data(table)
    assert f"--units {name}={units}" in str(error.value)
    pd.testing.assert_frame_equal(read_data(table, units={name: units}).frame, clean)


def test_annualised_rates(clean):
    table = clean.assign(g=4 * clean["g"])
    assert "--units g=annualised" in read_data(table).warnings[0]
    assert read_data(table, units={"g": "log"}).between(1961).warnings == ()
    table = clean.assign(rf=400 * np.expm1(4 * clean["rf"]) / 4)
    data = read_data(table, units={"rf": "percent+simple+annualized"})
    pd.testing.assert_frame_equal(data.frame, clean)


@pytest.mark.parametrize("name", ["g", "rm", "rf"])
def test_an_annualised_us_series_is_noticed(name):
    frame = us_quarterly().frame
    assert "--units" in read_data(frame.assign(**{name: 4 * frame[name]})).warnings[0]


def test_one_declaration_covers_the_four_rates(clean):
    table = clean.assign(**{name: 100 * clean[name] for name in RATES}, asset=100 * clean["rm"])
    with pytest.raises(DataError, match="--units percent sets all four"):
        read_data(table)
    data = read_data(table, units="percent")
    pd.testing.assert_frame_equal(data.frame[list(clean)], clean)
    assert "does not name asset" in data.warnings[0]


@pytest.mark.parametrize("units", ["pct", {"zm": "gross"}, {"x": "log"}, {"g": "log+gross"}])
def test_senseless_units(clean, units):
    with pytest.raises(SettingsError):
        read_data(clean, units=units)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(t.index[9]), "gap.*rows 9 and 10: 1962Q2 is missing.*--start 1962Q3"),
        (lambda t: pd.concat([t, t[5:6]]), "duplicate period 1961Q2.*6 and 121.*--duplicates"),
        (lambda t: t.assign(rf=0.002), "'rf' is constant"),
        (lambda t: t[:5], "too short: 5 rows"),
        (lambda t: t.assign(gd=t["gd"].drop(t.index[9])), r"'gd' has a missing.*10 \(1962Q2\)"),
        (lambda t: t.assign(gd=np.nan), "'gd' has no values"),
        (lambda t: t.replace(t["rm"].iloc[9], -99.99), "'rm'.*code for a missing.*row 10"),
        (lambda t: t.replace(t["rm"].iloc[9], np.inf), "'rm', row 10.*infinite"),
        (lambda t: t.reset_index(drop=True), "--frequency"),
    ],
)
def test_faults_are_named(clean, spoil, message):
    with pytest.raises(DataError, match=message):
        read_data(spoil(clean))


def test_the_named_options_settle_the_faults(clean):
    assert len(read_data(clean.drop(clean.index[9]), start="1962Q3")) == 110
    twice = pd.concat([clean, clean[5:6] * 1.01])
    pd.testing.assert_frame_equal(read_data(twice, duplicates="first").frame, clean)
    assert read_data(twice, duplicates="last").frame.iloc[5].equals(twice.iloc[-1])
    assert "rf" not in read_data(clean.assign(rf=0.002), drop=["rf"]).frame


def test_an_incomplete_first_row_is_cut_with_a_warning(clean):
    clean.iloc[0, 0] = np.nan
    data = read_data(clean)
    assert (len(data), data.warnings) == (119, ("left out row 1 (1960Q1): missing values in g",))
    with pytest.raises(DataError, match="missing value"):
        read_data(clean, start="1960Q1")


@pytest.mark.parametrize(("frequency", "per_year"), [("monthly", 12), ("quarterly", 4)])
def test_a_wrong_pd_basis_is_noticed_both_ways(economy, frequency, per_year):
    annual = economy(300, per_year)
    period = annual.assign(zm=annual["zm"] + np.log(per_year))
    for table, right, wrong in ((annual, "annual", "period"), (period, "period", "annual")):
        assert read_data(table, frequency=frequency, pd_basis=right).warnings == ()
        mistaken = read_data(table, frequency=frequency, pd_basis=wrong)
        assert f"--pd-basis {right}" in mistaken.warnings[0]
        assert "looks wrong" not in str(read_data(mistaken, pd_basis=right).warnings)


def test_timing_faults(clean):
    with pytest.raises(DataError, match="newest row came first"):
        read_data(clean[::-1].reset_index(drop=True), frequency="quarterly")
    assert "start of each period" in read_data(clean.assign(zm=clean["zm"].shift())).warnings[1]


def test_a_frequency_at_odds_with_the_dates(clean):
    with pytest.raises(SettingsError, match="is quarterly"):
        read_data(clean, frequency="monthly")


@pytest.mark.parametrize(("frequency", "per_year"), [("monthly", 12), ("annual", 1)])
@pytest.mark.parametrize(
    "calibration", [{"scale": 8}, {"scale": 1e-3}, {"z_mean": 2, "rf_mean": -0.04}, {"z_mean": 9}]
)
def test_unusual_economies_pass(economy, frequency, per_year, calibration):
    assert read_data(economy(600, per_year, **calibration), frequency=frequency).warnings == ()


def test_a_long_gaussian_sample_has_no_extreme_period(economy):
    assert read_data(economy(100_000, 12), frequency="monthly").warnings == ()


def test_advice_on_units_builds_on_those_declared(clean):
    mine = (100 * clean.drop(columns="zm")).assign(rf=400 * clean["rf"] + 20)
    mine = mine.rename(columns={"rf": "tbill"})
    read = functools.partial(read_data, mine, columns={"rf": "tbill"})
    with pytest.raises(DataError, match=r"'rf' \(tbill\).* pass --units rf=percent\+annualised"):
        read(units={"all": "percent", "tbill": "annualised"})
    data = read(units={"all": "percent", "tbill": "percent+annualised"})
    np.testing.assert_allclose(data.frame["rf"], clean["rf"] + 0.05)


@pytest.mark.parametrize("units", [None, {"g": "percent"}])
def test_levels_are_not_taken_for_percent(clean, units):
    with pytest.raises(DataError, match=r"levels.*differences of its logs"):
        read_data(clean.assign(g=2000 * np.exp(clean["g"].cumsum())), units=units)


def test_python_is_told_its_own_spelling_of_a_flag(clean):
    with pytest.raises(DataError) as caught:
        read_data(clean.assign(g=100 * clean["g"]))
    assert caught.value.__notes__ == ['In read_data, --units g=percent is units={"g": "percent"}.']


def test_a_short_sample_needs_a_larger_outlier():
    """A simulated table's worst year is ordinary, but 2020 must still show in a short span."""
    table = lb.simulate(25, economy="bansal-kiku-yaron", frequency="annual", seed=1062)
    assert "extreme" not in " ".join(lb.read_data(table.frame).warnings)
    assert "extreme" in " ".join(lb.datasets.us_quarterly("2015Q1", "2020Q4").warnings)
