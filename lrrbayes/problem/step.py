"""One step of an estimator: its parameters, the moments it matches and how it weights them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from lrrbayes.core.batched import Batched, selected
from lrrbayes.core.typing import Array
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.problem.objectives import Function, LikelihoodObjective, MomentObjective, Objective
from lrrbayes.problem.parameter import Parameter

WEIGHTINGS = ("identity", "diagonal", "efficient", "iterated", "continuous", "optimal", "balanced")
KERNELS = ("bartlett", "parzen", "quadratic-spectral")
COVARIANCES = (*KERNELS, "iid", "clustered", "model", "bootstrap")
# The settings of a covariance that is estimated from the contributions.
ROW_SETTINGS = ("bandwidth", "prewhiten", "clusters", "centred")


class _DefaultKernel(str):
    """The kernel of a step that names none, which gives way to `clusters`."""


_BARTLETT = _DefaultKernel("bartlett")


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
            demeaned before use, so constants do not matter. None if there is only a
            `model_covariance`.
        weighting: One of `WEIGHTINGS`, a key of `named_weights`, a matrix or its diagonal.
        covariance: How to estimate the moments' covariance: one of `KERNELS` for a time series,
            `iid`, `clustered`, or `model`. `bootstrap` marks a `model_covariance` that was found by
            resampling the data.
        bandwidth: The kernel's number of lags; chosen from the data by default.
        prewhiten: Whether to remove first-order autocorrelation before applying the kernel.
        clusters: A label for each row of the contributions. Rows with different labels are
            independent. Giving them makes the covariance `clustered`. If a kernel or its lags are
            given too, the labels are dates, and the kernel is applied to the sums by date.
        centred: Whether the contributions are taken about their mean, or about zero, where the
            model puts it.
        model_covariance: The covariance of `observed` that the model implies at `theta`. For a
            likelihood, `covariance="model"` needs none: it trusts the information equality.
        test_covariance: A more exact `model_covariance` for the J test, which inverts all of it.
        model_only: Whether a kernel cannot estimate the covariance, as the moments are too slow.
        scaled: *Batched.* `implied` and the moments' model-implied standard deviations, as a
            pair. With it the quasi-posterior's covariance follows the parameters, and a `model`
            covariance weights the first estimate too.
        floor: Standard deviations of the model's approximation error, one for each moment,
            added to the sampling error.
        redundant: Moments that are nearly functions of the others. The delta method would give
            their differences no variance, so the J test leaves them out, and weights that invert
            the covariance double each one's variance.
        identities: Groups of moments that, with the earlier steps' moments, obey an accounting
            identity in any data. The J test leaves out the first of each group.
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
        rugged: Whether the criterion has modes, or gaps without a solution, that trap a chain.
            Its quasi-posterior is then sampled by sequential Monte Carlo.
        smooth: Whether the moments are continuous in the parameters. If not, the search and the
            standard errors do without derivatives. By default this is tested at the estimate.
        thread_safe: Whether several threads may call the batched functions at once. The samplers
            then spread large batches over the cores.
        clearance: *Batched.* For a smooth likelihood, a positive number that falls smoothly to zero
            at the edge of the region with a solution. The search then follows that edge.
        follows: The last earlier step whose parameters this one reads, if not the one just before.
            The cut then conditions it on no step after that one.
    """

    name: str
    parameters: Sequence[Parameter]
    moments: Sequence[str]
    observed: Array
    implied: Callable[[Array], Array]
    contributions: Array | Callable[[Array], Array] | None
    _: KW_ONLY
    weighting: str | Array = "efficient"
    covariance: str = _BARTLETT
    bandwidth: float | None = None
    prewhiten: bool = False
    clusters: Array | None = None
    centred: bool = True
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
    smooth: bool | None = None
    thread_safe: bool = False
    identities: Sequence[Sequence[str]] = ()
    test_covariance: Callable[[Array], Array] | None = None
    clearance: Callable[[Array], Array] | None = None
    follows: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", tuple(self.parameters))
        object.__setattr__(self, "moments", tuple(self.moments))
        object.__setattr__(self, "observed", np.asarray(self.observed, dtype=float))
        if self.observed.shape != (len(self.moments),):
            raise SettingsError(f"step {self.name!r} needs one observed value for each moment")
        if len(set(self.moments)) < len(self.moments):
            raise SettingsError(f"step {self.name!r} gives two moments the same name")
        if not (finite := np.isfinite(self.observed)).all():
            name = self.moments[int(finite.argmin())]
            raise DataError(f"the sample moment {name!r} is not finite; check its columns for gaps")
        if isinstance(self.weighting, str):
            require_known("weighting", [self.weighting], (*WEIGHTINGS, *self.named_weights))
        unsaid = isinstance(self.covariance, _DefaultKernel) and not (
            self.bandwidth or self.prewhiten
        )
        if self.clusters is not None and (unsaid or self.covariance == "iid"):
            object.__setattr__(self, "covariance", "clustered")
        self._check_covariance()

    def _check_covariance(self) -> None:
        require_known("covariance", [self.covariance], COVARIANCES)
        from_rows = uses_rows(self)
        if not (from_rows or self.model_covariance or self.parts or self.objective.is_likelihood):
            raise SettingsError(
                f"step {self.name!r} has no model-implied covariance; give it one of "
                f"{', '.join(KERNELS)}, or name the step: covariance={{'STEP': 'model'}}"
            )
        if from_rows and self.contributions is None:
            raise SettingsError(
                f"step {self.name!r} has no contributions to estimate a covariance from; give "
                "them, or a model_covariance and covariance='model'"
            )
        if self.covariance == "clustered" and self.clusters is None:
            raise SettingsError("a clustered covariance needs the groups: give clusters='COLUMN'")
        bandwidth = self.bandwidth
        if bandwidth is not None and not (isinstance(bandwidth, Real) and 0 <= bandwidth < np.inf):
            raise SettingsError(f"bandwidth must be a number of lags, not {bandwidth!r}")
        for key in ("prewhiten", "centred"):
            if not isinstance(value := getattr(self, key), bool | np.bool_):
                raise SettingsError(f"{key} must be true or false, not {value!r}")
        if self.model_only and self.covariance != "model":
            raise SettingsError(
                f"a kernel would greatly understate the covariance of step {self.name!r}; keep "
                "'model', or choose other moments"
            )

    @classmethod
    def of(cls, name: str, parameters: Sequence[Parameter], *components: Any) -> "Step":
        """A step made of other steps' `match`, `uncertainty`, `weights` and `hints`."""
        return cls(name, parameters, **{k: v for one in components for k, v in vars(one).items()})

    @classmethod
    def from_conditions(
        cls,
        name: str,
        parameters: Sequence[Parameter],
        moments: Sequence[str],
        conditions: Callable[[Array], Array],
        **settings: Any,
    ) -> "Step":
        """A step from conditions whose mean is zero at the truth.

        Args:
            name: The step's name.
            parameters: Those that it estimates.
            moments: The conditions' names.
            conditions: `conditions(theta)` returns a row for each period and a column for each
                condition. `theta` holds the earlier steps' parameters, and then this step's.
            **settings: Further attributes of `Step`.

        Returns:
            The step.

        Examples:
            >>> import lrrbayes as lb
            >>> def steps(data):
            ...     g, mu = data.columns("g"), lb.Parameter("mu")
            ...     return [lb.Step.from_conditions("mean", [mu], ["g"], lambda theta: g - theta)]
            >>> problem = lb.Problem(lb.datasets.us_annual(), steps)
            >>> round(float(lb.estimate(problem).params["mu"]), 3)
            0.021
        """

        def implied(theta: Array) -> Array:
            return -np.array([_column_means(conditions(row)) for row in theta])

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

        The step matches no moments: its scores take their place in the sandwich.

        Args:
            name: The step's name.
            parameters: Those that it estimates.
            log_densities: From a row of `theta` for each trial, a row of the observations' log
                densities.
            **settings: Further attributes of `Step`.

        Returns:
            The step.

        Examples:
            >>> import lrrbayes as lb
            >>> def steps(data):
            ...     g, mu = data.frame["g"].to_numpy(), lb.Parameter("mu")
            ...     return [lb.Step.from_likelihood("normal", [mu], lambda x: -((g - x) ** 2))]
            >>> problem = lb.Problem(lb.datasets.us_annual(), steps)
            >>> round(float(lb.estimate(problem).params["mu"]), 3)
            0.021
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

    @cached_property
    def objective(self) -> Objective:
        """What the step minimises."""
        if self.log_densities is not None:
            trusted = self.covariance == "model"
            return LikelihoodObjective(self.log_densities, self.analytic, self.smooth, trusted)
        return MomentObjective(
            self.implied,
            self.analytic,
            self.smooth,
            self.observed,
            self.contributions,
            self.moments,
        )

    def _keywords(self, names: str) -> SimpleNamespace:
        return SimpleNamespace(**{name: getattr(self, name) for name in names.split()})

    @property
    def match(self) -> SimpleNamespace:
        """The keywords that say what is matched, for `of`."""
        return self._keywords("moments observed implied contributions log_densities analytic")

    @property
    def uncertainty(self) -> SimpleNamespace:
        """The keywords that say how the moments' covariance is found, for `of`."""
        return self._keywords(
            "covariance bandwidth prewhiten clusters centred model_covariance test_covariance "
            "model_only scaled floor redundant identities inflation independent parts"
        )

    @property
    def weights(self) -> SimpleNamespace:
        """The keywords that set the weights, for `of`."""
        return self._keywords("weighting named_weights")

    @property
    def hints(self) -> SimpleNamespace:
        """The keywords that help the search and the samplers, for `of`."""
        return self._keywords("guesses pilot stall rugged smooth thread_safe clearance follows")

    @property
    def free(self) -> tuple[Parameter, ...]:
        """The parameters that are not fixed."""
        return tuple(p for p in self.parameters if p.fixed is None)

    def errors(self, theta: Array) -> Array:
        """*Batched.* `observed - implied`."""
        with np.errstate(all="ignore"):
            return self.observed - self.implied(theta)

    def series(self, theta: Array) -> Array:
        """The contributions at `theta`; no rows if there are none."""
        return np.empty((0, 0)) if self.objective.is_likelihood else self.objective.series(theta)

    def fixed_weights(self) -> Array | None:
        """The weighting matrix, if it is one that does not depend on an estimate."""
        given = self.weighting
        size = len(self.moments)
        if isinstance(given, str):
            return np.eye(size) if given == "identity" else self.named_weights.get(given)
        matrix = np.diag(given) if np.ndim(given) == 1 else np.asarray(given)
        if matrix.shape != (size, size):
            raise SettingsError(
                f"step {self.name!r} has {size} moments, but its weights have shape {matrix.shape}"
            )
        if not is_semidefinite(matrix):
            raise SettingsError(
                f"the weights of step {self.name!r} must be symmetric and positive semidefinite"
            )
        return matrix

    def without(self, names: Sequence[str]) -> "Step":
        """This step without the named moments."""
        keep = np.array([i for i, name in enumerate(self.moments) if name not in names], dtype=int)
        if len(keep) == len(self.moments):
            return self
        self.fixed_weights()  # Weights of the wrong shape are refused before they are cut.

        def kept(values: Any) -> Array:
            return np.asarray(values)[np.ix_(*[keep] * np.ndim(values))]

        def kept_covariance(covariance: Function | None) -> Function | None:
            return None if covariance is None else lambda theta: kept(covariance(theta))

        def kept_series(theta: Array) -> Array:
            return self.series(theta)[:, keep]

        contributions = self.contributions
        if contributions is not None:
            contributions = kept_series if callable(contributions) else contributions[:, keep]
        return replace(
            self,
            moments=[self.moments[i] for i in keep],
            observed=self.observed[keep],
            implied=selected(self.implied, keep),
            contributions=contributions,
            weighting=self.weighting if isinstance(self.weighting, str) else kept(self.weighting),
            named_weights={name: kept(matrix) for name, matrix in self.named_weights.items()},
            model_covariance=kept_covariance(self.model_covariance),
            test_covariance=kept_covariance(self.test_covariance),
            scaled=_kept_scaled(self, keep),
            floor=None if self.floor is None else self.floor[keep],
            identities=[group for group in self.identities if not set(group) & set(names)],
            parts=[part.without(names) for part in self.parts],
            pilot=self.pilot and self.pilot.without(names),
        )

    def changed(self, **changes: Any) -> "Step":
        """`dataclasses.replace`, passing the changes on to the pilot and parts that they suit."""
        if not changes:
            return self
        inner: dict[str, Any] = {}
        if self.pilot is not None:
            alike = self.pilot.moments == self.moments
            shared = {key: changes[key] for key in changes if alike or key == "parameters"}
            inner["pilot"] = self.pilot.changed(**shared)
        if self.parts and (rows := {key: changes[key] for key in ROW_SETTINGS if key in changes}):
            inner["parts"] = [part.changed(**rows) for part in self.parts]
        return replace(self, **{**inner, **changes})


