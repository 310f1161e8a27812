"""Simulation-based calibration of the default quasi-posterior: a table of docs/accuracy.md.

python benchmarks/ranks.py [ECONOMY ...] [--samples 300]

Each truth is drawn from the priors, step two's given that the economy has a solution. If the
quasi-posterior is calibrated, the truth's rank among its draws is uniform. Samples are stored under
out/ranks, so the same command resumes.
"""

import argparse
import json
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from tables import markdown, recorded

import lrrbayes as lb
from lrrbayes.replication.engine import repeat
from lrrbayes.replication.outcomes import SAMPLING_FAILURES

TABLE = {"n": 290, "frequency": "quarterly"}
SAMPLER = {"draws": 200, "chains": 1, "tune": 120}


def solvable_truth(economy, rng):
    steps = lb.make_problem(lb.datasets.us_quarterly(), economy=economy).steps

    def from_prior(step):
        return {
            p.name: float(p.from_score(rng.normal())) if p.fixed is None else p.fixed
            for p in step.parameters
        }

    while True:
        macro = from_prior(steps[0])
        for _ in range(500):
            try:
                return lb.solve(macro | from_prior(steps[1]), economy=economy).params
            except lb.NoSolutionError:
                continue


def one_sample(economy, rng):
    truth = solvable_truth(economy, rng)
    try:
        data = lb.simulate(params=truth, economy=economy, seed=rng, **TABLE)
        seed = int(rng.integers(2**31))
        draws = lb.sample(data, economy=economy, seed=seed, **SAMPLER).posterior
    except SAMPLING_FAILURES as error:
        return {"failure": str(error), "truth": truth}
    below = {name: int((draws[name] < truth[name]).sum()) for name in draws}
    ranks = {name: (k + rng.random()) / (SAMPLER["draws"] + 1) for name, k in below.items()}
    return {
        "ranks": ranks,
        "audit": json.loads(draws.attrs["audits"])["preferences"],
        "truth": truth,
    }


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("economies", nargs="*", default=["bansal-yaron", "valuation-risk"])
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    for economy in given.economies:
        records = repeat(
            partial(one_sample, economy),
            given.samples,
            seed=2026,
            stage="Ranks",
            settings=lambda economy=economy: {"economy": economy, **TABLE, **SAMPLER},
            workers=given.workers,
            out=f"out/ranks/{economy}",
        )
        ranks = pd.DataFrame([record["ranks"] for record in records if "ranks" in record])
        # A sample that failed counts as not covering.
        rows = {
            "90% coverage": 100 * (np.abs(ranks - 0.5) < 0.45).sum() / len(records),
            "sd of ranks, over uniform's": ranks.std() * 12**0.5,
            "uniformity p-value": ranks.apply(lambda u: stats.kstest(u, "uniform").pvalue),
        }
        print(markdown(pd.DataFrame(rows).T.rename_axis(economy), "{:.3g}"))
        audits = pd.DataFrame([record["audit"] for record in records if "audit" in record])
        print(
            f"{len(records) - len(ranks)} of {len(records)} failed. Audits: "
            f"{(audits['attempts'] > 1).sum()} worked harder, {(~audits['passed']).sum()} failed.\n"
        )


if __name__ == "__main__":
    with recorded():
        main()
