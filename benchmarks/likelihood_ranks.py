"""Simulation-based calibration of the likelihood's posterior: a table of docs/likelihood.md.

python benchmarks/likelihood_ranks.py [--samples 300] [--workers N] [--out FOLDER]

Each truth is drawn from the priors of `valuation-risk`, given that it has a solution, and makes 89
years with exact time aggregation. If the posterior is calibrated, the truth's rank among its draws
is uniform, for parameters and for states. The same command resumes.
"""

import argparse
import json
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from tables import markdown, recorded

import lrrbayes as lb
from lrrbayes.data.observables import Timing
from lrrbayes.economies.catalogue import ECONOMIES
from lrrbayes.implied.filtering import OBSERVED, filter_at
from lrrbayes.implied.simulation import draw_table
from lrrbayes.replication.engine import repeat
from lrrbayes.replication.outcomes import SAMPLING_FAILURES

ECONOMY = ECONOMIES["valuation-risk"]
YEARS = 89
# The default's four populations, but of the least size, and with the least tempering.
SAMPLER = {"draws": 100, "chains": 4, "tune": 100}
# The rows at which states are ranked, and the draws at which they are smoothed.
ROWS = [0, 44, 88]
SMOOTHED = 100
SEED = 2026


def solvable_truth(rng):
    parameters = lb.make_problem(lb.datasets.us_annual(), "likelihood", economy=ECONOMY).parameters
    while True:
        values = {
            p.name: float(p.from_score(rng.normal())) if p.fixed is None else p.fixed
            for p in parameters
        }
        if not (equilibrium := ECONOMY.at(values)).unsolved:
            return equilibrium


def state_ranks(truth, history, data, draws):
    """The posterior probability below each true state, as a mean over draws of normal ones."""
    table_filter, _ = filter_at(ECONOMY, truth.values, data, "monthly", OBSERVED)
    true = history.states[[truth.states.index(s) for s in table_filter.states], 12::12].T
    first = len(OBSERVED)
    below = []
    for draw in draws.iloc[:: len(draws) // SMOOTHED].to_dict("records"):
        smoothed = table_filter.smooth(np.array(list((truth.values | draw).values())))
        variances = np.einsum("tii->ti", smoothed.covariances)[:, first:]
        below.append(stats.norm.cdf(true, smoothed.means[:, first:], np.sqrt(variances)))
    ranks = np.mean(below, axis=0)
    return {
        f"{s}, row {t + 1}": ranks[t, j] for j, s in enumerate(table_filter.states) for t in ROWS
    }


def one_sample(rng):
    truth = solvable_truth(rng)
    columns, history = draw_table(truth, YEARS, Timing(frequency="annual"), rng)
    data = lb.Data(pd.DataFrame(columns), "annual")
    try:
        seed = int(rng.integers(2**31))
        found = lb.sample(data, "likelihood", economy=ECONOMY, seed=seed, starts=1, **SAMPLER)
    except SAMPLING_FAILURES as error:
        return {"failure": str(error), "truth": truth.values}
    draws = pd.DataFrame({name: np.ravel(found.posterior[name]) for name in found.posterior})
    below = {name: int((draws[name] < truth.values[name]).sum()) for name in draws}
    ranks = {name: (k + rng.random()) / (len(draws) + 1) for name, k in below.items()}
    ranks |= state_ranks(truth, history, data, draws)
    tags = json.loads(found.posterior.attrs["warning_tags"]).values()
    warned = any(tag["kind"] == "unmixed chains" for tag in tags)
    return {"ranks": ranks, "warned": warned, "truth": truth.values}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", default="out/likelihood_ranks")
    arguments = parser.parse_args()
    records = repeat(
        one_sample,
        arguments.samples,
        seed=SEED,
        stage="ranks",
        settings=partial(dict, SAMPLER),
        workers=arguments.workers,
        out=arguments.out,
    )
    ranks = pd.DataFrame([record["ranks"] for record in records if "ranks" in record])
    inside = (ranks - 0.5).abs() < 0.45
    uniform = ranks.apply(lambda x: stats.kstest(x.dropna(), "uniform").pvalue)
    table = pd.DataFrame({"90% covers": 100 * inside.mean(), "p, uniform": uniform})
    print(markdown(table.round({"90% covers": 1, "p, uniform": 3})))
    states = inside.columns.str.contains("row")
    warned = np.array([record["warned"] for record in records if "ranks" in record])
    samples = {"all": warned | ~warned, "warned of mixing": warned, "others": ~warned}
    for label, rows in samples.items():
        for name, columns in {"parameters": ~states, "states": states}.items():
            shares = 100 * inside.loc[rows, columns].mean(axis=1)
            found = f"{shares.mean():.1f}% (standard error {shares.sem():.1f})"
            print(f"{rows.sum()} samples, {label}: {name} {found}")
    print(f"{len(records) - len(ranks)} of {len(records)} samples failed")


if __name__ == "__main__":
    with recorded():
        main()
