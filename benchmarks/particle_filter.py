"""The quasi-likelihood under stochastic volatility against a particle filter: docs/likelihood.md.

python benchmarks/particle_filter.py [--particles 4000] [--tables 3]

Each particle is a path of the variance. Given that path the rest is linear and normal, so the
particle carries a Kalman filter (Chen and Liu 2000). This file shares no code with the package's.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from tables import markdown, recorded

import lrrbayes as lb

ERRORS = {"sigma_zm": 0.03, "sigma_rf": 0.003}
DESIGNS = [("bansal-yaron", "annual", 89), ("bansal-kiku-yaron", "annual", 89)]
DESIGNS += [("bansal-yaron", "quarterly", 290)]
MONTHS = {"annual": 12, "quarterly": 3}
# The filter's state: x; this row's and the next row's g, and gd, so far; and this row's rf.
X, G, NEXT_G, GD, NEXT_GD, RF = range(6)


def particle_log_likelihood(solution, data, count, rng):
    p, on, h = {"pi": 0.0} | solution.params, solution.loadings, MONTHS[data.frequency]
    floor = -(p["sigma"] ** 2)
    v = np.maximum(p["sigma_w"] / np.sqrt(1 - p["nu"] ** 2) * rng.normal(size=count), floor)
    mean, P = np.zeros((count, 6)), np.zeros((count, 6, 6))
    P[:, X, X] = (p["phi_e"] * p["sigma"]) ** 2 / (1 - p["rho"] ** 2)
    new_row = np.zeros((6, 6))
    new_row[[X, G, GD], [X, NEXT_G, NEXT_GD]] = 1
    unit, total = np.eye(6), 0.0
    for cells in [None, *data.columns("g", "gd", "zm", "rf")]:
        mean, P = mean @ new_row.T, new_row @ P @ new_row.T
        for j in range(h):
            g = (1 - j / h) * unit[G] + j / h * unit[NEXT_G]
            gd = (1 - j / h) * unit[GD] + j / h * unit[NEXT_GD]
            F = unit.copy()
            F[:, X] = p["rho"] * unit[X] + g + p["phi"] * gd + on["x"]["rf"] * unit[RF]
            shocks = np.array([g + p["pi"] * gd, p["phi_d"] * gd, p["phi_e"] * unit[X]])
            mean = mean @ F.T + p["mu_c"] * g + p["mu_d"] * gd
            mean[:, RF] += solution.mean_rf + on["v"]["rf"] * v
            P = F @ P @ F.T + (v - floor)[:, None, None] * (shocks.T @ shocks)
            v = np.maximum(p["nu"] * v + p["sigma_w"] * rng.normal(size=count), floor)
        if cells is None:
            continue
        level = solution.zm_bar - np.log(h) + on["v"]["zm"] * v
        observed = [
            (unit[G], 0, 0),
            (unit[GD], 0, 0),
            (on["x"]["zm"] * unit[X] + unit[NEXT_GD], level, p["sigma_zm"]),
            (unit[RF], 0, p["sigma_rf"]),
        ]
        logs = np.zeros(count)
        for cell, (loading, constant, error) in zip(cells, observed, strict=True):
            across = P @ loading
            variance = across @ loading + error**2 + 1e-18
            news = cell - constant - mean @ loading
            logs -= (np.log(2 * np.pi * variance) + news**2 / variance) / 2
            mean = mean + across * (news / variance)[:, None]
            P = P - across[:, :, None] * across[:, None] / variance[:, None, None]
        total += logsumexp(logs) - np.log(count)
        shares = np.cumsum(np.exp(logs - logsumexp(logs)))
        kept = np.searchsorted(shares, (rng.random() + np.arange(count)) / count).clip(0, count - 1)
        mean, P, v = mean[kept], P[kept], v[kept]
    return total


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=4000)
    parser.add_argument("--tables", type=int, default=3)
    arguments = parser.parse_args()
    rng, rows = np.random.default_rng(0), {}
    for economy, frequency, n in DESIGNS:
        for name, changes in {"as published": {}, "constant volatility": {"sigma_w": 0}}.items():
            solution = lb.solve(ERRORS | changes, economy=economy)
            gaps, spreads = [], []
            for seed in range(1 if changes else arguments.tables):
                conventions = {"frequency": frequency, "pd_basis": "period"}
                data = lb.simulate(n, solution.params, economy=economy, seed=seed, **conventions)
                count = 2 if changes else arguments.particles
                runs = [particle_log_likelihood(solution, data, count, rng) for _ in range(2)]
                gaps.append(solution.log_likelihood(data) - np.mean(runs))
                spreads.append(np.std(runs, ddof=1) / 2**0.5)
            rows[f"{economy}, {n} {frequency} rows, {name}"] = {
                "quasi less particle, by table": ", ".join(f"{gap:.2f}" for gap in gaps),
                "particle error": f"{np.sqrt(np.mean(np.square(spreads))):.2f}",
            }
    print(markdown(pd.DataFrame(rows).T))


if __name__ == "__main__":
    with recorded():
        main()
