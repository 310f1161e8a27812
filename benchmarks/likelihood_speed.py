"""The cost of the likelihood, beside statsmodels' filter on the same system: docs/likelihood.md.

python benchmarks/likelihood_speed.py
"""

import time

import numpy as np
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from tables import recorded

import lrrbayes as lb
from lrrbayes.implied.filtering import OBSERVED, filter_at
from lrrbayes.statespace.transitions import empty_transitions, write_transitions

ERRORS = {"sigma_m": 0.001, "sigma_zm": 0.05, "sigma_rf": 0.01}
SOLUTION = lb.solve(ERRORS, economy="valuation-risk")


def seconds(function, repeats):
    """The least processor time of a call, over five runs."""
    function()
    times = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(repeats):
            function()
        times.append((time.process_time() - start) / repeats)
    return min(times)


def ours(data):
    return filter_at(SOLUTION.economy, SOLUTION.params, data, "monthly", OBSERVED)


def statsmodels_filter(table_filter, p):
    """With the row's vector as its state, and every matrix given to it ready."""
    system = table_filter.systems(p[None])
    layout = table_filter.layout(system)
    law = empty_transitions(system, layout)
    write_transitions(system, table_filter.error_sds(p[None]), 0, layout, law)
    columns, size = len(OBSERVED), layout.sizes[0]
    transition = np.eye(size + 1, size)[layout.sources[0]]
    transition[:, columns : columns + len(law.loading[0])] = law.loading[0].T
    model = KalmanFilter(columns, size, size)
    model.bind(np.ascontiguousarray(layout.cells[layout.lead :]))
    model["design"] = np.eye(columns, size)
    model["transition"] = transition
    model["state_intercept"] = law.constant[0]
    model["selection"] = np.eye(size)
    model["state_cov"] = law.noise[0, 0] + np.tril(law.noise[0, 0], -1).T
    model.initialize_stationary()
    model.tolerance = 0
    return model


def main():
    table_filter, p = ours(lb.datasets.us_annual())
    model = statsmodels_filter(table_filter, p)
    print(
        f"log-likelihoods: {table_filter.log_densities(p[None]).sum():.6f}, {model.loglike():.6f}"
    )
    batch = np.tile(p, (200, 1))
    times = {
        "statsmodels, the filter alone": seconds(model.loglike, 100),
        "solving and filtering, one vector": seconds(
            lambda: table_filter.log_densities(p[None]), 500
        ),
        "the same, in a batch": seconds(lambda: table_filter.log_densities(batch), 5) / len(batch),
    }
    for name, value in times.items():
        print(f"{name}: {1e6 * value:.0f} microseconds")
    for n in (100, 1000, 10_000):
        data = lb.simulate(n, ERRORS, economy="valuation-risk", frequency="annual")
        data.frame.iloc[::7, 0] = np.nan  # Gaps keep the filter from reaching a steady state.
        longer = ours(data)[0]
        cost = seconds(lambda longer=longer: longer.log_densities(batch[:20]), 2) / 20
        print(f"{n} rows with gaps: {1e9 * cost / n:.0f} nanoseconds a row")


if __name__ == "__main__":
    with recorded():
        main()
