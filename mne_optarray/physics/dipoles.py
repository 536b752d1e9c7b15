"""Fields and potentials of current dipoles in an unbounded medium."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .harmonics import MU_0

# Pairs of points are handled in blocks of about this many.
_BLOCK = 1_000_000


def dipole_fields(
    sources: np.ndarray,
    points: np.ndarray,
    weighted_normals: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Integrate the Biot-Savart field of unit dipoles over coils.

    Coil ``i`` has the integration points ``bounds[i]:bounds[i + 1]``. The result is
    in T per A m, with shape (n_coils, n_sources, 3).
    """
    # (q x (r - s)) . n = q . (r x n - s x n): only 1 / distance^3 depends on both.
    terms = np.c_[np.cross(points, weighted_normals), weighted_normals]
    layout = (np.arange(len(points)), bounds)
    summing = sparse.vstack([sparse.csr_array((term, *layout)) for term in terms.T])
    sums = _sum_inverse_cubes(summing.tocsr(), points, sources)
    sums = np.moveaxis(sums.reshape(6, -1, len(sources)), 0, -1)
    return MU_0 / (4 * np.pi) * (sums[..., :3] - np.cross(sources, sums[..., 3:]))


def weighted_potentials(
    sources: np.ndarray, points: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Sum the potentials of unit dipoles over points, at unit conductivity.

    ``weights`` has a row for each sum, and the result has shape (n_sums, n_sources, 3).
    """
    stacked = np.vstack([*(weights * column for column in points.T), weights])
    sums = _sum_inverse_cubes(stacked, points, sources)
    sums = np.moveaxis(sums.reshape(4, -1, len(sources)), 0, -1)
    return (sums[..., :3] - sources * sums[..., 3:]) / (4 * np.pi)


def _sum_inverse_cubes(
    weights: np.ndarray | sparse.csr_array, points: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    sums = np.empty((weights.shape[0], len(sources)))
    step = max(_BLOCK // len(points), 1)
    for start in range(0, len(sources), step):
        cubes = cdist(points, sources[start : start + step], "sqeuclidean")
        cubes *= np.sqrt(cubes)
        sums[:, start : start + step] = weights @ np.reciprocal(cubes, out=cubes)
    return sums
