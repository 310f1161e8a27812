"""Made-up tables, and ways to see what the checks find in one."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import lrrbayes as lb
from lrrbayes.core.messages import Message
from lrrbayes.data.findings import Finding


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


def _findings_in(texts):
    for text in texts:
        if isinstance(text, Finding):
            yield text
        elif isinstance(text, Message):
            yield from _findings_in(text.parts)


def _findings(source, **options):
    try:
        return list(_findings_in(lb.read_data(source, **options).warnings))
    except lb.DataError as error:
        return list(_findings_in(error.args))


@pytest.fixture(scope="session")
def findings():
    """What the checks find in a table, whether or not it is refused."""
    return _findings


@pytest.fixture(scope="session")
def codes():
    """Each finding's code and column."""
    return lambda source, **options: [(f.code, f.column) for f in _findings(source, **options)]
