"""Constantinides and Ghosh's (2008) tables beside ours, and what explains the differences.

    python benchmarks/constantinides_paper.py [FOLDER] [--simulate]

FOLDER holds, at any depth, the publishers' files named in `FILES`. Without it only the tables
that need no portfolios are made, from the bundled data.
"""

import argparse
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from tables import recorded

import lrrbayes as lb
from lrrbayes import build_data
from lrrbayes.study import Study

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
NAMES = ("delta", "gamma", "psi", "mu_c", "mu_d", "phi", "phi_d")
NAMES += ("rho", "phi_e", "sigma", "nu", "sigma_w")
ESTIMATES = {
    2: (0.99, 8, 0.6, 0.015, 0.014, 2.734, 2.84, 0.9, 0.307, 0.016, 0.7, 3.2e-5),
    9: (0.99, 6, 1.2, 0.013, 0.023, 1.93, 3.059, 0.9, 0.327, 0.010, 0.7, 3.4e-6),
    10: (0.99, 6, 1.5, 0.013, 0.023, 1.93, 3.059, 0.95, 0.227, 0.020, 0.7, 3.4e-6),
    15: (0.97, 10, 0.9, 0.004, 0.006, 1.371, 2.286, 0.75, 0.113, 0.047, 0.7, 8.9e-5),
}
MODELS = Path(__file__).parents[1] / "models"
PAPER_DATA = {"risk_free": "realised", "deflator": "consumption", "dividends": "flow"}


@cache
def table_for(start: str, end: str, paths: tuple[Path, ...], **options: str) -> lb.Data:
    """Built from `paths`, or the bundled table, whose annual ex-ante rate starts in 1931."""
    if paths:
        frequency = "quarterly" if "Q" in start else "annual"
        return build_data(paths, frequency=frequency, start=start, end=end, **options)
    options = {key: value for key, value in options.items() if key == "risk_free"}
    if "Q" in start:
        return lb.datasets.us_quarterly(start, end, **options)
    return lb.datasets.us_annual(start if options else max(start, "1931"), end, **options)


def summary(data: lb.Data, **options: object) -> dict[str, object]:
    """One line about one estimate."""
    began = time.process_time()
    estimate = lb.estimate(data, **{"bandwidth": 2, **options})
    seconds, (step,) = time.process_time() - began, estimate.steps.values()
    errors, states = (exhibit.table for exhibit in estimate.exhibits()[:2])
    theirs = estimate.paper_tables()[0].table["the paper's"]
    shown = estimate.params.filter(["delta", "gamma", "psi", "rho", "c1", "c2", "c3", "c4"])
    return {
        **shown,
        "rm": errors["error"]["rm"],
        "rf": errors["error"]["rf"],
        "criterion": step.criterion,
        "J": step.j_statistic,
        "df": step.j_df,
        "p": step.j_pvalue,
        **dict(zip(("their J", "their df", "their p"), theirs, strict=True)),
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
    parser.add_argument("--simulate", action="store_true", help="add Table 2's critical values")
    arguments = parser.parse_args()
    folder = arguments.folder
    paths = tuple(next(folder.rglob(name), None) for name in FILES) if folder else ()
    if None in paths:
        parser.error(f"{folder} has no {FILES[paths.index(None)]}")

    paper = Study.read(MODELS / "constantinides_paper.toml")
    ours, theirs, at_theirs = {}, {}, {}
    for number, (start, end, options, printed) in TABLES.items():
        if "assets" in options and not paths:
            continue
        label, free = f"{number}: {start}-{end}", "kernel" in options
        data = table_for(start, end, paths if "assets" in options else ())
        ours[label] = {"paper J": printed, **summary(data, **options)}
        data = table_for(start, end, paths, **PAPER_DATA)
        options = options | ({"centred": False} if free else paper.options)
        theirs[label] = {"paper J": printed, **summary(data, **options)}
        if number in ESTIMATES:
            fixed = dict(zip(NAMES, ESTIMATES[number], strict=True))
            try:
                at_theirs[label] = {"paper J": printed, **summary(data, **options, fixed=fixed)}
            except lb.LrrbayesError as error:
                print(f"At the estimates of Table {number}: {error}")
    ours["2: 500 starts"] = summary(table_for("1930", "2006", ()), **PLAIN, starts=500)
    show("Our set-up, by the paper's table", ours)
    show("The paper's set-up", theirs)
    show("At the paper's estimates", at_theirs)
    for name in ("paper", "two_assets") if arguments.simulate else ():
        study = Study.read(MODELS / f"constantinides_{name}.toml")
        estimate = lb.estimate(study.table(), study.method, **study.options)
        boot = estimate.bootstrap(**study.bootstrap, seed=study.seed, workers=1)
        for exhibit in estimate.paper_tables(boot):
            print(
                f"\n{name}: {exhibit.title}\n{exhibit.table.round(4)}\n{boot.failures}", flush=True
            )


if __name__ == "__main__":
    with recorded():
        main()
