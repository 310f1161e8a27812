"""The marginal quasi-likelihoods of several models, on the same moments and covariance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from lrrbayes.bayes import potential
from lrrbayes.bayes.bridge import log_marginals
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.criterion import Criterion, moment_law
from lrrbayes.bayes.first_step import rounds_of
from lrrbayes.bayes.moves import as_potentials
from lrrbayes.bayes.potential import ErrorLaw
from lrrbayes.bayes.settings import MAX_CHAINS, SamplerSettings
from lrrbayes.bayes.tempering import population_size, tempered_from_prior
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.classical.covariance import sampling_covariance, with_floor
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.solve import solve
from lrrbayes.core.threads import in_pieces
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError, SettingsError
from lrrbayes.problem import Problem, Step
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.joining import with_arguments
from lrrbayes.problem.scores import SCORE_LIMIT, from_scores
from lrrbayes.problem.step import uses_rows

# Each chain becomes this many independent populations. The spread of four is too often small by
# chance to serve as an error.
_POPULATIONS_PER_CHAIN = 3
# An integral needs fewer particles than a posterior's tails do, and a trial run fewer still.
_SMALL = replace(TUNING, fewest_particles=80)
# The rows of a batch that one core evaluates at once.
_PIECE = 600


class Yardstick(NamedTuple):
    """How one step's errors are scored, in every model.

    Attributes:
        covariance: Of the moments; empty for a likelihood.
        law: Of their errors, under the misfit rule; None for a likelihood.
        widening: The factor on the covariance under the `step` rule.
    """

    covariance: Array
    law: ErrorLaw | None
    widening: float

    def log_density(self, step: Step, theta: Array) -> Array:
        """*Batched.* Normalised; NaN where the model has no solution."""
        if step.objective.is_likelihood:
            return step.objective.log_density(theta) / self.widening
        if self.law is None:
            return np.zeros(len(theta))
        errors = np.ascontiguousarray(step.errors(theta))
        kernel = potential.evaluate(errors, errors, np.empty(0), self.law)[0] / self.widening
        constant = self.law.log_constant - math.log(self.widening) / 2
        return kernel + len(step.moments) * constant

    def p_value(self, errors: Array) -> float:
        """The mean over draws of the errors' chi-square tail, under a normal law."""
        spectrum = Spectrum.of(self.covariance)
        distances = np.square(errors @ spectrum.whitener().T).sum(axis=1)
        return float(stats.chi2.sf(distances, spectrum.rank).mean())


class Weighed(NamedTuple):
    """A model's joint quasi-posterior.

    Attributes:
        logs: Each population's estimate of the log marginal quasi-likelihood.
        theta: All their draws.
        best: The draw with the highest density.
        settled: Whether the draws had stopped drifting.
    """

    logs: Array
    theta: Array
    best: Array
    settled: bool

    @property
    def log_marginal(self) -> float:
        """The log of the populations' mean estimate."""
        return pooled(self.logs)

    @property
    def mc_error(self) -> float:
        """The jackknife's. It is large when one population outweighs the others."""
        return standard_error(self.logs)


def pooled(logs: Array) -> float:
    """The log of the populations' mean marginal likelihood. Each is unbiased; its log is not."""
    return float(logsumexp(logs) - np.log(len(logs)))


def standard_error(logs: Array) -> float:
    """The jackknife's, of `pooled`."""
    without_each = [pooled(np.delete(logs, i)) for i in range(len(logs))]
    return float(np.sqrt((len(logs) - 1) * np.var(without_each)))


@dataclass(frozen=True, eq=False)
class _Entrant:
    """A model, and what it says of the moments' covariance."""

    problem: Problem
    settings: SamplerSettings

    @cached_property
    def criteria(self) -> list[Criterion]:
        return criteria(solve(self.problem), self.settings)

    def covariance(self, number: int, from_table: bool) -> Array:
        """A step's: the table's own if there is one, or else that at this model's modes."""
        step = self.problem.steps[number]
        if not (from_table or (uses_rows(step) and not callable(step.contributions))):
            return self.criteria[number].solved.linear.covariance
        width = sum(len(one.parameters) for one in self.problem.steps[: number + 1])
        # A simulation's noise is its economy's own, so it is no part of the table's covariance.
        sampling = sampling_covariance(step.changed(centred=True), np.full(width, np.nan))
        return with_floor(step, sampling / step.inflation)


