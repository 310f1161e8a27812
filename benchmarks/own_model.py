"""A user's simulator beside estimagic, and the coverage of simulated and quantile moments.

pip install ".[benchmarks]"
python benchmarks/own_model.py [speed] [simulator] [quantile]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from tables import recorded

import lrrbayes as lb

TRUTH = pd.Series({"intercept": 2.0, "slope": -1.0, "sd": 1.5})
START = {"intercept": 1.0, "slope": 0.0, "sd": 1.0}
ROWS, SAMPLES = 500, 200


def simulate(p, data, n, rng):
    x, noise = rng.normal(size=(2, n))
    return pd.DataFrame({"y": p["intercept"] + p["slope"] * x + p["sd"] * noise, "x": x})


def statistics(frame):
    return pd.Series(_means(frame["y"], frame["x"]))


def quick_statistics(frame):
    """The same numbers without pandas' overhead, for the many samples of a coverage study."""
    return _means(*frame.to_numpy().T)


def _means(y, x):
    products = {"y": y, "x": x, "yx": y * x, "yy": y**2, "xx": x**2}
    return {name: column.mean() for name, column in products.items()}


def by_simulation(data, statistics=statistics):
    parameters = [lb.Parameter(k, 0 if k == "sd" else -np.inf, start=x) for k, x in START.items()]
    return lb.estimate(lb.Problem.from_simulator(simulate, statistics, data, parameters))


def by_estimagic(data):
    """As in its tutorial, with its default bootstrap, and as many simulated rows as ours."""
    import estimagic
    import optimagic

    def simulated(p):
        return statistics(simulate(p, None, 10 * len(data), np.random.default_rng(0)))

    covariance = estimagic.get_moments_cov(data, statistics, bootstrap_kwargs={"seed": 0})
    bounds = optimagic.Bounds(lower={"intercept": -np.inf, "slope": -np.inf, "sd": 1e-10})
    found = estimagic.estimate_msm(
        simulated,
        statistics(data),
        covariance,
        START,
        "scipy_lbfgsb",
        bounds=bounds,
        weights="optimal",
    )
    return pd.DataFrame({"estimate": found.params, "std_error": found.se()})


def speed():
    data = simulate(TRUTH, None, ROWS, np.random.default_rng(0))
    runs = {"lrrbayes": lambda data: by_simulation(data).to_frame(), "estimagic": by_estimagic}
    for name, run in runs.items():
        print(name, run(data)[["estimate", "std_error"]].round(3), sep="\n")
    # In turn, so that both meet the same load on the machine.
    seconds = {name: [] for name in runs}
    for seed in range(1, 8):
        data = simulate(TRUTH, None, ROWS, np.random.default_rng(seed))
        for name, run in runs.items():
            began = time.process_time()
            run(data)
            seconds[name].append(time.process_time() - began)
    print("Median seconds of CPU:", pd.DataFrame(seconds).median().round(2).to_dict())


def coverage(estimate, truth):
    """Every sample counts, converged or not."""
    runs = [estimate(np.random.default_rng(seed)) for seed in range(SAMPLES)]
    ends = [run.interval(0.9) for run in runs]
    table = {
        "90% interval covers": np.mean(
            [(x["lower"] < truth) & (truth < x["upper"]) for x in ends], 0
        ),
        "median s.e.": np.median([run.std_errors for run in runs], axis=0),
        "sd of estimates": np.std([run.params for run in runs], axis=0),
    }
    print(pd.DataFrame(table, truth.index).round(3))
    print("J rejects at 5%:", np.mean([run.steps["moments"].j_pvalue < 0.05 for run in runs]))
    print("not converged:", sum(not run.converged for run in runs))


def simulator():
    coverage(lambda rng: by_simulation(simulate(TRUTH, None, ROWS, rng), quick_statistics), TRUTH)


def quantile():
    """A median regression with an endogenous regressor and two instruments."""

    def estimate(rng):
        first, second, shared, own = rng.normal(size=(4, ROWS))
        x, z = first + second / 2 + shared, np.c_[np.ones(ROWS), first, second]
        y = 2 - x + 0.6 * shared + 0.8 * own

        def moments(p, _):
            return z * (0.5 - (y <= p["intercept"] + p["slope"] * x))[:, None]

        names = ["intercept", "slope"]
        return lb.estimate(lb.Problem.from_moments(moments, z, names, covariance="iid"))

    coverage(estimate, TRUTH[:2])


def main():
    warnings.simplefilter("ignore", FutureWarning)
    for study in (speed, simulator, quantile):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            print(f"\n{study.__name__}")
            study()


if __name__ == "__main__":
    with recorded():
        main()
