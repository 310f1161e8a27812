"""Grammig and Sönksen's disasters and their Tables 1 and 3, beside ours.

    python benchmarks/disasters_paper.py FOLDER

FOLDER holds, at any depth, the publishers' files named in `FILES` and Maddison's 2013 workbook.
"""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from tables import recorded

import lrrbayes as lb
from lrrbayes import build_data
from lrrbayes.economies.disasters import DoublePowerLaw, find_disasters, fit_power_law
from lrrbayes.estimators.disasters.sensitivity import history_figures, preferences_at
from lrrbayes.estimators.disasters.specification import DisasterSpec, Sample

FILES = (
    "Section2All_xls.xlsx",
    "PredictorData2023.xlsx",
    "F-F_Research_Data_Factors.csv",
    "Portfolios_Formed_on_ME.csv",
    "10_Industry_Portfolios.csv",
)
MADDISON = "mpd_2013-01.xlsx"
RISK = {
    "tail_exponent": 3.956,
    "body_exponent": 11.395,
    "kink": 1 - 1 / 1.365,
    "disaster_probability": 0.0044,
}
# Table 1, market and bill: delta and gamma.
ON_THE_MARKET = DisasterSpec(
    matches="jpm",
    assets=("mkt",),
    risk_free=True,
    dependence="tail-corr",
    cap=1.0,
    kinks=(0.15, 0.6),
    engine="simulated",
    length=10**7,
    seed=0,
)
TABLE_1 = {
    "g-draw": {"mad": (0.950, 6.961), "jpm": (0.934, 4.262), "ahb": (0.930, 4.932)},
    "g-draw-printed": {"mad": (0.950, 6.961), "jpm": (0.934, 4.262), "ahb": (0.930, 4.932)},
    "tail-corr": {"mad": (0.994, 6.050), "jpm": (0.976, 3.459), "ahb": (0.974, 4.149)},
    "emp-corr": {"mad": (0.967, 6.413), "jpm": (0.955, 3.870), "ahb": (0.950, 4.743)},
    "zero-corr": {"mad": (0.935, 6.628), "jpm": (0.936, 4.074), "ahb": (0.937, 4.953)},
}
# Table 1, TailCorr and JPM: delta, gamma, the J test's p-value and the RMSE in basis points.
PORTFOLIOS = {"size_*": (0.971, 3.584, 0.339, 26), "ind_*": (0.974, 3.505, 0.600, 24)}
# Table 3, TailCorr on the market: the mean of gamma over the histories, its sd and 95% quantile.
TABLE_3 = {
    267: (110.7, 182.6, 479.8),
    1000: (10.4, 27.4, 18.0),
    5000: (4.67, 1.56, 7.54),
    16_000: (4.15, 0.90, 5.72),
}


def show(title: str, rows: dict) -> None:
    print(f"\n{title}\n{pd.DataFrame.from_dict(rows, orient='index').round(3).to_string()}")


def panel_figures(panel: Path) -> None:
    found = find_disasters(panel, countries="paper", years=(1900, 2010))
    sizes, fit = found.sizes, fit_power_law(found.sizes)
    print(found, f"\nsd {sizes.std(ddof=1):.4f}, from {sizes.min():.4f} to {sizes.max():.4f}")
    print(found.contractions.query("excluded").to_string())
    for threshold in (0.095, 0.145, 0.195):
        print(f"quarterly probability at {threshold}: {found.at(threshold).probability(4):.3%}")
    print(pd.concat([fit.params, fit.std_errors], axis=1).round(3))
    ratio = 1 / (1 - fit.law.kink)
    print(f"the paper's delta: {ratio:.3f} ({ratio**2 * fit.std_errors['kink']:.3f})")
    theirs = DoublePowerLaw(*list(RISK.values())[:3])
    print(f"log-likelihood {fit.log_likelihood:.2f}; the paper's {theirs.logpdf(sizes).sum():.2f}")
    rng = np.random.default_rng(0)
    refits = pd.DataFrame([fit_power_law(theirs.sample(67, rng)).params for _ in range(300)])
    spread = (refits.quantile(0.841) - refits.quantile(0.159)) / 2
    print("half the central 68% range in 300 samples of 67 from the paper's law:")
    print(spread.round(3).to_string())


def over_seeds(spec: DisasterSpec, sample: Sample, risk: np.ndarray, seeds: int) -> np.ndarray:
    variants = [replace(spec, seed=seed) for seed in range(seeds)]
    return np.array([preferences_at(variant, sample, risk) for variant in variants])


def with_probability_twice(spec: DisasterSpec, sample: Sample, risk: np.ndarray, seeds: int):
    """MAD with its disaster term times `p` again: `(1 - p) regular + p^2 disaster = cost`.

    Divided by `1 - p + p^2`, that is MAD itself at another probability and another delta.
    """
    p = risk[3]
    total = 1 - p + p**2
    return over_seeds(spec, sample, np.r_[risk[:3], p**2 / total], seeds) / [total, 1]


