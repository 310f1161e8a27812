"""A table saved in any ordinary way reads as the clean one does."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

from lrrbayes import read_data
from lrrbayes.data import limits
from lrrbayes.errors import DataError, SettingsError


def assert_same(data, clean):
    pd.testing.assert_frame_equal(data.frame, clean, rtol=1e-12)


def with_dates(table, spell):
    return table.set_axis(pd.Index([spell(period) for period in table.index], name="date"))


SAVINGS = {
    "semicolons": lambda t: t.to_csv(sep=";", decimal=","),
    "quoted decimal commas": lambda t: t.to_csv(decimal=","),
    "tabs": lambda t: t.to_csv(sep="\t", decimal=","),
    "padded tabs": lambda t: "Made in 2020 from 3 files\n" + t.to_csv().replace(",", "\t  "),
    "aligned": lambda t: t.reset_index().to_string(index=False),
    "padded": lambda t: t.to_csv().replace(",", " ,\t"),
    "declared separator": lambda t: "sep=|\r\n" + t.to_csv(sep="|", lineterminator="\r\n"),
    "old Mac": lambda t: t.to_csv(lineterminator="\r"),
    "title and blanks": lambda t: "Data, 1960\n\n" + t.to_csv().replace("\n", "\n,,\n"),
    "newest first": lambda t: t[::-1].to_csv(),
    "upper case": lambda t: t.to_csv().upper(),
    "usual names": lambda t: t.set_axis(["dc", "Δd", "r_m", "Rf (log)", "log_pd"], axis=1).to_csv(),
    "row numbers": lambda t: t.reset_index().to_csv(),
    "R": lambda t: t.reset_index().rename(lambda i: i + 1).to_csv(sep=" ", index_label=False),
    "unnamed dates": lambda t: t.to_csv(index_label=""),
    "foreign date header": lambda t: t.to_csv(index_label="Fecha"),
    "minus signs": lambda t: t.to_csv(float_format="%.6f").replace("-", "\u2212"),
    "percent signs": lambda t: t.assign(g=t["g"].map("{:.4%}".format)).to_csv(),
    "year and quarter": lambda t: t.assign(Year=t.index.year, Qtr=t.index.quarter).to_csv(
        index=False
    ),
    "repeated header": lambda t: t[:50].to_csv() + t[50:].to_csv(),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_text_forms(clean, saved, saving):
    data = read_data(saved(SAVINGS[saving](clean)))
    assert_same(data, clean)
    assert data.warnings == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(clean, saved, encoding):
    table = clean.assign(Größe=clean["rm"])
    assert_same(read_data(saved(table.to_csv(), encoding=encoding)), table)


QUARTERS = {
    "1960-Q1": lambda p: f"{p.year}-Q{p.quarter}",
    "Q1 1960": lambda p: f"Q{p.quarter} {p.year}",
    "1960:1": lambda p: f"{p.year}:{p.quarter}",
    "1960:01": lambda p: f"{p.year}:0{p.quarter}",
    "1960.1": lambda p: f"{p.year}.{p.quarter}",
    "1960:I": lambda p: f"{p.year}:{['I', 'II', 'III', 'IV'][p.quarter - 1]}",
    "19601": lambda p: 10 * p.year + p.quarter,
    "196001 quarter": lambda p: 100 * p.year + p.quarter,
    "1960.25": lambda p: p.year + (p.quarter - 1) / 4,
    "196003": lambda p: p.strftime("%Y%m"),
    "196,003": lambda p: f"{100 * p.year + p.month:,}",
    "196003.0": lambda p: float(100 * p.year + p.month),
    "19600331": lambda p: p.end_time.strftime("%Y%m%d"),
    "month first": lambda p: f"{p.start_time.month}/1/{p.year}",
    "day first": lambda p: p.start_time.strftime("%d/%m/%Y"),
    "31.03.1960": lambda p: p.end_time.strftime("%d.%m.%Y"),
    "31mar1960": lambda p: p.end_time.strftime("%d%b%Y"),
    "March 31, 1960": lambda p: p.end_time.strftime("%B %d, %Y"),
    "timestamp": lambda p: p.start_time.strftime("%Y-%m-%dT00:00:00Z"),
    "serial": lambda p: (p.start_time - pd.Timestamp("1899-12-30")).days,
    "Mar-60": lambda p: p.end_time.strftime("%b-%y"),
    "1/1/60": lambda p: p.start_time.strftime("%m/%d/%y"),
}


@pytest.mark.parametrize("spelling", QUARTERS)
def test_quarterly_dates(clean, saved, spelling):
    data = read_data(saved(with_dates(clean, QUARTERS[spelling]).to_csv()))
    assert_same(data, clean)
    assert bool(data.warnings) == (spelling in ("Mar-60", "1/1/60"))


@pytest.mark.parametrize(
    "spell",
    [
        lambda p: p.year + p.month / 100,
        lambda p: round(p.year + (p.month - 1) / 12, 3),
        lambda p: f"{p.year}m{p.month}",
        lambda p: f"1/{p.month}/{p.year}",
        lambda p: f"{p.month}/1/{p.year}",
        lambda p: f"{p.month}/{p.year}",
    ],
)
def test_monthly_dates(economy, saved, spell):
    table = economy(60, 12).set_axis(pd.period_range("1871-01", periods=60, freq="M", name="date"))
    assert_same(read_data(saved(with_dates(table, spell).to_csv())), table)


def test_years_as_a_column_or_an_index(economy, saved):
    table = economy(60, 1).set_axis(pd.RangeIndex(1930, 1990))
    for source in (table, saved(table.to_csv(index_label="Year"))):
        data = read_data(source)
        assert (data.frequency, str(data.frame.index[0])) == ("annual", "1930")


def test_a_dataframe_with_blank_rows(clean, saved):
    assert_same(read_data(pd.read_csv(saved(clean.to_csv().replace("\n", "\n,,\n")))), clean)


def test_a_row_counter_is_not_a_date(economy, saved):
    table = economy(3000, 12)
    for source in (table[1500:2000], saved(table[1500:2000].to_csv(index_label="t"))):
        assert_same(read_data(source, frequency="monthly"), table[1500:2000].reset_index(drop=True))


@pytest.mark.slow
def test_binary_formats_are_told_by_content(clean, saved):
    stamped = clean.set_axis(clean.index.to_timestamp().rename("date"))
    writers = [
        clean.to_parquet,
        lambda out: stamped.to_stata(out, convert_dates={"date": "tq"}),
        lambda out: stamped.to_stata(out, version=118),
        lambda out: stamped.to_excel(out, startrow=3, startcol=2),
        lambda out: clean.to_csv(out, compression="zip"),
        lambda out: clean.to_csv(out, compression="gzip"),
    ]
    for write in writers:
        write(buffer := io.BytesIO())
        assert_same(read_data(saved(buffer.getvalue(), "table.dat")), clean)


def test_several_sheets_need_a_choice(clean, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["made up"]}).to_excel(book, sheet_name="notes")
        with_dates(clean[:60], str).to_excel(book, sheet_name="early")
        with_dates(clean, str).to_excel(book, sheet_name="all")
    with pytest.raises(DataError, match="'early', 'all'; pass sheet="):
        read_data(path)
    assert_same(read_data(path, sheet="all"), clean)


def test_whatever_is_left_out_is_reported(clean, saved):
    lines = clean.assign(note="ok").to_csv().splitlines()
    text = "\n".join([lines[0], ",log,log", *lines[1:], "Total,1,2,3,4,5", "Source: made up, 2020"])
    data = read_data(saved(text))
    assert_same(data, clean)
    assert all(word in str(data.warnings) for word in ("row 2", "Total", "Source", "'note'"))


def test_an_explicit_mapping(clean, saved):
    path = saved(clean.rename(columns={"g": "Cons"}).to_csv(index_label="when"))
    assert_same(read_data(path, columns={"g": "cons", "date": "when"}), clean)
    with pytest.raises(SettingsError, match="did you mean 'Cons'"):
        read_data(path, columns={"g": "Conz"})
    with pytest.raises(DataError, match="'dc' and 'gc' could both be g; pass columns="):
        read_data(clean.rename(columns={"g": "dc"}).assign(gc=clean["g"]))


def test_a_mark_that_could_separate_thousands(clean, saved):
    path = saved(clean[["zm"]].to_csv(sep=";", decimal=",", float_format="%.3f"))
    with pytest.raises(DataError, match=r"column 'zm', row 2.*decimal="):
        read_data(path)
    assert read_data(path, decimal="comma").frame["zm"].equals(clean["zm"].round(3))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s.replace("1962Q2,", "1962Q2,x"), "column 'g', row 11.*not a number"),
        (lambda s: s.replace("1962Q2,", "1962Q2,0,"), "row 11: a number under no header"),
        (lambda s: s.replace("1962Q2", "1962Q5"), "column 'date', row 11.*not a date"),
        (lambda s: s.replace("1962Q2", ""), "column 'date', row 11"),
        (lambda s: s.replace("1962Q2", '"1962Q2'), "row 11.*quotation"),
        (lambda s: s.partition("\n")[2], "add a header row"),
        (lambda s: s.replace("gd", "g"), "could both be g"),
        (lambda s: "", "empty"),
        (lambda s: "<!DOCTYPE html>" + s, "web page"),
        (lambda s: b"PK\x03\x04" + s.encode(), "damaged"),
    ],
)
def test_bad_files_are_named(clean, saved, spoil, message):
    with pytest.raises(DataError, match=message):
        read_data(saved(spoil(clean.to_csv())))


def test_daily_data_and_absent_files(clean, tmp_path):
    with pytest.raises(DataError, match="daily"):
        read_data(clean.set_axis(pd.date_range("2001-01-01", periods=120)))
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(DataError, match="cannot read"):
            read_data(path)


def test_limits(saved, monkeypatch):
    with (path := saved("")).open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(DataError, match="larger than 256 MB"):
        read_data(path)
    with pytest.raises(DataError, match="more than 2,000,000 rows"):
        read_data(saved("g\n" + "1\n" * limits.MAX_ROWS))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", "1" * 2**21)
    for packed in (buffer.getvalue(), gzip.compress(b"1" * 2**21)):
        with pytest.raises(DataError, match="unpacks to over 1 MB"):
            read_data(saved(packed))
