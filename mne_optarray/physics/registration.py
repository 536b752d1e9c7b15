"""Alignment of one point cloud to another."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from .packing import choose_farthest

# Three points are their own mirror image.
FEWEST_POINTS = 4
# Two triangles are tried on each other if their sides differ by less than this, in m.
_ALIKE = 0.015


class Match(NamedTuple):
    """A way to lay some of a set of points on another set."""

    matrix: np.ndarray
    misses: np.ndarray  # for each point of the other set, in m

    @property
    def residual(self) -> float:
        """The RMS of the misses."""
        return float(np.sqrt(np.mean(self.misses**2)))


def list_matches(source: np.ndarray, target: np.ndarray) -> list[Match]:
    """Pair each target point with a source point in all likely ways, the best first.

    A wide triangle of the target is laid on each like triangle of the source, and that
    pose pairs the other points.
    """
    pair = choose_farthest(target, 3)[1:]
    spokes = target - target[pair[0]]
    third = np.linalg.norm(np.cross(spokes, spokes[pair[1]]), axis=1).argmax()
    corners = target[[*pair, third]]
    triples = np.array([*permutations(range(len(source)), 3)])
    sides = cdist(source, source)[triples, np.roll(triples, 1, axis=1)]
    wanted = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    matches = {}
    for triple in triples[(np.abs(sides - wanted) < _ALIKE).all(axis=1)]:
        matrix = fit_rigidly(source[triple], corners)[0]
        moved = source @ matrix[:3, :3].T + matrix[:3, 3]
        partners = linear_sum_assignment(cdist(target, moved, "sqeuclidean"))[1]
        matches[partners.tobytes()] = Match(*fit_rigidly(source[partners], target))
    return sorted(matches.values(), key=lambda match: match.residual)


def measure_asymmetry(points: np.ndarray) -> float:
    """Give the RMS distance of the closest wrong match of points with themselves."""
    wrong = list_matches(points, points)[1:] + list_matches(points, points * [-1, 1, 1])
    return min((match.residual for match in wrong), default=np.inf)


def fit_rigidly(
    source: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lay paired points on each other by a turn and a shift (Kabsch 1976).

    Give the 4 x 4 matrix, and the distance that is left for each pair.
    """
    start, end = source.mean(axis=0), target.mean(axis=0)
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.align_vectors(target - end, source - start)[0].as_matrix()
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
