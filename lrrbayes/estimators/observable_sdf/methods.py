"""Constantinides and Ghosh's (2008) estimators, as problems."""

from functools import partial
from typing import Literal

import numpy as np

from lrrbayes.data.table import Data
from lrrbayes.economies.parameters import HEADLINES
from lrrbayes.estimators.observable_sdf import diagnostics
from lrrbayes.estimators.observable_sdf.observations import Observations, SdfSpec, observe
from lrrbayes.estimators.observable_sdf.paper_test import paper_tables
from lrrbayes.estimators.observable_sdf.parameters import LABELS
from lrrbayes.estimators.observable_sdf.simulation import simulate_like
from lrrbayes.estimators.observable_sdf.steps import build
from lrrbayes.problem import Options, Problem

# The criterion has many local minima, most of them across the inversion's singular surface.
_STARTS = 48


def observable_sdf(
    data: Data,
    *,
    assets: str | list[str] = "",
    instruments: str | list[str] | None = None,
    joint: bool = True,
    limits: bool = True,
    kernel: Literal["structural", "free"] = "structural",
    spread: str | list[str] = "",
) -> Problem:
    """Bansal and Yaron's economy, with its states recovered from `rf` and `zm`.

    Args:
        data: The table; a decision is taken in each of its periods.
        assets: Columns of returns to price beside `rm` and `rf`, or `size-value` for whichever
            of French's extreme size and book-to-market deciles the table has.
        instruments: Columns whose values at a period's start scale the returns. By default `rf`
            and `zm` without further assets, and none with them.
        joint: Estimate everything at once, or the growth process first.
        limits: Keep the model's price ratios finite, its mean `zm` and `rf` near the sample's,
            and its variance mostly positive. False leaves the paper's moments alone.
        kernel: `free` estimates the kernel's coefficients from the Euler equations alone.
        spread: With a free kernel, what replaces `rf` in it: a column, two to subtract, or
            `value-growth` for the log price-dividend ratios of French's portfolios.
    """
    spec = SdfSpec.of(
        data, assets, instruments, cointegrated=False, free=kernel == "free", spread=spread
    )
    return _problem(data, spec, joint=joint, limited=limits)


def cointegrated(
    data: Data,
    *,
    assets: str | list[str] = "",
    instruments: str | list[str] | None = None,
    joint: bool = True,
    limits: bool = True,
    kernel: Literal["structural", "free"] = "structural",
    residual: str | None = None,
) -> Problem:
    """The economy in which dividends return to consumption, with their gap as a third state.

    Args:
        data, assets, instruments, joint, limits, kernel: As for `observable_sdf`.
        residual: A column that holds the gap, as a deviation from its long-run mean. By default
            it is the running sum of `gd - g`, less its sample mean.
    """
    spec = SdfSpec.of(
        data, assets, instruments, cointegrated=True, free=kernel == "free", residual=residual
    )
    return _problem(data, spec, joint=joint, limited=limits)


def _problem(data: Data, spec: SdfSpec, *, joint: bool, limited: bool) -> Problem:
    per_year = observe(data, spec).per_year
    return Problem(
        data,
        partial(build, spec, joint=joint, limited=limited),
        simulate=None if spec.free else partial(simulate_like, spec),
        resample=partial(_resample, spec),
        derived=None if spec.free else partial(diagnostics.derived, spec, per_year),
        review=partial(diagnostics.review, spec),
        exhibits=partial(diagnostics.exhibits, spec),
        implications=partial(diagnostics.implications, spec) if spec.assets else None,
        paper_tables=partial(paper_tables, spec),
        labels=LABELS,
        headlines={} if spec.free else {**HEADLINES, "Pricing errors": ["Average pricing errors"]},
        options=Options() if spec.free else Options(starts=_STARTS),
    )


def _resample(spec: SdfSpec, data: Data, rng: np.random.Generator) -> Observations:
    """Blocks of the table's rows would put false jumps in prices at their joins."""
    return observe(data, spec).resampled(rng)