def table_1(sample: Sample, seeds: int) -> None:
    risk, rows = np.array(list(RISK.values())), {}
    for scheme, columns in TABLE_1.items():
        jpm = replace(ON_THE_MARKET, dependence=scheme)
        mad, ahb = (
            replace(jpm, matches="mad"),
            replace(jpm, matches="ahb", length=16_000, count=400),
        )
        runs = {spec.matches: over_seeds(spec, sample, risk, seeds) for spec in (jpm, ahb, mad)}
        runs["mad, p twice"] = with_probability_twice(mad, sample, risk, seeds)
        for name, draws in runs.items():
            ours = [*draws.mean(axis=0), *draws.std(axis=0, ddof=1), *columns[name[:3]]]
            names = ["delta", "gamma", "sd(delta)", "sd(gamma)", "paper delta", "paper gamma"]
            rows[name, scheme] = dict(zip(names, ours, strict=True))
        # A seed's disasters move both estimates, so the paper's JPM value tells of its draws.
        line = np.polyfit(runs["jpm"][:, 1], runs["mad, p twice"][:, 1], 1)
        rows["mad, p twice", scheme]["given the paper's JPM"] = np.polyval(line, columns["jpm"][1])
    show(f"Table 1, market and bill, over {seeds} seeds", dict(sorted(rows.items())))


def table_3(sample: Sample, in_full: bool) -> None:
    """TailCorr on the market, where ten runs of 400 histories show the spread of one; or all."""
    risk, rows = np.array(list(RISK.values())), {}
    ahb = replace(ON_THE_MARKET, matches="ahb", count=400)

    def figures(**changes: object) -> dict[str, float]:
        return history_figures(replace(ahb, **changes).histories(sample).ensemble(risk))

    for length, printed in TABLE_3.items():
        runs = pd.DataFrame([figures(length=length, seed=seed) for seed in range(10)])
        rows[length] = {**runs.mean(), "sd of the mean": runs["mean gamma"].std()}
        rows[length] |= dict(zip(("paper", "paper sd", "paper 95%"), printed, strict=True))
    show("Table 3, TailCorr on the market: means over ten runs of 400 histories", rows)
    sets = {name: tuple(sample.frame.filter(regex=f"^{name}")) for name in ("mkt", "size", "ind")}
    schemes = [scheme for scheme in TABLE_1 if scheme != "g-draw"]
    for bill in (True, False) if in_full else ():
        rows = {
            (scheme, name, n): figures(
                dependence=scheme, assets=sets[name], length=n, risk_free=bill
            )
            for scheme, name, n in product(schemes, sets, TABLE_3)
        }
        show(f"Table 3, {'with the bill' if bill else 'excess returns only'}: one run", rows)


def whole_estimates(data: lb.Data, panel: dict) -> None:
    rows = {}
    for assets, theirs in PORTFOLIOS.items():
        options = {"assets": assets, "engine": "simulated", "fixed": RISK, **panel}
        estimate = lb.estimate(data, "disaster-jpm", **options)
        step = estimate.steps["preferences"]
        rmse = 1e4 * np.sqrt(step.criterion / len(step.moments))
        ours = (estimate.params["delta"], estimate.params["gamma"], step.j_pvalue, rmse)
        names = ("delta", "gamma", "J p-value", "RMSE")
        rows[assets, "ours"] = dict(zip(names, ours, strict=True))
        rows[assets, "paper"] = dict(zip(names, theirs, strict=True))
    show("Table 1, portfolios: JPM and TailCorr, one seed", rows)

    rows = {}
    for label, fixed in {"taken as known": RISK, "estimated": {}}.items():
        options = {"assets": "mkt", "engine": "simulated", "fixed": fixed, **panel}
        estimate = lb.estimate(data, "disaster-jpm", **options)
        rows[label] = estimate.to_frame().loc[["delta", "gamma"], ["estimate", "std_error"]].stack()
    show("JPM and TailCorr, market and bill, with the disaster risk:", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    paths = {name: next(arguments.folder.rglob(name), None) for name in (*FILES, MADDISON)}
    if missing := [name for name, path in paths.items() if path is None]:
        parser.error(f"{arguments.folder} lacks {', '.join(missing)}")
    panel = {"panel": paths[MADDISON], "countries": "paper", "years": (1900, 2010)}
    files = [paths[name] for name in FILES]
    data = build_data(files, start="1947Q2", end="2013Q3", risk_free="realised")
    print(np.exp(data.frame[["g", "rf", "mkt"]]).agg(["mean", "std"]).round(4))
    panel_figures(paths[MADDISON])
    found = find_disasters(**panel)
    print("\nWith consumption growth as published:")
    table_1(Sample.of(data, found), arguments.seeds)
    table_3(Sample.of(data, found), in_full=False)
    # The paper's gross growth has mean 1.002 and sd 0.002, as if its logs were to base ten.
    data = replace(data, frame=data.frame.assign(g=data.frame["g"] / np.log(10)))
    print("\nWith log growth divided by ln 10, which gives the paper's descriptive statistics:")
    print(np.exp(data.frame["g"]).agg(["mean", "std"]).round(4).to_string())
    table_1(Sample.of(data, found), arguments.seeds)
    table_3(Sample.of(data, found), in_full=True)
    whole_estimates(data, panel)


if __name__ == "__main__":
    with recorded():
        main()
