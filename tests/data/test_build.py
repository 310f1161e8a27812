"""Made-up files in the publishers' layouts, from an economy whose true series are known."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from lrrbayes import build_data, read_data
from lrrbayes.cli.data import app
from lrrbayes.errors import DataError, SettingsError, StorageError

MONTHS = pd.period_range("1970-01", "1999-12", freq="M")
QUARTERS = pd.period_range("1970Q1", "1999Q4", freq="Q")


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(3)

    def walk(level, drift, sd, index):
        return pd.Series(level * np.exp(np.cumsum(rng.normal(drift, sd, len(index)))), index)

    price = walk(100, 0.005, 0.04, MONTHS)
    paid = walk(0.3, 0.005, 0.01, MONTHS) * np.where(MONTHS.month == 12, 3, 1)
    return {
        "price": price,
        "paid": paid,
        "total": ((price + paid) / price.shift() - 1).dropna(),
        "ex": price.pct_change().dropna(),
        "cpi": walk(40, 0.003, 0.002, MONTHS),
        "bill": walk(5, 0, 0.03, MONTHS),
        "DNDGRA": walk(50, 0.004, 0.007, QUARTERS),
        "DSERRA": walk(30, 0.008, 0.004, QUARTERS),
        "DNDGRC": walk(2e5, 0.01, 0.01, QUARTERS),
        "DSERRC": walk(3e5, 0.02, 0.01, QUARTERS),
        "B230RC": walk(2e5, 0.002, 1e-4, QUARTERS),
    }


def french(returns, vintage=200001):
    rows = "".join(f"{m.strftime('%Y%m')}  ,{100 * r:.12f}  , -99.99\n" for m, r in returns.items())
    return (
        f"This file was created using the {vintage} CRSP database.\n"
        "It contains returns for 2 industry portfolios.\n\n"
        f"  Average Value Weighted Returns -- Monthly\n,Tools,Toys \n{rows}\n"
        "  Average Equal Weighted Returns -- Monthly\n,Tools,Toys\n197002,1,2\n\nCopyright\n"
    )


@pytest.fixture(scope="module")
def files(truth, tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    codes = ["DNDGRA", "DSERRA", "DNDGRC", "DSERRC", "B230RC"]
    rows = [["Table"], ["Bureau of Economic Analysis"], ["Line", None, None, *map(str, QUARTERS)]]
    rows += [[1, "A line", code, *truth[code]] for code in codes]
    pd.DataFrame(map(pd.Series, rows)).to_excel(
        folder / "bea.xlsx", sheet_name="T20303-Q", header=False, index=False
    )
    for name, code, header in (("cpi", "CPIAUCSL", "DATE"), ("bill", "TB3MS", "observation_date")):
        truth[name].to_timestamp().rename(code).to_csv(folder / f"{name}.csv", index_label=header)
    crsp = pd.DataFrame({"vwretd": truth["total"], "vwretx": truth["ex"]})
    crsp.to_timestamp(how="end").to_csv(
        folder / "crsp.csv", index_label="DATE", date_format="%Y%m%d"
    )
    (folder / "with.csv").write_text(french(truth["total"]))
    (folder / "other.csv").write_text(french(truth["ex"]))
    return {path.stem: path for path in folder.iterdir()}


@pytest.fixture
def core(files):
    return [files[name] for name in ("bea", "crsp", "cpi", "bill")]


def test_one_quarter_by_hand(truth, core):
    t = truth
    data = build_data(core, dividends="flow")
    row = data.frame.loc["1980Q4"]
    inflation = np.log(t["cpi"]["1980-12"] / t["cpi"]["1980-09"])
    share = (t["DNDGRC"] / (t["DNDGRC"] + t["DSERRC"]))["1980Q3":"1980Q4"].mean()
    goods, services, people = (
        np.log(t[code]["1980Q4"] / t[code]["1980Q3"]) for code in ("DNDGRA", "DSERRA", "B230RC")
    )
    assert row["g"] == pytest.approx(share * goods + (1 - share) * services - people)
    growth = t["paid"]["1980-10":"1980-12"].sum() / t["paid"]["1980-07":"1980-09"].sum()
    assert row["gd"] == pytest.approx(np.log(growth) - inflation)
    assert row["rm"] == pytest.approx(np.log1p(t["total"]["1980-10":"1980-12"]).sum() - inflation)
    assert row["zm"] == pytest.approx(np.log(t["price"]["1980-12"] / t["paid"]["1980"].sum()))
    assert [warning.code for warning in data.warnings] == ["seasonal"]
    smoothed = build_data(core)
    assert smoothed.frame.loc["1980Q4", "gd"] == pytest.approx(data.frame.loc["1980", "gd"].mean())
    assert (smoothed.dividends, smoothed.warnings) == ("trailing", ())


def test_the_realised_rate_and_the_consumption_deflator_by_hand(truth, core):
    t, bill = truth, -np.log(1 - truth["bill"]["1980-09"] / 100 * 91.3125 / 360)
    by_cpi = build_data(core, risk_free="realised")
    cpi = np.log(t["cpi"]["1980-12"] / t["cpi"]["1980-09"])
    assert by_cpi.risk_free == "realised"
    assert by_cpi.frame.loc["1980Q4", "rf"] == pytest.approx(bill - cpi)

    # A Tornqvist index of the two parts' prices, which needs no file of consumer prices.
    without = [path for path in core if path.stem != "cpi"]
    row = build_data(without, risk_free="realised", deflator="consumption").frame.loc["1980Q4"]
    share = (t["DNDGRC"] / (t["DNDGRC"] + t["DSERRC"]))["1980Q3":"1980Q4"].mean()
    goods, services = (np.log(t[f"{k}C"] / t[f"{k}A"]).diff()["1980Q4"] for k in ("DNDGR", "DSERR"))
    prices = share * goods + (1 - share) * services
    assert row["rf"] == pytest.approx(bill - prices, abs=1e-6)
    assert row["rm"] - row["rf"] == pytest.approx(by_cpi.frame.eval("rm - rf")["1980Q4"])
    with pytest.raises(DataError, match="for the consumption deflator"):
        build_data(core[1:], deflator="consumption")


def test_the_real_rate_is_the_forecast_from_what_was_known(truth, core):
    rf = build_data(core).frame["rf"]
    ends = MONTHS.month % 3 == 0
    prices = np.log(truth["cpi"][ends]).set_axis(QUARTERS)
    bill = -np.log(1 - truth["bill"][ends].set_axis(QUARTERS) / 100 * 91.3125 / 360)
    known = pd.DataFrame({"one": 1, "bill": bill, "past": prices.diff(4)}).shift().loc[rf.index]
    ex_post = (bill.shift() - prices.diff()).loc[rf.index]
    forecast = known @ np.linalg.solve(known.T @ known, known.T @ ex_post)
    assert rf.to_numpy() == pytest.approx(forecast.to_numpy(), abs=1e-10)


def test_a_pair_of_portfolio_files_is_told_apart_by_content(files, core):
    frame = build_data([files["other"], *core, files["with"]]).frame
    for column, twin in (("ind_tools", "rm"), ("ind_tools_gd", "gd"), ("ind_tools_zm", "zm")):
        assert frame[column].to_numpy() == pytest.approx(frame[twin].to_numpy(), abs=1e-8)
    assert frame["ind_toys"].isna().all()


def test_portfolio_files_that_are_no_pair(truth, files, core, saved):
    with pytest.raises(DataError, match="not one release"):
        build_data([*core, files["with"], saved(french(truth["ex"], 200102))])
    with pytest.raises(DataError, match="without dividends"):
        build_data([*core, saved(french(truth["ex"]), "2_Industry_Wout_Div.csv")])


def test_what_is_missing_is_said(core):
    with pytest.raises(DataError, match=r"for rf, a bill rate.*TB3MS.*crsp.csv \(CRSP\)"):
        build_data(core[:3])
    assert list(build_data(core[:3], partial=True).frame) == ["g", "gd", "rm", "zm"]
    with pytest.raises(DataError, match=r"missing in 1960Q1.*within 1971Q2 to 1999Q4"):
        build_data(core, start="1960")
    with pytest.raises(DataError, match="monthly real nondurables"):
        build_data(core, frequency="monthly")


def test_a_hole_in_a_source_is_not_bridged(core, saved):
    lines = core[2].read_text().splitlines()
    holed = [line[:11] + "." if line.startswith("1985-06") else line for line in lines]
    with pytest.raises(DataError, match="missing in 1985Q2"):
        build_data([*core[:2], saved("\n".join(holed)), core[3]])
    lines = [line for line in core[1].read_text().splitlines() if not line.startswith("198505")]
    with pytest.raises(DataError, match="gap at 1985-05"):
        build_data([core[0], saved("\n".join(lines)), *core[2:]])


def goyal_welch(truth, **blanks):
    table = pd.DataFrame({"CRSP_SPvw": truth["total"], "CRSP_SPvwx": truth["ex"]})
    table = table.assign(D12=1, tbl=truth["bill"] / 100, Rfree=0, infl=truth["cpi"].pct_change())
    for name, month in blanks.items():
        table.loc[month, name] = np.nan
    return table.set_axis(table.index.strftime("%Y%m")).to_csv(index_label="yyyymm")


@pytest.mark.parametrize("column", ["infl", "CRSP_SPvw", "CRSP_SPvwx"])
def test_a_gap_matters_only_where_it_is_used(truth, core, saved, column):
    holed = [core[0], saved(goyal_welch(truth, **{column: "1985-05"}))]
    for span in ({"end": "1985Q1"}, {"start": "1986Q3"}):
        pd.testing.assert_frame_equal(
            build_data(holed, **span).frame, build_data(core, **span).frame
        )
    for start in ("1980Q1", "1986Q1"):
        with pytest.raises(DataError, match=r"table\.csv has a gap at 1985-05"):
            build_data(holed, start=start)


def test_prices_that_a_quarter_does_not_need_may_be_blank(truth, core, saved):
    text = truth["cpi"].mask(MONTHS == "1985-10").to_timestamp().rename("CPIAUCSL")
    files = [core[0], saved(goyal_welch(truth, infl="1985-10"))]
    files.append(saved(text.to_csv(index_label="observation_date"), "cpi.csv"))
    pd.testing.assert_frame_equal(build_data(files).frame, build_data(core).frame)


def test_alfreds_latest_vintage_is_taken(truth, core, saved):
    cpi = truth["cpi"].to_timestamp()
    columns = {"CPIAUCSL_19900105": cpi[:"1989"] ** 2, "CPIAUCSL_20000114": cpi}
    text = pd.DataFrame(columns).assign(GS10_20000114=np.sqrt(cpi)).to_csv(index_label="DATE")
    built = build_data([*core[:2], saved(text), core[3]], instruments=["gs10", "gs10_20000114"])
    pd.testing.assert_frame_equal(built.frame.iloc[:, :5], build_data(core).frame)
    assert built.frame["gs10"].equals(built.frame["gs10_20000114"])


def test_returns_in_percent_are_refused(core, saved):
    with pytest.raises(DataError, match="publisher's units"):
        build_data([saved((100 * pd.read_csv(core[1], index_col=0)).to_csv())])


def test_a_fred_series_as_an_instrument(truth, core, saved):
    text = truth["bill"].to_timestamp().rename("GS10").to_csv(index_label="DATE")
    assert 'instruments=["gs10"]' in build_data([*core, saved(text)]).warnings[0]
    frame = build_data([*core, saved(text)], instruments=["GS10"]).frame
    assert frame.loc["1980Q2", "gs10"] == pytest.approx(truth["bill"]["1980-06"])


def test_each_reader_points_to_the_other(clean, core, saved):
    with pytest.raises(DataError, match="data build"):
        read_data(core[1])
    with pytest.raises(DataError, match="finished table"):
        build_data([saved(clean.to_csv())])


def test_commands(core, tmp_path):
    run, out = CliRunner().invoke, str(tmp_path / "table.csv")
    arguments = ["build", *map(str, core), "--start", "1975", "--end", "1984", "--out", out]
    assert "bill.csv (FRED): bill rate (1970-01 to 1999-12)" in run(app, arguments).stdout
    assert isinstance(run(app, arguments).exception, StorageError)
    result = run(app, ["describe", out, "--json", "--column", "g=gd", "--units", "g=log"])
    summary = json.loads(result.stdout)
    assert (summary["n"], summary["dividends"]) == (40, "trailing")
    assert summary["series"]["g"]["sd"] == pytest.approx(pd.read_csv(out)["gd"].std())
    assert "warning: the sample is short" in result.stderr
    assert json.loads(run(app, ["describe", str(core[1]), "--json"]).stdout)["publisher"] == "CRSP"
    assert isinstance(run(app, ["describe", "--column", "g"]).exception, SettingsError)


def test_the_commands_load_without_pandas():
    code = "import sys, lrrbayes.cli.data; print({'pandas', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
