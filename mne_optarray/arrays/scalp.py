"""Arrays spread evenly over the scalp."""

from functools import lru_cache

import mne
import numpy as np
from mne.utils import logger, verbose
from scipy.spatial import KDTree

from ..checks import MAX_SENSORS, check_count, check_length
from ..head.anatomy import Anatomy
from ..head.shape import CapSamples, HeadShape
from ..physics.packing import spread_points
from ..physics.points import neighbor_distances, normalize
from ..sensors.info import build_multi_axis_info, place_on_head

_MIN_RAYS = 8000
_RAYS_PER_SENSOR = 60


@verbose
def make_scalp_array(
    anatomy: Anatomy | None = None,
    *,
    n_sensors: int | None = None,
    spacing: float | None = None,
    n_axes: int = 1,
    offset: float = 0.0065,
    sensor: str = "point",
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Spread sensors evenly over the scalp, the same way on every run.

    Sensors go no lower than the brain and stay off the face and ears. The outermost
    lie on the edge of that area.

    Parameters
    ----------
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    n_sensors : int | None
        The exact number of sensors, up to 5000. Give this or ``spacing``.
    spacing : float | None
        The mean distance from a sensor to its nearest neighbour, in m.
    n_axes : 1 | 2 | 3
        The channels of each sensor: the outward scalp normal (``-Z``), the tangent
        that points uphill (``-Y``), and the level tangent (``-X``).
    offset : float
        The distance from the scalp to the sensing point, in m.
    sensor : "point" | "quspin" | "fieldline" | "kernel"
        The coil type. The papers use points. MNE draws topomaps of multi-axis
        sensors only for the other three.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        The array, with an identity ``dev_head_t`` and the head's digitisation.

    References
    ----------
    Tierney et al. (2020). Pragmatic spatial sampling for wearable MEG arrays.
    Sci. Rep. 10, 21609.
    """
    if (n_sensors is None) == (spacing is None):
        raise ValueError("Give exactly one of n_sensors and spacing.")
    offset = check_length(offset, "offset", or_zero=True)
    head = HeadShape(anatomy)
    if spacing is None:
        n_sensors = check_count(n_sensors, "n_sensors", 1, MAX_SENSORS)
    else:
        spacing = check_length(spacing, "spacing")
    positions = _lay_out(_SameScalp(head), offset, n_sensors or 0, spacing).copy()
    logger.info(f"Placed {len(positions)} sensors {1000 * offset:g} mm off the scalp")
    normals = head.mesh.nearest(positions).normal
    info = build_multi_axis_info(positions, normals, n_axes, sensor)
    return place_on_head(info, head.digitize())


class _SameScalp:
    """A head that equals any other with the same cap."""

    def __init__(self, head: HeadShape) -> None:
        self.head = head
        self._key = (head.mesh.vertices.tobytes(), head.floor, head.radius)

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
