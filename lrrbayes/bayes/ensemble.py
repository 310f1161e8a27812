"""Many chains that learn their proposals from each other, and run until their law has settled."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from lrrbayes.bayes.agreement import Gap
from lrrbayes.bayes.mixture import Mixture, fit_normals
from lrrbayes.bayes.moves import Mover, Particles
from lrrbayes.bayes.tuning import Tuning
from lrrbayes.core.threads import on_all_cores, one_library_thread
from lrrbayes.core.typing import Array


def systematic_sample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` rising indices, each about as often as its share of `weights` asks."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (1 - rng.random() + np.arange(count)) / count * edges[-1])


class Ensemble(Mover):
    """Groups of an even number of particles. No group learns from another.

    Each half of a group takes its proposals from a mixture fitted to the other half. One fitted to
    a particle's own place would be too high there, and would drive particles out of small modes.

    Attributes:
        features: What each particle's posterior is conditioned on, as (group, particle, feature).
        examples: For each group, any further rows of features and scores to fit mixtures to.
    """

    def __init__(
        self,
        particles: Particles,
        rng: np.random.Generator,
        tuning: Tuning,
        features: Array | None = None,
    ) -> None:
        super().__init__(particles, rng, tuning)
        self.features = particles.z[:, :, :0] if features is None else features
        self.examples: Sequence[Array] = ()
        self._memory = deque[tuple[Array, Array]](maxlen=tuning.remembered_rounds)

    def forget(self) -> None:
        """Drop the earlier states from which proposals are learnt."""
        self._memory.clear()

    def mixtures(self) -> list[Mixture]:
        """One for each half of each group.

        A state counts for as long as its particle has waited for a jump. The fit therefore turns
        to the places, such as thin modes, that the proposals have so far served worst.
        """
        particles, tuning = self.particles, self.tuning
        groups, count, known = self.features.shape
        self._memory.append(
            (np.dstack([self.features, particles.z]), self.waiting * particles.solvable)
        )
        states, weights = (
            np.hstack([x.reshape(2 * groups, count // 2, -1) for x in arrays])
            for arrays in zip(*self._memory, strict=True)
        )
        features = self.features.reshape(2 * groups, count // 2, known)
        streams = self.rng.spawn(2 * groups)

        def mixture(half: int) -> Mixture:
            rng = streams[half]
            other = half ^ 1
            # Where no state has a solution, all count alike.
            weight = weights[other, :, 0] + 1e-9
            chosen = systematic_sample(weight, min(len(weight), tuning.training_points), rng)
            points = states[other, chosen]
            if self.examples and len(examples := self.examples[half // 2]):
                more = int(tuning.example_share * len(points))
                points = np.vstack([points, examples[rng.integers(len(examples), size=more)]])
            return Mixture(fit_normals(points, known, tuning, rng), features[half], tuning)

        with one_library_thread():
            return on_all_cores(mixture, range(2 * groups))

    def run(self, rounds: int) -> None:
        """Make `rounds` rounds of moves, each with newly fitted mixtures."""
        with one_library_thread():
            for _ in range(rounds):
                self.move(self.mixtures(), self.tuning.jumps, self.tuning.steps)

    def state(self) -> Array:
        """A row for each particle: its scores and its log density; NaN without a solution."""
        particles = self.particles
        rows = np.dstack([particles.z, particles.log_density()])
        return np.where(particles.solvable[..., None], rows, np.nan).reshape(-1, rows.shape[2])

    def settle(self, rounds: int, agrees: Callable[[], bool]) -> tuple[Gap, int]:
        """Run in stretches of twice `rounds`, until the run has stopped drifting and `agrees`.

        Returns the drift over the run's second half, and how many stretches it took.
        """
        states = []
        for stretch in range(self.tuning.stretches):
            for _ in range(2):
                self.run(rounds)
                states.append(self.state())
            drift = Gap.between(states[stretch], states[-1])
            if drift.within_noise and agrees():
                break
        return drift, stretch + 1
