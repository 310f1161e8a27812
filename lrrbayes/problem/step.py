"""One step of an estimator: its parameters, the moments it matches and how it weights them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from lrrbayes._typing import Array
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.problem.parameter import Parameter

WEIGHTINGS = ("identity", "diagonal", "efficient", "iterated", "continuous", "optimal", "balanced")
KERNELS = ("bartlett", "parzen", "quadratic-spectral")


@dataclass(frozen=True, eq=False)
class Step:
    """A set of moment matches, `observed = implied(theta)`, and the parameters they estimate.

    `theta` has a column for every parameter of the earlier steps, then of this one, fixed ones
    included. Functions marked *batched* take an array with one such vector in each row and
    return a row for each; the others take one vector.

    Attributes:
        name: How results and options call the step.
        parameters: The parameters that this step estimates.
        moments: A name for each moment.
        observed: The sample moments. Zeros when the matches are conditions `E u(theta) = 0`.
        implied: *Batched.* The model's moments; a row of NaN where the model has no solution.
        contributions: Each period's share of `observed - implied`, one row a period, ending
            with the sample's last period; or a function of `theta` that returns them. They are
            demeaned before use, so constants do not matter.
        weighting: One of `WEIGHTINGS`, a key of `named_weights`, a matrix or its diagonal.
        covariance: How to estimate the moments' covariance: one of `KERNELS`, or `model`.
        bandwidth: The kernel's number of lags; chosen from the data by default.
        prewhiten: Whether to remove first-order autocorrelation before applying the kernel.
        model_covariance: The covariance of `observed` that the model implies at `theta`.
        model_only: Whether a kernel cannot estimate the covariance, as the moments are too slow.
        scaled: *Batched.* `implied` and the moments' model-implied standard deviations, as a
            pair. With it the quasi-posterior's covariance follows the parameters, and a `model`
            covariance weights the first estimate too.
        floor: Standard deviations of the model's approximation error, one for each moment,
            added to the sampling error.
        redundant: Moments that are nearly functions of the others. The delta method would give
            their differences no variance, so each one's variance is doubled.
        inflation: A factor on the covariance: `1 + 1/H` for `H` simulated samples.
        named_weights: Further weighting matrices that this step offers by name. One called
            `first-stage` gives the first estimate from which efficient weights are made.
        analytic: Whether the batched functions accept complex input, which gives exact
            derivatives by the complex step. Otherwise differences are used.
        guesses: From the earlier steps' values, starts for this step's parameters, one a row.
        pilot: A cheap approximation of this step, whose estimate is this step's start.
        independent: Whether the step uses data independent of the earlier steps' data.
        stall: A search that runs out of iterations still counts as converged if sixty more lower
            the criterion by less than this share.
        log_densities: *Batched.* Set by `from_likelihood`.
        parts: The steps that were joined into this one. Under `model`, each supplies its own
            block of the covariance.
        rugged: Whether the criterion has modes or walls that a Markov chain would not get past.
            Its quasi-posterior is then sampled by sequential Monte Carlo.
    """

    name: str
    parameters: Sequence[Parameter]
    moments: Sequence[str]
    observed: Array
    implied: Callable[[Array], Array]
    contributions: Array | Callable[[Array], Array]
    _: KW_ONLY
    weighting: str | Array = "efficient"
    covariance: str = "bartlett"
    bandwidth: float | None = None
    prewhiten: bool = False
    model_covariance: Callable[[Array], Array] | None = None
    model_only: bool = False
    scaled: Callable[[Array], tuple[Array, Array]] | None = None
    floor: Array | None = None
    redundant: Sequence[str] = ()
    inflation: float = 1.0
    named_weights: Mapping[str, Array] = field(default_factory=dict)
    analytic: bool = False
    guesses: Callable[[Array], Array] | None = None
    pilot: "Step | None" = None
    independent: bool = False
    stall: float = 0.0
    log_densities: Callable[[Array], Array] | None = None
    parts: Sequence["Step"] = ()
    rugged: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", tuple(self.parameters))
        object.__setattr__(self, "moments", tuple(self.moments))
        object.__setattr__(self, "observed", np.asarray(self.observed, dtype=float))
        if self.observed.shape != (len(self.moments),):
            raise SettingsError(f"step {self.name!r} needs one observed value for each moment")
        if len(set(self.moments)) < len(self.moments):
            raise SettingsError(f"step {self.name!r} gives two moments the same name")
        for name, value in zip(self.moments, self.observed, strict=True):
            if not np.isfinite(value):
                raise DataError(f"the sample moment {name!r} is not finite; check its columns")
        require_known("covariance", [self.covariance], (*KERNELS, "model"))
        if self.covariance == "model" and self.model_covariance is None and not self.parts:
            raise SettingsError(
                f"step {self.name!r} has no model-implied covariance; give it one of "
                f"{', '.join(KERNELS)}, or name the step: covariance={{'STEP': 'model'}}"
            )
        bandwidth = self.bandwidth
        if bandwidth is not None and not (isinstance(bandwidth, Real) and 0 <= bandwidth < np.inf):
            raise SettingsError(f"bandwidth must be a number of lags, not {bandwidth!r}")
        if not isinstance(self.prewhiten, bool | np.bool_):
            raise SettingsError(f"prewhiten must be true or false, not {self.prewhiten!r}")
        if self.model_only and self.covariance != "model":
            raise SettingsError(
                f"a kernel would greatly understate the covariance of step {self.name!r}; keep "
                "'model', or choose other moments"
            )
        if isinstance(self.weighting, str):
            require_known("weighting", [self.weighting], (*WEIGHTINGS, *self.named_weights))

    @classmethod
    def from_conditions(
        cls,
        name: str,
        parameters: Sequence[Parameter],
        moments: Sequence[str],
        conditions: Callable[[Array], Array],
        **settings: Any,
    ) -> "Step":
        """A step from `conditions(theta)`, one row a period, whose mean is zero at the truth."""

        def implied(theta: Array) -> Array:
            return np.array([-conditions(row).mean(axis=0) for row in theta])

        zeros = np.zeros(len(moments))
        return cls(name, parameters, moments, zeros, implied, conditions, **settings)

    @classmethod
    def from_likelihood(
        cls,
        name: str,
        parameters: Sequence[Parameter],
        log_densities: Callable[[Array], Array],
        **settings: Any,
    ) -> "Step":
        """A step that maximises a likelihood; its potential is the log-likelihood itself.

        `log_densities` is batched and returns each observation's log density. The step matches
        no moments: its scores take their place in the sandwich.
        """

        def implied(theta: Array) -> Array:
            return np.empty((len(theta), 0))

        none = np.empty((0, 0))
        return cls(
            name,
            parameters,
            (),
            np.empty(0),
            implied,
            none,
            log_densities=log_densities,
            **settings,
        )

    @property
    def free(self) -> tuple[Parameter, ...]:
        """The parameters that are not fixed."""
        return tuple(p for p in self.parameters if p.fixed is None)

    def errors(self, theta: Array) -> Array:
        """*Batched.* `observed - implied`."""
        with np.errstate(all="ignore"):
            return self.observed - self.implied(theta)

    def series(self, theta: Array) -> Array:
        """The contributions at `theta`."""
        return self.contributions(theta) if callable(self.contributions) else self.contributions

    def fixed_weights(self) -> Array | None:
        """The weighting matrix, if it is one that does not depend on an estimate."""
        size, given = len(self.moments), self.weighting
        if isinstance(given, str):
            return np.eye(size) if given == "identity" else self.named_weights.get(given)
        matrix = np.diag(given) if np.ndim(given) == 1 else np.asarray(given)
        if matrix.shape != (size, size):
            raise SettingsError(
                f"step {self.name!r} has {size} moments, but its weights have shape {matrix.shape}"
            )
        root = np.sqrt(np.abs(np.diag(matrix)))
        unit = matrix / np.outer(*[np.where(root > 0, root, 1)] * 2)
        if not np.allclose(unit, unit.T, atol=1e-6) or np.linalg.eigvalsh(unit)[0] < -1e-8:
            raise SettingsError(
                f"the weights of step {self.name!r} must be symmetric and positive semidefinite"
            )
        return matrix

    def without(self, names: Sequence[str]) -> "Step":
        """This step without the named moments."""
        keep = np.array([i for i, name in enumerate(self.moments) if name not in names], dtype=int)
        if len(keep) == len(self.moments):
            return self
        block, scaled, covariance = np.ix_(keep, keep), self.scaled, self.model_covariance
        weighting: Any = self.weighting
        if not isinstance(weighting, str):
            weighting = np.asarray(self.fixed_weights())[block]

        def kept_scaled(theta: Array) -> tuple[Array, Array]:
            values, scales = scaled(theta)  # type: ignore[misc]
            return values[:, keep], scales[:, keep]

        return replace(
            self,
            moments=[self.moments[i] for i in keep],
            observed=self.observed[keep],
            implied=lambda theta: self.implied(theta)[:, keep],
            contributions=(lambda theta: self.series(theta)[:, keep])
            if callable(self.contributions)
            else self.contributions[:, keep],
            weighting=weighting,
            model_covariance=None if covariance is None else lambda t: covariance(t)[block],
            scaled=None if scaled is None else kept_scaled,
            floor=None if self.floor is None else self.floor[keep],
            named_weights={key: matrix[block] for key, matrix in self.named_weights.items()},
            pilot=self.pilot and self.pilot.without(names),
        )
