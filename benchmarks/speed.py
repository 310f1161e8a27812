"""The timings and ratios of docs/speed.md, in one run of about six minutes on an idle machine.

pip install ".[benchmarks]"
python benchmarks/speed.py
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import lrrbayes as lb
from lrrbayes.economies.affine.catalogue import ECONOMIES

CALIBRATION = ECONOMIES["bansal-yaron"].calibration
MACRO = list(CALIBRATION)[:-3]
MONTHS = 1_000_000


def seconds(function, *arguments, **settings):
    start = time.perf_counter()
    function(*arguments, **settings)
    return time.perf_counter() - start


def megabytes(function, *arguments, **settings):
    tracemalloc.start()
    function(*arguments, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def the_papers_way(data):
    """Step two alone: Nelder-Mead on a NumPy simulation, from Grammig and Schaub's second start.

    It is given the true macro parameters, stored shocks and our compiled solution.
    """
    import estimagic

    macro = {name: CALIBRATION[name] for name in MACRO[:7]}
    eta, e, u = np.random.default_rng(0).standard_normal((3, MONTHS))
    evaluations = []

    def moments(Rf, premium, zm, discount, mean_premium):
        slope = np.cov(Rf, zm)[0, 1] / zm.var(ddof=1)
        return np.array(
            [discount, mean_premium, np.mean(premium**2), slope, zm.mean(), np.mean(zm**2)]
        )

    def simulated(params):
        evaluations.append(params)
        delta, gamma, psi = params
        try:
            s = lb.solve(**macro, nu=0, sigma_w=0, delta=delta, gamma=gamma, psi=psi)
        except lb.LrrbayesError:
            return np.full(6, 1e3)
        sigma, theta = macro["sigma"], (1 - gamma) / (1 - 1 / psi)
        x = lfilter([macro["phi_e"] * sigma], [1, -macro["rho"]], e)
        g = macro["mu_c"] + x[:-1] + sigma * eta[1:]
        gd = macro["mu_d"] + macro["phi"] * x[:-1] + macro["phi_d"] * sigma * u[1:]
        z, zm = s.z_bar + s.A1 * x, s.zm_bar + s.A1_m * x
        ra = s.kappa0 + s.kappa1 * z[1:] - z[:-1] + g
        Rf = np.exp(s.mean_rf + s.A1_f * x[:-1])
        premium = np.exp(s.kappa0_m + s.kappa1_m * zm[1:] - zm[:-1] + gd) - Rf
        M = np.exp(theta * np.log(delta) - theta / psi * g + (theta - 1) * ra)
        return moments(Rf, premium, zm[:-1], M.mean(), -np.cov(M, premium)[0, 1] / M.mean())

    rm, rf, zm = data.columns("rm", "rf", "zm").T
    Rf, premium = np.exp(rf[1:]), np.exp(rm[1:]) - np.exp(rf[1:])
    observed = moments(Rf, premium, zm[:-1], np.mean(1 / Rf), premium.mean())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = estimagic.estimate_msm(
            simulated,
            observed,
            np.eye(6),
            np.array([0.99, 12, 1.2]),
            optimize_options={"algorithm": "scipy_neldermead"},
            weights="identity",
        )
    print(f"  (the papers' way: {len(evaluations)} evaluations, ending at {result.params})")


def command_line():
    def run(*arguments, **environment):
        command = [sys.executable, "-m", "lrrbayes", *arguments]
        settings = {"check": True, "capture_output": True, "env": {**os.environ, **environment}}
        return seconds(subprocess.run, command, **settings)

    with tempfile.TemporaryDirectory() as folder:
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pt",
        }
        return {
            "lrrbayes --help, s": run("--help"),
            "lrrbayes fit, cold, s": run("fit", "--out", f"{folder}/a", **caches),
            "lrrbayes fit, warm, s": run("fit", "--out", f"{folder}/b", **caches),
            "its largest process, MB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
            / 1024,
        }


def library():
    tables = [lb.simulate(1000, seed=seed, pd_basis="period") for seed in range(21)]
    data, long = tables[1], {"engine": "simulated", "simulation_length": MONTHS}
    estimate = lb.estimate(tables[0])
    lb.estimate(tables[0], engine="simulated")
    lb.sample(tables[0], draws=50)
    found = {"estimate, s": statistics.median(seconds(lb.estimate, t) for t in tables[1:])}
    found["the papers' way, s"] = seconds(the_papers_way, data)
    found["ratio"] = found["the papers' way, s"] / found["estimate, s"]
    known = {name: CALIBRATION[name] for name in MACRO[:7]}
    for label, options in (("step two", {"fixed": known}), ("both steps", {})):
        found[f"simulated engine, {label}, s"] = spent = seconds(
            lb.estimate, data, **long, **options
        )
        found[f"ratio, {label}"] = found["the papers' way, s"] / spent
    step = lb.make_problem(data, **long).steps[1]
    theta = np.array([list(estimate.values.values())])
    step.implied(theta)
    for count in (2, 20):
        found[f"{count} simulations, MB"] = megabytes(step.implied, theta.repeat(count, axis=0))
    found["sample, s"] = statistics.median(seconds(lb.sample, t) for t in tables[1:6])
    found["sample, U.S. data, s"] = seconds(lb.sample, lb.datasets.us_quarterly())
    estimate.bootstrap(8, workers=2)
    one, two = (seconds(estimate.bootstrap, 400, workers=workers) for workers in (1, 2))
    found |= {"400 replications, one worker, s": one, "two workers, s": two, "speed-up": one / two}
    for n in (1000, 10_000, 100_000):
        table = lb.simulate(n, seed=1)
        lb.estimate(table)
        found[f"estimate, T = {n}, s"] = min(seconds(lb.estimate, table) for _ in range(3))
        found[f"estimate, T = {n}, MB"] = megabytes(lb.estimate, table)
    return found


if __name__ == "__main__":
    for part in (command_line, library):
        if not sys.argv[1:] or part.__name__ in sys.argv:
            print(pd.Series(part()).to_string(float_format="{:.4g}".format), flush=True)
