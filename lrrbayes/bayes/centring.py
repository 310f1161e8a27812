"""Where each step's weights, misfit and correlations are measured: at its posterior modes.

In a short sample the classical estimate often lies on a bound, where the model degenerates and
its linearisation says nothing about the region that the quasi-posterior covers. A mode is always
interior, and with informative data there is one, at the classical estimate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from lrrbayes.bayes.centres import Centres
from lrrbayes.bayes.criterion import Criterion, Treatment, make_criterion
from lrrbayes.bayes.modes import modes_of
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.bayes.tempering import tempered_from_prior
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.sandwich import Carried, linearise
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem.scores import to_scores
from lrrbayes.problem.weights import scheme_of

# A J with a p-value below this is believed only after a second search, without derivatives.
_DOUBTFUL_J = 0.01
# A mode with this share of the largest one's mass would hardly move the means.
_NEGLIGIBLE = 0.01


def _treatment(settings: SamplerSettings, feedback: float) -> Treatment:
    """The more that a step feeds back, the less uncertainty it inherits."""
    plug_in = settings.posterior == "plug-in"
    return Treatment(
        misfit=settings.misfit,
        learning_rate=settings.learning_rate,
        correlated=settings.correlated_steps and not plug_in,
        inherited=0.0 if plug_in else 1 - feedback,
    )


def _centred(one: SolvedStep, theta: Array, before: Carried) -> SolvedStep:
    linear = linearise(one.step, one.space, theta, one.optimum.root, before)
    if scheme_of(one.step) == "optimal":
        root = Spectrum.of(linear.total).whitener()
        linear = linearise(one.step, one.space, theta, root, before)
    return replace(one, optimum=replace(one.optimum, theta=theta), linear=linear)


def _best_particle(target: Target, found: Array) -> Array:
    """The highest point that tempering from the prior reaches; `found` unless that is higher."""
    rng, shape = np.random.default_rng(0), (1, TUNING.fewest_particles, len(found))
    try:
        populations = tempered_from_prior(target.potentials, shape, 1, rng, TUNING)
    except EstimationError:
        return found
    populations.run(2)
    both = populations.particles.at(np.vstack([found, populations.particles.z[0]])[None])
    heights = both.log_density()[0]
    return both.z[0, heights.argmax()] if heights.max() > heights[0] + 1 else found


def _after_each(
    one: SolvedStep, made: Sequence[Criterion]
) -> Iterator[tuple[float, Target, Carried]]:
    """For each centre of the step before: its weight, this step's target, and its estimates."""
    # The classical estimate may be degenerate, so what it implies is not used yet.
    plain = [make_criterion(Centres.at(one), made, Treatment()).rough]
    if not made:
        yield 1.0, Target(plain, np.empty(0)), Carried(np.empty((0, 0)))
        return
    centres = made[-1].centres
    for weight, before in zip(centres.weights, centres.steps, strict=True):
        yield weight, Target(plain, before.optimum.theta), before.linear.carried


def _at_modes(one: SolvedStep, made: Sequence[Criterion]) -> Centres:
    """The step's modes given each centre of the step before, weighted by their masses."""
    masses: list[float] = []
    points = []
    parents = []
    failure = None
    for parent, (weight, target, before) in enumerate(_after_each(one, made)):
        scores = np.empty((1, 0))
        shares = np.ones(1)
        if target.parameters:
            try:
                modes = modes_of(target)
            except EstimationError as error:
                failure = error
                continue
            scores = modes.z
            shares = softmax(modes.log_mass)
        masses += list(weight * shares)
        points += [(target, z, before) for z in scores]
        parents += [parent] * len(scores)
    if failure is not None and not points:
        raise failure
    # Taking the same from each, instead of dropping the small ones, keeps the weights continuous.
    weights = np.array(masses) - _NEGLIGIBLE * max(masses)
    kept = [i for i in np.argsort(-weights, kind="stable") if weights[i] > 0]
    steps = [
        _centred(one, target.theta(z), before) for target, z, before in (points[i] for i in kept)
    ]
    shares = weights[kept] / weights[kept].sum()
    return Centres(shares, tuple(steps), tuple(parents[i] for i in kept))


def _searched_again(one: SolvedStep, criterion: Criterion, treatment: Treatment) -> Criterion:
    """The criterion at the best point of a search without derivatives, if its misfit is less."""
    made = criterion.earlier
    highest = criterion.solved.optimum.theta
    _, target, before = next(_after_each(one, made))
    mode = to_scores(target.parameters, highest[target.space.columns])
    better = _centred(one, target.theta(_best_particle(target, mode)), before)
    other = make_criterion(Centres.at(better), made, treatment)
    return other if other.misfit < criterion.misfit else criterion


def criteria(solved: Sequence[SolvedStep], settings: SamplerSettings) -> list[Criterion]:
    """The criterion of each step. The plug-in posterior keeps the classical estimates."""
    treatment = _treatment(settings, settings.feedback)
    made = list[Criterion]()
    for one in solved:
        if settings.posterior == "plug-in":
            made.append(make_criterion(Centres.at(one), made, treatment))
            continue
        criterion = make_criterion(_at_modes(one, made), made, treatment)
        p_value = criterion.centres.steps[0].linear.overidentification()[2]
        if criterion.misfit > 1 and p_value < _DOUBTFUL_J and one.step.free:
            criterion = _searched_again(one, criterion, treatment)
        made.append(criterion)
    return made


def with_feedback(
    made: Sequence[Criterion], settings: SamplerSettings, feedback: float
) -> list[Criterion]:
    """The criteria of the same centred steps, for another `feedback`."""
    again = list[Criterion]()
    for criterion in made:
        again.append(make_criterion(criterion.centres, again, _treatment(settings, feedback)))
    return again
