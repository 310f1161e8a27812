"""The publishers' own files, checked against each other, the bundle and the paper.

They cannot be shipped. LRRBAYES_PUBLISHER_FILES names a folder with one subfolder a publisher.
"""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes import datasets
from lrrbayes.readers import build
from lrrbayes.readers.publishers import read_published

BEA, GOYAL = "bea/Section2All_xls.xlsx", "goyal_welch/PredictorData2023.xlsx"
SHILLER, FACTORS = "shiller/ie_data.xls", "french/F-F_Research_Data_Factors.csv"
PAPER = {"start": "1947Q2", "end": "2014Q4"}
read_once = functools.cache(read_published)


@pytest.fixture
def raw():
    folder = os.environ.get("LRRBAYES_PUBLISHER_FILES")
    return Path(folder) if folder else pytest.skip("needs LRRBAYES_PUBLISHER_FILES")


@pytest.fixture
def built(raw, monkeypatch):
    monkeypatch.setattr(build, "read_published", read_once)
    return lambda *names, **options: build.build_data([raw / name for name in names], **options)


@pytest.fixture
def contents(raw):
    return lambda name: read_once(raw / name).contents()


def test_every_file_is_recognised(raw):
    publishers = {"bea": "BEA", "fred": "FRED", "third_party": "BEA", "goyal_welch": "Goyal"}
    for path in raw.glob("*/*"):
        expected = publishers.get(path.parent.name, path.parent.name.split("_")[0].title())
        assert expected in read_once(path).publisher


def test_grammig_and_kuechlins_table_4(built):
    data = built(BEA, GOYAL, **PAPER)
    assert (len(data), data.warnings) == (271, ())
    table = data.describe()
    paper = {
        "g": (0.0048, 0.0051, 0.31),
        "gd": (0.0066, 0.0247, 0.44),
        "rm": (0.0176, 0.0825, 0.08),
        "rf": (0.0017, 0.0045, 0.91),
        "zm": (3.498, 0.422, 0.98),
    }
    for name, (mean, sd, ac1) in paper.items():
        assert table.loc[name, "mean"] == pytest.approx(mean, abs=0.12 * sd)
        assert table.loc[name, "sd"] == pytest.approx(sd, rel=0.1)
        assert table.loc[name, "ac1"] == pytest.approx(ac1, abs=0.06)


def test_both_measures_of_consumption(built, raw):
    def moments(method):
        g = built(BEA, GOYAL, **PAPER, consumption=method).frame["g"]
        return [g.mean(), g.std()]

    # A Fisher index, and nominal spending over price indexes, computed from the same workbook.
    assert moments("shares") == pytest.approx([0.004528, 0.005285], abs=2e-6)
    assert moments("sum") == pytest.approx([0.00473, 0.00508], abs=5e-6)
    name = "third_party/per_capita_nondurables_services.csv"
    total = pd.read_csv(raw / name).iloc[:, 3]
    data = built(name, GOYAL)
    assert data.frame["g"].to_numpy() == pytest.approx(np.diff(np.log(total)))
    assert "chained dollars" in data.warnings[0]


def test_shiller_and_fred_reproduce_the_bundle(built):
    frame = built(BEA, SHILLER, "fred/TB3MS.csv", "fred/CPIAUCSL.csv", **PAPER).frame
    bundle = datasets.us_quarterly(**PAPER).frame
    assert frame["zm"].to_numpy() == pytest.approx(bundle["zm"].to_numpy(), abs=1e-4)
    assert frame.corrwith(bundle).min() > 0.95


@pytest.mark.parametrize("frequency", ["monthly", "quarterly"])
def test_real_dividends_are_seasonal_until_they_are_smoothed(built, frequency):
    (warning,) = built(BEA, GOYAL, frequency=frequency, end=2019, dividends="flow").warnings
    assert (warning.code, warning.column) == ("seasonal", "gd")
    assert built(BEA, GOYAL, frequency=frequency, end=2019).warnings == ()


