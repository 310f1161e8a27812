"""The sampler's settings."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any

from lrrbayes.errors import SettingsError, require_count, require_known

MAX_DRAWS = 1_000_000
MAX_CHAINS = 64


def feedback_name(feedback: float) -> str:
    """`cut`, `joint`, or the feedback between them."""
    return {0.0: "cut", 1.0: "joint"}.get(feedback, f"feedback {feedback:g}")


@dataclass(frozen=True)
class SamplerSettings:
    """The keyword arguments of `sample` that are not a problem's options.

    Attributes:
        draws, tune, chains: Kept and tuning draws in each chain, and the number of chains.
        posterior: `cut`: each step given the earlier ones, with no feedback. `joint`: all
            potentials in one model, so later moments move earlier parameters. `plug-in`: the
            last step alone, with the earlier estimates taken as known.
        feedback: From 0, the cut, to 1, the joint posterior: the power of the later steps'
            potentials in the law of the first step's parameters. It follows `posterior` by default.
        conditional: How later steps are drawn: by the default, `importance`, all at once; or by
            the `nested` reference, which runs NUTS for every draw and is far slower.
        sampler: `nuts`, the gradient-free `metropolis`, sequential Monte Carlo (`smc`), or
            `auto`: `smc` for a `rugged` step, and otherwise NUTS where exact gradients exist.
        target_accept: NUTS's target acceptance rate.
        learning_rate: A factor on every potential; below one it widens the quasi-posterior.
        misfit: `moment`, the default: each moment's variance may be inflated. `step`: each
            potential is divided by `max(1, J / df)`. `none`: the quadratic potential.
        widen_for_misfit: True is `misfit="step"`, and false is `misfit="none"`.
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
    widen_for_misfit: bool | None = None
    correlated_steps: bool = True
    # None stands for the default until `__post_init__` settles it.
    misfit: str = None  # type: ignore[assignment]
    feedback: float = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        require_count("chains", self.chains, 1, MAX_CHAINS)
        require_count("draws", self.draws, 8, MAX_DRAWS // self.chains)
        require_count("tune", self.tune, 20, MAX_DRAWS // self.chains)
        require_known("posterior", [self.posterior], ("cut", "joint", "plug-in"))
        require_known("conditional", [self.conditional], ("importance", "nested"))
        require_known("sampler", [self.sampler], ("auto", "nuts", "metropolis", "smc"))
        for name, most in (("target_accept", 1), ("learning_rate", 1e6)):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 < float(value) < most):
                raise SettingsError(f"{name} must lie between 0 and {most:g}; it is {value!r}")
        if not isinstance(self.correlated_steps, bool):
            raise SettingsError("correlated_steps must be true or false")
        self._settle_misfit()
        self._settle_feedback()

    def _settle_misfit(self) -> None:
        widen = self.widen_for_misfit
        if not isinstance(widen, bool | None):
            raise SettingsError("widen_for_misfit must be true or false")
        misfit = self.misfit or {None: "moment", True: "step", False: "none"}[widen]
        require_known("misfit", [misfit], ("moment", "step", "none"))
        if widen == (misfit == "none"):
            raise SettingsError(
                f"misfit={misfit!r} contradicts widen_for_misfit; give misfit alone"
            )
        object.__setattr__(self, "misfit", misfit)
        object.__setattr__(self, "widen_for_misfit", misfit != "none")

    def _settle_feedback(self) -> None:
        implied = float(self.posterior == "joint")
        feedback = implied if self.feedback is None else self.feedback
        if isinstance(feedback, bool) or not (
            isinstance(feedback, Real) and 0 <= float(feedback) <= 1
        ):
            raise SettingsError(f"feedback must be a number from 0 to 1, not {feedback!r}")
        if self.posterior != "cut" and feedback != implied:
            raise SettingsError(
                f"posterior={self.posterior!r} has a feedback of {implied:g}; give feedback alone"
            )
        object.__setattr__(self, "feedback", float(feedback))
        if feedback == 1:
            object.__setattr__(self, "posterior", "joint")

    def to_dict(self) -> dict[str, Any]:
        """The settings, less a `misfit` or `feedback` that follows from the others."""
        implied = {"misfit": self.misfit != "moment", "feedback": self.feedback in (0, 1)}
        return {key: value for key, value in asdict(self).items() if not implied.get(key)}

    @classmethod
    def split(cls, options: Mapping[str, Any]) -> tuple["SamplerSettings", dict[str, Any]]:
        """The settings among `options`, and the other options."""
        rest = dict(options)
        return cls(**{f.name: rest.pop(f.name) for f in fields(cls) if f.name in rest}), rest
