"""Wens's (2023) theory of many sensors spread evenly over a hemisphere.

All functions broadcast. Radii are in brain radii.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

# For each type: its channels, and the roots of -P in Table B.1 with P's leading factor.
SENSOR_TYPES = {
    "radial_mag": (1, (1, 1), 1),
    "planar_mag": (2, (0, 1), 1),
    "triaxial_mag": (3, (1, 0.5), 2),
    "axial_grad": (1, (1, 1, 2, 2), 1),
    "planar_grad": (2, (0, 1, 1, 1), 1),
}


def count_patterns(index: np.ndarray) -> np.ndarray:
    """Count the harmonics up to a degree that a hemisphere tells apart (Eq. 10)."""
    return (index + 1) * (index + 2) / 2


def find_filled_index(n_channels: np.ndarray) -> np.ndarray:
    """Find the degree up to which there are as many of those as channels."""
    return np.sqrt(2 * n_channels + 0.25) - 1.5


@dataclass(frozen=True)
class Theory:
    """Sensors of some types, each in a share of the places, at a distance."""

    shares: Mapping[str, float]
    ratio: np.ndarray
    snr: np.ndarray

    @property
    def n_axes(self) -> float:
        """The channels at a place."""
        return sum(share * SENSOR_TYPES[name][0] for name, share in self.shares.items())

    def log_sensitivity(self, degree: np.ndarray) -> np.ndarray:
        """Give the logarithm of a degree's eigenvalue, for one sensor (Eq. B.4)."""
        with np.errstate(divide="ignore"):
            polynomial = np.log(self._sum_polynomials(degree) / (2 * np.pi))
        return polynomial - 2 * degree * np.log(self.ratio)

    def solve_dense(self, n_sensors: np.ndarray) -> np.ndarray:
        """Find the highest degree above the noise (Eq. B.5); -1 if there is none."""
        level = np.log(n_sensors) + 2 * np.log(self.snr)
        return self._find_last_root(lambda degree: level + self.log_sensitivity(degree))

    def approximate_dense(self, n_sensors: np.ndarray) -> np.ndarray:
        """Give Eq. 8 as printed, with the density of a sphere."""
        rate = 2 * np.log(self.ratio)
        polynomial = self._sum_polynomials(np.log(n_sensors) / rate)
        with np.errstate(divide="ignore"):
            return np.log(n_sensors / (4 * np.pi) * self.snr**2 * polynomial) / rate

    def find_transition(self) -> np.ndarray:
        """Find the number of sensors at which the two regimes give one index."""

        def excess(degree: np.ndarray) -> np.ndarray:
            n_sensors = count_patterns(degree) / self.n_axes
            return np.log(n_sensors * self.snr**2) + self.log_sensitivity(degree)

        return count_patterns(self._find_last_root(excess)) / self.n_axes

    def count_needed(self, index: np.ndarray) -> np.ndarray:
        """Find the number of sensors at which both regimes reach an index."""
        # Below the spectrum's peak, the peak is the first degree to clear the noise.
        degree = np.maximum(index, self._find_peak(self.log_sensitivity))
        with np.errstate(over="ignore"):
            dense = np.exp(-self.log_sensitivity(degree)) / self.snr**2
        return np.maximum(dense, count_patterns(index) / self.n_axes)

    def _sum_polynomials(self, degree: np.ndarray) -> np.ndarray:
        total = np.zeros(())
        for name, share in self.shares.items():
            _, roots, factor = SENSOR_TYPES[name]
            product = np.prod([degree + root for root in roots], axis=0)
            total = total + share * factor * product / self.ratio ** (2 + len(roots))
        return total

    def _find_peak(self, curve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        # A polynomial of degree 6 at most cannot outgrow the decay beyond this bound.
        bound = 3 / np.log(self.ratio) + 1
        return _bisect(lambda x: curve(x + 1e-6 * bound) > curve(x), 0 * bound, bound)

    def _find_last_root(self, curve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Find where a curve with one peak falls through zero; -1 if it stays below."""
        peak = self._find_peak(curve)
        # By this degree the decay exceeds the range of a float.
        root = _bisect(lambda x: curve(x) > 0, peak, peak + 1000 / np.log(self.ratio))
        return np.where(curve(peak) > 0, root, -1.0)


def _bisect(
    is_below: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    for _ in range(60):
        middle = (low + high) / 2
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
