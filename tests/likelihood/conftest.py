"""A calibration far from the published ones, and tables with gaps."""

from dataclasses import replace

import numpy as np
import pytest


@pytest.fixture(scope="session")
def truth():
    growth = {"mu_c": 0.001, "mu_d": 0.0005, "rho": 0.95, "phi_e": 0.1, "sigma": 0.005}
    dividends = {"phi": 3.0, "phi_d": 4.0, "pi": 1.0}
    preferences = {"rho_a": 0.99, "sigma_a": 0.01, "delta": 0.997, "gamma": 12.0, "psi": 1.2}
    return growth | dividends | preferences | {"sigma_zm": 0.02, "sigma_rf": 0.001}


@pytest.fixture(scope="session")
def with_gaps():
    """Empties some (rows, columns) of a table."""

    def emptied(data, *gaps):
        frame = data.frame.copy()
        for rows, columns in gaps:
            frame.iloc[rows, frame.columns.get_indexer(columns)] = np.nan
        return replace(data, frame=frame)

    return emptied
