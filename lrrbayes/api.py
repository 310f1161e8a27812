"""The main entry points."""

from typing import Any

from lrrbayes._typing import Progress
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.solve import solve
from lrrbayes.errors import require_seed
from lrrbayes.methods import make_problem
from lrrbayes.results.estimate import Estimate


def estimate(data: Any, method: str | None = None, **options: Any) -> Estimate:
    """Estimate a model classically, with sandwich standard errors. No start values are needed.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default.
        **options: The method's own options, and those of `Problem.with_options`.
    """
    problem = make_problem(data, method, **options)
    return Estimate.of(problem, solve(problem))


def sample(
    data: Any,
    method: str | None = None,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Any:
    """Sample the quasi-posterior; by default the cut, with 4 chains of 1000 draws.

    Returns what ArviZ takes: `InferenceData` with ArviZ 0.23, a `DataTree` with ArviZ 1. Its
    `posterior.attrs["warnings"]` is a JSON list of what to distrust.

    Args:
        data, method: As in `estimate`.
        seed: The same seed gives the same draws.
        progress: Called with a stage's name, the units done and the units in all.
        **options: Those of `estimate`, `priors` among them, and the sampler's: `draws`, `tune`,
            `chains`, `posterior`, `conditional`, `sampler`, `target_accept`, `learning_rate`,
            `widen_for_misfit` and `correlated_steps` (docs/posterior.md).
    """
    from lrrbayes.bayes.posterior import sample_posterior

    settings, seed = SamplerSettings.take_from(options), require_seed(seed)
    problem = make_problem(data, method, **options)
    return sample_posterior(problem, solve(problem), settings, seed, progress)
