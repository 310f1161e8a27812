"""Cells of Grammig and Schaub's and Grammig and Kuechlin's tables, with the papers' settings.

python benchmarks/long_run_papers.py [schaub] [selection] [kuechlin] [application]

The results go to results/long_run_papers.md. Replications are stored under out/papers.
"""

import sys
from collections import Counter
from pathlib import Path

import pandas as pd
from tables import markdown, recorded

import lrrbayes as lb
from lrrbayes.economies.catalogue import ECONOMIES
from lrrbayes.economies.parameters import PREFERENCES
from lrrbayes.study import Study

CALIBRATION = ECONOMIES["bansal-yaron"].calibration
MODELS = Path(__file__).parents[1] / "models"
MACRO = list(CALIBRATION)[:-3]
STEADY = MACRO[:7]
KNOWN = {"fixed": {name: CALIBRATION[name] for name in STEADY}}
KNOWN_VOLATILITY = {"fixed": {name: CALIBRATION[name] for name in MACRO}}
FIRST_ONLY = {"financial_moments": "none"}
EFFICIENT = {"weighting": {"macro": "efficient", "preferences": "identity"}}
EXACT = {"engine": "exact", "simulation_length": None, "fixed_shocks": False}


def run(paper, label, n, replications, changes):
    """The paper's Monte Carlo study file, with `changes` to its options."""
    plan = Study.read(MODELS / f"grammig_{paper}_montecarlo.toml")
    return lb.montecarlo(
        plan.method,
        replications,
        n=n,
        pd_basis="period",
        seed=2014,
        workers=1,
        out=Path("out/papers") / f"{paper} {label} {n}",
        **plan.options | changes,
    )


def tabulate(paper, cells, shown, figures, rule=None):
    """Two `figures` of each parameter's distribution, under the paper's rule by default."""
    rows, rule = {}, rule or f"grammig-{paper}"
    for label, n, replications, changes in cells:
        table = run(paper, label, n, replications, changes).distribution(rule).loc["sandwich"]
        row = {name: "{:.4g} ({:.2g})".format(*table.loc[name, figures]) for name in shown}
        rows[f"{label}, T = {n:,}"] = row | {"kept": f"{table['kept'].iloc[0]} of {replications}"}
    print(markdown(pd.DataFrame(rows).T.rename_axis(rule)), flush=True)


def schaub():
    first = [
        ("35 moments", 1000, 200, FIRST_ONLY | {"lags": 35}),
        ("185 moments", 1000, 200, FIRST_ONLY),
        ("185 moments", 5000, 100, FIRST_ONLY),
        ("185 moments", 100_000, 25, FIRST_ONLY),
    ]
    second = [
        ("macro known", 1000, 100, KNOWN),
        ("macro known, ad hoc", 1000, 100, KNOWN | {"financial_moments": "ad-hoc"}),
        ("macro and volatility known", 1000, 100, KNOWN_VOLATILITY),
        ("macro estimated", 1000, 200, {}),
        ("macro estimated", 5000, 100, {}),
        ("efficient first step", 1000, 50, EFFICIENT),
    ]
    tabulate("schaub", first, STEADY, ["mean", "sd"])
    for rule in ("papers", "interior"):
        tabulate("schaub", first[:2], STEADY, ["mean", "sd"], rule)
    tabulate("schaub", second, PREFERENCES, ["mean", "sd"])
    tabulate("schaub", second[3:], PREFERENCES, ["50%", "rmse"])
    study = run("schaub", *second[-1])
    table = study.estimates.pivot(index="replication", columns="parameter", values="estimate")
    chosen = table[(table[STEADY] <= 2 * study.truth[STEADY]).all(axis=1)]
    chosen = chosen[list(PREFERENCES)].agg(["mean", "std", "count"])
    print(markdown(chosen.rename_axis("macro under twice the truth"), "{:.4g}"))


def selection():
    chosen = (lb.select_moments(lb.simulate(5000, seed=seed)).index[0] for seed in range(25))
    print("GMM-BIC at T = 5,000 chooses", dict(Counter(map(int, chosen))), "\n")


def kuechlin():
    first = [
        ("exact", 275, 200, FIRST_ONLY | EXACT),
        ("exact", 1000, 200, FIRST_ONLY | EXACT),
        ("one simulated path", 1000, 100, FIRST_ONLY),
        ("exact", 100_000, 25, FIRST_ONLY | EXACT),
    ]
    second = [
        ("macro known", 1000, 100, KNOWN | EXACT),
        ("macro and volatility known", 1000, 100, KNOWN_VOLATILITY | EXACT),
        ("macro estimated", 1000, 200, EXACT),
    ]
    for cells, shown in ((first, STEADY), (second, PREFERENCES)):
        for rule in ("grammig-kuechlin", "papers"):
            tabulate("kuechlin", cells, shown, ["50%", "rmse"], rule)
    gmm = [("7 moments", 100_000, 25, FIRST_ONLY | {"lags": 7})]
    tabulate("schaub", gmm, STEADY, ["50%", "rmse"], "grammig-kuechlin")


def application():
    paper, aligned = (Study.read(MODELS / f"grammig_kuechlin{s}.toml") for s in ("", "_aligned"))
    printed = dict(zip(STEADY, (0.0017, 0.0019, 0.991, 0.0643, 0.0024, 5.14, 3.06), strict=True))
    theirs, regression = paper.options | {"fixed": printed}, ["constant zm on rf", "slope zm on rf"]
    cases = {
        "the paper's set-up": (paper, paper.options),
        "their macro estimates": (paper, theirs),
        "the same, rf with the zm before": (paper, theirs | {"pairing": "known"}),
        "their macro estimates, aligned": (aligned, theirs),
        "the same without the regression": (aligned, theirs | {"drop": regression}),
        "aligned, their weights": (aligned, paper.options),
        "aligned, default weights": (aligned, aligned.options),
    }
    fits = {k: lb.estimate(s.table(), "indirect", **options) for k, (s, options) in cases.items()}
    print(markdown(pd.DataFrame({k: fit.params for k, fit in fits.items()}).T, "{:.5g}"))
    ours = fits["the paper's set-up"]
    print(markdown(ours.problem.data.describe(), "{:.4f}"))
    everything = theirs | {"fixed": printed | {"delta": 0.99998, "gamma": 11.8, "psi": 0.29}}
    at_theirs = lb.estimate(paper.table(), "indirect", **everything)
    print(markdown(at_theirs.paper_tables()[0].table.T, "{:.4f}"))
    boot = ours.bootstrap(100, seed=1, workers=1)
    print(markdown(ours.paper_tables(boot)[0].table.T, "{:.4f}"))
    print(markdown(boot.to_frame(0.95).T, "{:.5g}"), boot.failures, ours.std_errors)


def main():
    parts = {part.__name__: part for part in (schaub, selection, kuechlin, application)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    with recorded():
        main()
