"""One Monte Carlo replication: a table, and each kind of inference on it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.restarts import solve_and_profile
from lrrbayes.classical.solve import solve
from lrrbayes.errors import EstimationError, SettingsError
from lrrbayes.problem import Problem
from lrrbayes.replication.bootstrap import bootstrap
from lrrbayes.replication.design import Design
from lrrbayes.replication.journal import Record
from lrrbayes.replication.outcomes import SAMPLING_FAILURES, failure, outcome_of
from lrrbayes.results.bootstrap import OK
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.montecarlo import FIGURES, J_PVALUE
from lrrbayes.results.profile import Profile


@dataclass(frozen=True, eq=False)
class Replication:
    """The task of a Monte Carlo study. Its record has an entry for each of `kinds`."""

    design: Design
    names: Sequence[str]
    kinds: Sequence[str]
    level: float
    bootstrap: Mapping[str, Any]
    sampler: Mapping[str, Any]

    def __call__(self, rng: np.random.Generator) -> Record:
        # Drawn first and always, so that a seed gives the same tables whatever is run on them.
        bootstrap_seed, sampler_seed = rng.integers(2**31, size=2).tolist()
        try:
            problem = self.design.draw(rng)
        except SAMPLING_FAILURES as error:
            return dict.fromkeys(self.kinds, failure(error))
        record = {}
        if {"sandwich", "bootstrap"} & set(self.kinds):
            record = self._classical(problem, bootstrap_seed)
        if "profile" in self.kinds:
            record["profile"] = self._profile(problem)
        if "posterior" in self.kinds:
            try:
                record["posterior"] = self._posterior(problem, sampler_seed)
            except SettingsError:
                raise  # A setting that does not suit the problem is no bad luck.
            except SAMPLING_FAILURES as error:
                record["posterior"] = failure(error)
        return {kind: record[kind] for kind in self.kinds}

    def _figures(self, table: pd.DataFrame) -> Record:
        return {column: table.loc[list(self.names), column].tolist() for column in FIGURES}

    def _classical(self, problem: Problem, seed: int) -> Record:
        try:
            solved = solve(problem)
            ended = outcome_of(solved)
            estimate = None if "message" in ended else Estimate.of(problem, solved)
        except SAMPLING_FAILURES as error:
            ended = failure(error)
            estimate = None
        if estimate is None:
            return {"sandwich": ended, "bootstrap": ended}
        tests = {J_PVALUE + name: s.j_pvalue for name, s in estimate.steps.items() if s.j_df}
        figures = self._figures(estimate.to_frame(self.level))
        record = {"sandwich": {**ended, **figures, "diagnostics": tests}}
        if "bootstrap" in self.kinds:
            record["bootstrap"] = {**ended, **self._bootstrap(estimate, seed)}
        return record

    def _profile(self, problem: Problem) -> Record:
        try:
            solved, profiles = solve_and_profile(problem)
            if "message" in (ended := outcome_of(solved)):
                return ended
            table = Profile.of(problem, solved, profiles).to_frame(self.level)
        except SAMPLING_FAILURES as error:
            return failure(error)
        return {**ended, **self._figures(table.assign(std_error=np.nan)), "diagnostics": {}}

    def _bootstrap(self, estimate: Estimate, seed: int) -> Record:
        result = bootstrap(estimate, **self.bootstrap, seed=seed, workers=1)
        share = sum(result.failures.values()) / len(result.status)
        if share == 1:
            return {"status": "no bootstrap interval", "message": result.warnings[0]}
        diagnostics = {"bootstrap_failures": share}
        if result.kind == "parametric":
            diagnostics.update(result.j_test()["pvalue"].add_prefix(J_PVALUE).to_dict())
        table = result.to_frame(self.level).assign(estimate=estimate.params)
        return {**self._figures(table), "diagnostics": diagnostics}

    def _posterior(self, problem: Problem, seed: int) -> Record:
        from lrrbayes.bayes.diagnostics import convergence, quantiles
        from lrrbayes.bayes.posterior import sample_posterior

        with warnings.catch_warnings(action="ignore"):  # The diagnostics are kept instead.
            post = sample_posterior(problem, solve(problem), SamplerSettings(**self.sampler), seed)
            checks = convergence(post)
        draws = pd.DataFrame({name: np.ravel(post.posterior[name]) for name in self.names})
        if not np.isfinite(draws.to_numpy()).all():
            raise EstimationError("some posterior draws are not finite")
        table = quantiles(post, self.level).rename(columns={"median": "estimate"})
        diagnostics = {
            "r_hat": float(checks["r_hat"].max()),
            "ess_bulk": float(checks["ess_bulk"].min()),
            "ess_tail": float(checks["ess_tail"].min()),
            "divergences": float(np.mean(np.asarray(post.sample_stats["diverging"]))),
        }
        figures = self._figures(table.assign(std_error=draws.std()))
        return {"status": OK, **figures, "diagnostics": diagnostics}
