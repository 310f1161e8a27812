import pickle

import numpy as np
import pandas as pd
import pytest

from lrrbayes import read_data
from lrrbayes.data import limits
from lrrbayes.data.periods import make_index
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError, SettingsError, StorageError


@pytest.mark.parametrize(("frequency", "per_year"), [("monthly", 12), ("annual", 1)])
@pytest.mark.parametrize("n", [300, 5000])
def test_csv_round_trip(economy, tmp_path, frequency, per_year, n):
    frame = economy(n, per_year).set_axis(make_index(n, frequency))
    frame["zm"] += np.log(per_year)
    frame["gd"] = frame["gd"].rolling(per_year, min_periods=1).mean()
    Data(frame, frequency, "period", "trailing").to_csv(tmp_path / "a.csv")
    back = read_data(tmp_path / "a.csv")
    pd.testing.assert_frame_equal(back.frame, frame, check_exact=True)
    assert (back.frequency, back.pd_basis, back.dividends) == (frequency, "period", "trailing")
    assert back.warnings == ()
    plain = pd.read_csv(tmp_path / "a.csv")
    assert read_data(plain).frame.to_numpy() == pytest.approx(frame.to_numpy())
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_an_outlandish_economy_reads_back(economy, tmp_path):
    Data(economy(scale=40), "quarterly").to_csv(tmp_path / "a.csv")
    assert len(read_data(tmp_path / "a.csv")) == 120


@pytest.mark.parametrize(("limit", "size"), [("ROWS", 121), ("CELLS", 121 * 9), ("FILE_BYTES", 0)])
def test_a_table_is_written_only_if_it_reads_back(clean, tmp_path, monkeypatch, limit, size):
    data, path = Data(clean, "quarterly"), tmp_path / "a.csv"
    size = size or len(data._csv())
    monkeypatch.setattr(limits, f"MAX_{limit}", size - 1)
    with pytest.raises(DataError, match="would not read back"):
        data.to_csv(path)
    assert not path.exists()
    monkeypatch.setattr(limits, f"MAX_{limit}", size)
    data.to_csv(path)
    assert len(read_data(path)) == 120


def test_a_header_is_never_a_formula(clean, tmp_path):
    Data(clean.assign(**{"=1+1": clean["rm"]}), "quarterly").to_csv(tmp_path / "a.csv")
    assert ",'=1+1," in (tmp_path / "a.csv").read_text()
    assert "=1+1" in read_data(tmp_path / "a.csv").frame


def test_an_unwritable_path_is_named(clean, saved):
    with pytest.raises(StorageError, match="cannot write"):
        Data(clean, "quarterly").to_csv(saved("x") / "a.csv")


def test_between(clean):
    data = read_data(clean)
    assert len(data.between("1961q2", 1980)) == 79
    with pytest.raises(SettingsError, match="not a period"):
        data.between("spring")
    with pytest.raises(DataError, match="no date column"):
        data.take(np.arange(50)).between("1961")


def test_html_is_escaped(clean):
    data = Data(clean.rename(columns={"rf": "<i>"}), "quarterly", source="<i>", warnings=("<i>",))
    assert "<i>" not in data._repr_html_()
    assert "120 quarterly rows, 1960Q1 to 1989Q4" in repr(data)


def test_warnings_survive_pickling(clean):
    data = read_data(clean[:30])
    assert pickle.loads(pickle.dumps(data)).warnings == data.warnings != ()


def test_an_incomplete_further_column_is_refused_only_when_used(clean):
    data = read_data(clean.assign(cay=clean["g"].shift(4)))
    assert "'cay' has missing values" in data.warnings[0]
    with pytest.raises(DataError, match="1960Q1 to 1960Q4"):
        data.columns("g", "cay")
    assert data.between("1961").columns("cay").shape == (116, 1)
