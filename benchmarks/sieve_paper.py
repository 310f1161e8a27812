"""Our estimates beside Chen, Favilukis and Ludvigson's Tables A.1 and A.2, and their flatness.

    python benchmarks/sieve_paper.py TABLE

TABLE covers 1952Q1-2005Q1 with French's six portfolios, cay and tbl;
results/sieve_paper.md says how to build it.
"""

import argparse
import time

import pandas as pd
from tables import recorded

import lrrbayes as lb
from lrrbayes.economies.sieve import fitted

UNIT = {"fixed": {"psi": 1}}
PRINTED = {"spline": "paper", "recursion": False}
POINT = {"delta": 0.985, "gamma": 60, "psi": 1}
VARIANTS = {
    "psi = 1": UNIT,
    "psi free": {},
    "psi = 1, paper's moments": {**UNIT, "recursion": False},
    "psi free, paper's moments": {"recursion": False},
    "psi = 1, penalty 0.01": {**UNIT, "penalty": 0.01},
    "psi = 1, penalty 0.1": {**UNIT, "penalty": 0.1},
    "psi = 1, penalty 10": {**UNIT, "penalty": 10},
    "psi = 1, size 4": {**UNIT, "size": 4},
    "psi = 1, Fourier": {**UNIT, "basis": "fourier"},
    "psi = 1, equation 9": {**UNIT, **PRINTED},
    "psi = 1, equation 9, penalty 0.01": {**UNIT, **PRINTED, "penalty": 0.01},
    "psi free, equation 9": PRINTED,
    "the paper's HJ estimate": {"fixed": POINT},
    "the paper's HJ estimate, equation 9": {**PRINTED, "fixed": POINT},
    "lone low start": {"starts": 0, "start": {"delta": 0.995, "gamma": 2, "psi": 3}},
    "lone high start": {"starts": 0, "start": {"delta": 0.95, "gamma": 90, "psi": 0.3}},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table")
    data = lb.read_data(parser.parse_args().table)
    rows, estimates = {}, {}
    for weighting in ("identity", "hj"):
        for name, options in VARIANTS.items():
            began = time.process_time()
            found = lb.estimate(data, "sieve", weighting=weighting, **options)
            fit, step = fitted(found), found.steps["preferences"]
            estimates[weighting, name] = found
            rows[weighting, name] = {
                **found.params,
                **found.std_errors[["delta", "gamma"]].add_prefix("se "),
                "HJ": fit.hj_distance,
                "HJ, AIC": fit.hj_distance_aic,
                "J": step.j_statistic,
                "lag slope": fit.slopes["lag"],
                "effective": fit.effective_unknowns,
                "converged": found.converged,
                "unique": not any("another minimum" in note for note in found.warnings),
                "CPU s": time.process_time() - began,
            }
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())
    free = [("hj", "psi free, paper's moments"), ("hj", "psi free, equation 9")]
    for key in (("identity", "psi free"), *free):
        fit = fitted(estimates[key])
        print(key, fit.regressions().round(3).to_string(), fit.variance_shares(), sep="\n")
    for exhibit in estimates["identity", "psi free"].exhibits():
        if exhibit.title.startswith(("Flatness", "Steady", "Fit of")):
            print(exhibit.title, exhibit.table.round(5).to_string(), sep="\n")


if __name__ == "__main__":
    with recorded():
        main()
