"""The stages of `fit`. Once the estimate is made, workers run the bootstrap beside the others."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.profiles import Profiles
from lrrbayes.classical.restarts import solve_and_profile
from lrrbayes.classical.solve import SolvedStep, solve
from lrrbayes.core.progress import stage
from lrrbayes.core.typing import Progress
from lrrbayes.problem import Exhibit, Problem
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.exhibit import CLASSICAL, POSTERIOR
from lrrbayes.replication.bootstrap import REPLICATIONS, bootstrap, check_settings
from lrrbayes.replication.workers import on_processes, worker_count
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.feedback import FeedbackPath
from lrrbayes.results.fit import Fit, library_versions
from lrrbayes.results.identification import Identification
from lrrbayes.results.notation import Notation
from lrrbayes.results.profile import Profile
from lrrbayes.results.robustness import Robustness


@dataclass(frozen=True, kw_only=True)
class Stages:
    """What `fit` was asked for; `resampling` is None without a bootstrap."""

    problem: Problem
    settings: SamplerSettings
    seed: int
    resampling: Mapping[str, Any] | None
    sample: bool
    checks: bool
    feedback_path: bool
    robustness: bool
    level: float
    title: str
    workers: int | None
    progress: Progress

    def run(self) -> Fit:
        """Every stage that was asked for. Bad settings are refused before any starts."""
        if self.resampling is not None:
            check_settings(self.problem, self.resampling, self.workers)
        if self.feedback_path:
            self._feedbacks()
        if self._processes == 1:
            return self._fit()
        # The workers start now, and compile what this process will need later.
        fits = []
        job = partial(_compile_ahead, self.problem)
        workers = range(self._processes)
        list(on_processes(len(workers), job, workers, lambda: fits.append(self._fit())))
        return fits[0]

    @property
    def _processes(self) -> int:
        """How many the bootstrap runs on. The robustness check shares them."""
        if self.resampling is None:
            return 1
        return min(worker_count(self.workers), self.resampling.get("replications", REPLICATIONS))

    def _fit(self) -> Fit:
        problem = self.problem
        seed = self.seed
        progress = self.progress
        with stage(progress, "Estimating"):
            solved, profiles = solve_and_profile(problem) if self.checks else (solve(problem), {})
            found = Estimate.of(problem, solved)
        first = Fit(found, problem.data, seed, self.level, self.title, library_versions(), [])
        exhibits: list[Exhibit] = []
        finished: list[Fit] = []
        replications = None

        def later_stages() -> None:
            finished.append(self._after_estimate(first, solved, profiles))
            exhibits.extend(found.exhibits())

        if self.resampling is None:
            later_stages()
        else:
            run = {**self.resampling, "seed": seed, "workers": self.workers, "progress": progress}
            replications = bootstrap(found, **run, on_submit=later_stages)
        classical = _from(CLASSICAL, [*exhibits, *found.paper_tables(replications)])
        exhibits = [*classical, *finished[0].exhibits]
        return replace(finished[0], bootstrap=replications, exhibits=exhibits)

    def _after_estimate(
        self, fit: Fit, solved: Sequence[SolvedStep], profiles: dict[str, Profiles]
    ) -> Fit:
        problem = self.problem
        progress = self.progress
        if self.sample:
            from lrrbayes.bayes.posterior import sample_posterior

            posterior = sample_posterior(problem, solved, self.settings, self.seed, progress)
            fit = replace(fit, posterior=posterior)
        if self.checks:
            checked = Identification.of(problem, solved, self.level, progress, profiles)
            fit = replace(
                fit, identification=checked, profile=Profile.of(problem, solved, profiles)
            )
        if self.checks and self.sample and fit.sampler_settings["sampler"] != "metropolis":
            from lrrbayes.bayes.sensitivity import under_wider_priors

            run = (self._short_settings, self.seed, 2.0, self.level, progress)
            fit = replace(fit, prior_sensitivity=under_wider_priors(problem, fit.posterior, *run))
        if self.feedback_path:
            fit = self._with_path(fit, solved)
        if self.robustness:
            fit = replace(fit, robustness=self._robustness(solved))
        if problem.implications is not None:
            with stage(progress, "Working out the model's implications"):
                implied = problem.implications(fit._fitted())
            source = POSTERIOR if self.sample else CLASSICAL
            fit = _with(fit, _from(source, implied.exhibits), implied.warnings)
        return fit

    @property
    def _short_settings(self) -> SamplerSettings:
        """The settings of the further, shorter runs."""
        settings = self.settings
        return replace(settings, draws=min(settings.draws, 400), chains=min(settings.chains, 2))

    def _feedbacks(self) -> list[float]:
        from lrrbayes.bayes.feedback import FEEDBACKS, checked_feedbacks

        return checked_feedbacks(self.problem, FEEDBACKS)

    def _with_path(self, fit: Fit, solved: Sequence[SolvedStep]) -> Fit:
        from lrrbayes.bayes.feedback import sample_path

        settings = self.settings
        cut = None
        if self.sample and settings.posterior == "cut" and not settings.feedback:
            cut = fit._fitted().draws.to_numpy().reshape(settings.chains, settings.draws, -1)
        run = (self._short_settings, self._feedbacks(), self.level, self.seed, self.progress, cut)
        path = sample_path(self.problem, solved, *run)
        return _with(fit, FeedbackPath(*path).exhibits(), path.warnings)

    def _robustness(self, solved: Sequence[SolvedStep]) -> Robustness:
        from lrrbayes.bayes.robustness import check_robustness, variants_of

        variants = variants_of(self.problem, self._short_settings)
        run = (self.level, self.seed, self.progress, partial(on_processes, self._processes))
        found = check_robustness(variants, solved, None, *run)
        return Robustness(*found, self.level, Notation.of(self.problem))


def _compile_ahead(problem: Problem, worker: int) -> tuple[int, None]:
    """Fill the disk cache with the last step's moments, and then with what the exhibits need.

    Only one worker does, while the others load the package. Any error is left for the fit itself to
    meet and explain.
    """
    if worker:
        return worker, None
    with suppress(Exception), np.errstate(all="ignore"):
        space = Coordinates(problem.parameters)
        theta = space.to_theta(np.zeros((1, len(space.free))))
        if len(problem.steps) > 1 and problem.steps[-1].analytic:
            problem.steps[-1].implied(theta)
        problem._builder.compile_exhibits(problem, theta[0])
    return worker, None


def _from(source: str, exhibits: list[Exhibit]) -> list[Exhibit]:
    return [replace(exhibit, source=source) for exhibit in exhibits]


def _with(result: Fit, exhibits: list[Exhibit], warnings: list[str]) -> Fit:
    found = replace(result.estimate, warnings=result.estimate.warnings + warnings)
    return replace(result, estimate=found, exhibits=result.exhibits + exhibits)
