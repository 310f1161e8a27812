"""Constantinides and Ghosh's own test, against statsmodels and against its bootstrap."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import lrrbayes as lb
from lrrbayes.replication.bootstrap import replays

# Their Table 9, but for the preferences delta and gamma.
KNOWN = {"mu_c": 0.013, "mu_d": 0.023, "rho": 0.9, "phi_e": 0.327, "sigma": 0.01, "phi": 1.93}
KNOWN |= {"phi_d": 3.059, "nu": 0.7, "sigma_w": 3.4e-6, "psi": 1.2}


def criterion(data, values):
    (step,) = lb.make_problem(data, "observable-sdf", limits=False).steps
    theta = np.array([values[p.name] for p in step.parameters])
    errors, rows = step.errors(theta[None])[0], step.series(theta)
    rows = rows - rows.mean(axis=0) + errors
    rows = rows / rows.std(axis=0)
    return rows.sum(axis=0) @ np.linalg.solve(S_hac_simple(rows, nlags=2), rows.sum(axis=0))


@pytest.mark.slow
def test_the_statistic_its_critical_values_and_the_simulated_errors():
    data = lb.datasets.us_annual("1947", "2006")
    estimate = lb.estimate(data, "observable-sdf", fixed=KNOWN, starts=2)
    boot = estimate.bootstrap(5, seed=3, workers=1)
    tests, errors = (exhibit.table for exhibit in estimate.paper_tables(boot))
    theirs, statistic = tests["the paper's"], criterion(data, estimate.values)
    assert theirs.iloc[:3].tolist() == pytest.approx([statistic, 13, stats.chi2.sf(statistic, 13)])
    assert estimate.paper_tables()[0].table.equals(tests.iloc[:3])

    again = []
    for values, _, draw in replays(estimate, boot):
        problem = estimate.problem.with_data(draw()).with_options(start=estimate.params[-3:-1])
        again.append(lb.estimate(problem))
        assert again[-1].values == pytest.approx(values), "the tables are the bootstrap's own"
    drawn = [criterion(e.problem.data, e.values) for e in again]
    assert theirs["simulated 95% critical value"] == pytest.approx(np.quantile(drawn, 0.95))
    assert theirs["simulated p-value"] == (1 + sum(x >= statistic for x in drawn)) / 6
    ours = tests.loc[["simulated 95% critical value", "simulated p-value"], "ours"]
    assert ours.tolist() == pytest.approx(boot.j_test(0.95).iloc[0, 1:].tolist())
    means = np.mean([e.exhibits()[0].table["error"] for e in again], axis=0)
    np.testing.assert_allclose(errors["simulated mean"], means, atol=1e-6)


def test_a_free_kernel_has_their_two_degrees_of_freedom_and_no_simulation():
    estimate = lb.estimate(lb.datasets.us_annual(), "observable-sdf", kernel="free")
    (exhibit,) = estimate.paper_tables(estimate.bootstrap(2, workers=1))
    assert exhibit.table.loc["degrees of freedom"].tolist() == [2, 2] and len(exhibit.table) == 3
