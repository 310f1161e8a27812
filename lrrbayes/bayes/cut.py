"""The fast cut: one draw of a later step's parameters for each draw of the earlier steps'.

Each conditional posterior has its own Markov chain, so each is normalised on its own and nothing
flows back. All the chains run as one batch. They jump to points proposed around their own modes and
from a mixture fitted to the other chains, and take small steps in between.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lrrbayes.bayes.audit import Audit, Exploration, reference_sample
from lrrbayes.bayes.conditional import Conditionals
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.mixture import Mixture, fit_given
from lrrbayes.bayes.moves import Particles
from lrrbayes.bayes.survey import surveyed_modes
from lrrbayes.core.typing import Array
from lrrbayes.problem.scores import from_scores, to_scores

# How often an attempt reports its progress.
STAGES = 3
# One conditional is audited for so many draws, within these limits, with so many chains on each.
_DRAWS_PER_AUDIT, _AUDITED, _REPEATS = 250, (6, 16), 48
# The chains run so many times longer at each attempt to pass the audit.
_EFFORTS = (1, 3)
# A round is so many jumps and steps. Rounds end once all but this share of the chains have taken
# this many jumps.
_JUMPS, _STEPS, _ROUNDS, _LAGGING, _ENOUGH = 12, 4, (3, 16), 0.05, 8
# If more than this share have hardly jumped after one round, their modes are sought again.
_STUCK = 0.02
# The mixture is fitted to at most so many points, from the last so many rounds.
_TRAINING, _REMEMBERED = 6000, 3
# Moves that correct a pilot's draws to the costly step's law.
_CORRECTIONS = 16


@dataclass(frozen=True)
class ConditionalDraws:
    """One draw for each conditional, and how well it was made.

    Attributes:
        values: The free parameters; NaN where no value gave the model a solution.
        jumps: How many independent proposals each chain took.
        audit: The last check against the reference.
    """

    values: Array
    jumps: Array
    audit: Audit


class _Chains:
    """A chain for each row of `conditionals`; `features` are what its posterior depends on."""

    def __init__(
        self, conditionals: Conditionals, features: Array, modes: Mixture, rng: np.random.Generator
    ) -> None:
        self.conditionals, self.features, self.modes, self.rng = conditionals, features, modes, rng
        self.particles = conditionals.best_of(modes.centre)
        self.solvable = self.particles.log_density()[:, 0] > -np.inf
        self.proposal = Mixture.joined(
            [(1.0, modes), (0.01, Mixture.standard(modes.centre.shape[2]))]
        )
        self.jumps = self.particles.jump(self.proposal, _JUMPS, 1.0, rng)[:, 0]
        self.history = [self.particles.z[:, 0].copy()]

    def _learnt(self) -> Mixture:
        """For each chain, the law that the other half of the chains suggest for its features."""
        odd, fits = np.arange(len(self.features)) % 2 == 1, []
        for half in (~odd, odd):
            teachers, recent = self.solvable & ~half, self.history[-_REMEMBERED:]
            points = np.vstack([z[teachers] for z in recent])[-_TRAINING:]
            features = np.tile(self.features[teachers], (len(recent), 1))[-_TRAINING:]
            fits.append(fit_given(points, features, self.features[half], self.rng))
        most, back = (
            min(fit.centre.shape[1] for fit in fits),
            np.argsort(np.argsort(odd, kind="stable")),
        )
        return Mixture(
            *(np.concatenate([a[:, :most], b[:, :most]])[back] for a, b in zip(*fits, strict=True))
        )

    def _survey_again(self, rows: Array) -> None:
        """Seek further modes for some `rows` alone, whose families may be rare among all."""
        hints = np.vstack([z[rows] for z in self.history])
        found = surveyed_modes(self.conditionals.take(rows), self.features[rows], hints, self.rng)
        owner = np.zeros(len(self.features), int)
        owner[rows] = np.arange(len(rows))
        log_weight = np.full((len(owner), found.centre.shape[1]), -np.inf)
        log_weight[rows] = found.log_weight
        more = Mixture(log_weight, found.centre[owner], found.root[owner])
        self.modes = Mixture.joined([(1.0, self.modes), (1.0, more)])

    def run(self, effort: int) -> None:
        """Run until nearly every chain has jumped often enough to have forgotten its start."""
        rng, before, size = self.rng, self.jumps, self.particles.z.shape[2]
        for done in range(1, effort * _ROUNDS[1] + 1):
            parts = [(0.45, self.modes), (0.05, Mixture.standard(size))]
            if min(self.solvable[::2].sum(), self.solvable[1::2].sum()) > 4 * (
                size + self.features.shape[1]
            ):
                parts.append((0.5, self._learnt()))
            self.proposal = Mixture.joined(parts)
            self.jumps = self.jumps + self.particles.jump(self.proposal, _JUMPS, 1.0, rng)[:, 0]
            # The difference of two proposals is symmetric, and has the posterior's shape.
            first, second = np.split(self.proposal.draw(2 * _STEPS, rng), 2, axis=1)
            steps = (first - second) * np.exp(rng.normal(-1.2, 0.8, (*first.shape[:2], 1)))
            for i in range(_STEPS):
                self.particles.step(steps[:, i, None], 1.0, rng)
            self.history.append(self.particles.z[:, 0].copy())
            stuck = self.solvable & (self.jumps < _ENOUGH / 2)
            if done == 1 and stuck.mean() > _STUCK:
                self._survey_again(np.flatnonzero(stuck))
            lagging = (self.jumps - before < effort * _ENOUGH)[self.solvable]
            if done >= effort * _ROUNDS[0] and lagging.sum() <= _LAGGING * len(lagging):
                break

    def corrected(self, exact: Conditionals, count: int) -> Particles:
        """The first `count` chains under the `exact` criterion, of which theirs is the pilot.

        Each move runs the cheap chain on, and is accepted by the ratio of the two densities.
        """
        cheap = self.conditionals.take(np.arange(count))
        proposal, current = (
            self.proposal.take(slice(count)),
            exact.particles(self.particles.z[:count].copy()),
        )
        for _ in range(_CORRECTIONS):
            moved = cheap.particles(current.z.copy())
            start = moved.log_density()
            moved.jump(proposal, _STEPS, 1.0, self.rng)
            trial = current.at(moved.z)
            with np.errstate(invalid="ignore"):
                odds = trial.log_density() - moved.log_density() - (current.log_density() - start)
            current.offer(trial, odds, self.rng)
        return current


def _features(criterion: Criterion, earlier: Array) -> Array:
    """The normal scores of the earlier parameters that vary."""
    parameters = [p for c in criterion.earlier for p in c.step.parameters]
    varying = [
        i for i in np.flatnonzero(np.ptp(earlier, axis=0) > 0) if parameters[i].fixed is None
    ]
    return (
        to_scores([parameters[i] for i in varying], earlier[:, varying])
        if varying
        else earlier[:, :0]
    )


def draw_conditionals(
    criterion: Criterion,
    earlier: Array,
    rng: np.random.Generator,
    tick: Callable[[], None] = lambda: None,
) -> ConditionalDraws:
    """Draw the step's free parameters once for each row of `earlier`, and audit the draws.

    After a failed audit the chains start again, seek more modes and run for longer.
    """
    exact, count = Conditionals(criterion, earlier), len(earlier)
    everywhere, features = exact.under(criterion.rough), _features(criterion, earlier)
    audited, names = (
        int(np.clip(count // _DRAWS_PER_AUDIT, *_AUDITED)),
        [p.name for p in exact.parameters],
    )
    for attempt, effort in enumerate(_EFFORTS, 1):
        explored = Exploration.of(everywhere, attempt * audited, rng)
        tick()
        rows = np.r_[np.arange(count), explored.rows.repeat(_REPEATS)]
        hints = explored.z.reshape(-1, len(names))
        found = [(1.0, surveyed_modes(everywhere, features, hints, rng)) for _ in range(attempt)]
        tick()
        modes = Mixture.joined(found).take(rows)
        chains = _Chains(everywhere.take(rows), features[rows], modes, rng)
        chains.run(effort)
        tick()
        if not len(explored.rows):
            audit = Audit.impossible()
            break
        proposal = chains.proposal.take(slice(count, None, _REPEATS))
        repeated = chains.particles.z[count:].reshape(-1, _REPEATS, len(names))
        reference = reference_sample(everywhere, explored, proposal, rng)
        audit = Audit.of(repeated, *reference, names, attempt)
        if audit.passed:
            break
    same = everywhere.criterion.step is criterion.step
    final = chains.particles if same else chains.corrected(exact, count)
    z = np.where(final.log_density()[:count] > -np.inf, final.z[:count, 0], np.nan)
    return ConditionalDraws(from_scores(exact.parameters, z), chains.jumps[:count], audit)
