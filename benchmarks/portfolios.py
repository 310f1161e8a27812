"""Portfolios: what they cost, whether their loadings come back, and the joint test's size.

    python benchmarks/portfolios.py cost [--prices fitted]
    python benchmarks/portfolios.py size [--tables 500] [--years 90]

Tables are annual, from Bansal, Kiku and Yaron's economy with constant volatility. Times are CPU
seconds.
"""

import argparse
import time
from collections import Counter

import numpy as np
import pandas as pd
from tables import recorded

import lrrbayes as lb
from lrrbayes.replication.bootstrap import re_estimate
from lrrbayes.replication.engine import generator
from lrrbayes.replication.tables import parametric_draw

ECONOMY = "bansal-kiku-yaron"
CONSTANT = {"nu": 0.0, "sigma_w": 0.0}


def design(count):
    """The names of `count` portfolios, and loadings that run from growth stocks' to value's."""
    assets = [f"p{i + 1}" for i in range(count)]
    truth = dict(CONSTANT)
    for asset, place in zip(assets, np.linspace(0, 1, count), strict=True):
        truth[f"mu_d_{asset}"] = 0.001 + 0.001 * place
        truth[f"phi_{asset}"] = 2 + 4 * place
        truth[f"pi_{asset}"] = 2 + 2 * place
        truth[f"phi_d_{asset}"] = 6 + 2 * place
        truth[f"corr_{asset}"] = 0.8 - 0.4 * place
    return assets, truth


def table(years, assets, truth, seed):
    return lb.simulate(years, truth, economy=ECONOMY, assets=assets, frequency="annual", seed=seed)


def seconds(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def cost(years, prices, tables):
    """The mean over tables that have ten portfolios, with none, one or all of them."""
    assets, truth = design(10)
    samples = [table(years, assets, truth, seed) for seed in range(tables)]
    options = {"economy": ECONOMY, "asset_prices": prices}
    lb.sample(samples[0], assets=assets[:1], draws=20, chains=1, **options)  # Compiles.
    lb.estimate(samples[0], assets=assets, **options)
    for name, function in (("estimate", lb.estimate), ("posterior", lb.sample)):
        chosen = {"none": {"economy": ECONOMY}, "one": options | {"assets": assets[5:6]}}
        chosen["ten"] = options | {"assets": assets}
        times = {
            count: np.mean([seconds(function, data, **own) for data in samples])
            for count, own in chosen.items()
        }
        shown = ", ".join(f"{count} {x:.2f}" for count, x in times.items())
        print(f"{name}: {shown}; ten over one {times['ten'] / times['one']:.1f}", flush=True)


def size(years, prices, tables):
    """Every table counts: one without a test is shown as such, and as not rejected.

    The bootstrap's size is from one replication of each table, pooled over the tables (the
    warp-speed method of Giacomini, Politis and White 2013).
    """
    assets, truth = design(3)
    loadings = pd.Series(truth).drop(list(CONSTANT))
    options = {"economy": ECONOMY, "assets": assets, "asset_prices": prices}
    p_values, replicated, estimates, covered = [], [], [], []
    outcomes = Counter()
    start = time.process_time()
    for seed in range(tables):
        try:
            found = lb.estimate(table(years, assets, truth, seed), **options)
        except lb.LrrbayesError as error:
            outcomes[f"failed: {error}"] += 1
            continue
        outcomes[f"{found.predictions.df} of 3 portfolios have a finite price"] += 1
        p_values.append(found.predictions.p_value)
        ends = found.interval(0.9).loc[loadings.index]
        estimates.append(found.params[loadings.index])
        covered.append(loadings.between(ends["lower"], ends["upper"]))
        draw = parametric_draw(found.problem, found.values)
        record = re_estimate(found.problem.started_at(found.values), draw, generator(0, seed))
        replicated += record.get("predictions", [])
    print(f"{tables} tables of {years} years, in {time.process_time() - start:.0f} seconds")
    outcomes["bootstrap replications with a test"] = len(replicated)
    for outcome, count in sorted(outcomes.items()):
        print(f"  {outcome}: {count}")
    for level in (0.05, 0.1):
        limits = {"chi-square": level, "bootstrap": np.quantile(replicated, level)}
        for name, limit in limits.items():
            share = np.sum(np.array(p_values) < limit) / tables
            error = np.sqrt(share * (1 - share) / tables)
            print(f"At {level:.0%} the {name} test rejects {share:.1%} (s.e. {error:.1%})")
    quantiles = pd.DataFrame(estimates).quantile([0.05, 0.5, 0.95]).T
    shown = quantiles.assign(truth=loadings, coverage=pd.DataFrame(covered).sum() / tables)
    print(shown.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["cost", "size"])
    parser.add_argument("--years", type=int, default=90)
    parser.add_argument("--prices", choices=["predicted", "fitted"], default="predicted")
    parser.add_argument("--tables", type=int)
    given = parser.parse_args()
    study, default = {"cost": (cost, 1), "size": (size, 500)}[given.study]
    with recorded():
        study(given.years, given.prices, given.tables or default)
