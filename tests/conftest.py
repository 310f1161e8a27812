"""Settings and small models that several test folders share."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ["MPLBACKEND"] = "Agg"

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
import pytest  # noqa: E402

import lrrbayes as lb  # noqa: E402


@pytest.fixture(autouse=True)
def closed_figures():
    """No test leaves a figure open for the next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def linear_steps(frame):
    """Step one: E y1 = a. Step two: E y2 = a + b and E y3 = 2a - b. Priors are normal."""
    y = frame.to_numpy()
    a = lb.Parameter("a", prior=lb.Prior("Normal", mu=0, sigma=2))
    b = lb.Parameter("b", prior=lb.Prior("Normal", mu=0.5, sigma=0.2))
    settings = {"analytic": True, "bandwidth": 0}
    loads = np.array([[1.0, 2.0], [1.0, -1.0]])
    return [
        lb.Step("first", [a], ["y1"], y[:, :1].mean(0), lambda t: t[:, :1], y[:, :1], **settings),
        lb.Step(
            "second", [b], ["y2", "y3"], y[:, 1:].mean(0), lambda t: t @ loads, y[:, 1:], **settings
        ),
    ]


@pytest.fixture(scope="session")
def linear_problem():
    """Makes the linear problem on a new sample, with a = 1, b = 0.5 and correlated errors."""

    def make(seed, n=200, gap=0.0):
        covariance = [[1, 0.6, 0.2], [0.6, 1, 0.1], [0.2, 0.1, 2]]
        y = np.random.default_rng(seed).multivariate_normal([1, 1.5, 1.5 + gap], covariance, n)
        return lb.Problem(pd.DataFrame(y, columns=["y1", "y2", "y3"]), linear_steps)

    return make


@pytest.fixture(scope="session")
def monthly():
    return lb.simulate(1000, seed=1, pd_basis="period")


@pytest.fixture
def publisher_file():
    """Finds a publisher's file, which cannot be shipped, under LRRBAYES_PUBLISHER_FILES."""

    def find(name):
        folder = os.environ.get("LRRBAYES_PUBLISHER_FILES")
        found = next(Path(folder).rglob(name), None) if folder else None
        return found or pytest.skip(f"needs {name} under LRRBAYES_PUBLISHER_FILES")

    return find


@pytest.fixture
def full_disk():
    """A context in which no file can grow past a number of bytes, as under a quota."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited
