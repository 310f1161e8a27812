"""The size of the parametric bootstrap's J test, beside the chi-square's: see docs/accuracy.md.

    python benchmarks/simulated_null.py DESIGN ... [--replications 200]

A whole bootstrap on every sample would take days. So each sample has one bootstrap replication, and
the critical value is the 95th percentile of them all (Giacomini, Politis and White 2013). The
designs and their samples are those of calibration.py. The same command resumes.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd
from calibration import SEED
from calibration_designs import DESIGNS
from tables import markdown

import lrrbayes as lb
from lrrbayes.classical.solve import solve
from lrrbayes.replication.bootstrap import parametric_draw, re_estimate, started_at
from lrrbayes.replication.design import make_design
from lrrbayes.replication.engine import repeat
from lrrbayes.replication.outcomes import UNLUCKY, ending, failure


def design_of(name):
    options = DESIGNS[name]()
    model, data, n, params = (options.pop(key, None) for key in ("model", "data", "n", "params"))
    conventions = {key: options.pop(key, None) for key in ("frequency", "pd_basis", "dividends")}
    return make_design(model, data, n, params, conventions, options)


def one_sample(design, rng):
    rng.integers(2**31, size=2)  # As `montecarlo` does, so that the tables are the same.
    try:
        problem = design.draw(rng)
        solved = solve(problem)
        if "message" in (ended := ending(solved)):
            return ended
        estimate = lb.Estimate.of(problem, solved)
    except UNLUCKY as error:
        return failure(error)
    draw = parametric_draw(problem, estimate.values)
    again = re_estimate(started_at(problem, estimate.values), draw, rng)
    pairs = zip(estimate.steps.values(), again.get("j", [None] * len(solved)), strict=True)
    return ended | {"tests": [[s.name, s.j_statistic, s.j_pvalue, j] for s, j in pairs if s.j_df]}


def row(records):
    tests = [test for record in records for test in record.get("tests", [])]
    found = {"samples": len(records), "failed": sum("tests" not in record for record in records)}
    found["on a bound"] = sum(record["status"] == "at bound" for record in records)
    for step, x in pd.DataFrame(tests, columns=["step", "j", "p", "null"]).groupby("step"):
        step, beyond = "one" if step == "macro" else "last", x["j"] > x["null"].quantile(0.95)
        found[f"step {step}: chi-square"] = f"{100 * (x['p'] <= 0.05).mean():.1f}"
        found[f"step {step}: bootstrap"] = f"{100 * beyond.mean():.1f}"
        found["replications failed"] = int(x["null"].isna().sum())
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="+", choices=DESIGNS)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/simulated_null"))
    given, rows = parser.parse_args(), {}
    for name in given.designs:
        task, where = partial(one_sample, design_of(name)), {"out": given.out / name}
        run = {"seed": SEED, "stage": name, "workers": given.workers, **where}
        rows[name] = row(repeat(task, given.replications, **run))
    print(markdown(pd.DataFrame.from_dict(rows, "index").rename_axis("% rejected"), "{:.0f}"))


if __name__ == "__main__":
    main()
