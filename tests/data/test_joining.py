"""Tables that join several others."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import lrrbayes as lb
from lrrbayes.cli import app
from lrrbayes.problem.rows import is_dated
from lrrbayes.replication.bootstrap import choose_kind
from lrrbayes.storage.codec import decode, encode
from lrrbayes.study import Study

ANNUAL = lb.datasets.us_annual(end=1959)
MONTHLY = lb.datasets.us_monthly(1960, quarter_ends=True)
JOINED = lb.read_data([MONTHLY, ANNUAL])


def layout(data):
    return [(part.frequency, str(part.frame.index[0]), len(part)) for part in data.parts or [data]]


def test_parts_are_ordered_and_keep_their_conventions():
    assert layout(JOINED) == [("annual", "1931", 29), ("monthly", "1960-01", 720)]
    assert [part.dividends for part in JOINED.parts] == ["flow", "trailing"]
    np.testing.assert_array_equal(JOINED.frame, np.vstack([ANNUAL.frame, MONTHLY.frame]))
    assert ANNUAL.warnings and JOINED.warnings == ()  # Only the part is short.
    assert "29 annual rows, 1931 to 1959" in repr(JOINED)
    assert "720 monthly rows" in JOINED._repr_html_()
    assert JOINED.source == "bundled U.S. annual data and bundled U.S. monthly data"
    assert is_dated(JOINED.frame)


def test_files_and_frames_are_joined_and_a_part_may_lack_a_column(tmp_path):
    MONTHLY.to_csv(tmp_path / "monthly.csv")
    data = lb.read_data([tmp_path / "monthly.csv", ANNUAL.frame.drop(columns="rf")])
    assert layout(data) == layout(JOINED)
    assert data.frame["rf"].count() == 720
    assert all("rf" not in part.frame for part in lb.read_data(data, drop="rf").parts)


def test_a_hole_is_filled_at_the_higher_frequency():
    data = lb.read_data([ANNUAL.between(end=1957), MONTHLY.between("1960-03")])
    assert layout(data) == [("annual", "1931", 27), ("monthly", "1958-01", 744)]
    assert data.parts[1].frame[:26].isna().all(axis=None)
    assert data.warnings == (
        "monthly: no table covers 1958-01 to 1960-02, so those rows are empty",
    )
    data = lb.read_data([lb.datasets.us_quarterly(end="1970Q2"), lb.datasets.us_annual(1972)])
    assert layout(data) == [("quarterly", "1947Q2", 99), ("annual", "1972", 48)]


def test_one_frequency_is_merged_if_the_conventions_agree(clean):
    data = lb.read_data([clean[60:], clean[:60]])
    assert (data.parts, data.warnings) == ((), ())
    pd.testing.assert_frame_equal(data.frame, clean)
    later = lb.read_data(clean[60:].assign(zm=clean["zm"] + np.log(4)), pd_basis="period")
    data = lb.read_data([clean[:60], later])
    assert [part.pd_basis for part in data.parts] == ["annual", "period"]
    assert len(data.describe().loc["quarterly from 1975Q1"]) == 5
    names = [p.name for p in lb.make_problem(data, "likelihood").parameters]
    assert names.count("sigma_zm_quarterly") == 1


def test_what_cannot_be_joined(clean):
    with pytest.raises(lb.DataError, match=r"\(1931 to 2019\) and .* overlap"):
        lb.read_data([lb.datasets.us_annual(), MONTHLY])
    with pytest.raises(lb.DataError, match="has no dates, so it cannot be joined"):
        lb.read_data([ANNUAL, MONTHLY.take(np.arange(100))])
    with pytest.raises(lb.DataError, match="empty"):
        lb.read_data([])
    with pytest.raises(lb.DataError, match=r"table 2 of 2: .*percent"):
        lb.read_data([ANNUAL, clean.assign(g=100 * clean["g"])])


def test_spans_and_exclusions_apply_to_the_whole():
    assert layout(JOINED.between(1957, "1990Q1")) == [
        ("annual", "1957", 3),
        ("monthly", "1960-01", 363),
    ]
    assert JOINED.between(1970).frame.equals(MONTHLY.between(1970).frame)
    assert "short" in JOINED.between(1955, 1965).warnings[0]
    data = lb.read_data(JOINED, exclude="1958:1960Q1")
    assert [part.frame["g"].isna().sum() for part in data.parts] == [2, 3]
    assert data.frame["g"].isna().sum() == 5
    with pytest.raises(lb.DataError, match="1931 to 2019-12"):
        JOINED.between(1920)


def test_statistics_are_not_pooled_across_frequencies():
    table = JOINED.describe()
    pd.testing.assert_frame_equal(table.loc["annual"].drop(columns="n"), ANNUAL.describe())
    pd.testing.assert_frame_equal(table.loc["monthly"], MONTHLY.describe())


def test_the_plot_has_yearly_rates():
    (ax,) = JOINED.plot("g")
    assert ax.lines[0].get_ydata() == pytest.approx([*ANNUAL.frame["g"], *12 * MONTHLY.frame["g"]])


def test_what_needs_one_frequency_is_refused(tmp_path):
    with pytest.raises(lb.DataError, match="save each of its parts"):
        JOINED.to_csv(tmp_path / "joined.csv")
    with pytest.raises(lb.DataError, match="29 annual and 720 monthly rows"):
        JOINED.take(np.arange(10))
    with pytest.raises(lb.DataError, match="parametric bootstrap"):
        choose_kind(lb.make_problem(JOINED, "likelihood"), "block", None)


def test_mixed_periods_are_saved_and_restored():
    exhibit = lb.Exhibit("States", JOINED.frame, "lines")
    data, restored = decode(json.loads(json.dumps(encode([JOINED, exhibit]), allow_nan=False)))
    for frame in (data.frame, restored.table):
        pd.testing.assert_frame_equal(frame, JOINED.frame)
    pd.testing.assert_frame_equal(data.parts[1].frame, MONTHLY.frame)
    assert layout(data.between(1950)) == layout(JOINED.between(1950))


def test_a_fit_names_every_frequency():
    g = JOINED.frame["g"].to_numpy()
    step = lb.Step.from_likelihood("normal", [lb.Parameter("mu")], lambda mu: -((g - mu) ** 2))
    estimate = lb.estimate(lb.Problem(JOINED, lambda _: [step]))
    assert "749 annual and monthly periods, 1931 to 2019-12" in str(estimate)


def described(*arguments):
    result = CliRunner().invoke(app, ["data", "describe", "--json", *map(str, arguments)])
    assert result.exit_code == 0, result.exception
    return json.loads(result.stdout)


def test_the_command_line_keeps_gaps_and_joins(clean, saved):
    path = saved(clean.drop(clean.index[5]).to_csv())
    summary = described(path, "--missing", "keep", "--exclude", "1970", "--exclude", "1980Q1")
    assert (summary["n"], summary["series"]["g"]["n"]) == (120, 114)
    summary = described("us-annual", "--join", "us-monthly", "--join-at", "1960", "--end", "2020")
    assert [(part["n"], part["end"]) for part in summary["parts"]] == [
        (29, "1959"),
        (732, "2020-12"),
    ]


def test_the_command_line_has_its_own_remedy_for_an_overlap():
    result = CliRunner().invoke(app, ["data", "describe", "us-annual", "--join", "us-monthly"])
    assert result.exit_code == 1
    assert "--join-at 1960" in f"{result.output} {result.exception}"


def test_a_study_joins_tables_with_their_own_settings(clean, saved):
    saved(clean.assign(g=100 * clean["g"]).to_csv())
    text = """[data]
        source = [{ source = "us-annual", end = 1959 }, { source = "table.csv", units = { g = "percent" } }]
        exclude = ["1942:1946"]
    """  # noqa: E501
    data = Study.read(saved(text, "study.toml")).table()
    assert layout(data) == [("annual", "1931", 29), ("quarterly", "1960Q1", 120)]
    assert data.frame["g"].isna().sum() == 5
    with pytest.raises(lb.SettingsError, match="unit"):
        Study.read(saved(text.replace("units", "unit"), "study.toml"))
    with pytest.raises(lb.DataError, match=r"overlap.*\[data\] start"):
        Study.read(saved('[data]\nsource = ["us-annual", "us-monthly"]', "study.toml")).table()
