"""How wide a box, how many polynomials, and how many quadrature nodes."""

import math

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.economies.projection.grid import Axis, Grid
from lrrbayes.economies.projection.transition import Transition

# The box's reach in sds around the states' mean, beyond which no simulation goes.
AROUND_MEAN = 6.0
# Its reach around their means as prices weigh them; what lies beyond has a weight of 7e-6.
AROUND_TILTED = 4.5
# The most polynomials in all, at which a Newton step takes about a second.
_MOST = 4000
# The most for one state.
_MOST_ALONG = 64
# The limit on `memory`: half a gigabyte.
MOST_NUMBERS = 6e7


def box_around(law: Transition, centres: Array, reaches: Array) -> Array:
    """The lowest and highest states that are likely, or within reach of a row of `centres`."""
    likely = AROUND_MEAN * law.spread(np.zeros(law.n))
    ends = np.vstack([-likely, likely, centres - reaches, centres + reaches])
    return np.clip([ends.min(axis=0), ends.max(axis=0)], law.low, law.high)


def make_grid(law: Transition, box: Array, sizes: Array) -> Grid:
    """Stretched where the box ends on a floor."""
    layer = 4 * np.sqrt(law.exposure[: law.n] ** 2 @ law.variance[:, 0])
    layers = np.where((box == [law.low, law.high]) & (layer > 0), layer, math.inf)
    axes = zip(box.T, sizes, layers.T, strict=True)
    return Grid(tuple(Axis(low, high, int(size), tuple(x)) for (low, high), size, x in axes))


def node_counts(law: Transition, grid: Grid, tilts: Array) -> Array:
    """Enough for the polynomials, and for `exp(size * shock)` at the highest price of risk."""
    variances = law.variances(grid.nodes).max(axis=0)
    size = np.sqrt((tilts**2 * variances) @ (law.exposure[: law.n] != 0).T).max(axis=0)
    return np.minimum(4 + np.array(grid.shape) // 6 + np.ceil(4 * size), 30).astype(int)


def memory(law: Transition, sizes: Array, counts: Array) -> float:
    """About how many numbers a `Quadrature` holds; far more if states share a shock."""
    shared = (np.count_nonzero(law.exposure[: law.n], axis=0) > 1).any()
    return np.prod(sizes * counts, dtype=float) * (2 * sizes.max() if shared else 8)


def finer_sizes(sizes: Array, tails: Array) -> Array:
    """More polynomials where the last ones' coefficients are largest, within the limits."""
    for growth in (0.5, 0.25):
        more = np.ceil(growth * sizes).astype(int) * (tails >= tails.max(initial=0) / 20)
        if (finer := np.minimum(sizes + more, _MOST_ALONG)).prod() <= _MOST:
            return finer
    return sizes
