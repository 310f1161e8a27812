import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.economies.disasters import find_disasters

GAP = np.nan


def panel(levels, name="A", first=2000):
    return pd.DataFrame({name: levels}, index=range(first, first + len(levels)))


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ([100, 95, 88, 80, 90, 95], [(0, 3, 0.2)]),
        ([100, 90, 95, 100], []),
        ([90, 100, 70], [(1, 2, 0.3)]),
        ([100, 90, 92, 80, 85], [(0, 3, 0.2)]),
        ([100, 90, 90, 80, 85], [(0, 3, 0.2)]),
        # The year of growth is not undone by the next.
        ([100, 80, 90, 85, 95], [(0, 1, 0.2)]),
        # It regained the peak, so to bridge it would make the disaster smaller.
        ([100, 98, 110, 77, 90], [(2, 3, 0.3)]),
        ([100, 90, 91, 92, 80], []),
        ([100, 80, 90, 100, 70], [(0, 1, 0.2), (3, 4, 0.3)]),
        ([GAP, 100, GAP, GAP, 60, 70], [(1, 4, 0.4)]),
        ([100, *[GAP] * 11, 60, 70], []),
    ],
)
def test_peak_to_trough_rules(levels, expected):
    table = find_disasters(panel(levels, first=0)).table
    assert table[["peak", "trough", "size"]].to_numpy().ravel() == pytest.approx(np.ravel(expected))


def test_probability_counts_observed_years_only():
    found = find_disasters(panel([GAP, 100, 70, 80, 90, 100]))
    assert found.probability() == pytest.approx(1 / 5)
    assert found.probability(4) == pytest.approx(1 - 0.8**0.25)
    assert found.at(0.35).probability() == 0


def test_postwar_episodes_are_excluded_unless_asked():
    demobilisation = panel([90, 100, 95, 75, 72, 80], "USA", 1943)
    assert find_disasters(demobilisation).table.empty
    assert find_disasters(demobilisation, exclude=[]).sizes == pytest.approx([0.28])
    assert len(find_disasters(demobilisation, exclude=[("USA", 1940, 1944)]).sizes) == 1


def test_the_layout_of_a_dataframe_does_not_matter():
    bundled = lb.datasets.gdp_per_capita()
    expected = find_disasters().table
    assert expected.query("country == 'USA'")[["peak", "trough"]].values.tolist()[0][1] == 1933
    dated = bundled.set_axis(pd.to_datetime(bundled.index.astype(str)))
    for other in (bundled.iloc[::-1], bundled.reset_index(), dated):
        pd.testing.assert_frame_equal(find_disasters(other).table, expected)


def test_a_sparse_panel_earns_a_warning():
    assert "follow a gap" in find_disasters(lb.datasets.gdp_per_capita().iloc[::5]).warnings[0]


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (panel([0.02, -0.01, 0.03]), {}, "positive levels"),
        (panel([1, "n/a", 2]), {}, "positive levels"),
        (panel([1, 2]).set_axis([2000, 2000]), {}, "one row a year"),
        (pd.DataFrame(np.ones((1000, 101))), {}, "limit"),
        (None, {"threshold": 14.5}, "decimal"),
        (None, {"countries": ["US"]}, "did you mean 'USA'"),
        (None, {"years": (2100, 2200)}, "fewer than two years"),
        (None, {"exclude": [("USA", 1947, 1944)]}, "later year"),
    ],
)
def test_bad_input_names_its_remedy(given, options, message):
    with pytest.raises(lb.LrrbayesError, match=message):
        find_disasters(given, **options)
