"""Made-up tables, and the publishers' files where they lie beside the checkout."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

RAW = Path(__file__).resolve().parents[3] / "shared" / "data" / "raw"


def _economy(n=120, per_year=4, *, scale=1.0, z_mean=3.4, rf_mean=0.01, seed=0):
    """Undated series that satisfy the return identity, with zm on a year's dividends."""
    shocks = np.random.default_rng(seed).standard_normal((4, n + 1)) * scale / np.sqrt(per_year)
    zm = z_mean + lfilter([0.1], [1, -(0.8 ** (1 / per_year))], shocks[0])
    gd = 0.02 / per_year + 0.06 * shocks[1, 1:]
    z = zm + np.log(per_year)
    return pd.DataFrame(
        {
            "g": 0.02 / per_year + 0.015 * shocks[2, 1:],
            "gd": gd,
            "rm": gd + np.log1p(np.exp(z[1:])) - z[:-1],
            "rf": (rf_mean + 0.005 * shocks[3, 1:]) / per_year,
            "zm": zm[1:],
        }
    )


@pytest.fixture(scope="session")
def economy():
    return _economy


@pytest.fixture
def clean():
    """120 quarters from 1960Q1, to six decimals."""
    index = pd.period_range("1960Q1", periods=120, freq="Q", name="date")
    return _economy().round(6).set_axis(index)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture(scope="session")
def raw():
    if not RAW.is_dir():
        pytest.skip("the publishers' files are not beside the checkout")
    return RAW
