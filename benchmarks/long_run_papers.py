"""Cells of Grammig and Schaub's and Grammig and Kuechlin's tables, with the papers' settings.

python benchmarks/long_run_papers.py [schaub] [kuechlin] [application]

The results are the tables of docs/papers.md. Replications are stored under out/papers.
"""

import sys
from collections import Counter
from pathlib import Path

import pandas as pd
from tables import markdown

import lrrbayes as lb
from lrrbayes.economies.affine.catalogue import ECONOMIES
from lrrbayes.economies.affine.parameters import PREFERENCES
from lrrbayes.study import Study

CALIBRATION = ECONOMIES["bansal-yaron"].calibration
MACRO = list(CALIBRATION)[:-3]
STEADY = MACRO[:7]
KNOWN = {"fixed": {name: CALIBRATION[name] for name in STEADY}}
KNOWN_VOLATILITY = {"fixed": {name: CALIBRATION[name] for name in MACRO}}
SCHAUB = {"lags": 185, "financial_moments": "theory-raw", "weighting": "identity"}
KUECHLIN = {"weighting": "paper", "bias_correction": False}
FIRST_ONLY = {"financial_moments": "none"}
EFFICIENT = {"weighting": {"macro": "efficient", "preferences": "identity"}}


def kept(label, method, n, replications, options, judged):
    """The estimates that the papers keep: converged, with `judged` under ten times the truth."""
    study = lb.montecarlo(
        method,
        replications,
        n=n,
        pd_basis="period",
        seed=2014,
        out=Path("out/papers") / f"{method} {label} {n}",
        approximation_error=0,
        **options,
    )
    table = study.estimates.pivot(index="replication", columns="parameter", values="estimate")
    names = [name for name in judged if name in table]
    plausible = (table[names].abs() <= 10 * study.truth[names]).all(axis=1)
    return table[plausible & table.notna().all(axis=1)], study.truth


def tabulate(method, cells, describe, judged):
    rows = {}
    for label, n, replications, options, shown in cells:
        table, truth = kept(label, method, n, replications, options, judged)
        row = {name: describe(table[name], truth[name]) for name in shown}
        rows[f"{label}, T = {n:,}"] = {**row, "kept": f"{len(table)} of {replications}"}
    print(markdown(pd.DataFrame(rows).T))


def schaub():
    def describe(values, _):
        return f"{values.mean():.4g} ({values.std():.2g})"

    first = [
        ("35 moments", 1000, 200, {**SCHAUB, **FIRST_ONLY, "lags": 35}, STEADY),
        ("185 moments", 1000, 200, {**SCHAUB, **FIRST_ONLY}, STEADY),
        ("185 moments", 5000, 200, {**SCHAUB, **FIRST_ONLY}, STEADY),
        ("185 moments", 100_000, 50, {**SCHAUB, **FIRST_ONLY}, STEADY),
    ]
    second = [
        ("macro known", 1000, 200, {**SCHAUB, **KNOWN}, PREFERENCES),
        ("macro and volatility known", 1000, 200, {**SCHAUB, **KNOWN_VOLATILITY}, PREFERENCES),
        ("macro estimated", 5000, 200, SCHAUB, PREFERENCES),
        ("efficient first step", 5000, 200, {**SCHAUB, **EFFICIENT}, PREFERENCES),
    ]
    tabulate("gmm-smm", first, describe, STEADY)
    tabulate("gmm-smm", second, describe, STEADY + PREFERENCES)
    chosen = (lb.select_moments(lb.simulate(5000, seed=seed)).index[0] for seed in range(25))
    print("GMM-BIC at T = 5,000 chooses", dict(Counter(map(int, chosen))), "\n")


def kuechlin():
    def describe(values, truth):
        return f"{values.median():.4g} ({((values - truth) ** 2).mean() ** 0.5:.2g})"

    sizes = ((275, 200), (1000, 200), (100_000, 40))
    first = [("first step", *size, {**KUECHLIN, **FIRST_ONLY}, STEADY) for size in sizes]
    second = [
        ("macro known", 1000, 200, {**KUECHLIN, **KNOWN}, PREFERENCES),
        ("macro estimated", 1000, 200, KUECHLIN, PREFERENCES),
    ]
    tabulate("indirect", first, describe, STEADY)
    tabulate("indirect", second, describe, STEADY + PREFERENCES)


def application():
    models = Path(__file__).parents[1] / "models"
    paper, aligned = (Study.read(models / f"grammig_kuechlin{s}.toml") for s in ("", "_aligned"))
    printed = dict(zip(STEADY, (0.0017, 0.0019, 0.991, 0.0643, 0.0024, 5.14, 3.06), strict=True))
    regression = ["constant zm on rf", "slope zm on rf"]
    cases = {
        "paper's units": (paper, {}),
        "aligned units": (aligned, {}),
        "their macro estimates, paper's units": (paper, {"fixed": printed}),
        "their macro estimates, aligned": (aligned, {"fixed": printed}),
        "the same without the regression": (aligned, {"fixed": printed, "drop": regression}),
    }
    fits = {k: lb.estimate(s.table(), "indirect", **s.options, **o) for k, (s, o) in cases.items()}
    fits["default indirect"] = lb.estimate(aligned.table(), "indirect")
    print(markdown(pd.DataFrame({k: fit.params for k, fit in fits.items()}).T, "{:.5g}"))
    for name in ("paper's units", "their macro estimates, paper's units"):
        print(markdown(fits[name].exhibits()[0].table.rename_axis(name), "{:.4f}"))
    boot = fits["paper's units"].bootstrap(200, seed=1)
    print(markdown(boot.to_frame(0.95).T, "{:.5g}"), boot.failures)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("schaub", "kuechlin", "application"):
        {"schaub": schaub, "kuechlin": kuechlin, "application": application}[part]()