def _column_means(rows: Any) -> Array:
    """`rows.mean(axis=0)`, which for a narrow array takes longer than many a moment function."""
    if type(rows) is np.ndarray and rows.ndim == 2 and rows.dtype.kind in "fc":
        return np.einsum("tm->m", rows) / len(rows)
    return rows.mean(axis=0)


def uses_rows(step: Step) -> bool:
    """Whether the step's covariance is estimated from its contributions."""
    return step.covariance not in ("model", "bootstrap")


def has_lags(step: Step) -> bool:
    """Whether the step's covariance depends on the order of its rows."""
    return step.covariance in KERNELS and (step.bandwidth != 0 or step.prewhiten)


def is_semidefinite(matrix: Array) -> bool:
    """Whether a matrix is symmetric and positive semidefinite, whatever its rows' units."""
    root = np.sqrt(np.abs(np.diag(matrix)))
    unit = matrix / np.outer(*[np.where(root > 0, root, 1)] * 2)
    return np.allclose(unit, unit.T, atol=1e-6) and bool(np.linalg.eigvalsh(unit)[0] >= -1e-8)


@dataclass(frozen=True)
class Halves:
    """A `Step.scaled` from one function, which gives the moments and then their deviations."""

    both: Batched

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        found = self.both(theta)
        count = found.shape[1] // 2
        return found[:, :count], found[:, count:]


def _kept_scaled(step: Step, keep: Array) -> Any:
    """`Step.scaled` for the moments numbered `keep`."""
    scaled = step.scaled
    if isinstance(scaled, Halves):
        return Halves(selected(scaled.both, np.r_[keep, len(step.moments) + keep]))

    def kept(theta: Array) -> tuple[Array, Array]:
        assert scaled is not None
        values, deviations = scaled(theta)
        return values[:, keep], deviations[:, keep]

    return None if scaled is None else kept
