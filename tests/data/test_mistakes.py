"""Tables with the wrong content are named, and ordinary ones are left in peace."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.data.datasets import us_series

RATES = ["g", "gd", "rm", "rf"]


@pytest.fixture(scope="module", params=["U.S.", "simulated"])
def table(request):
    """Quarters with trailing dividends. The simulated ones have no dates."""
    if request.param == "U.S.":
        return lb.datasets.us_quarterly().frame
    data = lb.simulate(280, seed=11, frequency="quarterly", dividends="trailing")
    return data.frame.reset_index(drop=True)


def read(frame, **options):
    return lb.read_data(frame, **{"frequency": "quarterly", "dividends": "trailing", **options})


def follow(frame):
    """Read `frame` again, with the options that its warnings advise."""
    options = {"units": {}, "columns": {}}
    for warning in read(frame).warnings:
        name, value = warning.remedy.options[0]
        options[name] |= value
    return read(frame, **options)


@pytest.mark.parametrize(
    "spoil",
    [
        *[lambda t, name=name: {name: 4 * t[name]} for name in RATES],
        lambda t: {name: 4 * t[name] for name in RATES},
        lambda t: {"zm": 100 * np.exp(-t["zm"])},
        lambda t: {"g": t["gd"], "gd": t["g"]},
        lambda t: {"rm": t["rf"], "rf": t["rm"]},
        lambda t: {"g": t["gd"], "gd": t["g"], "zm": 100 * np.exp(-t["zm"]), "rm": 4 * t["rm"]},
    ],
)
def test_one_run_names_the_options_that_restore_the_table(table, spoil):
    wrong = table.assign(**spoil(table))
    mended = follow(wrong)
    pd.testing.assert_frame_equal(mended.frame, table)
    assert mended.warnings == ()


@pytest.mark.parametrize(
    ("spoil", "column", "causes"),
    [
        (lambda t: {"zm": np.log(100) - t["zm"]}, "zm", ["log-yield"]),
        (lambda t: {"rm": t["rm"] - t["rf"]}, "rm", ["excess"]),
        (lambda t: {"rm": t["rm"] - np.exp(-t["zm"]) / 4}, "zm", ["low-yield"]),
        (lambda t: {"rm": t["rm"] + 0.009}, "rm", ["nominal", "high-yield"]),
        (lambda t: {"gd": t["gd"] + 0.009}, "gd", ["nominal", "low-yield"]),
        (lambda t: {"rm": np.roll(t["rm"], 1)}, "rm", ["out-of-step"]),
        (lambda t: {"g": t["g"] + np.resize([-0.02, 0, 0, 0.02], len(t))}, "g", ["seasonal"]),
    ],
)
def test_what_no_option_mends_is_described(table, spoil, column, causes):
    (warning,) = read(table.assign(**spoil(table))).warnings
    assert warning.code in causes and column in warning


def test_swapped_columns_are_called_by_their_headers(table):
    wrong = table.rename(columns={"g": "dd", "gd": "dc"})
    pd.testing.assert_frame_equal(follow(wrong).frame, table)


def test_simple_returns():
    frame = lb.datasets.us_quarterly().frame
    wrong = frame.assign(rm=np.expm1(frame["rm"]))
    pd.testing.assert_frame_equal(follow(wrong).frame, frame)


@pytest.mark.parametrize("frequency", ["quarterly", "annual"])
@pytest.mark.parametrize("names", [["g"], ["rf"], ["gd", "rm"], RATES])
def test_nominal_us_series(frequency, names):
    frame = us_series(frequency, end=2019)
    inflation = frame.pop("inflation")
    wrong = frame.assign(**{name: frame[name] + inflation for name in names})
    found = read(wrong, frequency=frequency).warnings
    assert [(one.code, one.column) for one in found] == [("nominal", name) for name in names]


@pytest.mark.parametrize(
    ("frequency", "pd_basis"), list(product(["monthly", "quarterly"], ["annual", "period"]))
)
@pytest.mark.parametrize(("right", "wrong"), [("flow", "trailing"), ("trailing", "flow")])
def test_the_other_kind_of_dividends(findings, frequency, pd_basis, right, wrong):
    data = lb.simulate(300, seed=5, frequency=frequency, pd_basis=pd_basis, dividends=right)
    (warning,) = lb.read_data(data, dividends=wrong).warnings[1:]
    assert (warning.column, warning.remedy.options) == ("gd", [("dividends", right)])
    other = "annual" if pd_basis == "period" else "period"
    both = findings(data, dividends=wrong, pd_basis=other)
    assert [f.remedy.options for f in both] == [[("dividends", right)], [("pd_basis", pd_basis)]]


def test_trailing_dividends_show_without_prices(table):
    (warning,) = read(table[["g", "gd"]], dividends="flow").warnings
    assert warning.remedy.options == [("dividends", "trailing")]


@pytest.mark.parametrize(("frequency", "per_year"), [("monthly", 12), ("quarterly", 4)])
def test_seasonal_dividends_and_their_remedy(frequency, per_year):
    frame = lb.simulate(60 * per_year, seed=2, frequency=frequency).frame
    extra = np.resize([0.5, -0.5, 0] if per_year == 12 else [-0.2, 0, 0, 0.2], len(frame))
    frame = frame.assign(gd=frame["gd"] + 1.4 * extra)
    (warning,) = lb.read_data(frame).warnings
    assert (warning.code, warning.column) == ("seasonal", "gd")
    assert f"last {per_year} rows" in warning.remedy
    smoothed = frame.assign(gd=frame["gd"].rolling(per_year).mean()).dropna()
    assert lb.read_data(smoothed, dividends="trailing").warnings == ()


def test_advice_keeps_the_declared_units_and_a_confirmation_stands(table):
    wrong = table.assign(gd=400 * table["gd"])
    warning = read(wrong, units={"gd": "percent"}).warnings[0]
    assert warning.remedy.options[0] == ("units", {"gd": "percent+annualised"})
    confirmed = read(table.assign(gd=4 * table["gd"]), units={"gd": "log"})
    assert "annualised" not in str(confirmed.warnings)


def test_every_fault_is_in_one_message(saved):
    frame = lb.datasets.us_quarterly().frame
    frame = frame.assign(g=100 * frame["g"], zm=100 * np.exp(-frame["zm"]), rf=frame["rf"].map(str))
    frame.loc[["1960Q1", "1970Q1"], "rf"] = "tbc"
    frame.loc[["1980Q1", "1981Q1"], "gd"] = np.nan
    frame = pd.concat([frame.drop(frame.index[[20, 30]]), frame[5:6]])
    with pytest.raises(lb.DataError) as error:
        read(saved(frame.to_csv()))
    expected = [
        "the table has 5 faults",
        "duplicate period 1948Q3",
        r"'rf', row 51 \(also row 91\): 'tbc' is not a number",
        r"'gd' has a missing value in row 131 \(1980Q1\) \(also row 135",
        r"1952Q2 is missing \(also 1954Q4\)",
        'units={"g": "percent"}',
        r"Also suspect: .*percent\+level\+inverse",
    ]
    for words, line in zip(expected, str(error.value).splitlines(), strict=True):
        assert re.search(words, line)


@pytest.mark.parametrize("start", [1947, 1960, 1975, 1990])
def test_spans_of_the_bundled_tables_raise_no_doubt(start):
    assert lb.datasets.us_quarterly(start, start + 29).warnings == ()
    assert lb.datasets.us_annual(start - 16, start + 29).warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["monthly", "quarterly", "annual"])
@pytest.mark.parametrize("economy", ["bansal-yaron", "bansal-kiku-yaron", "valuation-risk"])
def test_simulated_tables_raise_no_doubt(frequency, economy):
    per_year = {"monthly": 12, "quarterly": 4, "annual": 1}[frequency]
    conventions = product(["annual", "period"], ["flow", "trailing"], [40, 90, 300])
    for seed, (pd_basis, dividends, years) in enumerate(conventions):
        settings = {"frequency": frequency, "pd_basis": pd_basis, "dividends": dividends}
        frame = lb.simulate(years * per_year, seed=seed, economy=economy, **settings).frame
        assert lb.read_data(frame, **settings).warnings == ()
