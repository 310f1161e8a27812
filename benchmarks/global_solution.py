"""The global solution and predictability, beside published figures. Takes about a minute."""

import time
from functools import reduce
from types import SimpleNamespace

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev, hermite_e
from scipy.special import expit, logsumexp, softmax
from tables import recorded

import lrrbayes as lb

ECONOMIES = ("bansal-yaron", "bansal-kiku-yaron")
YEARS, BATCHES = 1_000_000, 50


def yearly_moments(economy, solution):
    """Pohl, Schmedders and Wilms's, with standard errors from batches of years."""
    table = lb.simulate(YEARS, economy=economy, frequency="annual", solution=solution).frame
    zm, rm, rf = (table[name].to_numpy().reshape(BATCHES, -1) for name in ("zm", "rm", "rf"))
    batches = {
        "mean zm": zm.mean(axis=1),
        "sd zm": np.sqrt(((zm - zm.mean()) ** 2).mean(axis=1)),
        "premium": 100 * (np.exp(rm) - np.exp(rf)).mean(axis=1),
        "rate": 100 * np.expm1(rf).mean(axis=1),
    }
    return {k: f"{x.mean():.4f} ({x.std() / BATCHES**0.5:.4f})" for k, x in batches.items()}


def plain_rate_less_ours(degree, nodes, top):
    """Bansal, Kiku and Yaron's mean rate, in percent a year, from plain polynomials in the variance
    up to `top` and Gauss-Hermite nodes that ignore its floor; less that of `solve_global`."""
    solved = lb.solve_global(economy="bansal-kiku-yaron")
    p = SimpleNamespace(**solved.params)
    theta, mean = (1 - p.gamma) / (1 - 1 / p.psi), p.sigma**2

    def basis(x, variance):
        return chebyshev.chebvander2d(
            *np.broadcast_arrays(x / 0.02, 2 * variance / top - 1), [4, degree]
        )

    def next_variance(variance, shock):
        return np.maximum(mean + p.nu * (variance - mean) + p.sigma_w * shock, 0)

    mesh = np.meshgrid(0.02 * chebyshev.chebpts1(5), top * (chebyshev.chebpts1(degree + 1) + 1) / 2)
    (x, v), (shocks, weights) = (a.reshape(-1, 1) for a in mesh), hermite_e.hermegauss(nodes)
    e, w = (a.ravel() for a in np.meshgrid(shocks, shocks))
    log_weights = np.log(np.outer(weights, weights).ravel() / weights.sum() ** 2)
    now, then = basis(x, v)[:, 0], basis(p.rho * x + p.phi_e * np.sqrt(v) * e, next_variance(v, w))
    c = np.linalg.solve(now, solved.at(x=x, v=v - mean).z.fillna(solved.z_bar))
    for _ in range(30):
        terms = theta * np.logaddexp(0, then @ c) + log_weights
        terms += (1 - p.gamma) * (p.mu_c + x) + (1 - p.gamma) ** 2 * v / 2
        slopes = np.einsum("pq,pqn->pn", softmax(terms, axis=1) * expit(then @ c), then)
        c += np.linalg.solve(now - slopes, np.log(p.delta) + logsumexp(terms, 1) / theta - now @ c)
    kernel = theta * np.log(p.delta) - p.gamma * (p.mu_c + x) + p.gamma**2 * v / 2
    kernel = kernel + (theta - 1) * (np.logaddexp(0, then @ c) - (now @ c)[:, None])
    rate = np.linalg.solve(now, -logsumexp(kernel + log_weights, 1))
    draws = np.random.default_rng(0).standard_normal((5000, 1000))
    likely = reduce(next_variance, draws, np.full(1000, mean))
    return 1200 * np.mean(basis(0, likely) @ rate - solved.at(v=likely - mean).rf)


def main():
    constant = {"nu": 0, "sigma_w": 0}
    for rho in (0.95, 0.99):
        print(f"Mean W/C at rho {rho}:", lb.solve_global(constant, delta=0.9989, rho=rho).mean_wc)
    print("Test value:", lb.solve_global(constant, gamma=7.5, phi_e=0.00034 / 0.0078).existence)
    cases = [(economy, {}) for economy in (*ECONOMIES, "valuation-risk")]
    for economy, changes in [*cases, ("valuation-risk", {"nu": 0.99, "sigma_w": 5e-7})]:
        start = time.process_time()
        solved = lb.solve_global(changes, economy=economy)
        seconds, error = time.process_time() - start, max(solved.euler_errors.values())
        print(f"{economy}: degrees {solved.degrees}, Euler error {error:.1e}, {seconds:.2f} s")
    rows = {(e, s): yearly_moments(e, s) for e in ECONOMIES for s in ("log-linear", "global")}
    print(pd.DataFrame(rows).T.to_string())
    for design in ((4, 5, 4e-4), (20, 21, 6e-4)):
        print(f"Plain projection {design}: rate less ours {plain_rate_less_ours(*design):.3f}")
    data = lb.datasets.us_annual(end="2009")
    for economy in ECONOMIES:
        table = lb.implications(data, economy=economy, samples=20_000)["Predictability"].table
        print(economy, table.filter(like="R2", axis=0).round(1), sep="\n")


if __name__ == "__main__":
    with recorded():
        main()
