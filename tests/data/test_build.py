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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_prices_that_a_quarter_does_not_need_may_be_blank(truth, core, saved):
    text = truth["cpi"].mask(MONTHS == "1985-10").to_timestamp().rename("CPIAUCSL")
    files = [core[0], saved(goyal_welch(truth, infl="1985-10"))]
    files.append(saved(text.to_csv(index_label="observation_date"), "cpi.csv"))
    pd.testing.assert_frame_equal(build_data(files).frame, build_data(core).frame)


@pytest.mark.slow
def test_alfreds_latest_vintage_is_taken(truth, core, saved):
    cpi = truth["cpi"].to_timestamp()
    columns = {"CPIAUCSL_19900105": cpi[:"1989"] ** 2, "CPIAUCSL_20000114": cpi}
    text = pd.DataFrame(columns).assign(GS10_20000114=np.sqrt(cpi)).to_csv(index_label="DATE")
    built = build_data([*core[:2], saved(text), core[3]], instruments=["gs10", "gs10_20000114"])
    pd.testing.assert_frame_equal(built.frame.iloc[:, :5], build_data(core).frame)
    assert built.frame["gs10"].equals(built.frame["gs10_20000114"])


def fred(**series):
    columns = {code: values.to_timestamp() for code, values in series.items()}
    return pd.DataFrame(columns).to_csv(index_label="observation_date")


def crsp(truth, frequency="M"):
    gross = 1 + pd.DataFrame({"vwretd": truth["total"], "vwretx": truth["ex"]})
    returns = gross.groupby(gross.index.asfreq(frequency)).prod() - 1
    return returns.to_timestamp(how="end").to_csv(index_label="caldt", date_format="%Y%m%d")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "frequency"), [("Q", "quarterly"), ("Q", "annual"), ("Y", "annual")]
)
def test_returns_of_longer_periods_reinvest_dividends(truth, core, saved, code, frequency):
    coarse = saved(crsp(truth, code))
    alone = build_data([core[0], coarse, *core[2:]], frequency=frequency)
    assert "reinvested" in alone.warnings[0]
    # Monthly returns are preferred, even from a publisher of lower rank.
    monthly = saved(goyal_welch(truth), "monthly.csv")
    both = build_data([core[0], coarse, monthly], frequency=frequency, dividends="flow")
    period = {"quarterly": "Q", "annual": "Y"}[frequency]
    cash = truth["paid"].groupby(MONTHS.asfreq(period)).sum()
    real = np.log(cash / truth["cpi"].groupby(MONTHS.asfreq(period)).last()).diff()
    np.testing.assert_allclose(both.frame["gd"], real[both.frame.index])
    assert "reinvested" not in str(both.warnings)


@pytest.mark.parametrize("months_from", ["1970", "1995"])
def test_a_fred_file_of_several_frequencies(truth, saved, months_from):
    series = {
        "A796RX0Q048SBEA": truth["DNDGRA"],
        "A797RX0Q048SBEA": truth["DSERRA"],
        "CPIAUCSL": truth["cpi"][months_from:],
        "TB3MS": truth["bill"][months_from:],
        "GDPA": truth["DNDGRC"].groupby(QUARTERS.asfreq("Y")).sum(),
    }
    apart = [saved(fred(**{code: values}), f"{code}.csv") for code, values in series.items()]
    together = saved(fred(**series))
    built = [
        build_data(files, consumption="sum", partial=True).frame for files in (together, apart)
    ]
    pd.testing.assert_frame_equal(*built)
    assert list(built[0]) == ["g", "rf"]


@pytest.mark.slow
def test_a_daily_series_beside_monthly_ones_is_left_out(truth, core, saved):
    days = pd.period_range("1990-01-01", "1999-12-31", freq="D")
    mixed = saved(fred(CPIAUCSL=truth["cpi"], DGS10=pd.Series(5.0, days)))
    data = build_data([*core[:2], mixed, core[3]])
    pd.testing.assert_frame_equal(data.frame, build_data(core).frame)
    assert "left out DGS10" in data.warnings[0]


def test_the_input_that_ends_a_table_early_is_named(truth, core, saved):
    files = [*core[:3], saved(fred(TB3MS=truth["bill"][:"1995-06"]), "short.csv")]
    (warning,) = build_data(files).warnings
    assert "ends in 1995Q2" in warning and "short.csv ends in 1995-06 (bill rate)" in warning
    assert build_data(files, end="1995Q2").warnings == ()
    with pytest.raises(DataError, match=r"short\.csv ends in 1995-06"):
        build_data(files, end="1998Q4")


@pytest.mark.slow
def test_vintages_are_spliced_by_their_growth(truth, core, saved):
    """The old release has another base year, and growth that the new one has revised."""
    revision = np.exp(0.0005 * np.maximum(MONTHS.year - 1985, 0))
    old = saved(fred(CPIAUCSL=(3 * revision * truth["cpi"])[:"1992"]), "old.csv")
    new = saved(fred(CPIAUCSL=truth["cpi"]["1985":]), "new.csv")
    others = [*core[:2], core[3]]
    for pair in ([old, new], [new, old]):
        data = build_data([*others, *pair])
        pd.testing.assert_frame_equal(data.frame, build_data(core).frame, rtol=1e-9)
        (warning,) = data.warnings
        assert "spliced" in warning and "old.csv extends new.csv" in warning
        assert "old.csv (FRED): cpi (1970-01 to 1984-12)" in data.source
    assert "spliced" not in str(build_data([*others, old, new], start=1988).warnings)


@pytest.mark.slow
def test_freds_population_extends_beas(truth, core, saved):
    book = pd.read_excel(core[0], header=None)
    book.iloc[-1, -20:] = np.nan
    book.to_excel(short := saved("", "bea.xlsx"), sheet_name="T20303-Q", header=False, index=False)
    later = saved(fred(B230RC0Q173SBEA=1.01 * truth["B230RC"]["1990":]))
    data = build_data([short, later, *core[1:]])
    pd.testing.assert_frame_equal(data.frame, build_data(core).frame, rtol=1e-9)


def test_two_exports_of_returns_are_joined(truth, core, saved):
    header, *lines = crsp(truth).splitlines()
    early = saved("\n".join([header, *lines[:200]]), "early.csv")
    late = saved("\n".join([header, *lines[150:]]), "late.csv")
    data = build_data([core[0], early, late, *core[2:]])
    pd.testing.assert_frame_equal(data.frame, build_data(core).frame, rtol=1e-9)


@pytest.mark.parametrize(
    ("code", "later", "reason"),
    [
        ("CPIAUCSL", lambda cpi: cpi["1994":], "supply files that overlap"),
        ("CPIAUCSL", lambda cpi: cpi["1985":] ** 3, "differ too much"),
        ("CPIAUCNS", lambda cpi: cpi["1985":], "was not used"),
    ],
)
def test_what_is_no_vintage_of_the_same_series_is_not_spliced(
    truth, core, saved, code, later, reason
):
    old = saved(fred(CPIAUCSL=truth["cpi"][:"1992"]), "old.csv")
    data = build_data([*core[:2], core[3], old, saved(fred(**{code: later(truth["cpi"])}))])
    assert str(data.frame.index[-1]) == "1992Q4"
    assert reason in str(data.warnings)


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
