"""The timings that speed.py takes inside Python, of whichever lrrbayes it puts on the path.

python benchmarks/speed_library.py PART ...    # prints JSON
"""

import json
import statistics
import sys
import time
import tracemalloc
import warnings

import arviz as az
import numpy as np
from scipy.signal import lfilter

import lrrbayes as lb

# Bansal and Yaron's (2004) calibration.
MACRO = {"mu_c": 0.0015, "mu_d": 0.0015, "rho": 0.979, "phi_e": 0.044, "sigma": 0.0078}
MACRO |= {"phi": 3.0, "phi_d": 4.5}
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

    macro = MACRO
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
    print(f"{len(evaluations)} evaluations, ending at {result.params}", file=sys.stderr)


def table(seed, n=1000):
    return lb.simulate(n, seed=seed, pd_basis="period")


def estimates():
    tables = [table(seed) for seed in range(21)]
    lb.estimate(tables[0])
    times = (min(seconds(lb.estimate, one) for _ in range(3)) for one in tables[1:])
    found = {"An estimate, T = 1000, s": statistics.median(times)}
    for n in (1000, 10_000, 100_000):
        lb.estimate(long := lb.simulate(n, seed=1))
        found[f"One table, T = {n}, s"] = min(seconds(lb.estimate, long) for _ in range(5))
        found[f"One table, T = {n}, MB"] = megabytes(lb.estimate, long)
    return found


def effective_draws_a_second(data, seed):
    start = time.perf_counter()
    posterior = lb.sample(data, financial_moments="none", seed=seed)
    spent, sizes = time.perf_counter() - start, az.ess(posterior)
    return min(float(sizes[name]) for name in MACRO) / spent


def samples():
    found = {}
    for label, data in (("U.S. quarterly", lb.datasets.us_quarterly()), ("T = 1000", table(1))):
        lb.sample(data, draws=50)
        times = [seconds(lb.sample, data, seed=seed) for seed in range(5)]
        rates = [effective_draws_a_second(data, seed) for seed in range(5)]
        found[f"lb.sample, {label}, s"] = statistics.median(times)
        found[f"Step one's effective draws a second, {label}"] = statistics.median(rates)
    return found


def posteriors():
    """The demo's economy. The release has no likelihood, so its two-step time stands for that."""
    data, demo = lb.datasets.us_annual(), {"economy": "valuation-risk"}
    found = {}
    for method in ("gmm-smm", "likelihood"):
        label = f"lb.sample of valuation-risk, {method}, s"
        if method == "likelihood" and not hasattr(lb, "race"):
            found[label] = next(iter(found.values()))
            continue
        lb.sample(data, method, draws=20, tune=20, chains=1, **demo)
        times = [seconds(lb.sample, data, method, seed=seed, **demo) for seed in range(3)]
        found[label] = statistics.mean(times)
    return found


def workers():
    estimate = lb.estimate(table(0))
    for count in (1, 2):
        estimate.bootstrap(16, workers=count)
    one, two = (seconds(estimate.bootstrap, 400, workers=count) for count in (1, 2))
    return {"400 replications, one worker, s": one, "Two workers' speed over one's": one / two}


def simulation():
    data, long = table(1), {"engine": "simulated", "simulation_length": MONTHS}
    lb.estimate(data, engine="simulated")
    return {
        "Step two the papers' way, s": seconds(the_papers_way, data),
        "Step two by the simulated engine, s": seconds(lb.estimate, data, fixed=MACRO, **long),
    }


if __name__ == "__main__":
    parts = [globals()[name]() for name in sys.argv[1:]]
    print(json.dumps({label: value for part in parts for label, value in part.items()}))
