"""Whether seeds agree on the mass of each mode of the joint quasi-posterior, on U.S. annual data.

python benchmarks/mode_masses.py [FIRST_YEAR ...] [--seeds 5]

Each mode is named by its median half-life of expected growth, and counts as long-lived if that is
over two years.
"""

import argparse
import json
import sys

import pandas as pd
from tables import markdown, recorded

import lrrbayes as lb


def one_run(first_year, seed):
    data = lb.datasets.us_annual(start=first_year)
    post = lb.sample(data, economy="valuation-risk", posterior="joint", seed=seed)
    half_life = pd.Series(post["derived"]["half_life_years"].values.ravel())
    modes = half_life.groupby(post["sample_stats"]["mode"].values.ravel())
    kinds = [tag["kind"] for tag in json.loads(post["posterior"].attrs["warning_tags"]).values()]
    return {
        "modes": modes.ngroups,
        "mass": (modes.transform("median") > 2).mean(),
        "upper": half_life.quantile(0.95),
        "warned": "unmixed chains" in kinds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("years", nargs="*", default=["1931", "1932", "1935", "1947"])
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    rows = {}
    for year in arguments.years:
        runs = pd.DataFrame([one_run(year, seed) for seed in range(arguments.seeds)])
        rows[year] = {
            "Modes": ", ".join(map(str, runs["modes"])),
            "Long-lived mass": ", ".join(f"{x:.3f}" for x in runs["mass"]),
            "Half-life's 95% quantile": ", ".join(f"{x:.0f}" for x in runs["upper"]),
            "Warned of mixing": runs["warned"].sum(),
        }
        print(year, rows[year], file=sys.stderr)
    print(markdown(pd.DataFrame(rows).T.rename_axis("From"), "{:,.0f}"))


if __name__ == "__main__":
    with recorded():
        main()
