"""The separate modes of a set of draws, and whether independent chains agree on their masses.

The draws are split at the deepest valley in any one parameter's density, then each part likewise.
"""

import numpy as np
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from lrrbayes.core.typing import Array

# A valley parts two modes if its density is below this share of the lower peak's.
_DEPTH = 0.6
# It must also lie this many standard errors below that peak, so that noise makes no modes.
_STANDARD_ERRORS = 4.0
# A mode has at least this share of the draws. A lighter one would not move a 90% interval much.
_LEAST_MASS = 0.02
# A density is estimated on this many bins to a bandwidth.
_BINS_PER_BANDWIDTH = 4
# Chains disagree on a mass if their differences have less than this chance in independent draws.
_LEVEL = 0.002


def _deepest_valley(x: Array, fewest: float) -> tuple[float, float]:
    """A valley's depth and place, with `fewest` draws on each side; infinity if there is none."""
    # Draws too far out to be a mode would only widen the bandwidth.
    low, high = np.quantile(x, np.clip([fewest / 4 / len(x), 1 - fewest / 4 / len(x)], 0, 1))
    x = x[(low <= x) & (x <= high)]
    if len(x) < 2 * fewest or not high > low:
        return np.inf, np.nan
    bandwidth = 0.9 * x.std() * len(x) ** -0.2  # Silverman's rule.
    bins = int(np.ceil(_BINS_PER_BANDWIDTH * (high - low) / bandwidth))
    counts, edges = np.histogram(x, bins)
    density = gaussian_filter1d(counts.astype(float), _BINS_PER_BANDWIDTH, mode="constant")
    peak = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    # A smoothed Poisson count's variance is its mean times the sum of the kernel's squares.
    error = np.sqrt((peak + density) / (2 * np.sqrt(np.pi) * _BINS_PER_BANDWIDTH))
    below = np.cumsum(counts)
    usable = (np.minimum(below, len(x) - below) >= fewest) & (
        peak - density > _STANDARD_ERRORS * error
    )
    depth = np.where(usable, density / peak, np.inf)
    # In an empty stretch, take the middle.
    lowest = np.flatnonzero(depth == depth.min())
    return depth.min(), edges[1 + lowest[len(lowest) // 2]]


def _parts(z: Array, rows: Array) -> list[Array]:
    valleys = np.array([_deepest_valley(x, _LEAST_MASS * len(z)) for x in z[rows].T])
    column = valleys[:, 0].argmin()
    depth, place = valleys[column]
    if depth > _DEPTH:
        return [rows]
    below = z[rows, column] < place
    return _parts(z, rows[below]) + _parts(z, rows[~below])


def label_modes(z: Array) -> Array:
    """The mode of each draw of the scores (chain, draw, parameter). The heaviest is number one."""
    flat = z.reshape(-1, z.shape[2])
    labels = np.empty(len(flat), int)
    parts = sorted(_parts(flat, np.arange(len(flat))), key=len, reverse=True)
    for number, rows in enumerate(parts, 1):
        labels[rows] = number
    return labels.reshape(z.shape[:2])


def masses_by_chain(labels: Array) -> Array:
    """Each chain's share of draws in each mode, as (chain, mode)."""
    return (labels[:, :, None] == np.arange(1, labels.max() + 1)).mean(axis=1)


def masses_agree(labels: Array) -> bool:
    """Whether the chains' masses differ no more than those of independent draws might."""
    counts = masses_by_chain(labels) * labels.shape[1]
    return min(counts.shape) == 1 or bool(stats.chi2_contingency(counts).pvalue > _LEVEL)
