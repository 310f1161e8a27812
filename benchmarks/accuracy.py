"""Coverage and accuracy of the default estimator: the tables of docs/accuracy.md.

python benchmarks/accuracy.py [STUDY ...]

Replications are stored under out/accuracy, so the same command resumes. A study takes a few
minutes of processor time, and one with the bootstrap about half an hour.
"""

import sys
from pathlib import Path

import pandas as pd
from tables import markdown

import lrrbayes as lb
from lrrbayes.economies.affine.catalogue import ECONOMIES

REPLICATIONS = 200
SAMPLER = {"draws": 400, "chains": 1, "tune": 150}
LOW = {"rho": 0.9, "phi_e": 0.15}
QUARTERLY = {"frequency": "quarterly", "pd_basis": "annual"}
DESIGNS = {
    "monthly-1000": {"n": 1000},
    "monthly-275": {"n": 275},
    "monthly-annual-275": {"n": 275, "pd_basis": "annual"},
    "low-1000": {"n": 1000, "params": LOW},
    "low-275": {"n": 275, "params": LOW},
    "quarterly-1000": {"n": 1000, **QUARTERLY},
    "quarterly-275": {"n": 275, **QUARTERLY},
}
POSTERIOR = {"inference": ["sandwich", "posterior"], "sampler": SAMPLER}
BOOTSTRAP = {"inference": "bootstrap", "bootstrap": {"replications": 49}, "starts": 2}
DEFAULTS = ECONOMIES["bansal-yaron"].parameters().values()
WIDER = {p.name: p.prior.widened(2) for p in DEFAULTS if p.fixed is None}
STUDIES = {
    **{name: {**design, **POSTERIOR} for name, design in DESIGNS.items()},
    "kalman": {"n": 1000, **POSTERIOR, "macro_moments": "kalman", "financial_moments": "none"},
    "wider-priors": {"n": 1000, **POSTERIOR, "inference": "posterior", "priors": WIDER},
    **{f"{name}-bootstrap": {**design, **BOOTSTRAP} for name, design in DESIGNS.items()},
}


def run(name):
    settings = {"pd_basis": "period", "seed": 2026, **STUDIES[name]}
    return lb.montecarlo("gmm-smm", REPLICATIONS, out=Path("out/accuracy") / name, **settings)


def prior_alone(truth):
    medians = {p.name: p.prior.distribution.median() for p in DEFAULTS}
    return (pd.Series(medians)[truth.index] - truth).abs()


def main(names):
    studies = {name: run(name) for name in names or STUDIES}
    coverage, failures = {}, {}
    for name, study in studies.items():
        for kind, table in study.to_frame().groupby("inference", sort=False):
            label = f"{name.removesuffix('-bootstrap')}, {kind}"
            coverage[label] = 100 * table["coverage"].droplevel(0)
            status = study.status()[kind]
            failures[label] = {
                "failed": sum(study.failures[kind].values()),
                "on a bound": int((status == "at bound").sum()),
                "kept by the papers' rule": int(study.to_frame("papers").loc[kind]["kept"].iloc[0]),
            }
            if kind == "sandwich" and name != "kalman":
                failures[label] |= (
                    (100 * study.rejections().loc[kind]).add_prefix("% rejected: ").to_dict()
                )
    order = list(next(iter(studies.values())).truth.index)
    print(markdown(pd.DataFrame(coverage).T[order], "{:.1f}"))
    print(markdown(pd.DataFrame(failures).T, "{:.0f}"))
    for name in ("monthly-1000", "kalman", "wider-priors"):
        if name in studies:
            study = studies[name]
            rows = {
                f"{kind} RMSE, {rule}": study.to_frame(rule).loc[kind]["rmse"]
                for kind in study.failures
                for rule in ("all", "papers")
            }
            rows |= dict(study.to_frame().loc["posterior"][["lower", "upper", "width"]].items())
            rows["error of the prior median"] = prior_alone(study.truth)
            print(markdown(pd.DataFrame(rows).T.rename_axis(name), "{:.3g}"))


if __name__ == "__main__":
    main(sys.argv[1:])
