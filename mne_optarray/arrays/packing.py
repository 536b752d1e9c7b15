"""As many housings as will go on a wall."""

from collections.abc import Callable

import numpy as np

from ..head.shape import LOWEST_RAY
from ..physics.boxes import pack_boxes
from ..physics.points import normalize, spiral_directions, tangent_axes, unit_vectors
from ..sensors.models import SensorModel
from .housings import WALL, complete_frames, make_boxes
from .regions import Region

_N_CANDIDATES = 80_000
# Candidates come from a wall's smooth map, which is off by less than this (m).
_SLACK = 0.0002


def stand_upright(normals: np.ndarray) -> np.ndarray:
    """Give the frames of sensors whose Y axis points uphill."""
    return complete_frames(normals, tangent_axes(normals)[1])


def pack_housings(
    space: Region,
    model: SensorModel,
    *,
    placed: tuple[np.ndarray, np.ndarray] | None = None,
    allows: Callable[[np.ndarray], np.ndarray] | None = None,
    is_symmetric: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Fill the inner wall in rings from the top, around any that are in place.

    It gives positions and frames. A symmetric packing has one sensor on the midline,
    and then those to the right of it.
    """
    directions = spiral_directions(_N_CANDIDATES, LOWEST_RAY)
    if is_symmetric:
        top = unit_vectors(np.array([0.999]), np.array([np.pi / 2]))
        directions = np.vstack([top, directions[directions[:, 0] > 0]])
    found = space.locate(directions, np.zeros(len(directions)))
    positions, frames = found[:, :3], stand_upright(found[:, 3:6])
    usable = found[:, 6] > 0.001
    if allows is not None:
        usable &= allows(positions)
    if is_symmetric:
        boxes = make_boxes(positions, frames, model).grown(WALL / 2 + _SLACK)
        usable[1:] &= (boxes.centers[:, 0] > np.abs(frames[..., 0]) @ boxes.half)[1:]
    fixed = placed or (positions[:0], frames[:0])
    positions = np.vstack([fixed[0], positions[usable]])
    boxes = make_boxes(positions, np.vstack([fixed[1], frames[usable]]), model)
    chosen = positions[pack_boxes(boxes.grown(WALL / 2 + _SLACK), len(fixed[0]))]
    if not len(chosen):
        return chosen, frames[:0]
    exact = space.snap(normalize(chosen - space.center), np.zeros(len(chosen)))
    positions, frames = exact[:, :3], stand_upright(exact[:, 3:])
    boxes = make_boxes(
        np.vstack([fixed[0], positions]), np.vstack([fixed[1], frames]), model
    )
    meeting = boxes.grown(WALL / 2).find_meeting()[1] - len(fixed[0])
    kept = space.contains(positions) & ~np.isin(np.arange(len(positions)), meeting)
    return positions[kept], frames[kept]


def check_room(wanted: int, found: int) -> None:
    """Refuse more housings than were packed."""
    if wanted > found:
        raise ValueError(
            f"{wanted} housings do not fit, with {1000 * WALL:g} mm between them. The "
            f"most that were found to fit is {found}: use n_sensors={found} or fewer."
        )
