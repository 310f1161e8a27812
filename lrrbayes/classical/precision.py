"""How much each moment adds to each estimate's precision (Honore, Jorgensen and de Paula 2020)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.sandwich import decompose
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.core.typing import Array


def _response(slopes: Array, root: Array) -> Array:
    """The estimates' derivative in the moments; NaN for those that the weights leave unseen."""
    _, inverse, _, null = decompose(root @ slopes)
    return np.where(null.any(axis=1, keepdims=True), np.nan, inverse @ root)


def _measures(slopes: Array, covariance: Array, root: Array) -> dict[str, Array]:
    """Each measure, with a row for each moment and a column for each parameter."""
    weights, size = root.T @ root, len(covariance)

    def variances(response: Array, keep: Array | slice = slice(None)) -> Array:
        return np.einsum("pm,mn,pn->p", response, covariance[keep][:, keep], response)

    def without(k: int, optimal: bool) -> Array:
        keep = np.arange(size) != k
        if keep.sum() < slopes.shape[1]:
            # Rows of zeros let the decomposition find which parameters are lost.
            kept = np.diag(keep / np.sqrt(np.diag(covariance)))
            return variances(_response(slopes, kept))
        block = Spectrum.of((covariance if optimal else weights)[keep][:, keep])
        return variances(
            _response(slopes[keep], block.whitener() if optimal else block.root().T), keep
        )

    actual, best = _response(slopes, root), _response(slopes, Spectrum.of(covariance).whitener())
    noise, inverse = np.diag(covariance)[:, None], decompose(root @ slopes)[1]
    unexplained = (np.eye(size) - slopes @ actual) @ covariance @ actual.T
    return {
        "noise": actual.T**2 * noise / variances(actual),
        "noise, optimal weights": best.T**2 * noise / variances(best),
        "removal": np.array([without(k, False) for k in range(size)]) / variances(actual) - 1,
        "removal, optimal weights": np.array([without(k, True) for k in range(size)])
        / variances(best)
        - 1,
        "weight": 2
        * slopes
        @ inverse
        @ inverse.T
        * unexplained
        * np.diag(weights)[:, None]
        / variances(actual),
    }


def precision_sensitivity(solved: Sequence[SolvedStep]) -> pd.DataFrame:
    """See `Estimate.precision_sensitivity`."""
    tables = []
    for one in (one for one in solved if one.step.moments and one.step.free):
        with np.errstate(all="ignore"):
            found = _measures(one.linear.own, one.linear.total, one.optimum.root)
        labels = list(one.step.moments), [p.name for p in one.step.free]
        frames = {name: pd.DataFrame(values, *labels) for name, values in found.items()}
        tables.append(pd.concat(frames, names=["measure", "moment"]))
    if not tables:
        return pd.DataFrame(index=pd.MultiIndex.from_tuples([], names=["measure", "moment"]))
    return pd.concat(tables).sort_index(level="measure", sort_remaining=False)
