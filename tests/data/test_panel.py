"""Panels of countries, wide and long, with made-up numbers."""

import numpy as np
import pandas as pd
import pytest

from lrrbayes import read_panel
from lrrbayes.errors import DataError

WIDE = pd.DataFrame(
    {"GBR": [4.0, np.nan, 6.0], "JPN": [1.0, 2.0, 3.0]}, pd.RangeIndex(1900, 1903, name="year")
)


@pytest.fixture
def long():
    table = WIDE.reset_index().melt("year", var_name="iso", value_name="rgdpmad")
    names = table["iso"].map({"GBR": "United Kingdom", "JPN": "Japan"})
    return table.assign(country=names, ifs=112, rconsbarro=table["rgdpmad"] / 2)


def test_a_plain_panel(saved):
    panel = read_panel(saved("Output\nYear;Japan;Utopia\n1903;3,5;\n1900;2,5;7\n"))
    assert list(panel) == ["JPN", "Utopia"]
    np.testing.assert_array_equal(panel["JPN"], [2.5, np.nan, np.nan, 3.5])
    with pytest.raises(DataError, match="row 3: duplicate year"):
        read_panel(saved("year,A\n1900,1\n1900,2\n"))
    with pytest.raises(DataError, match=r"column 'A', row 2.*not growth rates"):
        read_panel(saved("year,A\n1900,-0.02\n1901,0.03\n"))


def test_country_year_and_value(long, saved):
    table = long.assign(region="Far away", value=long["rgdpmad"])[::-1]
    table = table[["country", "region", "year", "value"]]
    for source in (table, saved(table.to_csv(index=False)), saved(table.to_csv(sep=";"), "b.csv")):
        pd.testing.assert_frame_equal(read_panel(source), WIDE)


def test_the_layout_of_jorda_schularick_and_taylor(long, tmp_path):
    long.to_stata(tmp_path / "a.dta", write_index=False)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"year": ["country"], "Year": ["Name"]}).to_excel(book, sheet_name="About")
        long.to_excel(book, sheet_name="Data", index=False)
    for path in tmp_path.iterdir():
        pd.testing.assert_frame_equal(read_panel(path), WIDE)
        pd.testing.assert_frame_equal(read_panel(path, column="rconsbarro"), WIDE / 2)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(columns="rgdpmad"), "column=NAME.*ifs, rconsbarro"),
        (lambda t: pd.concat([t, t[:1]]), "row 8: GBR has this year twice"),
        (lambda t: t.assign(rgdpmad=t["rgdpmad"] - 1.5), "not growth rates"),
        (lambda t: t.assign(iso=t["iso"].drop_duplicates()), "row 3: no country"),
    ],
)
def test_faults_of_a_long_panel_are_named(long, saved, spoil, message):
    with pytest.raises(DataError, match=message):
        read_panel(saved(spoil(long).to_csv(index=False)))
