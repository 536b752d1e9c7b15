"""Fields and potentials of dipoles in an unbounded medium or in a sphere."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .harmonics import MU_0

# Pairs of points are handled in blocks of about this many, which fit a CPU's cache.
_BLOCK = 40_000


def single_dipole_fields(
    sources: np.ndarray,
    points: np.ndarray,
    weighted_normals: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Integrate the Biot-Savart field of unit dipoles over coils, in T per A m.

    Coil ``i`` has the points ``bounds[i]:bounds[i + 1]``. The result has the shape
    (n_coils, 3, n_sources) and single precision, which errs by about 1e-6. In
    (q x (r - s)) . n = q . (r x n - s x n), only 1 / distance^3 depends on both r and
    s.
    """
    sizes = np.diff(bounds)
    terms = np.c_[np.cross(points, weighted_normals), weighted_normals]
    terms = (MU_0 / (4 * np.pi) * terms).astype(np.float32)
    left = np.c_[-2 * points, np.sum(points**2, axis=1), np.ones(len(points))]
    right = np.c_[sources, np.ones(len(sources)), np.sum(sources**2, axis=1)].T
    fields = np.empty((len(sizes), 3, len(sources)), np.float32)
    places = sources.astype(np.float32)
    for size in np.unique(sizes):  # coils of one size are summed in one product
        alike = np.flatnonzero(sizes == size)
        for block in _split(len(alike), size * len(sources) // 2, 1):
            rows = bounds[alike[block], None] + np.arange(size)
            cubes = (left[rows.ravel()] @ right).astype(np.float32)
            cubes *= np.sqrt(cubes)
            cubes = np.reciprocal(cubes, out=cubes).reshape(*rows.shape, -1)
            summing = np.matmul if size > 1 else np.multiply
            sums = summing(terms[rows].mT, cubes).swapaxes(0, 1)
            part = np.empty((len(rows), 3, len(sources)), np.float32)
            _store_cross(part.mT, sums[3:], places, sums[:3])
            fields[alike[block]] = part
    return fields


def sphere_fields(
    sources: np.ndarray,
    points: np.ndarray,
    weighted_normals: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Do so in a spherical conductor about the origin: (n_coils, n_sources, 3).

    Sarvas (1987), Eq. 25: B = mu_0 / (4 pi F^2) (F q x s - (q x s . r) grad F), where
    F = a (r a + r^2 - s . r) and a = |r - s|.
    """
    by_normal, by_point = (
        _make_summing(-MU_0 / (4 * np.pi) * terms, bounds)
        for terms in (weighted_normals, points)
    )
    radii = np.linalg.norm(points, axis=1, keepdims=True)
    outward = np.sum(points * weighted_normals, axis=1, keepdims=True)
    fields = np.empty((len(bounds) - 1, len(sources), 3))
    for block in _split(len(sources), len(points)):
        distances = cdist(points, sources[block])
        along = (radii**2 - points @ sources[block].T) / distances
        inverse = 1 / (distances**2 * (radii + along))  # of Sarvas's F
        shared = distances + 2 * radii + along
        slope = (distances**2 / radii + distances + shared) * outward
        slope -= shared * (weighted_normals @ sources[block].T)
        sums = by_normal @ inverse - by_point @ (slope * inverse**2)
        _store_cross(
            fields[:, block],
            sums.reshape(3, len(fields), -1),
            sources[block],
            np.zeros(3),
        )
    return fields


def magnetic_dipole_readings(
    points: np.ndarray, normals: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Give the fields of magnetic dipoles over mu_0 / 4 pi: (n_points, n_places, 3)."""
    offsets = points.T[..., None] - places.T[:, None]
    inverse = 1 / np.einsum("xps,xps->ps", offsets, offsets)
    offsets *= 3 * inverse * np.einsum("xps,px->ps", offsets, normals)
    offsets -= normals.T[..., None]
    offsets *= inverse * np.sqrt(inverse)
    return np.moveaxis(offsets, 0, 2)


def dipole_potentials(sources: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Give float32 potentials at unit conductivity: (n_points, 3, n_sources)."""
    potentials = np.empty((len(points), 3, len(sources)), np.float32)
    places = np.ascontiguousarray(sources.T, np.float32)
    ends = points.astype(np.float32)[..., None]
    for block in _split(len(points), len(sources)):
        offsets = np.subtract(ends[block], places, out=potentials[block])
        cubes = np.einsum("pxs,pxs->ps", offsets, offsets)
        cubes *= np.sqrt(cubes)
        offsets *= np.divide(1 / (4 * np.pi), cubes, out=cubes)[:, None]
    return potentials


def dipole_slopes(
    sources: np.ndarray,
    moments: np.ndarray,
    points: np.ndarray,
    weighted_normals: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Differentiate the Biot-Savart fields in each given dipole's place."""
    normals = MU_0 / (4 * np.pi) * weighted_normals
    terms = np.c_[np.cross(points, normals), normals]
    by_normal = _make_summing(normals, bounds)
    by_point = _make_summing(3 * np.c_[points, np.ones(len(points))], bounds)
    slopes = np.empty((len(bounds) - 1, len(sources), 3))
    for block in _split(len(sources), len(points)):
        places, directions = sources[block], moments[block]
        squares = cdist(points, places, "sqeuclidean")
        cubes = 1 / (squares * np.sqrt(squares))
        fields = terms @ np.c_[directions, np.cross(places, directions)].T * cubes
        spread = (by_point @ (fields / squares)).reshape(4, len(slopes), -1)
        spread[:3] -= spread[3] * places.T[:, None]
        sums = (by_normal @ cubes).reshape(3, len(slopes), -1)
        _store_cross(slopes[:, block], -sums, directions, spread)
    return slopes


def potential_slopes(
    sources: np.ndarray, moments: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Differentiate those dipoles' potentials: (3, n_points, n_sources), as float32."""
    slopes = np.empty((3, len(points), len(sources)), np.float32)
    places, directions = (
        np.ascontiguousarray(x.T, np.float32)[:, None] for x in (sources, moments)
    )
    ends = points.T.astype(np.float32)[..., None]
    for block in _split(len(points), len(sources)):
        offsets = ends[:, block] - places
        inverse = 1 / np.einsum("xps,xps->ps", offsets, offsets)
        offsets *= 3 * inverse * np.einsum("xps,xps->ps", offsets, directions)
        offsets -= directions
        np.multiply(
            offsets, inverse * np.sqrt(inverse) / (4 * np.pi), out=slopes[:, block]
        )
    return slopes


def _split(count: int, width: int, fewest: int = 16) -> list[slice]:
    step = max(_BLOCK // max(width, 1), fewest)
    return [slice(start, start + step) for start in range(0, count, step)]


def _make_summing(terms: np.ndarray, bounds: np.ndarray) -> sparse.csr_array:
    """Build the map that sums over each coil's points, for each column of weights."""
    count, width = terms.shape
    starts = (bounds[:-1] + count * np.arange(width)[:, None]).ravel()
    layout = (np.tile(np.arange(count), width), np.r_[starts, count * width])
    return sparse.csr_array((terms.T.ravel(), *layout), (len(starts), count))


def _store_cross(
    out: np.ndarray, vectors: np.ndarray, sources: np.ndarray, offsets: np.ndarray
) -> None:
    """Store ``offsets + vectors x sources``, given components along the first axis."""
    x = np.ascontiguousarray(sources.T)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.add(offsets[i], vectors[j] * x[k] - vectors[k] * x[j], out=out[..., i])
