"""Both of Constantinides and Ghosh's estimators on one long simulated sample each.

python benchmarks/constantinides_recovery.py [YEARS]
"""

import argparse

import pandas as pd
from tables import recorded

import lrrbayes as lb
from lrrbayes.economies import cointegrated

SHARED = {"mu_c": 0.02, "rho": 0.85, "phi_e": 0.4, "sigma": 0.014, "nu": 0.8, "sigma_w": 2.5e-5}
SHARED |= {"delta": 0.975, "gamma": 6.0, "psi": 1.6}
TRUTH = {
    "observable-sdf": SHARED | {"mu_d": 0.015, "phi": 3.5, "phi_d": 4.5},
    "cointegrated": SHARED | {"rho_s": 0.8, "lambda_sx": 3.0, "phi_s": 4.5},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("years", nargs="?", type=int, default=30_000)
    years = parser.parse_args().years
    for method, truth in TRUTH.items():
        flag = method == "cointegrated"
        data = cointegrated.simulate(years, truth, seed=1, frequency="annual", cointegrated=flag)
        estimate = lb.estimate(data, method)
        table = estimate.to_frame()[["estimate", "std_error"]].assign(truth=pd.Series(truth))
        step = estimate.steps["joint"]
        print(f"\n{method}: J = {step.j_statistic:.2f} on {step.j_df} degrees of freedom")
        print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    with recorded():
        main()
