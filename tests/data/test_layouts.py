"""Each publisher's layout, with its quirks, around made-up numbers."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.readers.publishers import read_published

MONTHS = pd.period_range("1970-01", "1999-12", freq="M", name="date")
QUARTERS = pd.period_range("1970Q1", "1999Q4", freq="Q", name="date")
YEARS = pd.RangeIndex(1900, 1904, name="year")
PANEL = pd.DataFrame({"AUT": [1.0, 2, 3, 4], "BEL": [5.0, np.nan, 7, 8]}, YEARS)


def walk(seed, level, drift, sd, index=MONTHS):
    steps = np.random.default_rng(seed).normal(drift, sd, len(index))
    return pd.Series(level * np.exp(steps.cumsum()), index)


PRICE = walk(1, 100, 0.005, 0.04)
PAID = walk(2, 0.3, 0.005, 0.01)
CPI = walk(3, 40, 0.003, 0.002)
BILL = walk(4, 0.05, 0, 0.03)
TOTAL = (PRICE + PAID) / PRICE.shift() - 1


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            for name, rows in sheets.items():
                cells = pd.DataFrame([pd.Series(row, dtype=object) for row in rows])
                cells.to_excel(book, sheet_name=name, header=False, index=False)
        return tmp_path / "book.xlsx"

    return write


def assert_holds(path, publisher, expected):
    file = read_published(path)
    assert file.publisher == publisher
    for name, series in expected.items():
        found = file.contents()[name]
        pd.testing.assert_series_equal(found, series.dropna(), check_names=False, rtol=1e-9)


def french(preamble, title, table):
    rows = (100 * table.dropna()).rename(lambda month: month.strftime("%Y%m"))
    return (
        f"This file was created using the 200001 CRSP database.\r\n{preamble}\r\n\r\n{title}\r\n"
        f"{rows.to_csv(index_label='')}\r\n Annual: January-December\r\n,A,B\r\n1971,1,2\r\n"
    )


def test_shiller(workbook):
    """October is 1970.1, and the header's upper rows and the closing remark are not data."""
    dividend = PAID.rolling(12, min_periods=1).sum()
    rows = [["Stock Market Data"], [None, "S&P", None, None, "Consumer"]]
    rows += [["Date", "P", "D", "E", "CPI"]]
    rows += [[m.year + m.month / 100, PRICE[m], dividend[m], 1.0, CPI[m]] for m in MONTHS]
    rows += [[None, "The last price is a close"]]
    path = workbook(Disclaimer=[["No warranty"]], Data=rows)
    assert_holds(path, "Shiller", {"price": PRICE, "twelve-month dividend": dividend, "cpi": CPI})
    row = lb.build_data(path, partial=True).frame.loc["1980Q4"]
    gross = (PRICE["1980-12"] + dividend["1980-12"] / 4) / PRICE["1980-09"]
    assert row["rm"] == pytest.approx(np.log(gross * CPI["1980-09"] / CPI["1980-12"]))
    assert row["zm"] == pytest.approx(np.log(PRICE["1980-12"] / PAID["1980"].sum()))
    with pytest.raises(lb.SettingsError, match="only twelve-month dividends"):
        lb.build_data(path, dividends="flow", partial=True)


@pytest.mark.parametrize("returns", [("CRSP_SPvw", "CRSP_SPvwx"), ("ret", "retx")])
def test_goyal_and_welch(workbook, returns):
    """Each frequency has its sheet, and an unknown value is the text NaN."""
    monthly = pd.DataFrame({"D12": 1, "tbl": BILL, "lty": 2 * BILL, "Rfree": 0.004})
    monthly["infl"] = CPI.pct_change()
    monthly[list(returns)] = pd.concat([TOTAL, PRICE.pct_change()], axis=1)
    body = monthly.astype(object).where(monthly.notna(), "NaN")
    ratio = walk(5, 0.5, 0, 0.05, QUARTERS)
    path = workbook(
        Monthly=[["yyyymm", *body], *([100 * m.year + m.month, *body.loc[m]] for m in MONTHS)],
        Quarterly=[
            ["yyyyq", "D12", "tbl", "Rfree", "infl", "b/m"],
            *([10 * q.year + q.quarter, 1, 0.05, 0.01, 0.01, ratio[q]] for q in QUARTERS),
        ],
    )
    expected = {"market return": TOTAL, "bill rate (monthly)": BILL, "tms": BILL, "bm": ratio}
    assert_holds(path, "Goyal and Welch", expected)


