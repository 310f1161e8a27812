"""Where each step's weights, misfit and correlations are measured: at its posterior mode.

In a short sample the classical estimate often lies on a bound, where the model degenerates and
its linearisation says nothing about the region that the quasi-posterior covers. The mode is
always interior, and with informative data the two points coincide.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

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
from lrrbayes.problem.weights import scheme_of

# A J with a p-value below this is believed only after a second search, without derivatives.
_SUSPECT = 0.01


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


def criteria(solved: Sequence[SolvedStep], settings: SamplerSettings) -> list[Criterion]:
    """The criterion of each step. The plug-in posterior keeps the classical estimates."""
    treatment, made = _treatment(settings, settings.feedback), list[Criterion]()
    earlier, before = np.empty(0), Carried(np.empty((0, 0)))
    for one in solved:
        if settings.posterior == "plug-in":
            made.append(make_criterion(one, made, treatment))
            continue
        # The classical estimate may be degenerate, so what it implies is not used yet.
        target = Target([make_criterion(one, made, Treatment()).rough], earlier)
        mode = modes_of(target).z[0] if target.parameters else np.empty(0)
        criterion = make_criterion(_centred(one, target.theta(mode), before), made, treatment)
        suspect = criterion.solved.linear.overidentification()[2] < _SUSPECT
        if criterion.misfit > 1 and suspect and target.parameters:
            better = _centred(one, target.theta(_best_particle(target, mode)), before)
            criterion = min(
                criterion, make_criterion(better, made, treatment), key=lambda c: c.misfit
            )
        made.append(criterion)
        earlier, before = criterion.solved.optimum.theta, criterion.solved.linear.carried
    return made


def with_feedback(
    made: Sequence[Criterion], settings: SamplerSettings, feedback: float
) -> list[Criterion]:
    """The criteria of the same centred steps, for another `feedback`."""
    again = list[Criterion]()
    for criterion in made:
        again.append(make_criterion(criterion.solved, again, _treatment(settings, feedback)))
    return again
