"""The designs of benchmarks/calibration.py: arguments of `lb.montecarlo`, by name."""

from dataclasses import replace
from functools import partial
from operator import or_
from pathlib import Path

import constantinides_recovery
import disasters_recovery
import sieve_recovery

import lrrbayes as lb
from lrrbayes.economies.catalogue import ECONOMIES
from lrrbayes.economies.sieve import simulate_economy
from lrrbayes.study import Study

MODELS = Path(__file__).parents[1] / "models"
MONTHLY = {"pd_basis": "period"}
QUARTERLY = {"frequency": "quarterly", "pd_basis": "annual"}
ANNUAL = {"frequency": "annual", "pd_basis": "annual"}
LOW = {"rho": 0.9, "phi_e": 0.15}
# With the calibration's delta and phi_e this economy has no solution, so each design lowers one.
FAR = {"rho": 0.985, "phi": 5, "gamma": 25, "psi": 0.5}
BANSAL_YARON = ECONOMIES["bansal-yaron"]
WIDER = {p.name: p.prior.widened(2) for p in BANSAL_YARON.parameters().values() if p.fixed is None}

# The default estimator, for which every kind of interval is measured.
DEFAULT = {
    "monthly-1000": {"n": 1000, **MONTHLY},
    "monthly-275": {"n": 275, **MONTHLY},
    "monthly-annual-275": {"n": 275, "pd_basis": "annual"},
    "low-1000": {"n": 1000, "params": LOW, **MONTHLY},
    "low-275": {"n": 275, "params": LOW, **MONTHLY},
    "quarterly-1000": {"n": 1000, **QUARTERLY},
    "quarterly-275": {"n": 275, **QUARTERLY},
    "far-impatient-290": {"n": 290, "params": FAR | {"delta": 0.99}, **QUARTERLY},
    "far-calm-290": {"n": 290, "params": FAR | {"phi_e": 0.02}, **QUARTERLY},
}
LONG, INDIRECT = DEFAULT["monthly-1000"], {"model": "indirect", **MONTHLY}
OPTIONS = {
    "indirect-1000": {**INDIRECT, "n": 1000},
    "indirect-275": {**INDIRECT, "n": 275},
    "indirect-no-allowance": {**INDIRECT, "n": 1000, "approximation_error": 0},
    "lags": {**LONG, "lags": 35},
    "fourth-moments": {**LONG, "fourth_moments": True},
    "kalman": {**LONG, "macro_moments": "kalman"},
    "optimal-weights": {**LONG, "weighting": "optimal"},
    "one-step": {**LONG, "one_step": True},
    "simulated": {**LONG, "engine": "simulated", "simulation_length": 10_000},
    "wider-priors": {**LONG, "priors": WIDER},
}


def wrong(model, n, **truth):
    """Bansal and Yaron's economy is estimated, but the truth has one more shock."""
    absent = {"pi": 0.0, "rho_a": 0.95, "sigma_a": 0.0}
    return {
        "model": model,
        "n": n,
        "economy": "valuation-risk",
        "params": BANSAL_YARON.values({}) | absent | truth,
        "fixed": absent,
        "financial_moments": "theory" if model == "gmm-smm" else "indirect",
        **MONTHLY,
    }


SHOCKS = {
    "measurement": {"sigma_m": 0.005},
    "small-valuation": {"sigma_a": 0.01},
    "valuation": {"sigma_a": 0.03},
}
WRONG = {
    f"wrong-{name}-{model}-{n}": wrong(model, n, **truth)
    for name, truth in SHOCKS.items()
    for model in ("gmm-smm", "indirect")
    for n in (1000, 275)
}


def _tables_of(draw, values, data, n, rng):
    return draw(data, n, rng)


def _sieve_table(data, n, rng):
    truth, seed = sieve_recovery.TRUTH, int(rng.integers(2**31))
    table = simulate_economy(sieve_recovery.GROWTH, n, **truth, exposures=[4.0], seed=seed)
    frame = table.frame.rename(columns={"r1": "rm", "x": "zm"})
    return replace(table, frame=frame[["g", "rm", "rf", "zm"]])


def _observable_truth(method, frequency):
    """The annual economy of benchmarks/constantinides_recovery.py, or a quarterly one like it."""
    truth = dict(constantinides_recovery.TRUTH[method])
    if frequency == "quarterly":
        truth |= {name: truth[name] ** 0.25 for name in ("rho", "nu", "delta")}
        shrink = {"mu_c": 4, "mu_d": 4, "sigma": 2, "phi_e": 4, "sigma_w": 8}
        truth |= {name: truth[name] / factor for name, factor in shrink.items()}
    return truth


def study(name, **changes):
    """A shipped study's options, on simulated tables with the length and layout of its own."""
    read = Study.read(MODELS / f"{name}.toml")
    design = {"model": read.method, **read.options}
    if read.run == ["montecarlo"]:
        return design | {key: read.montecarlo[key] for key in ("n", "pd_basis")} | changes
    if read.data["source"] == "simulated":
        return design | {key: read.data[key] for key in ("n", "pd_basis")} | changes
    table = read.table()
    if read.method in ("gmm-smm", "indirect"):
        return design | {"data": table} | changes
    if read.method.startswith("disaster"):
        return design | {"data": table, "params": disasters_recovery.TRUTH} | changes
    if read.method == "sieve":
        draw, truth = _sieve_table, sieve_recovery.TRUTH | {"psi": 1.0}
        table = draw(table, len(table), lb.replication.engine.generator(0, 0))
    else:
        truth = _observable_truth(read.method, table.frequency)
        if read.options.get("kernel") != "free":
            return design | {"data": table, "params": truth} | changes
        # A free kernel cannot simulate, and its coefficients' true values are left unstated.
        draw, truth = partial(lb.make_problem(table, read.method).simulate, truth), {}
    problem = lb.make_problem(table, read.method, **read.options)
    simulate = partial(_tables_of, draw)
    return {"model": replace(problem, simulate=simulate, calibration=partial(or_, truth))} | changes


# One study for each set of options. The other files repeat these, or report no J.
STUDIES = {
    "demo": {},
    "bansal_kiku_yaron": {},
    "us_quarterly": {},
    "grammig_kuechlin": {},
    "grammig_kuechlin_aligned": {},
    "grammig_kuechlin_montecarlo": {},
    "grammig_schaub_montecarlo": {},
    "grammig_schaub": {},
    # At its own length, fifty times this, a sample takes a minute.
    "grammig_schaub_one_step": {"n": 2000, "simulation_length": 2000},
    "constantinides_two_assets": {},
    "constantinides_quarterly": {},
    "constantinides_cointegrated": {},
    "constantinides_paper": {},
    "constantinides_free": {},
    "sieve": {},
    "sieve_unit_eis": {},
    "sieve_paper": {},
}
DESIGNS = {name: partial(dict, design) for name, design in (DEFAULT | OPTIONS | WRONG).items()}
DESIGNS |= {name: partial(study, name, **changes) for name, changes in STUDIES.items()}
