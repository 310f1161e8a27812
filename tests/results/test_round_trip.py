"""Whatever table a user fits comes back from a saved fit as it was, on seeded random tables."""

import datetime
import json
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import lrrbayes as lb
from lrrbayes.storage.codec import decode, encode

ZONES = [None, "UTC", "America/New_York", "Australia/Lord_Howe", "+05:30"]
SCALARS = [
    *(None, True, 10**30, -np.inf, 1 + 2j, "nan", "$", ("a", 1), Decimal("0.10"), pd.NA, pd.NaT),
    datetime.date(1500, 2, 28),
    datetime.time(9, 30),
    datetime.datetime(2021, 3, 14, 2, 30),
    datetime.timedelta(days=-1, seconds=3),
    pd.Timestamp("2021-11-07 06:30:00.000000001", tz="UTC").tz_convert("America/New_York"),
    pd.Period("1929", "Y"),
    pd.Interval(0, 1.5),
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def times(rng, n):
    """They start just before the clocks go back in New York, where an hour then repeats."""
    step, unit = pick(rng, ["h", "1000h", "MS", "B"]), pick(rng, ["s", "us", "ns"])
    return pd.date_range("2021-11-07", periods=n, freq=step, tz=pick(rng, ZONES), unit=unit)


def periods(rng, n):
    return pd.period_range("1899-12-31", periods=n, freq=pick(rng, ["Y-JUN", "Q", "M", "2W", "D"]))


def words(rng, n):
    return pd.Index(rng.choice(["a", "", "nan", "2020-01-01", "=1+1", "\u03b3"], n))


KINDS = [
    times,
    periods,
    words,
    lambda rng, n: pd.to_timedelta(rng.integers(-99, 99, n), "h"),
    lambda rng, n: pd.RangeIndex(7, 7 - 2 * n, -2),
    lambda rng, n: pd.Index(
        rng.integers(100, size=n).astype(pick(rng, ["int8", "uint64", "bool"]))
    ),
    lambda rng, n: pd.Index(rng.choice([0.1, -0.0, np.inf, 1e-30], n), pick(rng, ["f4", "f8"])),
    lambda rng, n: pd.Index(rng.integers(2, size=n)).astype(pick(rng, ["Int64", "boolean"])),
    lambda rng, n: words(rng, n).astype(pick(rng, ["string", object])),
    lambda rng, n: pd.Index(rng.integers(9, size=n), "int64[pyarrow]"),
    lambda rng, n: pd.CategoricalIndex(pick(rng, [periods, times, words])(rng, n), ordered=True),
    lambda rng, n: pd.IntervalIndex.from_breaks(pick(rng, [times(rng, n + 1), np.arange(n + 1.0)])),
]


def column(rng, n):
    if rng.random() < 0.15:
        return pd.Series([pick(rng, SCALARS) for _ in range(n)], dtype=object)
    values = pick(rng, KINDS)(rng, n)
    return pd.Series(values, dtype=values.dtype).mask(rng.random(n) < pick(rng, [0, 0.3]))


def index(rng, n):
    names = [None, "date", 0, ("a", "b")]
    levels = [pick(rng, KINDS)(rng, n).rename(pick(rng, names)) for _ in range(rng.integers(1, 4))]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def assert_identical(back, table):
    pd.testing.assert_frame_equal(back, table, check_exact=True, check_index_type=True)
    # Equality overlooks a cell's type, and which kind of missing value it is.
    assert list(map(type, back.to_numpy(object).flat)) == list(
        map(type, table.to_numpy(object).flat)
    )


@pytest.mark.parametrize("seed", range(10))
def test_random_tables_survive_json(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        rows, columns = rng.integers(7), rng.integers(5)
        table = pd.DataFrame({i: column(rng, rows) for i in range(columns)}, range(rows))
        table = table.set_axis(index(rng, rows)).set_axis(index(rng, columns), axis=1)
        assert_identical(decode(json.loads(json.dumps(encode(table), allow_nan=False))), table)


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_with_random_dates_and_bounds_opens_and_prints_as_it_was(seed, tmp_path, no_figures):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"y": rng.normal(size=40), "other": column(rng, 40), "t": times(rng, 40)})
    table.index = pick(rng, [times, periods])(rng, 40)
    bounds = [(-np.inf, np.inf), (1, np.inf), (-np.inf, -1), (0.5, 2)][seed % 4]
    mean = lb.Parameter("mu", *bounds, prior=lb.Prior("StudentT", 4, 0, 2).widened(1.5))
    problem = lb.Problem.from_moments(lambda p, t: t[["y"]] - p["mu"], table, [mean], starts=1)
    fit = lb.fit(problem, sample=False, bootstrap=0, checks=False)
    fit.save(tmp_path)
    loaded = lb.load(tmp_path)
    assert_identical(loaded.data, table)
    assert (str(loaded), loaded.to_latex()) == (str(fit), fit.to_latex())
    assert ("(bound)" in str(loaded)) == (bounds != (-np.inf, np.inf))


def test_a_zone_from_another_library_comes_back_by_its_name():
    days = pd.date_range("2021-03-27", periods=3, tz=tz.gettz("Europe/Paris"))
    back = decode(encode(days))
    assert (str(back.tz), list(back)) == ("Europe/Paris", list(days))


@pytest.mark.slow
def test_an_own_model_keeps_its_dates_and_an_array_stays_one(tmp_path, no_figures):
    data = lb.datasets.us_annual()
    problem = lb.Problem.from_moments(lambda p, t: t[["g"]] - p["mu"], data, ["mu"])
    fit = lb.fit(problem, sample=False, bootstrap=0, checks=False)
    fit.save(tmp_path)
    assert "annual periods, 1931 to 2019" in str(lb.load(tmp_path).estimate)
    array = data.frame.to_numpy("float32")
    replace(fit, data=array).save(tmp_path, overwrite=True)
    np.testing.assert_array_equal(lb.load(tmp_path).data, array, strict=True)
