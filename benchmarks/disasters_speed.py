"""Processor time and peak memory of the disaster estimators at the paper's sizes.

    python benchmarks/disasters_speed.py

Each case runs in its own process, on the bundled table with ten made-up assets. The time covers
the whole estimate (detection, both steps, standard errors) but not the imports.
"""

import multiprocessing
import resource
import sys
import time
from dataclasses import replace

import numpy as np
from tables import recorded

import lrrbayes as lb

CASES = [
    ("disaster-jpm", {}),
    ("disaster-jpm", {"engine": "simulated", "simulation_length": 10**7}),
    ("disaster-mad", {"engine": "simulated", "simulation_length": 10**7}),
    ("disaster-ahb", {"histories": 400, "simulation_length": 16_000}),
]


def measure(method: str, options: dict) -> str:
    data, rng = lb.datasets.us_quarterly(), np.random.default_rng(0)
    market = data.frame["rm"]
    assets = {f"a{i}": (0.8 + i / 20) * market + rng.normal(0, 0.04, len(data)) for i in range(10)}
    data = replace(data, frame=data.frame.assign(**assets))
    lb.make_problem(data, "power-utility")
    estimate = lb.estimate
    start = time.process_time()
    found = estimate(data, method, assets="a*", **options)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{seconds:5.2f} s {megabytes:4.0f} MB  converged={found.converged}  {method} {options}"


if __name__ == "__main__":
    with recorded(), multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case in CASES:
            print(pool.apply(measure, case))
