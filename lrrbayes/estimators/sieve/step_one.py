"""The value recursion and step one's solver, compiled: a posterior needs some 40,000 solutions.

The log ratio of continuation value to consumption is `w[t] = level + width * z[t]`, with
`z[t] = sum c[i, j] B_i(z[t-1]) B_j(g[t])`. The paper's equation 9 is in levels instead: there
`exp(w[t]) = exp(level) (1 + width * z[t])`, and `B_i` takes `exp(w[t-1])`.

The raw unknowns are `level`, `z[0]` and `c` by rows. They are `root @ a`, for standardised
unknowns `a` in which the penalty is a sum of squares. Plain loops stand where array expressions
would do, because they compile several times faster.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.estimators.sieve.preferences import consumption_share, pricing_kernel, surprises

# The most steps of the solver. Newton's method needs far fewer, so this only ends a failure.
_ITERATIONS = 400


class Arrays(NamedTuple):
    """What the compiled functions need of a sample.

    Attributes:
        growth: Log consumption growth.
        growth_basis: Its B-splines, one row a period.
        origins, pieces: The B-splines of the lag; see `Spline`.
        width: The unit of `z`; in logs, half the width of their support.
        in_levels: Whether the splines are the paper's.
        least_wealth: The wealth-consumption ratio at which `barrier` takes hold.
        payoffs, prices: Step one's mean conditions are `payoffs @ M - prices`.
        penalty: The weight on `|a|^2`.
    """

    growth: Array
    growth_basis: Array
    origins: Array
    pieces: Array
    width: float
    in_levels: bool
    least_wealth: float
    payoffs: Array
    prices: Array
    penalty: float


@compiled
def barrier(s: Arrays, theta: Array, level: float) -> float:
    """A further residual, which keeps wealth from falling to the pole of the pricing kernel."""
    return math.sqrt(s.penalty) * (s.least_wealth * consumption_share(theta, level)) ** 3


@compiled
def log_ratio(s: Arrays, level: float, z: Any) -> Any:
    """`w` from `z`."""
    return level + (np.log1p(s.width * z) if s.in_levels else s.width * z)


@compiled
def recursion(s: Arrays, raw: Array) -> tuple[Array, Array, Array]:
    """The path of `w`, and by period the B-splines and `z`, with their derivatives in the lag.

    `basis[t]` holds the splines' values and slopes; `shape[t]` holds `z`, its slope and curvature.
    """
    (n, columns) = s.growth_basis.shape
    (pieces, order, rows) = s.pieces.shape
    w = np.empty(n + 1)
    basis = np.empty((n, 2, rows))
    shape = np.zeros((n, 3))
    z = raw[1]
    w[0] = log_ratio(s, raw[0], z)
    for t in range(n):
        piece = 0
        lag = math.exp(w[t]) if s.in_levels else z
        while piece + 1 < pieces and lag >= s.origins[piece + 1]:
            piece += 1
        x = lag - s.origins[piece]
        for i in range(rows):
            value = slope = curvature = loading = 0.0
            # Horner's rule, carrying two derivatives.
            for power in range(order - 1, -1, -1):
                curvature = curvature * x + 2 * slope
                slope = slope * x + value
                value = value * x + s.pieces[piece, power, i]
            for j in range(columns):
                loading += raw[2 + i * columns + j] * s.growth_basis[t, j]
            basis[t, 0, i] = value
            basis[t, 1, i] = slope
            shape[t, 0] += loading * value
            shape[t, 1] += loading * slope
            shape[t, 2] += loading * curvature
        z = shape[t, 0]
        w[t + 1] = log_ratio(s, raw[0], z)
    return w, basis, shape


@compiled
def _add_log_curvature(adjoint: float, dw: Array, left: Array, corner: Array) -> None:
    """Add the second derivative of `ln(1 + width z)`, which is minus the square of its first."""
    for k in range(len(dw)):
        term = adjoint * (dw[k] - (k == 0))
        left[k] -= term
        corner[k] -= term


@compiled
def _derivatives(
    s: Arrays,
    theta: Array,
    level: float,
    w: Array,
    basis: Array,
    shape: Array,
    M: Array,
    errors: Array,
) -> tuple[Array, Array]:
    """The gradient and Hessian of half the squared errors, in the raw unknowns.

    First derivatives run forward through the recursion; second ones need only a backward pass.
    The Hessian is right once it is averaged with its transpose.
    """
    (n, columns) = s.growth_basis.shape
    rows = basis.shape[2]
    count = 2 + rows * columns
    power = 1 / theta[2] - theta[1]
    dw = np.zeros((n + 1, count))
    dM = np.empty((n, count))
    r_slope = np.empty(n)
    # The slopes of `w` in `z`, and of the splines' lag in `w`. In logs the level leaves it alone.
    w_slope = np.full(n + 1, s.width)
    lag_slope = np.full(n + 1, 1 / s.width)
    first = 1
    if s.in_levels:
        first = 0
        for t in range(n + 1):
            w_slope[t] = s.width * math.exp(level - w[t])
            lag_slope[t] = math.exp(w[t])
    # Forward: `ln M[t]` moves by `power * (dw[t + 1] - r_slope[t] dw[t])`, where `r_slope` is the
    # slope in `w[t]` of the log certainty equivalent.
    dw[0, 0] = 1.0
    dw[0, 1] = w_slope[0]
    for t in range(n):
        dw[t + 1, 0] = 1.0
        r_slope[t] = 1 / (1 - consumption_share(theta, w[t]))
        memory = w_slope[t + 1] * shape[t, 1] * lag_slope[t]
        unit = w_slope[t + 1]
        for k in range(first, count):
            dw[t + 1, k] += memory * dw[t, k]
        for i in range(rows):
            for j in range(columns):
                dw[t + 1, 2 + i * columns + j] += unit * basis[t, 0, i] * s.growth_basis[t, j]
        for k in range(count):
            dM[t, k] = power * M[t] * (dw[t + 1, k] - r_slope[t] * dw[t, k])

    # The second derivatives, weighted by the errors, are the sum of outer(left[t], dw[t]),
    # less `corner` in the level's column for the terms that act through `z` alone.
    # `pull[t]` is the criterion's slope in `M[t]`, and `adjoint` its total slope in `w[t + 1]`.
    pull = errors @ s.payoffs
    left = np.zeros((n + 1, count))
    adjoint = 0.0
    corner = np.zeros(count)
    for t in range(n - 1, -1, -1):
        weight = power * pull[t] * M[t]
        adjoint += weight
        r_curvature = (1 / theta[2] - 1) * (r_slope[t] - 1) * r_slope[t]
        through = adjoint * w_slope[t + 1] * lag_slope[t]
        curvature = shape[t, 2] * lag_slope[t] + shape[t, 1] * s.in_levels
        for k in range(first, count):
            left[t, k] = through * curvature * dw[t, k]
        for i in range(rows):
            for j in range(columns):
                left[t, 2 + i * columns + j] += 2 * through * basis[t, 1, i] * s.growth_basis[t, j]
        if s.in_levels:
            _add_log_curvature(adjoint, dw[t + 1], left[t + 1], corner)
        for k in range(count):
            corner[k] += left[t, k] * first
            left[t + 1, k] += power * pull[t] * dM[t, k]
            left[t, k] -= power * pull[t] * dM[t, k] * r_slope[t] + weight * r_curvature * dw[t, k]
        adjoint = through * shape[t, 1] - weight * r_slope[t]
    if s.in_levels:
        _add_log_curvature(adjoint, dw[0], left[0], corner)
    jacobian = s.payoffs @ dM
    hessian = left.T @ dw
    outer = jacobian.T @ jacobian
    for k in range(count):
        hessian[k, 0] -= corner[k]
        for j in range(count):
            hessian[k, j] += outer[k, j]
    return errors @ jacobian, hessian


@compiled
def _newton_step(hessian: Array, gradient: Array, shift: float, step: Array) -> float:
    """Fill `step` with `-(hessian + shift I)^-1 gradient` and return its length.

    The length is infinite unless that matrix is positive definite. With a dozen unknowns a
    call to LAPACK costs more than the arithmetic, so the elimination is written out.
    """
    size = len(gradient)
    upper = hessian.copy()
    squares = 0.0
    for i in range(size):
        upper[i, i] += shift
        step[i] = -gradient[i]
    for i in range(size):
        if not upper[i, i] > 0:
            return np.inf
        for j in range(i + 1, size):
            factor = upper[i, j] / upper[i, i]
            step[j] -= factor * step[i]
            for k in range(j, size):
                upper[j, k] -= factor * upper[i, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= upper[i, j] * step[j]
        step[i] /= upper[i, i]
        squares += step[i] ** 2
    return math.sqrt(squares)


@compiled
def _predicted_decrease(hessian: Array, gradient: Array, step: Array) -> float:
    """How far twice the quadratic with this gradient and Hessian falls over `step`."""
    fall = 0.0
    for i in range(len(step)):
        fall -= 2 * gradient[i] * step[i]
        for j in range(len(step)):
            fall -= step[i] * hessian[i, j] * step[j]
    return fall


@compiled
def descend(s: Arrays, theta: Array, root: Array, start: Array) -> tuple[Array, float]:
    """A minimum of step one's criterion, and its value, which is infinite if none is reached.

    Newton's method with a trust radius. It ends with a full step from very near the minimum,
    which leaves only rounding error, so step two can take differences through it. SciPy's solver
    finds the same minimum, and takes a hundred times as long.
    """
    size = len(start)
    rate = 3 * (1 / theta[2] - 1)
    a = start.copy()
    trial = start.copy()
    step = np.zeros(size)
    gradient = np.zeros(size)
    hessian = np.zeros((size, size))
    cost = np.inf
    radius = 1.0
    predicted = 0.0
    length = 0.0
    for _ in range(_ITERATIONS):
        raw = root @ trial
        w, basis, shape = recursion(s, raw)
        M = pricing_kernel(theta, surprises(theta, w, s.growth), s.growth)
        errors = s.payoffs @ M
        barrier_cost = barrier(s, theta, raw[0]) ** 2
        new = barrier_cost
        for i in range(len(errors)):
            errors[i] -= s.prices[i]
            new += errors[i] ** 2
        for i in range(size):
            new += s.penalty * trial[i] ** 2
        if not cost - new > 0.25 * predicted:
            radius = length / 3
        elif cost - new > 0.7 * predicted:
            radius = max(radius, 2 * length)
        if new < cost:
            a = trial.copy()
            cost = new
            gradient, hessian = _derivatives(s, theta, raw[0], w, basis, shape, M, errors)
            gradient[0] += rate * barrier_cost
            hessian[0, 0] += 2 * rate**2 * barrier_cost
            gradient = gradient @ root
            hessian = root.T @ (hessian @ root)
            for i in range(size):
                gradient[i] += s.penalty * a[i]
                hessian[i, i] += s.penalty
                for j in range(i):
                    hessian[i, j] = hessian[j, i] = (hessian[i, j] + hessian[j, i]) / 2
        if radius < 1e-12:
            break
        shift = 0.0
        for _ in range(100):
            length = _newton_step(hessian, gradient, shift, step)
            if length <= radius:
                break
            shift = max(3 * shift, s.penalty / 10)
        predicted = _predicted_decrease(hessian, gradient, step)
        for i in range(size):
            trial[i] = a[i] + step[i]
        if shift == 0 and predicted < 1e-12 * cost:
            return trial, cost
    return a, np.inf
