"""Subsets of points from which nearest neighbours rebuild patterns best."""

from collections.abc import Callable

import numpy as np

# For problems and points, the squared error of copying from other points.
Cost = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_N_NEIGHBORS = 6
_MOST_PASSES = 5


def optimize_sites(
    distances: np.ndarray, start: np.ndarray, n_problems: int, cost: Cost
) -> np.ndarray:
    """Move each site to a neighbouring point while that helps; give each point's site.

    All problems advance together. The result has the shape (n_problems, n_points).
    """
    n_points = len(distances)
    problems, points = np.arange(n_problems), np.arange(n_points)
    # Ranks break ties alike everywhere. The entry [a, b] is how near a is, seen from b.
    ranks = np.argsort(np.argsort(distances, axis=0, kind="stable"), axis=0).astype(
        np.int16
    )
    neighbors = np.argsort(distances, axis=1, kind="stable")[:, 1 : _N_NEIGHBORS + 1]
    sites = np.tile(start, (n_problems, 1))
    first, second = (
        np.tile(start[row], (n_problems, 1))
        for row in np.argsort(ranks[start], axis=0)[:2]
    )
    reach = ranks[first, points]
    for _ in range(_MOST_PASSES):
        n_moves = 0
        for place, turn in np.ndindex(len(start), neighbors.shape[1]):
            old = sites[:, place].copy()
            new = neighbors[old, turn]
            # Only the points that lose their site, or lie nearer the new one, change.
            rows, columns = np.nonzero((first == old[:, None]) | (ranks[new] < reach))
            before = first[rows, columns]
            after = np.where(before == old[rows], second[rows, columns], before)
            after = np.where(
                ranks[new[rows], columns] < ranks[after, columns], new[rows], after
            )
            change = np.bincount(
                rows,
                cost(rows, columns, after) - cost(rows, columns, before),
                n_problems,
            )
            moved = problems[(change < 0) & (first[problems, new] != new)]
            if not len(moved):
                continue
            n_moves += len(moved)
            sites[moved, place] = new[moved]
            was_near = (first[moved] == old[moved, None]) | (
                second[moved] == old[moved, None]
            )
            rows, columns = np.nonzero(
                was_near | (ranks[new[moved]] < ranks[second[moved], points])
            )
            rows = moved[rows]
            nearest = np.argpartition(ranks[sites[rows], columns[:, None]], 1, axis=1)[
                :, :2
            ]
            first[rows, columns], second[rows, columns] = sites[rows, nearest.T]
            reach[rows, columns] = ranks[first[rows, columns], columns]
        if not n_moves:
            break
    return first
