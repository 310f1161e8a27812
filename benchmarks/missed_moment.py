"""What one spoiled financial moment does to the estimates: figures of docs/accuracy.md.

python benchmarks/missed_moment.py [ECONOMY ...] [--tables 0 1] [--rows 290] [--draws 400]

In quarterly tables simulated from the model, each of step two's sample moments is moved in turn by
ten standard errors: up if the table's seed is even, and down if it is odd. The aim is that it is
named as missed, that the medians of gamma and psi stay where they were, and that gamma's 90%
interval still covers. A move is the absolute change in a median's log; another seed alone gives
that of the row `none`.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from tables import markdown, recorded

import lrrbayes as lb
from lrrbayes.bayes.pointwise import missed_moments

ERRORS = 10


def spoiled(problem, moment, shift):
    first, second = problem.steps
    observed = second.observed + shift * (np.array(second.moments) == moment)
    return replace(problem, build=lambda _: [first, replace(second, observed=observed)])


def sampled(problem, draws, seed):
    """The draws of gamma and psi, and the probability that each financial moment is missed."""
    posterior = lb.sample(problem, draws=draws, chains=1, tune=100, seed=seed)
    missed = missed_moments(posterior, 0.9).loc["preferences", "probability"]
    return pd.DataFrame({k: np.ravel(posterior.posterior[k]) for k in ("gamma", "psi")}), missed


def one_table(economy, seed, rows, draws):
    data = lb.simulate(rows, economy=economy, frequency="quarterly", seed=seed)
    problem = lb.make_problem(data, economy=economy)
    truth = problem.calibration({})["gamma"]
    errors = lb.estimate(problem).steps["preferences"].moments["std_error"]
    before = sampled(problem, draws, 1)[0]
    width = np.ptp(np.quantile(before["gamma"], [0.05, 0.95]))
    found = {}
    for moment in ("none", *errors.index):
        shift = (-1) ** seed * ERRORS * errors.get(moment, 0)
        after, missed = sampled(spoiled(problem, moment, shift), draws, 1 if shift else 2)
        moves = np.log(after.median() / before.median()).abs()
        low, high = np.quantile(after["gamma"], [0.05, 0.95])
        found[moment] = {
            "Named": missed.get(moment, 0) > 0.5,
            "Others named": (missed.drop(moment, errors="ignore") > 0.5).sum(),
            "Move of gamma": moves["gamma"],
            "Move of psi": moves["psi"],
            "Covers": low <= truth <= high,
            "Width, over unspoiled": (high - low) / width,
        }
    return pd.DataFrame(found, dtype=float).T.rename_axis(f"{economy}, table {seed}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("economies", nargs="*", default=["bansal-yaron", "valuation-risk"])
    parser.add_argument("--tables", nargs="+", type=int, default=[0, 1], help="their seeds")
    parser.add_argument("--rows", type=int, default=290)
    parser.add_argument("--draws", type=int, default=400)
    given = parser.parse_args()
    for economy in given.economies:
        tables = []
        for seed in given.tables:
            tables.append(one_table(economy, seed, given.rows, given.draws))
            print(markdown(tables[-1], "{:.2f}"), flush=True)
        cases = pd.concat(tables).drop("none")
        summary = cases.agg(["mean", "median", "max"]).rename_axis(f"{len(cases)} cases")
        print(markdown(summary, "{:.2f}"), flush=True)


if __name__ == "__main__":
    with recorded():
        main()
