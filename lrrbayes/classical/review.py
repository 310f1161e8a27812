"""What to distrust in a classical estimate, in plain words."""

from collections.abc import Sequence

import numpy as np

from lrrbayes.classical.covariance import stretches_per_moment
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.overidentification import FEW_STRETCHES, JTest
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import all_tagged, tagged
from lrrbayes.problem.coordinates import Coordinates, as_declared
from lrrbayes.problem.hac import MANY_MOMENTS, andrews_bandwidth, automatic_bandwidth, prepared
from lrrbayes.problem.rows import FEW_CLUSTERS
from lrrbayes.problem.step import KERNELS

# A correlation matrix with a larger condition number leaves its inverse under six good digits.
_ILL_CONDITIONED = 1e10
# With more degrees of freedom than this, J keeps its size only with ten rows for each.
_MANY_DEGREES = 50
_ROWS_PER_DEGREE = 10
# Another minimum matters if it is within this of the best on a chi-square scale, which is about
# three standard errors.
_NEARLY_AS_GOOD = 10.0
# An estimate fits poorly if the test that is linearised there has a p-value below this. The limit
# is strict because that test rejects too often.
_POOR_FIT = 0.001


def weakly_identified(solved: SolvedStep) -> list[str]:
    """This step's parameters, inside their bounds, whose standard error exceeds their prior's."""
    space = solved.space
    linear = solved.linear
    own = solved.step.free
    declared = Coordinates([as_declared(p) for p in solved.step.parameters])
    theta = solved.optimum.theta[len(space.template) - len(declared.template) :]
    wide = solved.std_errors > declared.slopes(theta)
    weak = wide & ~linear.unidentified
    stuck = solved.bounds
    named = [p for p, out in zip(own, weak, strict=True) if out and p.prior is not None]
    return [p.name for p in named if p.name not in stuck]


def agreeing_starts(solved: SolvedStep) -> Array:
    """Which starts ended at the best criterion, to within 1% (or 0.05 on a chi-square scale)."""
    costs = solved.optimum.end_costs
    best = costs.min()
    step = solved.step
    slack = 0.05
    if step.moments and step.smooth is False:
        slack = solved.typical_cost  # A rough search ends anywhere within a standard error.
    elif step.moments and step.fixed_weights() is not None:
        slack = 1e-6 * solved.typical_cost
    return costs <= best + step.objective.margin(best, share=0.01, absolute=0.0) + slack


def starts_disagree(solved: SolvedStep) -> bool:
    """Whether the starts give reason to doubt that the estimate is the one minimum.

    A start that stalled, or ran off to a plateau, gives none. These do: another minimum that fits
    nearly as well, one that drew a quarter of the starts, and a poor fit that only one
    start reached.
    """
    step = solved.step
    found = solved.optimum
    linear = solved.linear
    agreeing = agreeing_starts(solved)
    count = len(step.free)
    if agreeing.all() or not count:
        return False
    if agreeing.sum() == 1 and (linear.overidentification()[2] < 0.05 or _unsolved(solved)):
        return True
    own = solved.own_space
    apart = (np.abs(found.ends - found.theta)[:, own.columns] > solved.std_errors).any(axis=1)
    others = ~agreeing & found.end_converged & (apart | linear.unidentified.any())
    if (found.end_costs[others] < found.end_costs.min() + _NEARLY_AS_GOOD * solved.cost_unit).any():
        return True
    if 4 * others.sum() < len(others) or not step.moments or step.smooth is False:
        return False
    # On a plateau the criterion's slopes vanish, and a Gauss-Newton step leaps far.
    ends = found.ends[others]
    root = found.root
    slopes = root @ own.jacobian(step.implied, ends, step.analytic) * own.slopes(ends)[:, None]
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    residuals = step.errors(ends) @ root.T
    leaps = np.abs(np.linalg.pinv(slopes) @ residuals[:, :, None]).max(axis=(1, 2))
    minima = (leaps < 0.05) & (np.linalg.matrix_rank(slopes) == count)
    return bool(4 * minima.sum() >= len(others))


def _misfit(solved: SolvedStep) -> float:
    """The criterion under efficient weights that are taken at the estimate itself."""
    linear = solved.linear
    return float(sum_of_squares(Spectrum.of(linear.covariance).whitener() @ linear.errors))


def _unsolved(solved: SolvedStep) -> bool:
    """Whether a just-identified step's conditions fail to hold, beyond what jumps explain."""
    step = solved.step
    if not step.free or len(step.moments) != len(step.free):
        return False
    return _misfit(solved) > (0.5 * len(step.free) if step.smooth is False else 1e-4)


