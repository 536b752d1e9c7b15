"""Even packing of points on a sampled surface, with no random numbers."""

import numpy as np
from scipy.spatial import KDTree


def spread_points(
    cloud: np.ndarray, normals: np.ndarray, areas: np.ndarray, count: int
) -> np.ndarray:
    """Spread points over a surface, given samples with their normals and areas."""
    points = _center_in_cells(cloud[choose_farthest(cloud, count)], cloud, areas)
    if count == 1:
        return points
    return _push_apart(points, cloud, normals, reach=0.62 * np.sqrt(areas.mean()))


def choose_farthest(
    cloud: np.ndarray, count: int, taken: np.ndarray | None = None
) -> list[int]:
    """Choose points one by one, each the farthest from those taken or chosen."""
    squares = np.sum(cloud**2, axis=1)
    nearest = np.full(len(cloud), np.inf)
    if taken is not None:
        nearest = KDTree(taken).query(cloud)[0] ** 2
    chosen = [int(nearest.argmax())]
    for _ in range(count - 1):
        last = chosen[-1]
        distances = squares - 2 * (cloud @ cloud[last]) + squares[last]
        np.minimum(nearest, distances, out=nearest)
        chosen.append(int(nearest.argmax()))
    return chosen


def _center_in_cells(
    points: np.ndarray, cloud: np.ndarray, areas: np.ndarray
) -> np.ndarray:
    """Even out the density by Lloyd's algorithm."""
    moments = np.c_[cloud * areas[:, None], areas].T
    # Overshooting each step gets out of the uneven states where plain steps stall.
    for step in [1.9] * 40 + [1.0] * 3:
        cells = _find_cells(points, cloud)
        sums = np.array([np.bincount(cells, row, len(points)) for row in moments]).T
        filled = sums[:, 3] > 0
        centroids = sums[filled, :3] / sums[filled, 3:]
        points[filled] += step * (centroids - points[filled])
    return points


def _find_cells(points: np.ndarray, cloud: np.ndarray) -> np.ndarray:
    """Give each sample's nearest point. Among few, a tree is slower than trying all."""
    if len(points) > 150:
        return KDTree(points).query(cloud)[1]
    planes = np.c_[points, -np.vecdot(points, points) / 2]
    return np.argmax(np.c_[cloud, np.ones(len(cloud))] @ planes.T, axis=1)


def _push_apart(
    points: np.ndarray, cloud: np.ndarray, normals: np.ndarray, reach: float
) -> np.ndarray:
    """Put compressed springs between neighbours, which press points to the edge.

    Centroids leave a bare margin of half a spacing. A point stays on the surface by
    keeping in the plane of its nearest sample, and within ``reach`` of it.
    """
    samples = KDTree(cloud)
    ranks = list(range(2, min(7, len(points)) + 1))
    # Long springs spread the points; short ones then part only the closest pairs.
    for stretch in [1.12] * 50 + [1.02] * 100:
        distances, neighbors = KDTree(points).query(points, k=ranks)
        squeeze = np.maximum(stretch * distances[:, 0].mean() - distances, 0)
        away = (points[:, None] - points[neighbors]) / distances[..., None]
        points = points + 0.25 * np.sum(squeeze[..., None] * away, axis=1)
        nearest = samples.query(points)[1]
        slip, normal = points - cloud[nearest], normals[nearest]
        slip -= normal * np.sum(slip * normal, axis=1, keepdims=True)
        length = np.linalg.norm(slip, axis=1, keepdims=True)
        points = cloud[nearest] + slip * reach / np.maximum(length, reach)
    return points
