"""What one spoiled financial moment does to gamma's interval: figures of docs/accuracy.md.

python benchmarks/missed_moment.py [ECONOMY ...] [--tables 0 1] [--rows 290] [--draws 400]

In quarterly tables simulated from the model, each of step two's sample moments is moved in turn by
ten standard errors: up if the table's seed is even, and down if it is odd. The aim is that it is
named as missed, and that gamma's 90% interval still covers and grows by at most half.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from tables import markdown

import lrrbayes as lb
from lrrbayes.bayes.pointwise import missed_moments

ERRORS = 10


def spoiled(problem, moment, shift):
    first, second = problem.steps
    observed = second.observed + shift * (np.array(second.moments) == moment)
    return replace(problem, build=lambda _: [first, replace(second, observed=observed)])


def sampled(problem, draws):
    """Gamma's 90% interval, and the probability that each financial moment is missed."""
    posterior = lb.sample(problem, draws=draws, chains=1, tune=100, seed=1)
    missed = missed_moments(posterior, 0.9).loc["preferences", "probability"]
    return np.quantile(posterior.posterior["gamma"], [0.05, 0.95]), missed


def one_table(economy, seed, rows, draws):
    data = lb.simulate(rows, economy=economy, frequency="quarterly", seed=seed)
    problem = lb.make_problem(data, economy=economy)
    truth, found = problem.calibration({})["gamma"], {}
    errors = lb.estimate(problem).steps["preferences"].moments["std_error"]
    before = sampled(problem, draws)
    for moment in ("none", *errors.index):
        shift = (-1) ** seed * ERRORS * errors.get(moment, 0)
        ends, missed = sampled(spoiled(problem, moment, shift), draws) if shift else before
        others = missed.drop(moment, errors="ignore")
        found[moment] = {
            "P(missed)": missed.get(moment),
            "Others named": ", ".join(others.index[others > 0.5]),
            "5%": ends[0],
            "95%": ends[1],
            "Covers": "yes" if ends[0] <= truth <= ends[1] else "no",
            "Width, over unspoiled": np.ptp(ends) / np.ptp(before[0]),
        }
    return pd.DataFrame(found).T.rename_axis(f"{economy}, table {seed}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("economies", nargs="*", default=["bansal-yaron", "valuation-risk"])
    parser.add_argument("--tables", nargs="+", type=int, default=[0, 1], help="their seeds")
    parser.add_argument("--rows", type=int, default=290)
    parser.add_argument("--draws", type=int, default=400)
    given = parser.parse_args()
    for economy in given.economies:
        for seed in given.tables:
            table = one_table(economy, seed, given.rows, given.draws)
            print(markdown(table, "{:.2f}"), flush=True)


if __name__ == "__main__":
    main()
