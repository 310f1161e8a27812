import math

import numpy as np
import pytest

from lrrbayes.data import datasets
from lrrbayes.data.bundled import read_bundled
from lrrbayes.errors import DataError
from lrrbayes.readers.named import open_table


def test_quarterly_moments_match_an_independent_construction():
    table = datasets.us_quarterly(end="2014Q4").describe()
    expected = {
        "g": (0.0046, 0.0053, 0.25),
        "gd": (0.0060, 0.0220, 0.53),
        "rm": (0.0178, 0.0740, 0.15),
        "rf": (0.0021, 0.0048, 0.91),
        "zm": (3.469, 0.438, 0.98),
    }
    for name, (mean, sd, ac1) in expected.items():
        tolerance = 5e-4 if name == "zm" else 1e-4
        assert table.loc[name, ["mean", "sd"]].tolist() == pytest.approx([mean, sd], abs=tolerance)
        assert table.loc[name, "ac1"] == pytest.approx(ac1, abs=0.01)


def test_first_quarter_by_hand():
    inflation = math.log(22.08 / 22)
    row = datasets.us_quarterly().frame.loc["1947Q2"]
    assert row["g"] == pytest.approx(math.log(1.010929))
    assert row["gd"] == pytest.approx(math.log(0.76 / 0.72) - inflation)
    assert row["rm"] == pytest.approx(math.log((14.84 + 0.19) / 15.16) - inflation)
    assert row["zm"] == pytest.approx(math.log(14.84 / 0.76))


def test_defaults():
    quarterly, annual = datasets.us_quarterly(), datasets.us_annual()
    assert (len(quarterly), quarterly.dividends, quarterly.warnings) == (291, "trailing", ())
    assert (len(annual), annual.dividends, annual.warnings) == (89, "flow", ())
    assert datasets.gdp_per_capita().shape == (123, 35)


def test_annual_returns_agree_with_summed_quarters():
    quarters = datasets.us_quarterly("1948", "2019").frame
    years = datasets.us_annual(1948, 2019).frame
    summed = quarters.groupby(quarters.index.year).sum()
    assert np.corrcoef(summed["rm"], years["rm"])[0, 1] > 0.995
    assert summed["rf"].mean() == pytest.approx(years["rf"].mean(), abs=0.003)


def test_2020_is_flagged_until_it_is_left_out():
    data = datasets.us_quarterly(end=None)
    assert "2020Q2" in data.warnings[0]
    assert data.between(end=2019).warnings == ()


def test_a_month_by_hand():
    levels = read_bundled("us_monthly_levels.csv")
    before, now = levels.loc["1959-01"], levels.loc["1959-02"]
    inflation = math.log(now["cpi"] / before["cpi"])
    row = datasets.us_monthly(risk_free="realised").frame.loc["1959-02"]
    assert row["g"] == pytest.approx(math.log(1.003623))
    assert row["gd"] == pytest.approx(math.log(1.7633 / 1.7567) - inflation)
    assert row["rm"] == pytest.approx(math.log((54.77 + 1.7633 / 12) / 55.62) - inflation)
    assert row["rf"] == pytest.approx(0.0282 / 12 - inflation, abs=6e-5)
    assert row["zm"] == pytest.approx(math.log(54.77 / 1.7633))


def test_summed_months_agree_with_quarters():
    months = datasets.us_monthly(1960).frame
    quarters = datasets.us_quarterly(1960).frame
    summed = months.groupby(months.index.asfreq("Q")).sum()
    assert np.abs(summed["gd"] - quarters["gd"]).max() < 0.003
    assert np.corrcoef(summed["rm"], quarters["rm"])[0, 1] > 0.999
    assert summed["g"].mean() == pytest.approx(quarters["g"].mean(), abs=1e-4)
    assert summed["rf"].mean() == pytest.approx(quarters["rf"].mean(), abs=2e-4)


def test_quarter_ends_keep_the_months_own_values():
    whole = datasets.us_monthly().frame
    sparse = datasets.us_monthly(quarter_ends=True)
    assert (len(whole), whole.isna().sum().sum(), sparse.warnings) == (731, 0, ())
    assert sparse.frame[["g", "rf"]].equals(whole[["g", "rf"]])
    assert sparse.frame.dropna().equals(whole[whole.index.month.isin([3, 6, 9, 12])])


def test_the_pandemic_can_be_excluded_and_does_not_fit_the_rate():
    data = datasets.us_quarterly(end="2022Q3", exclude="2020Q1:2021Q2")
    assert (len(data), data.frame["g"].isna().sum(), data.warnings) == (302, 6, ())
    cut = datasets.us_quarterly(end="2022Q3", exclude="2020:2022").frame
    assert cut.dropna().equals(datasets.us_quarterly().frame)


def test_a_span_beyond_the_data_is_refused():
    with pytest.raises(DataError, match="1947Q2 to 2022Q3"):
        datasets.us_quarterly(start="1930Q1")


def test_open_table_by_name():
    assert len(open_table()) == 291
    assert open_table(frequency="annual").frequency == "annual"
    assert str(open_table("us-quarterly", start=1947, end="2021").frame.index[-1]) == "2021Q4"
    assert "rf" not in open_table("us-annual", drop=["rf"]).frame