def test_frenchs_factors(saved):
    table = pd.DataFrame({"Mkt-RF": TOTAL - BILL / 12, "SMB": 0.01, "RF": BILL / 12})
    path = saved(french("The bill return is for one month.", "", table))
    assert_holds(path, "Kenneth French", {"mkt": TOTAL, "bill return": BILL[1:] / 12})


def test_frenchs_deciles_in_an_archive(tmp_path):
    """The deciles follow coarser sorts, and a spreadsheet has made dates of their names."""
    names = ["Lo 30", "Med 40", "Hi 30", "Lo 10", *(f"{i}-Dec" for i in range(2, 10)), "Hi 10"]
    table = pd.DataFrame({name: TOTAL + i / 1000 for i, name in enumerate(names)})
    text = french("It has size portfolios.", "Value Weight Returns -- Monthly", table)
    with zipfile.ZipFile(tmp_path / "sorts.zip", "w") as archive:
        archive.writestr("Portfolios_Formed_on_ME.CSV", text)
    expected = {"size_1": table["Lo 10"], "size_2": table["2-Dec"], "size_10": table["Hi 10"]}
    assert_holds(tmp_path / "sorts.zip", "Kenneth French", expected)


def test_freds_units_and_per_capita_series(saved):
    level = walk(6, 5000, 0.004, 0.005, QUARTERS)
    table = pd.DataFrame({"A796RX0Q048SBEA": level, "PCND": level / 10}).to_timestamp()
    expected = {"real nondurables per capita": level, "nominal nondurables": 100 * level}
    assert_holds(saved(table.to_csv(index_label="observation_date")), "FRED", expected)


def test_beas_workbook_in_billions(workbook):
    level = walk(7, 500, 0.01, 0.005, QUARTERS)
    rows = [["Table 2.3.5"], ["[Billions of dollars]"], ["Bureau of Economic Analysis"], []]
    rows += [["Line", None, None, *map(str, QUARTERS)], [1, "Total", "DPCERC", *(3 * level)]]
    rows += [[8, "Nondurable goods", "DNDGRC", *level], ["1. A footnote"]]
    path = workbook(**{"Contents": [["Tables"]], "T20305-Q": rows})
    assert_holds(path, "BEA NIPA", {"nominal nondurables": 1000 * level})


def test_beas_per_capita_series(saved):
    level = walk(8, 5000, 0.004, 0.005, QUARTERS)
    table = pd.DataFrame({"Nondurables": level, "Services": 2 * level})
    path = saved("Real consumption per capita\n" + table.to_csv())
    assert_holds(path, "BEA per-capita series", {"real services per capita": 2 * level})


def test_lettau_and_ludvigsons_cay(saved):
    cay = np.log(walk(9, 1, 0, 0.01, QUARTERS))
    table = pd.DataFrame({"c": 9.0, "a": 11.0, "y": 9.5, "cay=c-0.2a-0.8y": cay})
    text = table.rename(lambda q: 100 * q.year + q.quarter).to_csv()
    assert_holds(saved("Updated data\n" + text), "Lettau and Ludvigson", {"cay": cay})


def test_maddisons_long_form(workbook):
    """A zero is an unknown value."""
    rows = [["countrycode", "country", "year", "gdppc", "pop"]]
    rows += [[c, "A land", y, PANEL.fillna(0).loc[y, c], 9] for c in PANEL for y in YEARS]
    path = workbook(**{"Notes": [["Maddison Project Database"]], "Full data": rows})
    pd.testing.assert_frame_equal(lb.read_panel(path), PANEL)


def test_maddisons_wide_form(workbook):
    """Regional totals are left out, and Turkey is named a row higher than the others."""
    rows = [["GDP per capita"], [None, None, None, None, "Turkey"]]
    rows += [[None, "Austria ", "Belgium", "12 W. Europe"]]
    rows += [[year, *PANEL.loc[year], 6, 9] for year in YEARS]
    pd.testing.assert_frame_equal(lb.read_panel(workbook(Data=rows)), PANEL.assign(TUR=9.0))


def test_barro_and_ursua(workbook):
    def sheet(panel):
        head = [["GDP pc", "Austria", "Belgium"], ["Indexes, 2006=100", "aut", "bel"]]
        return head + [[year, *panel.loc[year]] for year in YEARS]

    path = workbook(C=sheet(PANEL / 2), GDP=sheet(PANEL))
    pd.testing.assert_frame_equal(lb.read_panel(path), PANEL)
    pd.testing.assert_frame_equal(lb.read_panel(path, sheet="C"), PANEL / 2)


def test_the_import_paths_that_programs_use():
    from lrrbayes.data.build import build_data
    from lrrbayes.data.panel import read_panel

    assert (build_data, read_panel) == (lb.build_data, lb.read_panel)
