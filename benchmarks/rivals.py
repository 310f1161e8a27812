"""The accuracy and the cost of the habit and the disaster economies.

    python benchmarks/rivals.py moments [--points 12]
    python benchmarks/rivals.py recovery [--fix p_bar psi]
    python benchmarks/rivals.py coverage --economy habit [--tables 100] [--out FOLDER]
    python benchmarks/rivals.py speed [--economy valuation-risk] [--posterior]

`speed` counts CPU seconds, and also runs on release 0.3.0 for an economy that it has. Run it twice
for the posterior, as the first run compiles.
"""

import argparse
import time

import numpy as np
import pandas as pd
from tables import markdown, recorded

import lrrbayes as lb

GROWTH = {"mu_c": 0.0017, "sigma": 0.006, "mu_d": 0.0015, "pi": 2.5, "phi_d": 5.0}
# Neither is a published calibration.
TRUTHS = {
    "habit": GROWTH | {"rho_s": 0.992, "b": 0.001, "gamma": 3.0, "delta": 0.992},
    "time-varying-disasters": GROWTH
    | {"phi": 2.0, "p_bar": 0.0015, "p_sd": 0.001, "rho_p": 0.99}
    | {"delta": 0.998, "gamma": 3.2, "psi": 1.3},
}
GROWTH_BOX = {"sigma": (0.004, 0.008), "mu_d": (0, 0.003), "pi": (1, 3), "phi_d": (1, 7)}
BOXES = {
    "habit": {"rho_s": (0.98, 0.995), "b": (0.0002, 0.002), "gamma": (1.2, 6)},
    "time-varying-disasters": {"phi": (1.5, 3), "p_bar": (0.001, 0.003), "p_sd": (0.0005, 0.002)}
    | {"rho_p": (0.97, 0.995), "gamma": (2, 3.5), "psi": (0.6, 2)},
}
YEARS = 100_000
LAGS = np.array([0, 1, 5])


def gaps(economy, values):
    """The largest gaps between the exact yearly moments and those of a long table."""
    from lrrbayes.data.observables import Timing
    from lrrbayes.implied.solution import timed_at

    exact = lb.solve(values, economy=economy).moments("annual")
    table = lb.simulate(YEARS, values, economy=economy, frequency="annual").frame
    table = table.assign(**{"rm-rf": table["rm"] - table["rf"]})[exact.index]
    pairs = [(a, b) for a in table for b in table]
    timed = timed_at(economy, values, Timing(frequency="annual"))
    implied = timed.autocovariances(np.array(list(values.values())), pairs, LAGS)
    correlations = [
        x / (exact["sd"][a] * exact["sd"][b]) - [table[a].corr(table[b].shift(k)) for k in LAGS]
        for (a, b), x in zip(pairs, implied, strict=True)
    ]
    return {
        "means, in sds": ((table.mean() - exact["mean"]) / exact["sd"]).abs().max(),
        "sds, relative": (table.std() / exact["sd"] - 1).abs().max(),
        "correlations": np.abs(correlations).max(),
    }


def moments(points):
    economies = {name: lb.solve(economy=name).economy for name in BOXES}
    economies["the same, with disasters"] = lb.disaster_economy(disasters_in_sample=True)
    rows = {}
    for label, economy in economies.items():
        rng = np.random.default_rng(0)
        found = []
        unsolved = 0
        while len(found) < points:
            box = GROWTH_BOX | BOXES[economy.name]
            p = economy.values({name: rng.uniform(*ends) for name, ends in box.items()})
            if "b" in p:
                precaution = (p["gamma"] * (1 - p["rho_s"]) - p["b"]) / 2
                p["delta"] = np.exp(p["gamma"] * p["mu_c"] - precaution - 0.015 / 12)
            try:
                found.append(gaps(economy, p))
            except lb.NoSolutionError:
                unsolved += 1
        rows[label] = {**pd.DataFrame(found).max(), "points without a solution": str(unsolved)}
    print(f"The largest gaps at {points} points, each simulated for {YEARS:,} years.")
    print(markdown(pd.DataFrame(rows).T, "{:.3f}"))


def recovery(economies, fix):
    for name in economies:
        data = lb.simulate(10_000, TRUTHS[name], economy=name, frequency="annual")
        fixed = {key: value for key, value in TRUTHS[name].items() if key in fix}
        estimate = lb.estimate(data, economy=name, fixed=fixed)
        table = pd.DataFrame({"estimate": estimate.params, "s.e.": estimate.std_errors})
        table.insert(0, "truth", pd.Series(TRUTHS[name]))
        table["error, in s.e."] = (table["estimate"] - table["truth"]) / table["s.e."]
        print(markdown(table.rename_axis(f"{name}, 10,000 years"), "{:.4g}"))
        print(*estimate.warnings, sep="\n")


def coverage(economies, tables, out):
    for name in economies:
        study = lb.montecarlo(
            "gmm-smm",
            tables,
            n=len(lb.datasets.us_annual()),
            frequency="annual",
            economy=name,
            params=TRUTHS[name],
            inference="posterior",
            sampler={"draws": 200, "chains": 2, "tune": 300},
            out=out and f"{out}/{name}",
        )
        print(study)


def seconds(function, repeats=1):
    start = time.process_time()
    for _ in range(repeats):
        function()
    return (time.process_time() - start) / repeats


def speed(economies, posterior):
    data = lb.datasets.us_annual()
    rows = {}
    for name in economies:
        problem = lb.make_problem(data, economy=name)
        values = lb.solve(TRUTHS.get(name), economy=name).params
        point = [values[p.name] for step in problem.steps for p in step.parameters]
        implied = problem.steps[1].implied
        rows[name] = {}
        for size in (1, 500):
            theta = np.tile(point, (size, 1))
            assert np.isfinite(implied(theta)).all()
            each = min(seconds(lambda: implied(theta), 10) for _ in range(5)) / size  # noqa: B023
            rows[name][f"microseconds a point, batch of {size}"] = 1e6 * each
        if posterior:
            rows[name]["posterior, s"] = seconds(lambda: lb.sample(problem))  # noqa: B023
    print(markdown(pd.DataFrame(rows).T.rename_axis(f"lrrbayes {lb.__version__}"), "{:.1f}"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["moments", "recovery", "coverage", "speed"])
    parser.add_argument("--economy", action="append")
    parser.add_argument("--points", type=int, default=12)
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--fix", nargs="*", default=[])
    parser.add_argument("--out")
    parser.add_argument("--posterior", action="store_true")
    given = parser.parse_args()
    economies = given.economy or list(TRUTHS)
    if given.part == "moments":
        moments(given.points)
    elif given.part == "recovery":
        recovery(economies, given.fix)
    elif given.part == "coverage":
        coverage(economies, given.tables, given.out)
    else:
        speed(economies, given.posterior)


if __name__ == "__main__":
    with recorded():
        main()
