"""Moving a design's idle sensors to where they help.

Far from a region the goal is almost flat, so no gradient leads a sensor across the
head.
"""

from copy import deepcopy

import numpy as np
from scipy.spatial.distance import cdist

from ..head.shape import LOWEST_RAY
from ..physics.points import spiral_directions, tangent_axes
from .constraints import Constraints
from .goals import Goal
from .rig import Layout

_N_DIRECTIONS, _MOST_SENSORS = 300, 128
_MIRROR = np.array([-1, 1, 1])


def relocate(goal: Goal, constraints: Constraints, layout: Layout) -> Layout:
    """Move the least useful sensors to the best free places, while that helps."""
    rig, count = constraints.rig, len(layout.positions)
    if count < 2 or count > _MOST_SENSORS:
        return layout
    places, frames = _list_places(constraints)
    size = constraints.housing and constraints.housing.housing
    gap = max(constraints.min_spacing, max(size[:2]) if size else 0.0)
    is_free = cdist(places, layout.positions).min(axis=1) > gap
    places, frames = places[is_free], frames[is_free]
    positions, axes = layout[:2]
    n_axes = axes.shape[1]
    added = np.array(
        [
            goal.review(np.vstack([positions, [place]]), np.vstack([axes, [frame]]))
            for place, frame in zip(places, frames[:, :n_axes], strict=True)
        ]
    )
    # In a symmetric design, each sensor of the first half takes its mirror image along.
    half = count // 2 if rig.is_symmetric else 0
    movable = np.arange(half) if half else rig.free
    without = [
        goal.review(np.delete(positions, i, 0), np.delete(axes, i, 0)) for i in movable
    ]
    lowest = goal.review(positions, axes)
    for row in movable[np.argsort(without)][: len(places)]:
        trial, best = deepcopy(layout), np.argmin(added)
        moves = {row: np.ones(3)} | ({row + half: _MIRROR} if half else {})
        for index, signs in moves.items():
            trial.positions[index] = signs * places[best]
            trial.axes[index] = signs * frames[best, :n_axes]
            if trial.sides is not None:
                trial.sides[index] = signs * frames[best, 1]
        if (cost := goal.review(*trial[:2])) >= lowest:
            break
        layout, lowest = trial, cost
        # The places beside it have lost their worth, and may have lost their room.
        added[np.linalg.norm(places - places[best], axis=1) <= max(gap, 0.02)] = np.inf
    return layout


def _list_places(constraints: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """Give places all over the inner wall, with a sensor's Z, Y and X axes."""
    directions = spiral_directions(_N_DIRECTIONS, LOWEST_RAY)
    balls = constraints.keep_free
    found = constraints.rig.space.locate(directions, np.zeros(len(directions)))
    is_clear = (cdist(found[:, :3], balls[:, :3]) > balls[:, 3]).all(axis=1)
    found = found[(found[:, 6] > 0) & is_clear]
    normals = found[:, 3:6]
    return found[:, :3], np.stack([normals, *tangent_axes(normals)[::-1]], axis=1)
