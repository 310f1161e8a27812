"""The J test's size and power, and each interval's coverage: the tables of docs/accuracy.md.

    python benchmarks/calibration.py [PATTERN ...] [--kinds KIND ...] [--replications 200]

Patterns such as 'monthly-*' choose among the designs of calibration_designs.py. The sandwich,
which brings the J test, is measured on all of them, and the other intervals on those of the
default estimator, unless --kinds says otherwise. The kind `quadratic` is the posterior with
misfit="none", against which the default's widths are measured on the same tables. Replications
are stored under out/calibration, so the same command resumes, and --stored prints what is there
without running anything.
"""

import argparse
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd
from calibration_designs import BANSAL_YARON, DEFAULT, DESIGNS, WRONG
from tables import markdown, recorded

import lrrbayes as lb
from lrrbayes.results.fit import INFERENCES

SEED = 2026
KINDS = (*INFERENCES, "quadratic")
SAMPLER = {"draws": 400, "chains": 1, "tune": 150}


def kinds_of(name):
    if name == "demo":
        return ["sandwich", "posterior", "quadratic"]
    return KINDS if name in DEFAULT else ["posterior" if "priors" in name else "sandwich"]


def run(name, kind, folder, arguments):
    if arguments.stored:
        return lb.load(folder) if folder.exists() else None
    settings = {
        "posterior": {"sampler": SAMPLER},
        "quadratic": {"sampler": SAMPLER | {"misfit": "none"}, "inference": "posterior"},
        "bootstrap": {"bootstrap": {"replications": arguments.bootstrap}, "starts": 2},
    }
    design = DESIGNS[name]() | {"inference": kind} | settings.get(kind, {})
    count, workers = arguments.replications, arguments.workers
    return lb.montecarlo(replications=count, seed=SEED, out=folder, workers=workers, **design)


def j_row(study):
    """A replication that gave no estimate has no test, and is counted beside the others."""
    p_values = study.runs.filter(regex="^j_pvalue_")
    row = {"samples": study.replications, "failed": sum(study.failures["sandwich"].values())}
    row["on a bound"] = int((study.status()["sandwich"] == "at bound").sum())
    for column in p_values:
        step, tested = "one" if column.endswith("macro") else "last", p_values[column].dropna()
        row[f"step {step}: % rejected"] = f"{100 * (tested <= 0.05).mean():.1f}"
        row[f"step {step}: median p"] = f"{tested.median():.2f}"
    return row


def errors(studies):
    """Root mean squared errors, beside that of the priors' medians."""
    rows = {
        f"{name}, {kind}, {rule}": study.to_frame(rule).loc[kind]["rmse"]
        for (name, kind), study in studies.items()
        if name in ("monthly-1000", "wider-priors") and kind in ("sandwich", "posterior")
        for rule in ("all", "papers")
    }
    table, truth = pd.DataFrame(rows).T, BANSAL_YARON.values({})
    priors = {name: BANSAL_YARON.parameters()[name].prior.distribution for name in table}
    if rows:
        table.loc["prior median"] = {k: abs(x.median() - truth[k]) for k, x in priors.items()}
    return table


def width_ratios(studies):
    """The median over tables of a posterior interval's width, over that with misfit="none"."""

    def widths(study):
        ends = study.estimates.set_index(["replication", "parameter"])
        return (ends["upper"] - ends["lower"]).unstack(sort=False)

    rows = {}
    for (name, kind), study in studies.items():
        if kind == "quadratic" and (name, "posterior") in studies:
            ratios = (widths(studies[name, "posterior"]) / widths(study)).dropna()
            rows[f"{name} ({len(ratios)})"] = ratios.median()
    return pd.DataFrame.from_dict(rows, "index")


def show(studies):
    tests = {name: j_row(study) for (name, kind), study in studies.items() if kind == "sandwich"}
    frames = {
        f"{name}, {kind} ({study.replications})": study.to_frame().droplevel(0)
        for (name, kind), study in studies.items()
        if name not in WRONG
    }
    # A true value of zero stands for one that the design leaves unstated.
    coverage = {k: 100 * x["coverage"][x["truth"] != 0] for k, x in frames.items()}
    widths = {k: x["width"] for k, x in frames.items() if "posterior" in k}
    for title, table, style in [
        ("J test at 5%", pd.DataFrame.from_dict(tests, "index"), "{:.0f}"),
        ("Coverage, %", pd.DataFrame.from_dict(coverage, "index"), "{:.1f}"),
        ("Median width", pd.DataFrame.from_dict(widths, "index"), "{:.3g}"),
        ("Width over the quadratic's", width_ratios(studies), "{:.2f}"),
        ("RMSE", errors(studies), "{:.3g}"),
    ]:
        if len(table):
            print(markdown(table.rename_axis(title), style))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--kinds", nargs="+", choices=KINDS)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--bootstrap", type=int, default=49, help="replications in each")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/calibration"))
    parser.add_argument("--stored", action="store_true")
    arguments = parser.parse_args()
    names, studies = [], {}
    for pattern in arguments.patterns:
        if not (found := [name for name in DESIGNS if fnmatch(name, pattern)]):
            parser.error(f"no design matches {pattern!r}; they are {', '.join(DESIGNS)}")
        names += found
    for name in dict.fromkeys(names):
        for kind in arguments.kinds or (KINDS if arguments.stored else kinds_of(name)):
            if study := run(name, kind, arguments.out / name / kind, arguments):
                studies[name, kind] = study
    show(studies)


if __name__ == "__main__":
    with recorded():
        main()
