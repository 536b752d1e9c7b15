"""Arrays spread evenly over the scalp."""

import mne
import numpy as np
from mne.utils import logger, verbose

from ..checks import MAX_SENSORS, DefaultCount, DefaultLength, check_count, check_length
from ..head.envelope import Envelope, Heads, choose_surface, read_group
from ..physics.packing import choose_farthest
from ..sensors.info import build_multi_axis_info, place_on_head
from ..sensors.models import (
    STAND_OFF,
    HousingLike,
    ModelLike,
    SensorModel,
    read_housing,
    read_model,
)
from .housings import WALL, find_cells, lift_clear, make_boxes, measure_inset
from .packing import check_room, pack_housings, stand_upright
from .regions import ScalpRegion
from .spreading import spread_over

_ONE_AXIS, _USUAL_OFFSET = DefaultCount(1), DefaultLength(STAND_OFF)


@verbose
def make_scalp_array(
    anatomy: Heads = None,
    *,
    n_sensors: int | None = None,
    spacing: float | None = None,
    n_axes: int = _ONE_AXIS,
    offset: float = _USUAL_OFFSET,
    sensor: str = "point",
    sensor_model: ModelLike | None = None,
    housing: HousingLike | None = None,
    rim: str = "high",
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Spread sensors evenly over the scalp, the same way on every run.

    Sensors go no lower than the brain and stay off the face. The outermost lie on the
    edge of that area.

    Parameters
    ----------
    anatomy : Anatomy | list of Anatomy | Wearers | None
        The head. None is the fsaverage template. A list gives one rigid array that
        clears them all, and is placed on the largest.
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
    sensor_model : str | SensorModel | None
        A kind of sensor, which sets ``n_axes``, ``offset`` and ``sensor`` unless you
        give them. Pass it to :func:`evaluate_array` too, for its noise.
    housing : str | SensorModel | sequence of float | None
        Make the array buildable with these housings, as in :func:`find_collisions`.
        Sensors then stand on a smooth surface around the head, from which a rigid
        helmet lifts straight off, and keep clear of the face and ears.
    rim : "high" | "low"
        ``"low"`` reaches down over the temples and ears, as real helmets do.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        The array, with an identity ``dev_head_t`` and the head's digitisation.

    Raises
    ------
    ValueError
        If the housings do not fit. The message gives the number that do.

    References
    ----------
    Tierney et al. (2020). Pragmatic spatial sampling for wearable MEG arrays.
    Sci. Rep. 10, 21609.
    """
    if (n_sensors is None) == (spacing is None):
        raise ValueError("Give exactly one of n_sensors and spacing.")
    if sensor_model is not None:
        model = read_model(sensor_model, None if n_axes is _ONE_AXIS else n_axes)
        n_axes, sensor = model.n_axes, model.sensor if sensor == "point" else sensor
        offset = model.offset if offset is _USUAL_OFFSET else offset
    box = None if housing is None else read_housing(housing, n_axes)
    if box and sensor_model is None and offset is _USUAL_OFFSET:
        offset = box.offset
    offset = max(check_length(offset, "offset", or_zero=True), box.offset if box else 0)
    head = choose_surface(read_group(anatomy), rim, measure_inset(box) if box else 0)
    if spacing is None:
        n_sensors = check_count(n_sensors, "n_sensors", 1, MAX_SENSORS)
    else:
        spacing = check_length(spacing, "spacing")
    if box and isinstance(head, Envelope):
        positions, normals = _house(head, offset, n_sensors or 0, spacing, box)
    else:
        positions = spread_over(head, offset, n_sensors or 0, spacing)
        normals = head.mesh.nearest(positions).normal
    logger.info(f"Placed {len(positions)} sensors {1000 * offset:g} mm off the scalp")
    info = build_multi_axis_info(positions, normals, n_axes, sensor)
    return place_on_head(info, head.digitize())


def _house(
    head: Envelope, offset: float, count: int, spacing: float | None, model: SensorModel
) -> tuple[np.ndarray, np.ndarray]:
    """Spread housings evenly, or where they would meet, thin out a dense packing."""
    space, is_crowded = ScalpRegion(head, offset, offset), True
    if count * np.prod(np.array(model.housing)[:2]) < 2 * np.pi * space.radius**2:
        positions = spread_over(head, offset, count, spacing)
        count = len(positions)
        frames = stand_upright(head.mesh.nearest(positions).normal)
        is_crowded = bool(
            make_boxes(positions, frames, model).grown(WALL / 2).find_meeting().size
        )
    if is_crowded:
        positions, frames = pack_housings(space, model)
        check_room(count, len(positions))
        kept = np.sort(choose_farthest(positions, count))
        positions, frames = positions[kept], frames[kept]
    positions = lift_clear(positions, frames, model, head)
    return positions + find_cells(frames, model), frames[:, 2]
