"""Portfolios: what they cost, whether their loadings come back, and the joint test's size.

    python benchmarks/portfolios.py cost [--prices fitted]
    python benchmarks/portfolios.py size [--tables 1000] [--years 90]

Tables are annual, from Bansal, Kiku and Yaron's economy with constant volatility. Times are CPU
seconds. Run `cost` on one core, as with `taskset -c 0`.
"""

import argparse
import time
from collections import Counter

import numpy as np
import pandas as pd

import lrrbayes as lb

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
    """The total over a few tables, each with ten portfolios of which some are priced."""
    assets, truth = design(10)
    samples = [table(years, assets, truth, seed) for seed in range(tables)]
    options = {"economy": ECONOMY, "asset_prices": prices}
    lb.sample(samples[0], assets=assets[:1], draws=100, **options)  # Compiles.
    lb.estimate(samples[0], assets=assets, **options)
    rows = {}
    for name, function in (("estimate", lb.estimate), ("posterior", lb.sample)):
        chosen = {"none": {"economy": ECONOMY}, "one": options | {"assets": assets[5:6]}}
        chosen["ten"] = options | {"assets": assets}
        rows[name] = {
            count: np.mean([seconds(function, data, **own) for data in samples])
            for count, own in chosen.items()
        }
    times = pd.DataFrame(rows).T
    print(times.assign(ratio=times["ten"] / times["one"]).round(2))


def size(years, prices, tables):
    """Every table counts: one without a test is shown as such, and as not rejected."""
    assets, truth = design(3)
    loadings = pd.Series(truth).drop(list(CONSTANT))
    p_values, estimates, covered = [], [], []
    outcomes = Counter()
    start = time.process_time()
    for seed in range(tables):
        try:
            found = lb.estimate(
                table(years, assets, truth, seed),
                economy=ECONOMY,
                assets=assets,
                asset_prices=prices,
            )
        except lb.LrrbayesError as error:
            outcomes[f"failed: {error}"] += 1
            continue
        outcomes[f"{found.predictions.df} of 3 portfolios have a finite price"] += 1
        p_values.append(found.predictions.p_value)
        ends = found.interval(0.9).loc[loadings.index]
        estimates.append(found.params[loadings.index])
        covered.append(loadings.between(ends["lower"], ends["upper"]))
    print(f"{tables} tables of {years} years, in {time.process_time() - start:.0f} seconds")
    for outcome, count in sorted(outcomes.items()):
        print(f"  {outcome}: {count}")
    for level in (0.05, 0.1):
        share = np.sum(np.array(p_values) < level) / tables
        error = np.sqrt(share * (1 - share) / tables)
        print(f"The joint test at {level:.0%} rejects {share:.1%} (s.e. {error:.1%})")
    quantiles = pd.DataFrame(estimates).quantile([0.05, 0.5, 0.95]).T
    coverage = pd.DataFrame(covered).sum() / tables
    print(
        quantiles.assign(truth=loadings, coverage=coverage).to_string(float_format="{:.3g}".format)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["cost", "size"])
    parser.add_argument("--years", type=int, default=90)
    parser.add_argument("--prices", choices=["predicted", "fitted"], default="predicted")
    parser.add_argument("--tables", type=int)
    given = parser.parse_args()
    study, default = {"cost": (cost, 3), "size": (size, 1000)}[given.study]
    study(given.years, given.prices, given.tables or default)
