"""Which estimates have run to a bound, as against being merely small or large."""

import numpy as np

from lrrbayes.classical.sandwich import Linearisation
from lrrbayes.core.typing import Array
from lrrbayes.problem import Parameter, Step
from lrrbayes.problem.coordinates import Coordinates

# A coordinate is far out at this share of the way from its centre to its limit. There it is about
# 3,000 times nearer to the bound than at the centre, well beyond what the prior expects.
FAR = 0.5
# An estimate is at rest if a Newton step would cover less than this share of its way to the bound.
# At an interior minimum the share is near zero, and on the way to a bound it is one or more.
_AT_REST = 0.2
# Along a ridge, one parameter runs with another if it moves by this share as much, in logs. It is
# small because the two may be related by a high power.
_ALONG = 0.02
# A far estimate within this many standard errors of a bound is on it: no test tells them apart.
_UNRESOLVED = 0.1


def far_bounds(space: Coordinates, theta: Array) -> Array:
    """For each free parameter, the bound that it is far out towards, perhaps infinite; else NaN."""
    u = space.to_u(theta)
    nearest = np.where(u < 0, space.lower, space.upper)
    return np.where(np.abs(u) > FAR * space.limit, nearest, np.nan)


def reached_bounds(
    step: Step, space: Coordinates, theta: Array, root: Array, linear: Linearisation
) -> dict[str, float]:
    """By name, the bounds that the step's parameters ran to, some perhaps infinite.

    Such a parameter is far out, and the criterion still draws it on, alone or along a ridge. One
    that is far out but at rest is an interior minimum of an unexpected size.
    """
    free = step.free
    own = slice(len(space.free) - len(free), None)
    bounds = far_bounds(space, theta)[own]
    x = theta[space.columns][own]
    far = ~np.isnan(bounds)
    distance = np.minimum(x - space.lower[own], space.upper[own] - x)
    errors = np.sqrt(np.abs(np.diag(linear.carried.covariance)))[own]
    errors *= [p.prior is not None for p in free]
    running = far & (linear.unidentified | (distance <= _UNRESOLVED * errors))
    while (open_ := far & ~running).any():
        moving = ~running | linear.unidentified
        move = step.objective.newton_step(linear.errors, linear.own, root, moving)
        pull = np.abs(move[open_]) / distance[open_]
        if pull.max() < _AT_REST:
            break
        running[open_] = pull >= _ALONG * pull.max()
    return {p.name: float(b) for p, b, out in zip(free, bounds, running, strict=True) if out}


def snapped(p: Parameter, value: float, estimate: float, on_bound: bool) -> float:
    """`value`, or the bound that it stands for: a search stops just short of one.

    `value` is a parameter's `estimate`, which may be `on_bound`, or a replication of it.
    """
    below = value - p.lower
    above = p.upper - value
    nearest = p.lower if below < above else p.upper
    if on_bound:
        far = far_bounds(Coordinates([p]), np.array([value]))
        if not np.isnan(far).all():
            return float(far[0])
        return nearest if value == estimate else value
    return nearest if min(below, above) < 1e-4 * abs(estimate - nearest) else value
