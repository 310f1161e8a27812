"""Tables with empty cells, absent periods and excluded periods."""

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb


def emptied(frame, rows, columns=slice(None)):
    frame = frame.copy()
    frame.loc[rows, columns] = np.nan
    return frame


def empty_periods(data):
    return [str(period) for period in data.frame.index[data.frame.isna().all(axis=1)]]


def test_a_hole_is_refused_with_the_option_that_keeps_it(clean):
    for frame in (emptied(clean, "1970Q2", "g"), clean.drop(pd.Period("1970Q2"))):
        with pytest.raises(lb.DataError, match='missing="keep"'):
            lb.read_data(frame)


def test_empty_cells_and_late_series_are_kept(clean, saved):
    frame = emptied(emptied(clean, "1970Q2", "g"), slice("1966"), "rf")
    data = lb.read_data(saved(frame.to_csv()), missing="keep")
    pd.testing.assert_frame_equal(data.frame, frame)
    assert data.warnings == ()
    assert "gaps in g, rf" in repr(data)
    table = data.describe()
    assert table["n"].tolist() == [119, 120, 120, 92, 120]
    assert table.loc["rf", "mean"] == pytest.approx(clean["rf"][28:].mean())


def test_absent_periods_become_empty_rows(clean):
    data = lb.read_data(clean.drop(clean.index[40:42])[::-1], missing="keep")
    assert empty_periods(data) == ["1970Q1", "1970Q2"]
    assert data.frame.index.equals(clean.index)
    assert "1970Q1" in data.warnings[0]


def test_absent_row_counts_become_empty_rows(clean):
    frame = clean.reset_index(drop=True).rename_axis("t").drop([50, 51]).reset_index()
    assert empty_periods(lb.read_data(frame, frequency="quarterly", missing="keep")) == ["50", "51"]
    frame.loc[117, "t"] = 10**12
    with pytest.raises(lb.DataError, match="more than 2,000,000 rows"):
        lb.read_data(frame, frequency="quarterly", missing="keep")


def test_a_blank_undated_row_is_not_skipped_in_silence(clean, saved):
    text = emptied(clean, "1970Q2").to_csv(index=False)
    data = lb.read_data(saved(text), frequency="quarterly", missing="keep")
    assert "row 43 was skipped" in data.warnings[0]


def test_wholly_empty_ends_are_cut_unless_asked_for(clean):
    frame = emptied(clean, slice("1989Q1", None))
    assert len(lb.read_data(frame, missing="keep")) == 116
    assert len(lb.read_data(frame, missing="keep", end=1989)) == 120


def test_rows_of_a_lower_frequency_are_not_taken_for_gaps(clean, codes):
    frame = pd.concat([clean[:40:4], clean[40:]])
    assert ("mixed-frequency", "date") in codes(frame, missing="keep")


def test_a_sparse_rate_is_kept_with_its_meaning(clean):
    frame = emptied(clean, clean.index.quarter < 4, "g")
    (note,) = lb.read_data(frame, missing="keep").warnings
    assert "once in 4 rows" in note


@pytest.mark.parametrize(
    ("exclude", "expected"),
    [
        ("1970Q4:1971Q1", ["1970Q4", "1971Q1"]),
        ("1970:Q4 : 1971:Q1", ["1970Q4", "1971Q1"]),
        (["1960Q1", "1989Q4"], ["1960Q1", "1989Q4"]),
        (1970, ["1970Q1", "1970Q2", "1970Q3", "1970Q4"]),
        (["1970-03:1970-04"], ["1970Q1", "1970Q2"]),
        (pd.Period("1975Q3"), ["1975Q3"]),
        ([], []),
    ],
)
def test_exclusions(clean, exclude, expected):
    for source in (clean, lb.read_data(clean)):
        data = lb.read_data(source, exclude=exclude)
        assert (len(data), empty_periods(data), data.warnings) == (120, expected, ())
        pd.testing.assert_frame_equal(data.frame.dropna(), clean.loc[data.frame.dropna().index])


