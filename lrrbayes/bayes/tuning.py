"""The tuning of the particle samplers, in one record that is saved with the draws."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """How hard the samplers work. No value changes the law that they sample.

    Attributes:
        components: The most components of a mixture that is fitted to particles.
        points_per_dimension: A component needs this many particles for each of its dimensions.
        prior_share: The share of jumps that are drawn from the prior, which reaches everywhere.
        jumps, steps: A round of moves has this many independent proposals, and local ones.
        step_acceptance: Local steps are scaled until this share of them is taken.
        fewest_particles: The least size of a population, below which mixtures fit badly.
        kept_share: Each rise of a population's power leaves this share of it effective.
        tune_per_round: A population makes one round at each power for this much `tune`.
        remembered_rounds: Mixtures are fitted to the states after this many recent rounds.
        training_points: The most of those states that a fit uses.
        example_share: A fit adds this share of points from searched modes or earlier draws.
        searched_share: The share of a later step's conditionals whose modes are searched for.
        settling_rounds: At full power, particles make at least twice this many rounds.
        stretches: A run that has not settled goes on, to at most this many times that length.
        repeated_share: The share of the earlier draws that both runs of a later step draw for.
        corrections: The moves that take a pilot's draws to the law of its costly step.
        moves_per_draw: The moves between two draws of the `metropolis` sampler.
    """

    components: int = 16
    points_per_dimension: int = 8
    prior_share: float = 0.05
    jumps: int = 7
    steps: int = 3
    step_acceptance: float = 0.35
    fewest_particles: int = 400
    kept_share: float = 0.6
    tune_per_round: int = 100
    remembered_rounds: int = 3
    training_points: int = 3000
    example_share: float = 0.6
    searched_share: float = 0.12
    settling_rounds: int = 6
    stretches: int = 8
    repeated_share: float = 0.25
    corrections: int = 16
    moves_per_draw: int = 8


TUNING = Tuning()
