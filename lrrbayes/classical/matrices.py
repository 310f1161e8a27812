"""Linear algebra on covariance matrices whose entries span twenty orders of magnitude.

Everything works on the correlation matrix, so ranks and inverses do not depend on units.
"""

from dataclasses import dataclass

import numpy as np

from lrrbayes.core.typing import Array

# An eigenvalue below this share of the largest is taken for zero: it has under four good digits.
_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Spectrum:
    """A positive semidefinite matrix as `scale * vectors @ diag(values) @ vectors.T * scale`.

    Directions without variance are left out, so `rank` may be below `size`.
    """

    scale: Array
    values: Array
    vectors: Array

    @classmethod
    def of(cls, matrix: Array) -> "Spectrum":
        """Decompose `matrix`."""
        scale = np.sqrt(np.maximum(np.diag(matrix), 0))
        scale = np.where(scale > 0, scale, 1.0)
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        keep = values > _RANK_TOLERANCE * values.max(initial=0)
        return cls(scale, values[keep], vectors[:, keep])

    @property
    def size(self) -> int:
        """The matrix's order."""
        return len(self.scale)

    @property
    def rank(self) -> int:
        """The number of directions with variance."""
        return len(self.values)

    @property
    def condition(self) -> float:
        """The correlation matrix's condition number, over the directions with variance."""
        return float(self.values[-1] / self.values[0]) if self.rank else 1.0

    def root(self) -> Array:
        """`R` with `R @ R.T` equal to the matrix."""
        return self.scale[:, None] * ((self.vectors * np.sqrt(self.values)) @ self.vectors.T)

    def whitener(self) -> Array:
        """`L` with `L.T @ L` a generalised inverse of the matrix."""
        return ((self.vectors / np.sqrt(self.values)) @ self.vectors.T) / self.scale

    def inverse(self) -> Array:
        """A generalised inverse."""
        whitener = self.whitener()
        return whitener.T @ whitener