def test_an_exclusion_excuses_its_own_rows_and_no_others(clean):
    frame = clean.astype(object).drop(pd.Period("1970Q2"))
    frame.loc["1970Q3", "g"] = "strike"
    assert len(empty_periods(lb.read_data(frame, exclude="1970"))) == 4
    with pytest.raises(lb.DataError, match="1980Q1 is missing"):
        lb.read_data(frame.drop(pd.Period("1980Q1")), exclude="1970")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "2020"}, "outside the sample, 1960Q1 to 1989Q4"),
        ({"exclude": "1989:1990"}, "outside the sample"),
        ({"exclude": "1962", "start": 1965}, "outside the sample, 1965Q1"),
        ({"exclude": "1971:1970"}, "ends before it starts"),
        ({"exclude": "1970-1971"}, "a range as 2020Q1:2021Q2"),
        ({"exclude": "1960:1989"}, "leaves none"),
        ({"exclude": "1961:1989"}, "too short: 4 rows"),
        ({"missing": "drop"}, "refuse, keep|keep, refuse"),
    ],
)
def test_bad_options(clean, options, message):
    for source in (clean, lb.read_data(clean)):
        with pytest.raises(lb.LrrbayesError, match=message):
            lb.read_data(source, **options)


def test_an_exclusion_needs_dates(clean):
    with pytest.raises(lb.DataError, match="needs dates"):
        lb.read_data(clean.reset_index(drop=True), frequency="quarterly", exclude="1970")


def test_a_series_of_gaps_alone_is_refused(clean):
    with pytest.raises(lb.DataError, match="'rf' has no values"):
        lb.read_data(clean.assign(rf=np.nan), missing="keep")
    late = lb.read_data(emptied(clean, slice("1979"), "rf"), missing="keep")
    with pytest.raises(lb.DataError, match="'rf' has no values"):
        late.between(end=1979)
    with pytest.raises(lb.DataError, match="'rf' has no values"):
        lb.read_data(late, exclude="1980:1989")


@pytest.mark.parametrize("dated", [True, False])
def test_gaps_survive_a_file_and_another_reading(clean, tmp_path, dated):
    data = lb.read_data(clean, exclude=["1960Q1", "1970", "1989"])
    data = data if dated else data.take(np.arange(120))
    data.to_csv(tmp_path / "gaps.csv")
    for again in (lb.read_data(tmp_path / "gaps.csv"), lb.read_data(data)):
        pd.testing.assert_frame_equal(again.frame, data.frame)
        assert again.warnings == ()
    assert lb.read_data(data, drop="rf").frame.equals(data.frame.drop(columns="rf"))
    with pytest.raises(lb.DataError, match="missing value"):
        lb.read_data(data, missing="refuse")


def test_a_column_of_remarks_may_be_called_missing(clean):
    assert list(lb.read_data(clean.assign(missing="no")).frame) == list(clean)


def test_mistakes_are_found_around_gaps(clean, codes):
    gapped = emptied(clean, slice("1968", "1969"))
    keep = {"missing": "keep"}
    assert codes(gapped, **keep) == []
    assert codes(gapped.assign(g=100 * gapped["g"]), **keep) == [("percent", "g")]
    assert codes(gapped.assign(zm=gapped["zm"] + np.log(4)), **keep) == [("pd-basis", "zm")]
    sparse = emptied(clean, clean.index.quarter < 4, "zm")
    assert codes(sparse.assign(zm=np.exp(sparse["zm"])), **keep) == [("level", "zm")]
    gapped.loc["1963Q1", "g"] = -99.99  # Outside the longest stretch.
    with pytest.raises(lb.DataError, match=r"row 13 \(1963Q1\)"):
        lb.read_data(gapped, **keep)


@pytest.mark.parametrize("name", ["us_annual", "us_quarterly"])
def test_random_gaps_raise_no_false_alarm(name, codes):
    data = getattr(lb.datasets, name)()
    rng = np.random.default_rng(0)
    for share in np.repeat([0.005, 0.02, 0.1, 0.5], 3):
        frame = data.frame.mask(rng.random(data.frame.shape) < share)
        assert codes(frame, missing="keep", dividends=data.dividends) == []


def test_the_plot_is_broken_at_a_gap(clean):
    (ax,) = lb.read_data(clean, exclude="1970").plot("g")
    assert np.isnan(ax.lines[0].get_ydata()).sum() == 4


OTHER_METHODS = [
    "indirect",
    "observable-sdf",
    "cointegrated",
    "disaster-mad",
    "disaster-jpm",
    "disaster-ahb",
    "power-utility",
    "sieve",
]


@pytest.mark.parametrize("method", OTHER_METHODS)
def test_a_method_that_cannot_take_the_table_says_which_can(method):
    gapped = lb.datasets.us_quarterly(exclude="1980")
    with pytest.raises(lb.DataError, match=r"gmm-smm.*likelihood|likelihood or gmm-smm"):
        lb.make_problem(gapped, method).steps  # noqa: B018
    joined = lb.read_data([lb.datasets.us_annual(end=1959), lb.datasets.us_quarterly(1960)])
    with pytest.raises(lb.DataError, match="only the method likelihood"):
        lb.make_problem(joined, method).steps  # noqa: B018
