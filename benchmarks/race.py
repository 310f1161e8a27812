"""How often the race picks the economy that made the table, and whether its error is honest.

python benchmarks/race.py picks [--tables 10]
python benchmarks/race.py seeds [--seeds 6] [--economies habit ...]

`picks` simulates tables like the annual U.S. one from each economy, at draws from its own
quasi-posterior on that table, so all three imitate the same data. Published calibrations would not
do: habit's has a constant rate, and that of disasters has no dividend shock. To save time each
economy gets one population, not six, which moves a log marginal by about 0.1.

`seeds` sets the spread of `log_marginal` over seeds beside `mc_error`, on the U.S. table.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from tables import markdown, recorded

import lrrbayes as lb
from lrrbayes.bayes.evidence import Field
from lrrbayes.bayes.race import REJECTED_AT, p_values
from lrrbayes.bayes.settings import SamplerSettings

ECONOMIES = {
    "long-run risk": {"economy": "bansal-kiku-yaron", "free": ["nu", "sigma_w"]},
    "habit": {"economy": "habit"},
    "disasters": {"economy": "time-varying-disasters"},
}
# Quick to weigh, and with several modes, which is where a Monte Carlo error is likeliest to fail.
AFFINE = {
    "constant volatility": {"economy": "bansal-kiku-yaron"},
    "valuation risk": {"economy": "valuation-risk"},
}
US = lb.datasets.us_annual()


def field_on(data, economies=ECONOMIES):
    problems = {
        name: lb.make_problem(data, financial_moments="two-state", **options)
        for name, options in economies.items()
    }
    return Field(problems, SamplerSettings(chains=2, draws=200, tune=100))


def small_field_on(data):
    field = field_on(data)
    field.populations = 1
    return field


def one_race(truth, data, seed):
    field = small_field_on(data)
    logs = pd.Series({name: field.weigh(name, "moment", seed).log_marginal for name in ECONOMIES})
    tests = p_values(field, truth, field.weigh(truth, "none", seed))
    return {
        "first": logs.idxmax(),
        "lead": logs[truth] - logs.drop(truth).max(),
        "rejected": min(tests.values()) < REJECTED_AT,
    }


def picks(tables):
    us = small_field_on(US)
    posteriors = {name: us.weigh(name, "moment", 0).theta for name in ECONOMIES}
    rows = []
    for seed in range(tables):
        for number, (truth, problem) in enumerate(us.problems.items()):
            rng = np.random.default_rng([seed, number])
            names = [p.name for p in problem.parameters]
            values = dict(zip(names, rng.choice(posteriors[truth]), strict=True))
            try:
                found = one_race(truth, problem.simulate(values, US, len(US), rng), seed)
            except lb.LrrbayesError as error:
                found = {"first": "failed", "error": str(error)}
            rows.append({"truth": truth, **found})
            print(seed, rows[-1], file=sys.stderr, flush=True)
    runs = pd.DataFrame(rows)
    table = pd.crosstab(runs["truth"], runs["first"])
    table = table.reindex(index=[*ECONOMIES], columns=[*ECONOMIES, "failed"], fill_value=0)
    by_truth = runs.groupby("truth")
    table["median lead"] = by_truth["lead"].median().map("{:.1f}".format)
    table["true one rejected"] = by_truth["rejected"].sum()
    print(markdown(table.rename_axis("Made by"), "{:,.0f}"))


def seeds(count, names):
    field = field_on(US, ECONOMIES | AFFINE)
    rows = {}
    for name in names:
        runs = [field.weigh(name, "moment", seed) for seed in range(count)]
        logs = [run.log_marginal for run in runs]
        rows[name] = {
            "mean": np.mean(logs),
            "sd over seeds": np.std(logs, ddof=1),
            "mc_error, root mean square": np.sqrt(np.mean([run.mc_error**2 for run in runs])),
        }
        print(name, np.round(logs, 2), rows[name], file=sys.stderr, flush=True)
    print(markdown(pd.DataFrame(rows).T.rename_axis("Economy"), "{:.2f}"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["picks", "seeds"])
    parser.add_argument("--tables", type=int, default=10, help="from each economy")
    parser.add_argument("--seeds", type=int, default=6)
    names = [*ECONOMIES, *AFFINE]
    parser.add_argument("--economies", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    if arguments.study == "picks":
        picks(arguments.tables)
    else:
        seeds(arguments.seeds, arguments.economies)


if __name__ == "__main__":
    with recorded():
        main()
