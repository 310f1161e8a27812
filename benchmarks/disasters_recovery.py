"""Recovery of known preferences, and the coverage of 90% sandwich intervals.

    python benchmarks/disasters_recovery.py [--replications 200]

Each replication draws a table and a panel as large as the bundled ones. Intervals either carry
the error of the disaster risk, or take its estimate as known, as the paper does.
"""

import argparse

import numpy as np
import pandas as pd
from tables import recorded

import lrrbayes as lb

TRUTH = {
    "tail_exponent": 3.956,
    "body_exponent": 11.395,
    "kink": 0.267,
    "disaster_probability": 0.0044,
    "delta": 0.985,
    "gamma": 3.25,
}


def study(method: str, replications: int) -> dict[str, float]:
    problem = lb.make_problem(lb.datasets.us_quarterly(), method)
    rows, failed = [], 0
    for seed in range(replications):
        rng = np.random.default_rng(seed)
        drawn = problem.with_data(problem.simulate(TRUTH, problem.data, len(problem.data), rng))
        try:
            carried = lb.estimate(drawn)
            risk = {name: carried.values[name] for name in list(TRUTH)[:4]}
            known = lb.estimate(drawn, fixed=risk)
        except lb.LrrbayesError:
            failed += 1
            continue
        row = {}
        for name in ("delta", "gamma"):
            row[name], gap = carried.params[name], abs(carried.params[name] - TRUTH[name])
            row[f"{name} covered"] = gap < 1.645 * carried.std_errors[name]
            row[f"{name} covered, risk taken as known"] = gap < 1.645 * known.std_errors[name]
        rows.append(row | {"not converged": not carried.converged})
    table = pd.DataFrame(rows).astype(float)
    medians = table[["delta", "gamma"]].median().add_prefix("median ")
    ends = {"gamma 5%": table["gamma"].quantile(0.05), "gamma 95%": table["gamma"].quantile(0.95)}
    return {**medians, **ends, **table.drop(columns=["delta", "gamma"]).mean(), "failed": failed}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    count = parser.parse_args().replications
    print(TRUTH)
    print(pd.DataFrame({m: study(m, count) for m in ("disaster-mad", "disaster-jpm")}).round(3))
    endless = lb.make_problem(lb.datasets.us_quarterly(), "disaster-mad")
    table = endless.simulate(TRUTH, endless.data, 200_000, np.random.default_rng(0))
    print("200,000 quarters, with the true disaster risk:")
    for method, options in [
        ("disaster-mad", {}),
        ("disaster-jpm", {}),
        ("disaster-jpm", {"mean_returns": "unconditional"}),
    ]:
        risk = dict(list(TRUTH.items())[:4])
        problem = lb.make_problem(endless.data, method, fixed=risk, starts=1, **options)
        found = lb.estimate(problem.with_data(table)).to_frame().loc[["delta", "gamma"]]
        print(method, options, found[["estimate", "std_error"]].round(4).to_numpy().tolist())


if __name__ == "__main__":
    with recorded():
        main()
