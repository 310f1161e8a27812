"""A target's parameters as PyMC variables that any of PyMC's tools can work with.

Each has its prior, cut to its bounds. Its transform and its support point, at which samplers
start, come from a transport map. Initial values would serve for the start, but they also replace
the prior draws of `pm.sample_smc`, and PyMC cannot copy a model that has them.
"""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from lrrbayes.bayes.mode_summary import separating
from lrrbayes.bayes.model import PythonOp
from lrrbayes.bayes.modes import starting_points
from lrrbayes.bayes.multimodality import label_modes
from lrrbayes.bayes.priors import require_standard
from lrrbayes.bayes.target import Target
from lrrbayes.bayes.tempering import tempered_from_prior
from lrrbayes.bayes.transport import Conditional, fit_transport
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Parameter
from lrrbayes.problem.coordinates import bound, unbound
from lrrbayes.problem.scores import from_scores, to_scores

_DRAWS = 2000
Span = tuple[float, float]


def _unbound(x: Any, span: Span) -> Any:
    """`coordinates.unbound`, for a PyTensor variable."""
    lower, upper = np.array(span)
    if not np.isfinite(span).any():
        return x
    return (pt.log(x - lower) if lower > -np.inf else 0) - (
        pt.log(upper - x) if upper < np.inf else 0
    )


def _bound(r: Any, span: Span) -> tuple[Any, Any]:
    """The inverse of `_unbound`, and the log of its slope."""
    lower, upper = np.array(span)
    if np.isfinite(span).all():
        log_slope = np.log(upper - lower) - pt.softplus(r) - pt.softplus(-r)
        return lower + (upper - lower) * pt.sigmoid(r), log_slope
    if lower > -np.inf:
        return lower + pt.exp(r), r
    return (upper - pt.exp(-r), -r) if upper < np.inf else (r, pt.zeros_like(r))


class UnboundedOp(PythonOp):
    """`Conditional.unbounded`."""

    __props__ = ("conditional",)

    def __init__(self, conditional: Conditional) -> None:
        self.conditional = conditional

    def __reduce__(self) -> tuple[Any, tuple[Conditional]]:
        return type(self), (self.conditional,)

    def make_node(self, x: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x)], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        outputs[0][0], outputs[1][0] = self.conditional.unbounded(np.array(inputs[0], dtype=float))

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Any) -> list[Any]:
        return [weights[0][0] * outputs[1][0] + weights[0][1] * outputs[1][1]]

    if not hasattr(Op, "pullback"):
        L_op = pullback


