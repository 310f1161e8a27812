import functools
import pickle
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes import read_data
from lrrbayes.cli import main
from lrrbayes.data.datasets import us_quarterly
from lrrbayes.errors import DataError, SettingsError

RATES = ["g", "gd", "rm", "rf"]


@pytest.mark.parametrize(
    ("name", "change", "units"),
    [
        *[(name, lambda x: 100 * x, "percent") for name in RATES],
        *[(name, np.exp, "gross") for name in RATES],
        ("zm", np.exp, "level"),
        ("zm", np.negative, "inverse"),
        ("zm", lambda x: np.exp(-x), "level+inverse"),
    ],
)
def test_other_units_are_refused_until_declared(clean, findings, name, change, units):
    table = clean.assign(**{name: change(clean[name])})
    (finding,) = findings(table)
    assert (finding.column, finding.fatal) == (name, True)
    assert finding.remedy.options[0] == ("units", {name: units})
    pd.testing.assert_frame_equal(read_data(table, units={name: units}).frame, clean)


def test_annualised_rates(clean, codes):
    table = clean.assign(g=4 * clean["g"])
    assert codes(table) == codes(read_data(table).between(1961)) == [("annualised", "g")]
    assert read_data(table, units={"g": "log"}).between(1961).warnings == ()
    table = clean.assign(rf=400 * np.expm1(4 * clean["rf"]) / 4)
    data = read_data(table, units={"rf": "percent+simple+annualized"})
    pd.testing.assert_frame_equal(data.frame, clean)


@pytest.mark.parametrize("name", ["g", "rm", "rf"])
def test_an_annualised_us_series_is_noticed(codes, name):
    frame = us_quarterly().frame
    assert codes(frame.assign(**{name: 4 * frame[name]}))[0] == ("annualised", name)


def test_one_declaration_covers_the_four_rates(clean):
    table = clean.assign(**{name: 100 * clean[name] for name in RATES}, asset=100 * clean["rm"])
    with pytest.raises(DataError, match='units="percent" sets all four'):
        read_data(table)
    data = read_data(table, units="percent")
    pd.testing.assert_frame_equal(data.frame[list(clean)], clean)
    assert "does not name asset" in data.warnings[0]


@pytest.mark.parametrize("units", ["pct", {"zm": "gross"}, {"x": "log"}, {"g": "log+gross"}])
def test_senseless_units(clean, units):
    with pytest.raises(SettingsError):
        read_data(clean, units=units)


@pytest.mark.parametrize(
    ("spoil", "code", "column", "place"),
    [
        (lambda t: t.drop(t.index[9]), "gap", "date", "rows 9 and 10: 1962Q2"),
        (lambda t: pd.concat([t, t[5:6]]), "duplicate", "date", "rows 6 and 121"),
        (lambda t: t.assign(rf=0.002), "constant", "rf", "0.002"),
        (lambda t: t[:5], "too-short", None, "5 rows"),
        (lambda t: t.assign(gd=t["gd"].drop(t.index[9])), "missing", "gd", "row 10 (1962Q2)"),
        (lambda t: t.assign(gd=np.nan), "empty", "gd", "'gd'"),
        (lambda t: t.replace(t["rm"].iloc[9], -99.99), "typo", "rm", "row 10"),
        (lambda t: t.replace(t["rm"].iloc[9], np.inf), "not-a-number", "rm", "row 10"),
    ],
)
def test_faults_are_named(clean, findings, spoil, code, column, place):
    with pytest.raises(DataError) as error:
        read_data(spoil(clean))
    first = findings(spoil(clean))[0]
    assert (first.code, first.column, first.fatal) == (code, column, True)
    assert place in first and first in str(error.value)


def test_an_undated_table_needs_its_frequency(clean):
    with pytest.raises(DataError, match="frequency="):
        read_data(clean.reset_index(drop=True))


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
def test_a_wrong_pd_basis_is_noticed_both_ways(economy, codes, frequency, per_year):
    annual = economy(300, per_year)
    period = annual.assign(zm=annual["zm"] + np.log(per_year))
    for table, right, wrong in ((annual, "annual", "period"), (period, "period", "annual")):
        assert read_data(table, frequency=frequency, pd_basis=right).warnings == ()
        mistaken = read_data(table, frequency=frequency, pd_basis=wrong)
        assert mistaken.warnings[0].remedy.options == [("pd_basis", right)]
        assert codes(mistaken, pd_basis=right) == []


def test_timing_faults(clean, codes):
    with pytest.raises(DataError, match="newest row came first"):
        read_data(clean[::-1].reset_index(drop=True), frequency="quarterly")
    assert codes(clean.assign(zm=clean["zm"].shift())) == [("out-of-step", "zm")]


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
    with pytest.raises(DataError, match=r"'rf' \(tbill\).* pass .*percent\+annualised"):
        read(units={"all": "percent", "tbill": "annualised"})
    data = read(units={"all": "percent", "tbill": "percent+annualised"})
    np.testing.assert_allclose(data.frame["rf"], clean["rf"] + 0.05)


@pytest.mark.parametrize("units", [None, {"g": "percent"}])
def test_levels_are_not_taken_for_percent(clean, units):
    with pytest.raises(DataError, match=r"levels.*differences of its logs"):
        read_data(clean.assign(g=2000 * np.exp(clean["g"].cumsum())), units=units)


def test_each_front_end_spells_a_remedy_its_own_way(clean, saved, capsys):
    table = saved(clean.assign(g=100 * clean["g"]).to_csv())
    with pytest.raises(DataError) as caught:
        read_data(table)
    assert 'pass units={"g": "percent"}' in str(caught.value) and "--" not in str(caught.value)
    assert main(["data", "describe", str(table)]) == 1
    assert "pass --units g=percent," in capsys.readouterr().err
    study = saved('[data]\nsource = "table.csv"', "study.toml")
    assert main(["run", str(study), "--out", str(table.parent / "out")]) == 1
    advice = capsys.readouterr().err.partition("pass [data] ")[2].partition(",")[0]
    assert tomllib.loads(advice) == {"units": {"g": "percent"}}


def test_a_warning_on_the_command_line_names_flags_that_mend_the_table(clean, saved, capsys):
    swapped = clean.rename(columns={"g": "div growth", "gd": "dc"}).drop(columns="zm")
    command = ["data", "describe", str(saved(swapped.to_csv()))]
    assert main(command) == 0
    flags = shlex.split(capsys.readouterr().err.partition("; pass ")[2])
    assert flags == ["--column", "g=div growth", "--column", "gd=dc"]
    assert main([*command, *flags]) == 0
    assert capsys.readouterr().err == ""


def test_an_error_keeps_its_options_between_processes(clean):
    with pytest.raises(DataError) as caught:
        read_data(clean.assign(rf=0.002))
    (message,) = pickle.loads(pickle.dumps(caught.value)).args
    assert (message, message.options) == (str(caught.value), [("drop", ["rf"])])


def test_a_short_sample_needs_a_larger_outlier():
    """A simulated table's worst year is ordinary, but 2020 must still show in a short span."""
    table = lb.simulate(25, economy="bansal-kiku-yaron", frequency="annual", seed=1062)
    assert "extreme" not in " ".join(lb.read_data(table.frame).warnings)
    assert "extreme" in " ".join(lb.datasets.us_quarterly("2015Q1", "2020Q4").warnings)
