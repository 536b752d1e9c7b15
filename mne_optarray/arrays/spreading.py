"""Spreading points evenly over a cap."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from ..checks import MAX_SENSORS
from ..head.shape import CapSamples, HeadShape
from ..physics.packing import spread_points
from ..physics.points import neighbor_distances, normalize

_MIN_RAYS = 8000
_RAYS_PER_SENSOR = 60


def spread_over(
    head: HeadShape, offset: float, count: int, spacing: float | None = None
) -> np.ndarray:
    """Spread so many points, or as many as a spacing takes, off a cap."""
    return _lay_out(_SameScalp(head), offset, count, spacing).copy()


class _SameScalp:
    """A head that equals any other with the same cap."""

    def __init__(self, head: HeadShape) -> None:
        self.head = head
        rim = head.find_rim(np.linspace(-0.1, 0.1, 21)).tobytes()
        self._key = (head.mesh.vertices.tobytes(), head.floor, head.radius, rim)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameScalp) and self._key == other._key


# A sweep asks for one layout again with each number of axes.
@lru_cache(maxsize=32)
def _lay_out(
    scalp: _SameScalp, offset: float, count: int, spacing: float | None
) -> np.ndarray:
    if spacing is None:
        return _spread(scalp.head, offset, _sample(scalp.head, offset, count), count)
    return _spread_by_spacing(scalp.head, offset, spacing)


def _sample(head: HeadShape, offset: float, count: int) -> CapSamples:
    return _cast_rays(
        _SameScalp(head), offset, max(_MIN_RAYS, _RAYS_PER_SENSOR * count)
    )


@lru_cache(maxsize=4)
def _cast_rays(scalp: _SameScalp, offset: float, n_rays: int) -> CapSamples:
    return scalp.head.sample_cap(offset, n_rays)


def _spread(head: HeadShape, offset: float, cap: CapSamples, count: int) -> np.ndarray:
    spread = spread_points(cap.points, cap.normals, cap.areas, count)
    positions = head.wall(normalize(spread - head.center), offset)
    # Points can overhang the edge by part of a sample: draw them in, step by step.
    samples = cap.points[KDTree(cap.points).query(positions)[1]]
    for share in (1 / 4, 1 / 3, 1 / 2):
        strays = ~head.is_over_cap(positions)
        drawn = positions[strays] + share * (samples - positions)[strays]
        positions[strays] = head.wall(normalize(drawn - head.center), offset)
    strays = ~head.is_over_cap(positions)
    positions[strays] = samples[strays]
    return positions


def _spread_by_spacing(head: HeadShape, offset: float, spacing: float) -> np.ndarray:
    cap = _sample(head, offset, 1)
    count = round(cap.areas.sum() / spacing**2)  # the first guess
    if not 2 <= count <= MAX_SENSORS:
        low, high = np.sqrt(cap.areas.sum() / np.array([MAX_SENSORS, 2]))
        raise ValueError(
            f"On this head, spacing must be from {low:.4f} to {high:.2f} m "
            f"({MAX_SENSORS} to 2 sensors), got {spacing:g}."
        )
    if count * _RAYS_PER_SENSOR > _MIN_RAYS:
        cap = _sample(head, offset, count)
    trials: dict[int, tuple[float, np.ndarray]] = {}
    while count not in trials and len(trials) < 4:
        positions = _spread(head, offset, cap, count)
        ratio = neighbor_distances(positions).mean() / spacing
        trials[count] = abs(ratio - 1), positions
        if abs(ratio - 1) > 0.005:
            count = int(np.clip(round(count * ratio**2), 2, MAX_SENSORS))
    return min(trials.values(), key=lambda trial: trial[0])[1]
