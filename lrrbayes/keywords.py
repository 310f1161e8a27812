"""The keyword options of the public functions, as types that an editor completes and checks.

They restate `Options`, `SamplerSettings` and the methods' factories, which do the checking when a
program runs; `tests/test_typing.py` keeps the two in step.
"""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import pandas as pd

from lrrbayes.core.typing import Progress
from lrrbayes.data.table import Data
from lrrbayes.problem import Problem
from lrrbayes.problem.keywords import ProblemOptions

if TYPE_CHECKING:
    from lrrbayes.economies.base import BaseEconomy

Method = Literal[
    "gmm-smm",
    "indirect",
    "likelihood",
    "observable-sdf",
    "cointegrated",
    "disaster-mad",
    "disaster-jpm",
    "disaster-ahb",
    "power-utility",
    "sieve",
]
EconomyName = Literal[
    "bansal-yaron",
    "bansal-kiku-yaron",
    "valuation-risk",
    "valuation-risk-original",
    "habit",
    "time-varying-disasters",
]
Frequency = Literal["monthly", "quarterly", "annual"]
PdBasis = Literal["annual", "period"]
Dividends = Literal["flow", "trailing"]
Inference = Literal["sandwich", "profile", "bootstrap", "posterior"]
_OneTable: TypeAlias = Data | pd.DataFrame | str | PathLike[str]
TableSource: TypeAlias = _OneTable | Sequence[_OneTable]
ProblemSource: TypeAlias = TableSource | Problem


class MethodOptions(ProblemOptions, total=False):
    """The options of any problem, and the built-in methods' own. Each method takes only its own."""

    # gmm-smm and indirect; the disaster methods take `engine` and the simulation's too.
    economy: "EconomyName | BaseEconomy"
    decision_frequency: Frequency
    engine: Literal["exact", "simulated"] | None
    financial_moments: (
        Literal["theory", "theory-raw", "ad-hoc", "indirect", "two-state", "none"] | None
    )
    approximation_error: float
    simulation_length: int | None
    simulation_seed: int
    fixed_shocks: bool
    pairing: Literal["known", "same-row", "predictive"]
    asset_prices: Literal["predicted", "fitted"]
    # likelihood, which takes `economy` and `decision_frequency` too.
    observed: Sequence[str]
    # gmm-smm.
    macro_moments: Literal["bands", "lags", "ad-hoc", "kalman"] | None
    lags: int | Sequence[int] | Literal["bic"] | None
    fourth_moments: bool
    managed_portfolio: bool
    prediction_moments: bool
    # indirect.
    har_lags: int | None
    har_horizons: Sequence[int] | None
    arch_lags: int
    bias_correction: bool
    # observable-sdf and cointegrated; `assets` and `instruments` serve other methods too.
    assets: str | Sequence[str] | None
    instruments: str | Sequence[str] | None
    joint: bool
    limits: bool
    kernel: Literal["structural", "free"]
    spread: str | Sequence[str]
    residual: str | None
    # The disaster methods and power-utility. As a word, `risk_free` describes any method's table.
    risk_free: bool | Literal["ex-ante", "realised"]
    dependence: Literal["tail-corr", "emp-corr", "zero-corr", "g-draw", "g-draw-printed"] | float
    threshold: float
    cap: float
    mean_returns: Literal["regular", "unconditional"]
    histories: int
    panel: str | PathLike[str] | pd.DataFrame | dict[str, Any] | None
    countries: Literal["paper"] | Sequence[str] | None
    years: tuple[int, int] | None
    exclude: Sequence[tuple[str, int, int]] | None
    # sieve.
    consumption: str
    scaled: bool | None
    recursion: bool
    size: int | tuple[int, int]
    order: int
    span: float
    basis: Literal["power", "fourier"]
    degree: int
    penalty: float
    spline: Literal["log", "paper"]


class EstimateOptions(MethodOptions, total=False):
    """Those, and the conventions of a table that has yet to be read."""

    frequency: Frequency
    pd_basis: PdBasis
    dividends: Dividends


class SamplerOptions(TypedDict, total=False):
    """The fields of `SamplerSettings`."""

    draws: int
    tune: int
    chains: int
    posterior: Literal["cut", "joint", "plug-in"]
    feedback: float
    misfit: Literal["moment", "step", "none"]
    conditional: Literal["importance", "nested"]
    sampler: Literal["auto", "nuts", "metropolis", "smc"]
    target_accept: float
    learning_rate: float
    widen_for_misfit: bool | None
    correlated_steps: bool


class SampleOptions(EstimateOptions, SamplerOptions, total=False):
    """The options of a function that samples."""


class Resampling(TypedDict, total=False):
    """How a bootstrap draws its tables."""

    kind: Literal["parametric", "block", "cluster"] | None
    block_length: int | None


class BootstrapSettings(Resampling, total=False):
    """The argument `bootstrap` of `fit` and `montecarlo`."""

    replications: int


class BootstrapOptions(Resampling, total=False):
    """The options of `Estimate.bootstrap`."""

    seed: int
    workers: int | None
    progress: Progress | None
    out: str | PathLike[str] | None
    scheduler: str | None
