"""What the optimiser lowers, with its gradient in the sensors' positions and axes.

Positions have the shape (n_sensors, 3), and axes (n_sensors, n_axes, 3).
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial import KDTree

from ..arrays.regions import Region
from ..physics.harmonics import count_moments
from ..physics.multipole_slopes import MovingBasis, vector_fields
from ..physics.subspaces import invert_triangle

Slope = tuple[float, np.ndarray, np.ndarray]

# The largest eigenvalue at a point is smoothed as a norm of the power 1 + 2^5.
_SQUARINGS = 5


class Goal(Protocol):
    """A cost that can be sharpened in stages."""

    def differentiate(
        self, positions: np.ndarray, axes: np.ndarray, sharpness: float
    ) -> Slope:
        """Give the logarithm of the smoothed cost, and its gradients."""

    def review(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the true cost, and learn from it where to look in the next stage."""


class Expansion(NamedTuple):
    """A multipole expansion, with a length that keeps its columns near 1."""

    origin: np.ndarray
    length: float
    int_order: int
    ext_order: int

    def sample(self, points: np.ndarray) -> np.ndarray:
        """Give the internal fields at points: (3, n_points, n_moments)."""
        blocks = np.array_split(
            (points - self.origin) / self.length, len(points) // 500 + 1
        )
        fields = [
            vector_fields(block, self.int_order, 0).swapaxes(0, 1) for block in blocks
        ]
        return np.ascontiguousarray(np.concatenate(fields, axis=1))

    def fit(
        self, positions: np.ndarray, axes: np.ndarray
    ) -> tuple[MovingBasis, np.ndarray, np.ndarray]:
        """Give the basis S = QR, and the internal columns of Q and of R's inverse."""
        scaled = (positions - self.origin) / self.length
        basis = MovingBasis(scaled, axes, self.int_order, self.ext_order)
        spanning, triangle = np.linalg.qr(basis.matrix)
        first = count_moments(self.ext_order)
        return basis, spanning[:, first:], invert_triangle(triangle)[:, first:]


def propagate_noise(
    fields: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the fields' noise, and its covariance with the shape (3, 3, n_points)."""
    n_moments = fields.shape[2]
    factor = factor[-n_moments:].astype(fields.dtype, copy=False)
    noise = (fields.reshape(-1, n_moments) @ factor).reshape(fields.shape)
    covariance = np.empty((3, 3, fields.shape[1]))
    for row, column in zip(*np.triu_indices(3), strict=True):
        covariance[row, column] = np.vecdot(noise[row], noise[column])
        covariance[column, row] = covariance[row, column]
    return noise, covariance


def largest_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Solve symmetric matrices of the shape (3, 3, ...) in closed form."""
    mean = np.trace(matrices) / 3
    a, b, c = (matrices[index, index] - mean for index in range(3))
    d, e, f = matrices[0, 1], matrices[0, 2], matrices[1, 2]
    spread = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6)
    determinant = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
    cosine = np.clip(determinant / np.maximum(2 * spread**3, 1e-300), -1, 1)
    return mean + 2 * spread * np.cos(np.arccos(cosine) / 3)


def measure_amplification(
    expansion: Expansion, fields: np.ndarray, positions: np.ndarray, axes: np.ndarray
) -> np.ndarray:
    """Give the amplification in the worst direction at each sampled point."""
    covariance = propagate_noise(fields, expansion.fit(positions, axes)[2])[1]
    return np.sqrt(largest_eigenvalues(covariance))


class AmplificationGoal:
    """The largest or the mean noise amplification in a space."""

    def __init__(
        self,
        space: Region,
        expansion: Expansion,
        is_mean: bool,
        precision: type = np.float32,
    ) -> None:
        # Single precision halves the time of a step, and does not change where it ends.
        self._expansion, self._is_mean = expansion, is_mean
        n_moments = count_moments(expansion.int_order)
        if is_mean:
            levels = np.linspace(0, 1, 5 if space.thickness else 1)
            n_wall = max(20 * n_moments, 1500) // len(levels)
            points = [space.sample(level, n_wall, n_wall // 16) for level in levels]
            self._probes: np.ndarray
            self._fields = self._probes = expansion.sample(np.vstack(points)).astype(
                precision
            )
            return
        # The noise is subharmonic, so it peaks on the boundary: on the inner wall or
        # near its rim. Wherever a coarse grid misses a peak, review adds the point.
        coarse = space.sample(0.0, max(9 * n_moments, 300), 132)
        points = [space.sample(0.0, min(max(80 * n_moments, 4000), 12_000), 1004)]
        if space.thickness:
            points += [space.sample(level, 100, 132) for level in (0.05, 0.2, 1.0)]
        self._points = np.vstack(points)
        self._neighbors = KDTree(self._points).query(self._points, k=9)[1]
        self._is_used = np.zeros(len(self._points), bool)
        self._fields, self._probes = (
            expansion.sample(each).astype(precision) for each in (coarse, self._points)
        )

    def differentiate(
        self, positions: np.ndarray, axes: np.ndarray, sharpness: float
    ) -> Slope:
        """Give the log of a power mean of the amplification, and its gradients."""
        basis, spanning, factor = self._expansion.fit(positions, axes)
        noise, covariance = propagate_noise(self._fields, factor)
        variances, slopes = _soften_largest(covariance)
        exponent = 0.5 if self._is_mean else sharpness
        weights = (variances / variances.max()) ** exponent
        cost = 0.5 * (np.log(variances.max()) + np.log(weights.mean()) / exponent)
        if not self._is_mean:  # points far below the peak pull on nothing
            felt = np.flatnonzero(weights > 1e-9)
            noise, slopes = noise.take(felt, axis=1), slopes[..., felt]
            weights, variances = weights[felt], variances[felt]
        slopes *= weights / weights.sum() / variances
        slopes = np.where(np.abs(slopes) > 1e-12 * slopes.max(), slopes, 0)
        pulled = np.empty_like(noise)
        mixing = np.ascontiguousarray(slopes.transpose(2, 0, 1), noise.dtype)
        np.matmul(mixing, noise.swapaxes(0, 1), out=pulled.swapaxes(0, 1))
        weighting = noise.reshape(-1, noise.shape[2]).T @ pulled.reshape(
            -1, noise.shape[2]
        )
        by_points, by_axes = basis.pull_back(-spanning @ weighting @ factor.T)
        return float(cost), by_points / self._expansion.length, by_axes

    def review(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the cost on a fine grid, and add its peaks to the coarse one."""
        values = measure_amplification(self._expansion, self._probes, positions, axes)
        if self._is_mean:
            return float(values.mean())
        peaks = (values >= values[self._neighbors].max(axis=1)) & ~self._is_used
        highest = np.argsort(-values * peaks)[: min(60, peaks.sum())]
        self._is_used[highest] = True
        self._fields = np.concatenate([self._fields, self._probes[:, highest]], axis=1)
        return float(values.max())


def _soften_largest(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give a smooth bound on each largest eigenvalue, and its slope in the matrix."""
    size = np.sqrt(np.sum(covariance**2, axis=(0, 1)))
    power = unit = covariance / size
    for _ in range(_SQUARINGS):
        power = np.einsum("ijp,jkp->ikp", power, power)
    trace = np.sum(power * unit, axis=(0, 1))
    root = trace ** (1 / (1 + 2**_SQUARINGS))
    return size * root, power * (root / trace)
