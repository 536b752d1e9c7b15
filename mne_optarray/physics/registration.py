"""Alignment of one point cloud to another."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation


def fit_rigidly(
    source: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lay paired points on each other by a turn and a shift (Kabsch 1976).

    Give the 4 x 4 matrix, and the distance that is left for each pair.
    """
    start, end = source.mean(axis=0), target.mean(axis=0)
    left, _, right = np.linalg.svd((target - end).T @ (source - start))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    matrix = np.eye(4)
    matrix[:3, :3] = left @ right
    matrix[:3, 3] = end - matrix[:3, :3] @ start
    moved = source @ matrix[:3, :3].T + matrix[:3, 3]
    return matrix, np.linalg.norm(moved - target, axis=1)


def align_clouds(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Find the rotation, scale and shift (a 4 x 4 matrix) that lay source on target.

    Closest points are paired in both directions, so the source cannot shrink away.
    The clouds must start roughly in the same orientation.
    """
    matrix = np.eye(4)
    matrix[:3, 3] = target.mean(axis=0) - source.mean(axis=0)
    target_tree = KDTree(target)
    for _ in range(60):
        moved = source @ matrix[:3, :3].T + matrix[:3, 3]
        start = np.vstack([source, source[KDTree(moved).query(target)[1]]])
        end = np.vstack([target[target_tree.query(moved)[1]], target])
        start_mean, end_mean = start.mean(axis=0), end.mean(axis=0)
        start, end = start - start_mean, end - end_mean
        rotation = Rotation.align_vectors(end, start)[0].as_matrix()
        matrix[:3, :3] = rotation * np.linalg.norm(end) / np.linalg.norm(start)
        matrix[:3, 3] = end_mean - matrix[:3, :3] @ start_mean
    return matrix