def test_annual_and_monthly_tables(built):
    annual = built(BEA, GOYAL, frequency="annual", start=1931, end=2019).frame
    assert annual.corrwith(datasets.us_annual().frame).min() > 0.88
    monthly = built(BEA, GOYAL, frequency="monthly", start=1960, end=2019).frame
    summed = monthly["rm"].groupby(monthly.index.year).sum()
    assert summed.to_numpy() == pytest.approx(annual.loc["1960":, "rm"].to_numpy())


@pytest.mark.parametrize(
    ("first", "second", "tolerance"),
    [
        (("fred/TB3MS.csv", "bill rate"), (GOYAL, "bill rate (monthly)"), 1e-4),
        (("fred/TB3MS_old_header.csv", "bill rate"), ("fred/TB3MS.csv", "bill rate"), 1e-9),
        (("fred/PCND.csv", "nominal nondurables"), (BEA, "nominal nondurables (quarterly)"), 0.01),
        (
            ("fred/PCESV.csv", "nominal services"),
            ("bea/Section1All_xls.xlsx", "nominal services (quarterly)"),
            1e-6,
        ),
        (("fred/B230RC0Q173SBEA.csv", "population"), (BEA, "population (quarterly)"), 0.005),
        (("fred/CPIAUCSL.csv", "cpi"), (SHILLER, "cpi"), 0.005),
        (
            ("goyal_welch/PredictorData2024_monthly.csv", "market return"),
            (GOYAL, "market return (monthly)"),
            0.01,
        ),
        ((FACTORS, "mkt"), (GOYAL, "market return (monthly)"), 0.2),
        (
            ("french/Portfolios_Formed_on_ME_CSV.zip", "size_2"),
            ("french/Portfolios_Formed_on_ME.csv", "size_2"),
            0.1,
        ),
    ],
)
def test_publishers_agree(contents, first, second, tolerance):
    a, b = (contents(file)[name] for file, name in (first, second))
    assert (a - b).count() > 100
    assert (a - b).abs().mean() < tolerance * b[(a - b).dropna().index].abs().mean()


def test_quirks(contents):
    price = contents(SHILLER)["price"]
    assert (str(price.index[9]), price.isna().any()) == ("1871-10", False)
    assert np.isnan(contents("fred/CPIAUCSL.csv")["cpi"]["2025-10"])


def test_portfolios_and_cay(built):
    names = ["french/10_Industry_Portfolios_Wout_Div_202005.csv"]
    names += ["french/10_Industry_Portfolios_202005.csv", "french/Portfolios_Formed_on_BE-ME.csv"]
    data = built(BEA, GOYAL, *names, "lettau_ludvigson/cay_current.csv", start=1952, end=2014)
    frame = data.frame
    assert (frame.shape, data.warnings) == ((252, 5 + 30 + 10 + 1), ())
    assert frame["bm_10"].mean() > frame["bm_1"].mean()
    assert frame["ind_utils_zm"].mean() < frame["zm"].mean() < frame["ind_hitec_zm"].mean()
    assert frame["cay"].autocorr() > 0.8


@pytest.mark.parametrize(
    ("name", "countries"),
    [
        ("maddison/mpd2020.xlsx", 169),
        ("maddison/mpd_2013-01.xlsx", 166),
        ("barro_ursua/barro_ursua_macrodataset_1110.xls", 42),
    ],
)
def test_panels_agree_with_the_bundle(raw, name, countries):
    panel, bundle = read_once(raw / name).panel, datasets.gdp_per_capita()
    assert panel.shape[1] == countries
    growth, expected = (np.log(p.loc[1960:2005, bundle.columns]).diff() for p in (panel, bundle))
    assert (growth.corrwith(expected) > 0.8).sum() >= 30  # Sources differ for a few countries.
    assert growth.corrwith(expected).median() > 0.95


def test_the_estimate_on_a_built_table_is_where_iterated_weights_lead(raw):
    """Weights taken at a crude first estimate would send rho to one on this table."""
    data = lb.build_data([raw / BEA, raw / GOYAL], **PAPER)
    default, iterated = (
        lb.estimate(data, financial_moments="none", weighting=w) for w in ("efficient", "iterated")
    )
    assert default.steps["macro"].at_bounds == []
    assert ((default.params - iterated.params).abs() < 0.05 * iterated.std_errors).all()
