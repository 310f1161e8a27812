"""How well the sieve recovers an economy whose continuation value is known in closed form.

python benchmarks/sieve_recovery.py
"""

import pandas as pd
from tables import recorded

import lrrbayes as lb
from lrrbayes.economies.sieve import Innovations, fitted, simulate_economy

GROWTH = Innovations.from_state_space(mu=0.005, phi=0.8, C=[0.01, 0], D=[0, 0.004])
TRUTH = {"delta": 0.99, "gamma": 5.0}
# Periods, samples, and the options that fix psi at its true value or leave it free.
UNIT = {"fixed": {"psi": 1}}
CASES = [
    (213, 40, UNIT),
    (2000, 30, UNIT),
    (20_000, 6, UNIT),
    (20_000, 2, {}),
]


def one(n: int, seed: int, options: dict) -> dict[str, float]:
    data = simulate_economy(GROWTH, n, **TRUTH, seed=seed)
    columns = {"assets": ["rf", "r?"], "instruments": ["x", "g"]}
    found = lb.estimate(data, "sieve", **columns, starts=1, **options)
    fit, truth, ends = fitted(found), data.frame["log_value"].iloc[1:], found.interval(0.9)
    return {
        **found.params,
        "se gamma": found.std_errors["gamma"],
        **{f"covers {k}": ends["lower"][k] < v < ends["upper"][k] for k, v in TRUTH.items()},
        "lag slope": fit.slopes["lag"],
        "growth slope": fit.slopes["growth"],
        "path error": (fit.series["log_value"] - truth).std() / truth.std(),
        "converged": found.converged,
    }


def main() -> None:
    slope = GROWTH.log_value(**TRUTH)[1] * GROWTH.gain
    print(f"Truth: {TRUTH}, psi 1, lag slope {GROWTH.memory:.2f}, growth slope {slope:.2f}")
    for n, samples, options in CASES:
        table = pd.DataFrame([one(n, seed, options) for seed in range(samples)], dtype=float)
        shown = table.agg(["mean", "median", "std"]) if options else table
        print(
            f"{samples} samples of {n} periods, {options}",
            shown.round(4).to_string(),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    with recorded():
        main()
