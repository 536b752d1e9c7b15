"""How the multipole basis changes as sensors move and turn.

A derivative of a solid harmonic is a sum of harmonics of the next degree (internal) or
the previous one (external). So a basis one degree larger holds its own slopes.
"""

from functools import cache

import numpy as np

from .harmonics import MU_0, count_moments, multipole_fields
from .points import spiral_directions


def vector_fields(points: np.ndarray, int_order: int, ext_order: int) -> np.ndarray:
    """Give each multipole's field over mu_0, with shape (n_points, 3, n_moments)."""
    axes = np.tile(np.eye(3) / MU_0, (len(points), 1))
    fields = multipole_fields(np.repeat(points, 3, axis=0), axes, int_order, ext_order)
    return np.ascontiguousarray(fields).reshape(len(points), 3, -1)


class MovingBasis:
    """The basis of point sensors, external columns first, and its derivatives."""

    def __init__(
        self, points: np.ndarray, axes: np.ndarray, int_order: int, ext_order: int
    ) -> None:
        fields = vector_fields(points, int_order + 1, ext_order)
        n_larger = count_moments(int_order + 1)
        used = np.r_[n_larger : fields.shape[2], : count_moments(int_order)]
        self._fields = fields[..., used]
        self._readings = axes @ fields
        self._slopes = _slope_matrices(int_order, ext_order)[:, used]
        self.matrix = self._readings[..., used].reshape(-1, len(used))

    def pull_back(self, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn a gradient in the matrix into those in the points and in the axes."""
        shape = self._readings.shape
        moved = (gradient @ self._slopes).reshape(3, *shape)
        by_axes = gradient.reshape(*shape[:2], -1) @ self._fields.transpose(0, 2, 1)
        return np.einsum("ksam,sam->sk", moved, self._readings), by_axes


@cache
def _slope_matrices(int_order: int, ext_order: int) -> np.ndarray:
    """Express each harmonic's x, y and z derivative in harmonics: (3, from, to)."""
    points = spiral_directions(4 * (max(int_order, ext_order) + 2) ** 2, lowest=-1.0)
    fields = vector_fields(points, int_order + 1, ext_order)
    n_larger = count_moments(int_order + 1)
    slopes = np.zeros((3, fields.shape[2], fields.shape[2]))
    inner, outer = np.arange(1, int_order + 2), np.arange(1, ext_order + 1)
    for powers, start in (
        (np.repeat(-inner - 1, 2 * inner + 1), 0),
        (np.repeat(outer, 2 * outer + 1), n_larger),
    ):
        part = slice(start, start + len(powers))
        # Euler's theorem gives a harmonic from its radial slope. The constant takes
        # up the uniform fields, whose slopes are zero.
        harmonics = np.einsum("pk,pkm->pm", points, fields[..., part]) / powers
        solver = np.linalg.pinv(np.c_[harmonics, np.ones(len(points))])[:-1]
        for axis in range(3):
            slopes[axis, part, part] = (solver @ fields[:, axis, part]).T
    return slopes
