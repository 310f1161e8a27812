"""What to distrust in a classical estimate, in plain words."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lrrbayes._typing import Array
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.problem import Parameter
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.scores import prior_median

# A coordinate this far out, in logs or log odds from its prior's centre, has reached its bound.
_AT_BOUND = 0.5
_ILL_CONDITIONED = 1e10


def _reached(space: Coordinates, theta: Array) -> Array:
    """For each free parameter, the bound that it has run to, perhaps infinite; else NaN."""
    u = space.to_u(theta)
    nearest = np.where(u < 0, space.lower, space.upper)
    return np.where(np.abs(u) > _AT_BOUND * space.limit, nearest, np.nan)


def snapped(p: Parameter, value: float) -> float:
    """`value`, or the bound that it stands for: a search stops just short of one."""
    bound = _reached(Coordinates([p]), np.array([value]))
    return value if np.isnan(bound).all() else float(bound[0])


def at_bounds(solved: SolvedStep) -> list[str]:
    """The names of this step's parameters that ran to a bound, or towards infinity."""
    space, own = solved.space, {p.name for p in solved.step.free}
    far = ~np.isnan(_reached(space, solved.optimum.theta))
    return [p.name for p, out in zip(space.free, far, strict=True) if out and p.name in own]


def weakly_identified(solved: SolvedStep) -> list[str]:
    """This step's parameters, inside their bounds, whose standard error exceeds their prior's."""
    space, linear, own = solved.space, solved.linear, solved.step.free
    errors = np.sqrt(np.maximum(np.diag(linear.carried.covariance), 0))
    wide = (errors > space.slopes(solved.optimum.theta))[len(errors) - len(own) :]
    weak, stuck = wide & ~linear.unidentified, at_bounds(solved)
    named = [p for p, out in zip(own, weak, strict=True) if out and p.prior is not None]
    return [p.name for p in named if p.name not in stuck]


def _nearest_bound(p: Parameter, value: float) -> str:
    low = value < prior_median(p)
    return f"its {'lower' if low else 'upper'} bound, {p.lower if low else p.upper:g}"


def agreeing_starts(solved: SolvedStep) -> Array:
    """Which starts ended at the best criterion, to within 1% (or 0.05 on a chi-square scale)."""
    costs = solved.optimum.end_costs
    best = costs.min()
    if solved.step.log_densities is not None:
        return costs <= best + 0.05
    slack = 0.05 if solved.step.fixed_weights() is None else 1e-6 * _typical_cost(solved)
    return costs <= 1.01 * best + slack


def missed_minimum(solved: SolvedStep, profiles: Mapping[str, pd.DataFrame]) -> list[str]:
    """A warning if a profile of this step found a clearly lower criterion than the search did."""
    curves = {p.name: profiles[p.name]["criterion"] for p in solved.step.free}
    name = min(curves, key=lambda key: curves[key].min(), default=None)
    chi_square = solved.step.log_densities is not None or solved.step.fixed_weights() is None
    slack = 0.5 if chi_square else 0.01 * solved.optimum.criterion + 1e-6 * _typical_cost(solved)
    if name is None or not curves[name].min() < -slack:
        return []
    value, criterion = curves[name].idxmin(), solved.optimum.criterion
    return [
        f"Step {solved.step.name!r}: the estimate is a local minimum. With {name} held at "
        f"{value:.5g}, the criterion falls from {criterion:.4g} to "
        f"{criterion + curves[name].min():.4g}; fix {name} there to see that other solution."
    ]


def _typical_cost(solved: SolvedStep) -> float:
    root = solved.optimum.root
    return float(np.trace(root @ solved.linear.covariance @ root.T))


def warnings_about(solved: SolvedStep, earlier: Sequence[SolvedStep]) -> list[str]:
    """The warnings that one step earns."""
    step, found, linear = solved.step, solved.optimum, solved.linear
    where, notes = f"Step {step.name!r}", []
    statistic, df, p_value = linear.overidentification()
    if p_value < 0.05:
        sizes = np.abs(linear.errors) / np.sqrt(np.maximum(np.diag(linear.total), 1e-300))
        notes.append(
            f"{where}: the data reject the model (J = {statistic:.1f} on {df} df, "
            f"p = {p_value:.2g}); the worst match is {step.moments[int(np.argmax(sizes))]!r}. "
            "Estimates describe the nearest model, and depend on the moments and weights chosen."
        )
    if step.free and any(at_bounds(one) for one in earlier):
        notes.append(
            f"{where} takes an earlier estimate on a bound as given, so its own classical "
            "estimates, standard errors and J test are unreliable; prefer the quasi-posterior."
        )
    if not found.converged:
        notes.append(f"{where}: the optimiser did not converge; do not use these estimates.")
    if found.on_edge:
        notes.append(
            f"{where}: the estimate lies on the edge of the region where the model has a solution "
            "(a price is about to be infinite), and sandwich standard errors do not hold there."
        )
    if not found.settled:
        notes.append(f"{where}: the iterated weights did not settle; try weighting='efficient'.")
    agreeing = agreeing_starts(solved)
    if not agreeing.all():
        notes.append(
            f"{where}: the starts disagree. {agreeing.sum()} of {len(agreeing)} reached the best "
            "criterion, which is the one reported; the rest stopped at a worse point."
        )
    values = dict(
        zip((p.name for p in solved.space.free), found.theta[solved.space.columns], strict=True)
    )
    notes += [
        f"{p.name} ran to {_nearest_bound(p, values[p.name])}: the data do not pin it down, and "
        "sandwich standard errors do not hold there."
        for p in step.free
        if p.name in at_bounds(solved)
    ]
    if linear.unidentified.any():
        names = [p.name for p, out in zip(step.free, linear.unidentified, strict=True) if out]
        cause = f"the Jacobian has rank {linear.rank} for {len(step.free)} parameters"
        if linear.rank == len(step.free):
            cause = "its estimates depend on an earlier parameter that is not identified"
        notes.append(
            f"{where}: {cause}. Not identified, and given no standard error: {', '.join(names)}."
        )
    if weak := weakly_identified(solved):
        notes.append(
            f"{where}: {', '.join(weak)} {'is' if len(weak) == 1 else 'are'} not identified in "
            "practice. The standard error is wider than the prior, which is meant to span the "
            "plausible values; fix such a parameter, or read its posterior."
        )
    spectrum = Spectrum.of(linear.covariance)
    if spectrum.rank < spectrum.size:
        notes.append(
            f"{where}: the covariance of the {spectrum.size} moments has rank {spectrum.rank}. "
            "Weights and tests use only the directions that vary; drop redundant moments."
        )
    elif spectrum.condition > _ILL_CONDITIONED:
        notes.append(
            f"{where}: the moments are nearly collinear (condition number "
            f"{spectrum.condition:.1e}), so efficient weights and the J test are fragile."
        )
    return notes
