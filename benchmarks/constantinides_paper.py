"""Constantinides and Ghosh's (2008) tables beside ours, and what explains the differences.

    python benchmarks/constantinides_paper.py [FOLDER]

FOLDER holds, at any depth, the publishers' files named in `FILES`. Without it only the tables
that need no portfolios are made, from the bundled data.
"""

import argparse
import time
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

import lrrbayes as lb
from lrrbayes.data.build import build_data

FILES = (
    "Section2All_xls.xlsx",
    "PredictorData2023.xlsx",
    "Portfolios_Formed_on_ME.csv",
    "Portfolios_Formed_on_BE-ME.csv",
    "6_Portfolios_2x3_202002.csv",
    "6_Portfolios_2x3_Wout_Div_202002.csv",
)
SIX, FREE = {"assets": "size-value"}, {"kernel": "free"}
PLAIN, COINTEGRATED = {"method": "observable-sdf"}, {"method": "cointegrated"}
# By the paper's table: the span, the options, and its J.
TABLES = {
    2: ("1930", "2006", PLAIN, 10.41),
    9: ("1947", "2006", PLAIN, 15.06),
    10: ("1947", "1991", PLAIN, 15.48),
    15: ("1947Q2", "2006Q3", PLAIN, 75.35),
    4: ("1930", "2006", PLAIN | SIX, 12.93),
    11: ("1947", "2006", PLAIN | SIX, 18.04),
    16: ("1947Q2", "2006Q3", PLAIN | SIX, 53.13),
    7: ("1930", "2006", COINTEGRATED, 12.76),
    12: ("1947", "2006", COINTEGRATED, 13.57),
    13: ("1947", "1991", COINTEGRATED, 12.32),
    8: ("1930", "2006", COINTEGRATED | SIX, 13.73),
    14: ("1947", "2006", COINTEGRATED | SIX, 11.08),
    3: ("1930", "2006", PLAIN | FREE, 0.16),
    5: ("1930", "2006", PLAIN | FREE | SIX, 7.15),
    6: ("1930", "2006", PLAIN | FREE | SIX | {"spread": "value-growth"}, 6.44),
}
TABLE_2 = {"mu_c": 0.015, "mu_d": 0.014, "rho": 0.9, "phi_e": 0.307, "sigma": 0.016, "phi": 2.734}
TABLE_2 |= {"phi_d": 2.84, "nu": 0.7, "sigma_w": 3.2e-5, "delta": 0.99, "gamma": 8, "psi": 0.6}
GRID = {"delta": [0.95, 0.99], "gamma": [2, 10], "psi": [0.3, 1.5], "rho": [0.1, 0.95]}


def table_for(start: str, end: str, paths: list[Path]) -> lb.Data:
    """Built from `paths`, or the bundled table, whose annual rows start in 1931."""
    if paths:
        frequency = "quarterly" if "Q" in start else "annual"
        return build_data(paths, frequency=frequency, start=start, end=end)
    if "Q" in start:
        return lb.datasets.us_quarterly(start, end)
    return lb.datasets.us_annual(max(start, "1931"), end)


def with_ex_post_rate(data: lb.Data) -> lb.Data:
    """The bundled annual table with the bill's realised real return as `rf`."""
    levels = pd.read_csv(files("lrrbayes.data") / "bundle" / "us_annual_levels.csv", index_col=0)
    real = np.log1p(levels["bill_return"] / 100) - np.log(levels["cpi"]).diff()
    return replace(data, frame=data.frame.assign(rf=real[data.frame.index.year].to_numpy()))


def summary(data: lb.Data, **options: object) -> dict[str, object]:
    """One line about one estimate."""
    began = time.process_time()
    estimate = lb.estimate(data, bandwidth=2, **options)
    seconds, (step,) = time.process_time() - began, estimate.steps.values()
    errors, states = (exhibit.table for exhibit in estimate.exhibits()[:2])
    shown = estimate.params.filter(["delta", "gamma", "psi", "rho", "c1", "c2", "c3", "c4"])
    return {
        **shown,
        "rm": errors["error"]["rm"],
        "rf": errors["error"]["rf"],
        "criterion": step.criterion,
        "J": step.j_statistic,
        "df": step.j_df,
        "p": step.j_pvalue,
        "negative": (states["variance"] < 0).mean() if "variance" in states else np.nan,
        "converged": step.converged,
        "seconds": seconds,
    }


def show(title: str, rows: dict) -> None:
    """Print a table with a row for each estimate."""
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format, na_rep='')}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder
    paths = [next(folder.rglob(name), None) for name in FILES] if folder else []
    if None in paths:
        parser.error(f"{folder} has no {FILES[paths.index(None)]}")

    rows, tables = {}, {}
    for number, (start, end, options, paper) in TABLES.items():
        key = start, end, "assets" in options
        if key[2] and not paths:
            continue
        if key not in tables:
            tables[key] = table_for(start, end, paths if key[2] else [])
        rows[f"{number}: {start}-{end}"] = {"paper J": paper, **summary(tables[key], **options)}
    show("By the paper's table", rows)

    data = tables["1930", "2006", False]
    realised, unlimited = with_ex_post_rate(data), PLAIN | {"limits": False}
    variants = {
        "500 starts": summary(data, **PLAIN, starts=500),
        "no limits": summary(data, **unlimited),
        "the grid's ranges": summary(data, **unlimited, bounds=GRID),
        "the grid's ranges, realised rf": summary(realised, **unlimited, bounds=GRID),
        "the paper's estimates": summary(data, **unlimited, fixed=TABLE_2),
        "the paper's estimates, realised rf": summary(realised, **unlimited, fixed=TABLE_2),
    }
    show("Table 2 in other ways", variants)
    free = summary(realised, **PLAIN, **FREE)
    show("Table 3 in another way", {"realised rf": free})


if __name__ == "__main__":
    main()
