"""Tables whose numbers mean something else: filled in, copied, overlapping or nominal."""

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.data.datasets import us_series

SERIES = ["g", "gd", "rm", "rf", "zm"]
TRAILING = {"dividends": "trailing"}


@pytest.fixture(scope="module")
def us():
    return lb.datasets.us_quarterly().frame


@pytest.fixture(scope="module")
def months():
    return lb.simulate(600, frequency="monthly", seed=3).frame


def blanked(series, rows):
    return series.mask(np.isin(np.arange(len(series)), rows))


FILLS = {
    "carried forward": ("repeated", lambda x: blanked(x, range(270, 291)).ffill()),
    "carried back": ("repeated", lambda x: blanked(x, range(9)).bfill()),
    "the mean, here and there": (
        "repeated",
        lambda x: blanked(x, range(3, 291, 11)).fillna(x.mean()),
    ),
    "a line": ("interpolated", lambda x: blanked(x, range(100, 112)).interpolate()),
    "yearly means": ("lower-frequency", lambda x: x.groupby(x.index.year).transform("mean")),
    "pasted": ("pasted", lambda x: pd.Series(np.r_[x[:-20], x[-40:-20]], x.index)),
}


@pytest.mark.parametrize("decimals", [15, 6])
@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("fill", FILLS)
def test_filled_values_are_named_first(us, codes, fill, name, decimals):
    code, spoil = FILLS[fill]
    table = us.assign(**{name: spoil(us[name])}).round(decimals)
    assert codes(table, **TRAILING)[0] == (code, name)


def test_a_fill_is_located_and_goes_with_its_rows(us):
    data = lb.read_data(us.assign(g=us["g"].mask(us.index.year < 1955, 0)), **TRAILING)
    (warning,) = data.warnings
    assert "31 rows from row 1 (1947Q2) to row 31 (1954Q4)" in warning
    assert data.between(1955).warnings == ()


def test_growth_of_interpolated_levels(months, codes):
    level = np.exp(months["g"].cumsum())
    monthly = level.where(months.index.month % 3 == 0).interpolate()
    table = months.assign(g=np.log(monthly).diff()).dropna()
    assert codes(table) == [("lower-frequency", "g")]


@pytest.mark.parametrize(
    ("name", "copy"),
    [
        ("gd", lambda t: t["g"]),
        ("gd", lambda t: (3 * t["g"] - 0.01).round(5)),
        ("gd", lambda t: t["gd"].where(t.index.year > 1970, t["g"])),
        ("rm", lambda t: t["gd"]),
        ("rf", lambda t: t["rm"]),
    ],
)
def test_copied_columns(us, codes, name, copy):
    assert codes(us.assign(**{name: copy(us)}), **TRAILING) == [("copy", name)]


@pytest.mark.parametrize("leverage", [1, 3])
def test_the_default_method_refuses_dividends_made_from_consumption(us, leverage):
    with pytest.raises(lb.DataError, match="'gd' is a linear function"):
        lb.estimate(lb.read_data(us.assign(gd=leverage * us["g"])))


def test_damage_does_not_hide_percent(us, codes):
    table = us.assign(g=100 * us["g"].groupby(us.index.year).transform("mean"))
    assert codes(table, **TRAILING) == [("percent", "g"), ("lower-frequency", "g")]


@pytest.mark.parametrize("how", ["sum", "mean"])
@pytest.mark.parametrize(
    ("name", "window"), [("rm", 12), ("rm", 3), ("rm", 36), ("g", 12), ("g", 3)]
)
def test_overlapping_months(months, findings, name, window, how):
    table = months.assign(**{name: months[name].rolling(window).agg(how)}).dropna()
    (found,) = [one for one in findings(table) if one.code != "percent"]
    assert (found.code, found.column) == ("overlap", name)
    assert f"of {window} rows" in found


@pytest.mark.parametrize("name", ["g", "gd", "rm"])
def test_year_on_year_us_quarters(us, codes, name):
    table = us.assign(**{name: us[name].rolling(4).sum()}).dropna()
    assert codes(table, **TRAILING) == [("overlap", name)]


def test_overlap_gets_no_advice_on_units_or_conventions(months, codes):
    table = months.rolling(12).sum().assign(rf=months["rf"], zm=months["zm"]).dropna()
    assert sorted(codes(table)) == [("overlap", "g"), ("overlap", "gd"), ("overlap", "rm")]
    with pytest.raises(lb.DataError):  # Consumption would grow by a fifth a year.
        lb.read_data(table)


def test_overlapping_years(codes):
    frame = lb.datasets.us_annual().frame
    assert codes(frame.assign(rm=frame["rm"].rolling(5).sum()).dropna()) == [("overlap", "rm")]


@pytest.mark.parametrize("span", [(1947, 2019), (1960, 2007), (1970, 1990), (1990, 2019)], ids=str)
@pytest.mark.parametrize("columns", [SERIES, ["g", "rf"]], ids=len)
def test_a_nominal_bill_rate_with_any_timing(us, codes, span, columns):
    series = us_series("quarterly", realised=True)
    bill = series["rf"] + series["inflation"]
    table = us.loc[str(span[0]) : str(span[1]), columns]
    for rate in (bill, bill.shift(-1), bill.rolling(4, min_periods=1).mean()):
        assert codes(table.assign(rf=rate), **TRAILING) == [("nominal", "rf")]
    as_quoted = codes(table.assign(rf=400 * bill), **TRAILING)
    assert as_quoted == [("percent", "rf"), ("annualised", "rf"), ("nominal", "rf")]


def test_another_countrys_high_real_rate_is_not_called_nominal(us, codes):
    rng = np.random.default_rng(0)
    span = us.loc["1995":]
    rm = span["rm"] + rng.normal(0, span["rm"].std(), len(span))
    rf = rng.normal(0.006, 0.001, len(span))  # About the U.S. nominal rate's mean.
    assert codes(pd.DataFrame({"rm": rm, "rf": rf})) == []


def test_a_table_of_mixed_frequencies_is_not_told_to_fill_its_blanks(months, codes):
    table = months.assign(g=months["g"].where(months.index.month % 3 == 0))
    assert codes(table)[0] == ("mixed-frequency", "g")


@pytest.mark.parametrize("decimals", [3, 4, 5])
def test_rounding_is_not_damage(us, months, codes, decimals):
    assert codes(us.round(decimals), **TRAILING) == []
    assert codes(lb.datasets.us_annual().frame.round(decimals)) == []
    assert codes(months.round(decimals)) == []