def _criterion_warnings(solved: SolvedStep) -> list[str]:
    """Signs in the final criterion that the search, or the weights, went wrong."""
    step = solved.step
    criterion = solved.optimum.criterion
    if _unsolved(solved):
        return [
            tagged(
                "no convergence",
                f"Step {step.name!r} is just identified, so its moments should be matched exactly, "
                f"but they are missed by {_misfit(solved) ** 0.5:.2g} standard errors. Either no "
                "values within the bounds match them, or the search failed: try other starts.",
                step.name,
            )
        ]
    if step.moments and step.free and isinstance(step.weighting, str):
        misfit = _misfit(solved) if step.weighting == "efficient" else criterion
        if max(criterion, misfit) > 2 * min(criterion, misfit) + 3:
            return [
                tagged(
                    "unstable weights",
                    f"Step {step.name!r}: the criterion is {criterion:.3g} under the weights used, "
                    f"but {misfit:.3g} under weights taken at the estimate. The first estimate, "
                    "which set the weights, was far from the last; try weighting='iterated'.",
                    step.name,
                )
            ]
    return []


def _covariance_warnings(solved: SolvedStep) -> list[str]:
    """What is wrong with the moments' covariance."""
    step = solved.step
    covariance = solved.linear.covariance
    where = f"Step {step.name!r}"
    notes = []
    spectrum = solved.linear.spectrum
    still = [repr(m) for m, v in zip(step.moments, np.diag(covariance), strict=False) if v <= 0]
    if still:
        notes.append(
            f"{where}: no sampling variance was found for {', '.join(still)}, so efficient weights "
            "and the J test ignore it, and standard errors take it as exact. A statistic of the "
            "whole sample needs each row's contribution, or `Problem.from_simulator`."
        )
    if spectrum.rank < spectrum.size - len(still):
        notes.append(
            f"{where}: the covariance of the {spectrum.size} moments has rank {spectrum.rank}. "
            "Weights and tests use only the directions that vary; drop redundant moments."
        )
    elif spectrum.condition > _ILL_CONDITIONED:
        notes.append(
            f"{where}: the moments are nearly collinear (condition number "
            f"{spectrum.condition:.1e}), so efficient weights and the J test are fragile."
        )
    if step.clusters is not None and step.covariance != "model":
        if (count := len(np.unique(step.clusters))) < FEW_CLUSTERS:
            notes.append(
                f"{where}: with only {count} clusters, standard errors tend to be too small."
            )
    elif step.covariance in KERNELS and step.bandwidth is None and len(step.moments) > MANY_MOMENTS:
        series = prepared(step.series(solved.optimum.theta), step.prewhiten)[0]
        used, wanted = (
            f(series, step.covariance) for f in (automatic_bandwidth, andrews_bandwidth)
        )
        if wanted > 2 * used + 2:
            notes.append(
                f"{where}: {len(step.moments)} moments leave the kernel {used:.0f} lags, "
                f"but their persistence calls for {wanted:.0f}, so standard errors are too small. "
                "Use fewer moments, or prewhiten=True."
            )
    return notes


def _calibration_warnings(solved: SolvedStep, test: JTest) -> list[str]:
    """A warning if there are too few rows for the test to have its size."""
    step = solved.step
    theta = solved.optimum.theta
    if test.df > _MANY_DEGREES and 0 < len(step.series(theta)) < _ROWS_PER_DEGREE * test.df:
        text = (
            f"Step {step.name!r} has under {_ROWS_PER_DEGREE} rows for each of J's {test.df} "
            "degrees of freedom, so the J test rejects a true model too often; use fewer moments."
        )
        return [tagged("uncalibrated", text, step.name)]
    if not test.df or (stretches := stretches_per_moment(step, theta)) >= FEW_STRETCHES:
        return []
    effect = "Standard errors may be too small; the J test uses the model's covariance instead."
    if step.model_covariance is None:
        effect = (
            "The J test then rejects a true model too often, and intervals cover too seldom. "
            "A parametric bootstrap's j_test allows for that."
        )
    text = (
        f"Step {step.name!r}: the covariance rests on {stretches:.2g} independent stretches of the "
        f"sample for each moment, and needs about {FEW_STRETCHES:g}. {effect}"
    )
    return [tagged("uncalibrated", text, step.name)]


