"""The linear economy that motivates the recursion (Chen, Favilukis and Ludvigson, section 2).

Growth is `g' = mu + H x + C e'`, with a latent `x' = phi x + D e'` and standard normal `e`. An
agent who sees only growth faces `g' = mu + H xhat + eps'` and `xhat' = phi xhat + K eps'`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, signal

from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError


@dataclass(frozen=True)
class Innovations:
    """The steady-state Kalman representation of consumption growth.

    Attributes:
        mu: Mean growth.
        phi: The persistence of the state.
        gain: `K`, the state's response to an innovation.
        sigma: The innovations' standard deviation.
        loading: `H`.
    """

    mu: float
    phi: float
    gain: float
    sigma: float
    loading: float = 1.0

    def __post_init__(self) -> None:
        finite = np.isfinite([self.mu, self.gain, self.sigma, self.loading]).all()
        if not (finite and abs(self.phi) < 1 and self.sigma > 0):
            raise SettingsError(f"{self} needs finite numbers, |phi| < 1 and sigma > 0")

    @classmethod
    def from_state_space(
        cls, mu: float, phi: float, C: Sequence[float], D: Sequence[float], H: float = 1.0
    ) -> "Innovations":
        """Solve the Riccati equation (their equation 5). `C` and `D` load on the same shocks."""
        c = np.array(C, dtype=float, ndmin=1)
        d = np.array(D, dtype=float, ndmin=1)
        finite = np.isfinite([H, *c.ravel(), *d.ravel()]).all()
        if not (finite and c.ndim == 1 and c.shape == d.shape and c.any() and abs(phi) < 1):
            raise SettingsError(
                "C and D need one finite loading for each shock, C cannot be zero, and phi must "
                "lie strictly between -1 and 1"
            )
        scale = c @ c
        P = scale * linalg.solve_discrete_are(phi, H, d @ d / scale, 1.0, s=d @ c / scale).item()
        variance = H**2 * P + scale
        return cls(mu, phi, float((d @ c + phi * P * H) / variance), math.sqrt(variance), H)

    @classmethod
    def fit(cls, growth: Array) -> "Innovations":
        """Estimate the representation, an ARMA(1, 1), by conditional least squares."""
        mu = float(growth.mean())
        spread = float(growth.std())

        def residuals(roots: Array) -> Array:
            return signal.lfilter([1, -roots[0]], [1, -roots[1]], (growth - mu) / spread)

        starts = ([0.3, 0.0], [0.95, 0.9], [-0.5, -0.3])
        fits = (optimize.least_squares(residuals, x, bounds=(-0.999, 0.999)) for x in starts)
        best = min(fits, key=lambda found: found.cost)
        phi, memory = map(float, best.x)
        return cls(mu, phi, phi - memory, spread * math.sqrt(np.mean(best.fun**2)))

    @property
    def memory(self) -> float:
        """`phi - K H`: the slope of the value in its own lag, given growth. It can be negative."""
        return self.phi - self.gain * self.loading

    def states(self, growth: Array) -> Array:
        """`xhat` at the end of each period, from zero before the first."""
        return signal.lfilter([self.gain], [1, -self.memory], np.asarray(growth) - self.mu)

    def log_value(self, delta: float, gamma: float) -> tuple[float, float]:
        """The intercept and slope of `ln(V/C)` in `xhat`; exact when `psi` is one."""
        if not 0 < delta < 1:
            raise SettingsError(f"delta must lie strictly between 0 and 1, not {delta:g}")
        slope = delta * self.loading / (1 - delta * self.phi)
        risk = (1 - gamma) * (self.sigma * (1 + slope * self.gain)) ** 2 / 2
        return delta / (1 - delta) * (self.mu + risk), slope
