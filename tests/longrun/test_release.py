"""Bansal and Yaron's economy gives the numbers of release 0.2.0, kept in `release_0_2.json`."""

import json
from pathlib import Path

import numpy as np
import pytest

import lrrbayes as lb
from lrrbayes.economies import cointegrated

RELEASED = json.loads(Path(__file__).with_name("release_0_2.json").read_text())
# Searches start from the priors. Two cases show it: one has rho and phi_e on bounds, along a ridge,
# and the simulated engine's search stops at a wider tolerance. They get that release's prior.
RELEASED_PRIORS = {"rho": lb.Prior("LogitNormal", mu=2.822399421742135, sigma=1.5)}


def depends_on_starts(case):
    return case["at_bounds"] == ["rho", "phi_e"] or case["options"].get("engine") == "simulated"


@pytest.mark.parametrize("case", RELEASED["solutions"])
def test_solutions(case):
    if case["expected"] is None:
        with pytest.raises(lb.NoSolutionError):
            lb.solve(**case["changes"])
        return
    solution, expected = lb.solve(**case["changes"]), dict(case["expected"])
    assert solution.warnings == expected.pop("warnings")
    moments = solution.moments("quarterly", dividends="trailing")
    np.testing.assert_allclose(moments, expected.pop("moments"), rtol=1e-10)
    assert solution.to_frame()["value"].to_dict() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("simulate", "key"), [(lb.simulate, "simulations"), (cointegrated.simulate, "cointegrated")]
)
def test_seeded_simulations(simulate, key):
    for case in RELEASED[key]:
        ends = simulate(60, **case["arguments"]).frame.to_numpy()[[0, -1]]
        np.testing.assert_allclose(ends, case["expected"], rtol=0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("case", RELEASED["estimates"])
def test_estimates(case):
    table = case["table"]
    data = getattr(lb.datasets, table)() if isinstance(table, str) else lb.simulate(**table)
    starts = {"priors": RELEASED_PRIORS} if depends_on_starts(case) else {}
    estimate = lb.estimate(data, **case["options"], **starts)
    assert estimate._at_bounds == case["at_bounds"]
    interior = estimate.params.drop(case["at_bounds"]).to_dict()
    assert interior == pytest.approx({name: case["params"][name] for name in interior}, rel=2e-4)
    criteria = [step.criterion for step in estimate.steps.values()]
    assert criteria == pytest.approx(case["criteria"], rel=1e-5)
