"""The size of the parametric bootstrap's J test, beside the chi-square's: see docs/accuracy.md.

    python benchmarks/simulated_null.py DESIGN ... [--replications 200]

With 19 replications, the test rejects at 5% if the sample's J exceeds all of theirs. So a sample's
bootstrap can stop at the first larger J (Besag and Clifford 1991), which takes four replications on
average. The designs and their samples are those of calibration.py. The same command resumes.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd
from calibration import SEED
from calibration_designs import DESIGNS
from tables import markdown, recorded

import lrrbayes as lb
from lrrbayes.classical.solve import solve
from lrrbayes.replication.bootstrap import re_estimate
from lrrbayes.replication.design import make_design
from lrrbayes.replication.engine import repeat
from lrrbayes.replication.outcomes import SAMPLING_FAILURES, failure, outcome_of
from lrrbayes.replication.tables import parametric_draw

REPLICATIONS = 19
# Failed replications are replaced, as a bootstrap's p-value counts only the others.
ATTEMPTS = 2 * REPLICATIONS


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
        if "message" in (ended := outcome_of(solved)):
            return ended
        estimate = lb.Estimate.of(problem, solved)
    except SAMPLING_FAILURES as error:
        return failure(error)
    draw, problem = parametric_draw(problem, estimate.values), problem.started_at(estimate.values)
    steps = list(estimate.steps.values())
    unbeaten, done, failed = {k for k, step in enumerate(steps) if step.j_df}, 0, 0
    while unbeaten and done < REPLICATIONS and done + failed < ATTEMPTS:
        if j := re_estimate(problem, draw, rng).get("j"):
            unbeaten, done = {k for k in unbeaten if j[k] < steps[k].j_statistic}, done + 1
        else:
            failed += 1
    rejected = unbeaten if done == REPLICATIONS else set()
    tests = [[s.name, s.j_pvalue, k in rejected] for k, s in enumerate(steps) if s.j_df]
    return ended | {"tests": tests, "done": done, "failed": failed}


def row(records):
    tested = [record for record in records if "tests" in record]
    done, failed = (sum(record[key] for record in tested) for key in ("done", "failed"))
    found = {"samples": len(records), "failed": len(records) - len(tested)}
    found["on a bound"] = sum(record["status"] == "at bound" for record in records)
    found["% of replications failed"] = 100 * failed / (done + failed)
    tests = [test for record in tested for test in record["tests"]]
    for step, x in pd.DataFrame(tests, columns=["step", "p", "rejected"]).groupby("step"):
        step = "one" if step == "macro" else "last"
        found[f"step {step}: chi-square"] = f"{100 * (x['p'] <= 0.05).mean():.1f}"
        found[f"step {step}: bootstrap"] = f"{100 * x['rejected'].mean():.1f}"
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
    with recorded():
        main()
