"""Which estimates have run to a bound, as against being merely small or large."""

from typing import TYPE_CHECKING

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.problem import Parameter
from lrrbayes.problem.coordinates import Coordinates

if TYPE_CHECKING:
    from lrrbayes.classical.solve import SolvedStep

# A coordinate is far out at this share of the way from its centre to its limit.
FAR = 0.5
# An estimate rests if a Newton step would cover less than this share of its way to the bound.
_AT_REST = 0.2
# Along a ridge, one parameter runs with another if it moves by this share as much, in logs.
_ALONG = 0.02
# An estimate far beyond its prior, and within this many standard errors of a bound, is on it.
_UNRESOLVED = 0.1


def far_bounds(space: Coordinates, theta: Array) -> Array:
    """For each free parameter, the bound that it is far out towards, perhaps infinite; else NaN."""
    u = space.to_u(theta)
    nearest = np.where(u < 0, space.lower, space.upper)
    return np.where(np.abs(u) > FAR * space.limit, nearest, np.nan)


def newton_step(solved: "SolvedStep", moving: Array | None) -> Array:
    """The linearised criterion's best change in the step's free parameters, of which only those
    `moving` may change. With None, each one's best change while all the others stay."""
    linear, likelihood = solved.linear, solved.step.log_densities is not None
    slopes, errors = linear.own, linear.errors
    if not likelihood:
        slopes, errors = solved.optimum.root @ slopes, solved.optimum.root @ errors
    with np.errstate(all="ignore"):
        norms = np.sqrt(np.abs(np.diag(slopes))) if likelihood else np.linalg.norm(slopes, axis=0)
        norms = np.where(norms > 0, norms, np.inf)
        slopes, step = slopes / norms, np.zeros(len(norms))
        if likelihood:
            slopes, errors = slopes / norms[:, None], errors / norms
        if moving is None:
            return (errors if likelihood else errors @ slopes) / norms
        rows = moving if likelihood else slice(None)
        if np.isfinite(slopes).all() and np.isfinite(errors).all():
            step[moving] = np.linalg.lstsq(slopes[rows][:, moving], errors[rows], rcond=1e-12)[0]
        return step / norms


def reached_bounds(solved: "SolvedStep") -> dict[str, float]:
    """By name, the bounds that the step's parameters ran to, some perhaps infinite.

    Such a parameter is far out, and the criterion still draws it on, alone or along a ridge. One
    that is far out but at rest is an interior minimum of an unexpected size.
    """
    space, theta, free = solved.space, solved.optimum.theta, solved.step.free
    own = slice(len(space.free) - len(free), None)
    bounds, x = far_bounds(space, theta)[own], theta[space.columns][own]
    far = ~np.isnan(bounds)
    distance = np.minimum(x - space.lower[own], space.upper[own] - x)
    errors = np.sqrt(np.abs(np.diag(solved.linear.carried.covariance)))[own]
    errors *= [p.prior is not None for p in free]
    running = far & (solved.linear.unidentified | (distance <= _UNRESOLVED * errors))
    while (open_ := far & ~running).any():
        step = newton_step(solved, ~running | solved.linear.unidentified)
        pull = np.abs(step[open_]) / distance[open_]
        if pull.max() < _AT_REST:
            break
        running[open_] = pull >= _ALONG * pull.max()
    return {p.name: float(b) for p, b, out in zip(free, bounds, running, strict=True) if out}


def at_bounds(solved: "SolvedStep") -> list[str]:
    """The names of this step's parameters that ran to a bound, or towards infinity."""
    return list(solved.bounds)


def snapped(p: Parameter, value: float, estimate: float, on_bound: bool) -> float:
    """`value`, or the bound that it stands for: a search stops just short of one.

    `value` is a parameter's `estimate`, which may be `on_bound`, or a replication of it.
    """
    below, above = value - p.lower, p.upper - value
    nearest = p.lower if below < above else p.upper
    if on_bound:
        far = far_bounds(Coordinates([p]), np.array([value]))
        if not np.isnan(far).all():
            return float(far[0])
        return nearest if value == estimate else value
    return nearest if min(below, above) < 1e-4 * abs(estimate - nearest) else value