def _fit_warnings(solved: SolvedStep, earlier: Sequence[SolvedStep], test: JTest) -> list[str]:
    """A warning if J rejects, or if it passes only far from the earlier steps' estimates."""
    step = solved.step
    linear = solved.linear
    if not test.df:
        return []
    sizes = np.abs(linear.errors) / np.sqrt(np.maximum(np.diag(linear.total), 1e-300))
    worst = f"the worst match is {step.moments[int(np.argmax(sizes))]!r}"
    if test.p_value < 0.05:
        text = (
            f"Step {step.name!r}: the data reject the model (J = {test.statistic:.1f} on {test.df} "
            f"df, p = {test.p_value:.2g}); {worst}. Estimates describe the nearest model, and "
            "depend on the moments and weights chosen."
        )
        return [tagged("rejected", text, step.name)]
    if not (earlier and earlier[-1].space.free and linear.overidentification()[2] < _POOR_FIT):
        return []
    space = earlier[-1].space
    estimate = earlier[-1].optimum.theta
    tested = test.theta[: len(estimate)]
    moves = np.abs(space.to_u(tested[None]) - space.to_u(estimate[None]))[0]
    furthest = (
        f"{space.free[i].name} = {tested[space.columns[i]]:.5g}" for i in np.argsort(-moves)[:3]
    )
    text = (
        f"Step {step.name!r} fits poorly at the estimate: {worst}, off by {sizes.max():.1f} "
        "standard errors. Its J test passes only at other earlier parameters, such as "
        f"{', '.join(furthest)}. It does not vouch for this estimate."
    )
    return [tagged("passes elsewhere", text, step.name)]


def warnings_about(solved: SolvedStep, earlier: Sequence[SolvedStep], test: JTest) -> list[str]:
    """The warnings that one step earns, with its J `test`."""
    step = solved.step
    found = solved.optimum
    linear = solved.linear
    where = f"Step {step.name!r}"
    notes = all_tagged("settings", solved.notes, step.name)
    notes += _fit_warnings(solved, earlier, test)
    if step.free and any(one.bounds for one in earlier):
        notes.append(
            tagged(
                "earlier bound",
                f"{where} takes an earlier estimate on a bound as given, so its own classical "
                "estimates and standard errors are unreliable; prefer the quasi-posterior.",
            )
        )
    if not found.converged:
        notes.append(
            tagged(
                "no convergence",
                f"{where}: the optimiser did not converge; do not use these estimates.",
                step.name,
            )
        )
    if found.on_edge:
        notes.append(
            tagged(
                "edge",
                f"{where}: the estimate lies on the edge of the region where the model has a "
                "solution (a price is about to be infinite), and sandwich standard errors do not "
                "hold there.",
                step.name,
            )
        )
    if not found.settled:
        notes.append(
            tagged(
                "unstable weights",
                f"{where}: the iterated weights did not settle; try weighting='efficient'.",
                step.name,
            )
        )
    if step.smooth is False and step.free:
        notes.append(
            tagged(
                "settings",
                f"{where} is not smooth in its parameters, so it was searched without derivatives. "
                "Standard errors use slopes over a few standard errors, and are themselves "
                "uncertain by about a tenth; compare the bootstrap's or the posterior's.",
                step.name,
            )
        )
    notes += _criterion_warnings(solved)
    if starts_disagree(solved):
        agreeing = agreeing_starts(solved)
        notes.append(
            tagged(
                "starts disagree",
                f"{where}: the starts disagree. {agreeing.sum()} of {len(agreeing)} reached the "
                "best criterion, which is the one reported; the rest stopped at a worse point.",
                step.name,
            )
        )
    notes += [
        tagged(
            "bound",
            f"{p.name} ran to its {'lower' if bound == p.lower else 'upper'} bound, {bound:g}: the "
            "data do not pin it down, and sandwich standard errors do not hold there.",
            step.name,
            [p.name],
        )
        for p in step.free
        if (bound := solved.bounds.get(p.name)) is not None
    ]
    if linear.unidentified.any():
        names = [p.name for p, out in zip(step.free, linear.unidentified, strict=True) if out]
        cause = f"the Jacobian has rank {linear.rank} for {len(step.free)} parameters"
        if linear.rank == len(step.free):
            cause = "its estimates depend on an earlier parameter that is not identified"
        notes.append(
            tagged(
                "unidentified",
                f"{where}: {cause}. Not identified, and given no standard error: "
                f"{', '.join(names)}.",
                step.name,
                names,
            )
        )
    if weak := weakly_identified(solved):
        notes.append(
            tagged(
                "weak",
                f"{where}: {', '.join(weak)} {'is' if len(weak) == 1 else 'are'} not identified in "
                "practice. The standard error is wider than the prior, which is meant to span the "
                "plausible values; fix such a parameter, or read its posterior.",
                step.name,
                weak,
            )
        )
    notes += _calibration_warnings(solved, test)
    return notes + all_tagged("covariance", _covariance_warnings(solved), step.name)
