"""The cut: one draw of a later step's parameters for each draw of the earlier steps'.

Each conditional posterior has its own Markov chain, so each is normalised on its own and nothing
flows back. The chains learn their proposals from each other, and from the modes of a few
conditionals. They form two independent runs, which are compared where they share earlier draws.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lrrbayes.bayes.agreement import Gap
from lrrbayes.bayes.audit import Audit
from lrrbayes.bayes.conditional import Conditionals
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.ensemble import Ensemble
from lrrbayes.bayes.mixture import Mixture, fit_normals
from lrrbayes.bayes.moves import Mover, Particles
from lrrbayes.bayes.tempering import population_size
from lrrbayes.bayes.tuning import Tuning
from lrrbayes.core.typing import Array
from lrrbayes.problem.scores import from_scores

# How often `draw_conditionals` reports its progress.
STAGES = 2
# A chain that starts without a solution tries this many points, from a prior this much wider.
_START_TRIES = 200
_START_SPREAD = 2.0


@dataclass(frozen=True)
class ConditionalDraws:
    """One draw for each conditional, and how well it was made.

    Attributes:
        values: The free parameters; NaN where no value gave the model a solution.
        repeated: The second run's draws; NaN where it made none, or only a pilot's.
        jumps: How many independent proposals each chain took.
        audit: How the runs compared.
    """

    values: Array
    repeated: Array
    jumps: Array
    audit: Audit


class Runs(Ensemble):
    """Two independent runs, with a chain for each row of their half of `conditionals`.

    One starts from the prior and the other at a single point, so they will not agree unless their
    chains can move.
    """

    def __init__(
        self, conditionals: Conditionals, rng: np.random.Generator, tuning: Tuning
    ) -> None:
        self.conditionals = conditionals
        centre = conditionals.at_centre()
        z = centre.reshape(2, len(centre) // 2, -1).copy()
        z[0] = rng.normal(size=z[0].shape)
        particles = Particles.of(conditionals.potentials, z)
        features = conditionals.features(conditionals.earlier)
        super().__init__(particles, rng, tuning, features.reshape(*z.shape[:2], features.shape[1]))
        for attempt in range(_START_TRIES):
            unsolved = ~particles.solvable
            if not len(rows := np.flatnonzero(unsolved)):
                break
            trial = rng.normal(0, _START_SPREAD, centre[rows].shape) if attempt else centre[rows]
            particles.z[unsolved] = trial
            particles.potentials[unsolved] = conditionals.take(rows).potentials(trial)

    def corrected(self, exact: Conditionals, z: Array) -> Particles:
        """From the pilot's draws `z`, draws of the `exact` conditionals.

        Each move runs the cheap chain on, and is accepted by the ratio of the two densities.
        """
        points = np.dstack([self.features, self.particles.z])[0, : self.tuning.training_points]
        fitted = fit_normals(points, self.features.shape[2], self.tuning, self.rng)
        mixture = Mixture(fitted, exact.features(exact.earlier), self.tuning)
        current = Particles.of(exact.potentials, z[None].copy())
        for _ in range(self.tuning.corrections):
            cheap = Particles.of(exact.rough.potentials, current.z.copy())
            before = cheap.log_density()
            Mover(cheap, self.rng, self.tuning).move([mixture], self.tuning.jumps, 0)
            with np.errstate(invalid="ignore"):
                current.offer(current.at(cheap.z), before - cheap.log_density(), self.rng)
        return current


def _shared_out(count: int, tuning: Tuning, rng: np.random.Generator) -> Array:
    """The rows of each of two runs. They begin with the same ones, and divide the rest.

    The rows are shuffled, so that any part of a run is like the whole. If few, they repeat.
    """
    size = population_size(math.ceil(count * (1 + tuning.repeated_share) / 2), tuning)
    shuffled = rng.permutation(count)
    first = np.resize(shuffled, size)
    rest = shuffled[size:]
    return np.array([first, np.r_[first[: size - len(rest)], rest]])


def draw_conditionals(
    criterion: Criterion,
    earlier: Array,
    rng: np.random.Generator,
    tuning: Tuning,
    tick: Callable[[], None] = lambda: None,
    similar: Array | None = None,
) -> ConditionalDraws:
    """Draw the step's free parameters once for each row of `earlier`, and check the draws.

    `similar` has any rows of all the parameters that were drawn from a similar posterior.
    """
    exact = Conditionals(criterion, earlier)
    rows = _shared_out(len(earlier), tuning, rng)
    runs = Runs(exact.rough.take(rows.ravel()), rng, tuning)
    if similar is None:
        count = math.ceil(tuning.searched_share * rows.shape[1])
        searched = (exact.rough.take(np.unique(own[:count])) for own in rows)
        runs.examples = [exact.points(some.near_modes(rng)) for some in searched]
    else:
        runs.examples = np.array_split(exact.points(similar), 2)
    tick()

    def pairs() -> tuple[Array, Array]:
        first, second = np.split(runs.state(), 2)
        return first[rows[0] == rows[1]], second[rows[0] == rows[1]]

    drift, attempts = runs.settle(
        tuning.settling_rounds, lambda: Gap.between(*pairs()).within_noise
    )
    audit = Audit.of(*pairs(), [p.name for p in exact.parameters], drift, attempts)
    # A row's draw is that of its first chain.
    own = np.unique(rows, return_index=True)[1]
    z = runs.state()[own, :-1]
    repeated = np.full(z.shape, np.nan)
    if criterion.rough.step is criterion.step:
        repeated[rows[0, rows[0] == rows[1]]] = pairs()[1][:, :-1]
    else:
        final = runs.corrected(exact, np.nan_to_num(z))
        z = np.where(final.solvable[0, :, None], final.z[0], np.nan)
    tick()
    return ConditionalDraws(
        values=from_scores(exact.parameters, z),
        repeated=from_scores(exact.parameters, repeated),
        jumps=runs.jumps_taken.ravel()[own],
        audit=audit,
    )
