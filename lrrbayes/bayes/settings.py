"""The sampler's settings."""

from dataclasses import dataclass, fields
from numbers import Real

from lrrbayes.errors import SettingsError, require_count, require_known

MAX_DRAWS = 1_000_000


@dataclass(frozen=True)
class SamplerSettings:
    """The keyword arguments of `sample` that are not a problem's options.

    Attributes:
        draws, tune, chains: Kept and tuning draws in each chain, and the number of chains.
        posterior: `cut`: each step given the earlier ones, with no feedback. `joint`: all
            potentials in one model, so later moments move earlier parameters. `plug-in`: the
            last step alone, with the earlier estimates taken as known.
        conditional: How the cut draws later steps: `importance` resampling, or the `nested`
            reference, which runs a chain for every draw and is about a hundred times slower.
        sampler: `nuts`, the gradient-free `metropolis`, sequential Monte Carlo (`smc`), or
            `auto`: `smc` for a `rugged` step, and otherwise NUTS where exact gradients exist.
        target_accept: NUTS's target acceptance rate.
        learning_rate: A factor on every potential; below one it widens the quasi-posterior.
        widen_for_misfit: Whether to divide each potential by `max(1, J / df)`.
        correlated_steps: Whether a later step's moment errors are conditioned on the earlier's.
    """

    draws: int = 1000
    tune: int = 300
    chains: int = 4
    posterior: str = "cut"
    conditional: str = "importance"
    sampler: str = "auto"
    target_accept: float = 0.9
    learning_rate: float = 1.0
    widen_for_misfit: bool = True
    correlated_steps: bool = True

    def __post_init__(self) -> None:
        require_count("chains", self.chains, 1, 64)
        require_count("draws", self.draws, 8, MAX_DRAWS // self.chains)
        require_count("tune", self.tune, 20, MAX_DRAWS // self.chains)
        require_known("posterior", [self.posterior], ("cut", "joint", "plug-in"))
        require_known("conditional", [self.conditional], ("importance", "nested"))
        require_known("sampler", [self.sampler], ("auto", "nuts", "metropolis", "smc"))
        for name, most in (("target_accept", 1), ("learning_rate", 1e6)):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 < float(value) < most):
                raise SettingsError(f"{name} must lie between 0 and {most:g}; it is {value!r}")
        for name in ("widen_for_misfit", "correlated_steps"):
            if not isinstance(getattr(self, name), bool):
                raise SettingsError(f"{name} must be true or false")

    @classmethod
    def take_from(cls, options: dict) -> "SamplerSettings":
        """Make the settings from `options`, removing those used."""
        return cls(**{f.name: options.pop(f.name) for f in fields(cls) if f.name in options})