class StandardisedOp(PythonOp):
    """`Conditional.standardised`. Only starting points need it, so it has no gradient."""

    def __init__(self, conditional: Conditional) -> None:
        self.conditional = conditional

    def make_node(self, x: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x)], [pt.dscalar()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        outputs[0][0] = np.asarray(self.conditional.standardised(np.array(inputs[0], dtype=float)))


class Standardised(Transform):
    """Between a parameter and its standardised value given the earlier ones, which are the last
    inputs of its variable."""

    name = "standardised"
    ndim_supp = 0

    def __init__(self, conditional: Conditional, span: Span, earlier: Sequence[Span]) -> None:
        self.conditional, self.span, self.earlier = conditional, span, earlier

    def _after_earlier(self, value: Any, inputs: Sequence[Any]) -> Any:
        values = inputs[len(inputs) - len(self.earlier) :]
        earlier = [_unbound(x, span) for x, span in zip(values, self.earlier, strict=True)]
        return pt.stack([pt.cast(x, "float64") for x in (*earlier, value)])

    def _unbounded(self, value: Any, inputs: Sequence[Any]) -> Any:
        return UnboundedOp(self.conditional)(self._after_earlier(value, inputs))[0]

    def forward(self, value: Any, *inputs: Any) -> Any:
        return StandardisedOp(self.conditional)(
            self._after_earlier(_unbound(value, self.span), inputs)
        )

    def backward(self, value: Any, *inputs: Any) -> Any:
        return _bound(self._unbounded(value, inputs)[0], self.span)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        found = self._unbounded(value, inputs)
        return _bound(found[0], self.span)[1] + found[1]

    def support_point(self, variable: Any, size: Any, *earlier: Any) -> Any:
        return self.backward(pt.constant(0.0, dtype="float64"), *earlier)


def _log_prior(p: Parameter, value: Any, *_: Any) -> Any:
    prior, (lower, upper) = p.effective_prior, np.array(p.support)
    law = getattr(pm, prior.family).dist(**{key: np.float64(x) for key, x in prior.arguments})
    mass = max(
        prior.distribution.cdf(upper) - prior.distribution.cdf(lower),
        prior.distribution.sf(lower) - prior.distribution.sf(upper),
    )
    inside = pt.and_(value >= lower, value <= upper)
    return pt.switch(inside, pm.logp(law, value) - np.log(mass), -np.inf)


def _prior_draws(p: Parameter, *_: Any, rng: Any = None, size: Any = None) -> Array:
    return p.from_score(rng.standard_normal(size))


def _rough_draws(target: Target) -> Array:
    """Draws that show the posterior's shape: from the normal approximation if it is costly."""
    rng, parameters = np.random.default_rng(0), target.parameters
    if target.analytic and all(c.step.moments for c in target.criteria):
        try:
            shape = (1, _DRAWS, len(parameters))
            population = tempered_from_prior(target.potentials, shape, 2, rng, TUNING)
            population.run(4)
            return from_scores(parameters, population.particles.z[0])
        except EstimationError:
            pass  # The priors hardly reach the solvable region.
    starts, covariance = starting_points(target, 64, rng)
    noise = rng.standard_normal((_DRAWS, len(parameters))) @ np.linalg.cholesky(covariance).T
    return from_scores(parameters, np.median(starts, axis=0) + noise)


def _heaviest_mode(parameters: Sequence[Parameter], draws: Array) -> Array:
    """Its draws, with a warning if there are other modes. One map cannot straighten several."""
    labels = label_modes(to_scores(parameters, draws)[None])
    if labels.max() > 1:
        frame = pd.DataFrame(draws, columns=[p.name for p in parameters])
        names = ", ".join(separating(frame, labels))
        warnings.warn(
            f"this step's posterior has separate modes in {names}, and a NUTS chain will stay in "
            "one; use pm.sample_smc, or lrrbayes.sample",
            stacklevel=5,
        )
    return draws[labels[0] == 1]


def add_variables(target: Target) -> list[Any]:
    """Add the target's parameters to the PyMC model in context, and return their variables."""
    require_standard(target.parameters)
    parameters = target.parameters
    draws = _heaviest_mode(parameters, _rough_draws(target))
    spans = np.array([p.support for p in parameters])
    unbounded = unbound(draws, *spans.T)
    # A few draws from a distant mode would bend the map for all the others.
    low, middle, high = np.quantile(unbounded, [0.16, 0.5, 0.84], axis=0)
    usable = (np.abs(unbounded - middle) < 2.5 * (high - low)).all(axis=1)
    scores, bounded = to_scores(parameters, draws[usable]), np.isfinite(spans).any(axis=1).tolist()

    def solvable(rows: Array) -> Array:
        return target.log_density(bound(rows, *spans.T)) > -np.inf

    variables: dict[int, Any] = {}
    for k, conditional in fit_transport(
        unbounded[usable], scores, bounded, solvable if target.analytic else None
    ).items():
        p = parameters[k]
        transform = Standardised(conditional, p.support, [parameters[j].support for j in variables])
        variables[k] = pm.CustomDist(
            p.name,
            *variables.values(),
            logp=partial(_log_prior, p),
            random=partial(_prior_draws, p),
            support_point=transform.support_point,
            default_transform=transform,
            class_name=p.effective_prior.family,
            dtype="float64",
        )
    return [variables[k] for k in range(len(parameters))]