class Field:
    """Models that face the same moments, with one covariance for all of them.

    Attributes:
        problems: By label, without the moments that any of them cannot produce.
        undefined: By label, the moments that a model cannot produce at all, if it has any.
        populations, particles: How many independent ones sample each model, and their size.
    """

    def __init__(self, problems: Mapping[str, Problem], settings: SamplerSettings) -> None:
        if len(problems) < 2:
            raise SettingsError("a comparison needs two economies or more")
        lacking = {name: p._builder.undefined_moments(p.options) for name, p in problems.items()}
        self.undefined = {name: moments for name, moments in lacking.items() if moments}
        left_out = [moment for moments in lacking.values() for moment in moments]
        # How the steps' errors are related is each model's own estimate, so it is left out.
        self._settings = replace(settings, posterior="joint", feedback=1.0, correlated_steps=False)
        self.populations = min(_POPULATIONS_PER_CHAIN * settings.chains, MAX_CHAINS)
        self.particles = population_size(settings.draws, _SMALL)
        self._entrants = {}
        self._from_table = {}
        for name, problem in problems.items():
            neutral = problem._builder.with_table_covariance()
            options = replace(problem.options, drop=[*{*problem.options.drop, *left_out}])
            entered = replace(problem, build=neutral or problem.build, options=options)
            self._entrants[name] = _Entrant(entered, self._settings)
            self._from_table[name] = neutral is not None
        self.problems = {name: one.problem for name, one in self._entrants.items()}
        _require_same_moments(self.problems)

    @cached_property
    def steps(self) -> Sequence[Step]:
        """Those of the first model, for what all share: names, moments and the data's values."""
        return next(iter(self.problems.values())).steps

    @cached_property
    def _covariances(self) -> list[Array]:
        """The mean of the models' own. Where the table gives it, they are all the same."""
        found = []
        for number, step in enumerate(self.steps):
            if not step.moments:
                found.append(np.empty((0, 0)))
                continue
            each = [x.covariance(number, self._from_table[k]) for k, x in self._entrants.items()]
            # Written so, the mean of equal matrices has no rounding error.
            found.append(each[0] + np.mean(each - each[0], axis=0))
        return found

    def yardsticks(self, misfit: str) -> list[Yardstick]:
        """One for each step. The `step` rule widens by the misfit of the model that fits best."""
        found = []
        for number, (step, matrix) in enumerate(zip(self.steps, self._covariances, strict=True)):
            law = moment_law(step, matrix, np.diag(matrix), misfit) if step.moments else None
            widening = 1.0
            if misfit == "step":
                widening = min(one.criteria[number].misfit for one in self._entrants.values())
            found.append(Yardstick(matrix, law, widening))
        return found

    def weigh(self, name: str, misfit: str, seed: int) -> Weighed:
        """Lead independent populations from one model's prior to its joint quasi-posterior."""
        settings = self._settings
        problem = self.problems[name]
        space = Coordinates(problem.parameters)
        yardsticks = self.yardsticks(misfit)
        threads = all(step.thread_safe for step in problem.steps)

        def theta_of(z: Array) -> Array:
            scores = np.clip(z, -SCORE_LIMIT, SCORE_LIMIT)
            return space.fill(from_scores(space.free, scores) if space.free else z)

        def log_density(theta: Array) -> Array:
            steps = zip(yardsticks, with_arguments(problem.steps, theta), strict=True)
            with np.errstate(all="ignore"):
                terms = [yardstick.log_density(*step) for yardstick, step in steps]
            return settings.learning_rate * np.sum(terms, axis=0)

        def potentials(z: Array) -> Array:
            theta = theta_of(z.reshape(-1, z.shape[-1]))
            logs = in_pieces(lambda cut: log_density(theta[cut]), len(theta), _PIECE, threads)
            return as_potentials(0.0, logs).reshape(*z.shape[:-1], 2)

        count = self.populations
        if not space.free:
            theta = theta_of(np.empty((1, 0)))
            if not np.isfinite(fixed := log_density(theta)[0]):
                raise EstimationError(f"{name!r} has no solution at its fixed parameters")
            return Weighed(np.full(count, fixed), theta, theta[0], True)
        rng = np.random.default_rng(seed)
        shape = (count, self.particles, len(space.free))
        rounds = rounds_of(settings)
        try:
            populations = tempered_from_prior(potentials, shape, rounds, rng, TUNING)
        except EstimationError as error:
            raise EstimationError(f"{name!r}: {error}") from None
        drift, _ = populations.settle(TUNING.settling_rounds, lambda: True)
        logs = log_marginals(populations)
        particles = populations.particles
        theta = theta_of(particles.z.reshape(-1, shape[2]))
        return Weighed(logs, theta, theta[particles.log_density().argmax()], drift.within_noise)

    def errors(self, name: str, theta: Array) -> list[Array]:
        """*Batched.* For each step, the data's moments less a model's."""
        steps = with_arguments(self.problems[name].steps, theta)
        return [step.errors(own) if step.moments else own[:, :0] for step, own in steps]


def _require_same_moments(problems: Mapping[str, Problem]) -> None:
    (first, one), *others = problems.items()
    for name, other in others:
        same = len(one.steps) == len(other.steps) and all(
            a.moments == b.moments and np.allclose(a.observed, b.observed, rtol=1e-9, atol=0)
            for a, b in zip(one.steps, other.steps, strict=True)
        )
        if not same:
            raise SettingsError(
                f"{first!r} and {name!r} match different moments, so they cannot be compared; give "
                "them the same table, method and moment sets"
            )
