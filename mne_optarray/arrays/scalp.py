"""Arrays spread evenly over the scalp."""

import mne
import numpy as np
from mne.utils import logger, verbose

from ..checks import MAX_SENSORS, check_count, check_length
from ..head.envelope import Envelope, Heads, choose_surface, read_group
from ..physics.packing import choose_farthest
from ..sensors.coils import choose_coil
from ..sensors.info import build_multi_axis_info, place_on_head
from ..sensors.models import (
    STAND_OFF,
    HousingLike,
    ModelLike,
    SensorModel,
    read_housing,
    read_model,
    record_model,
)
from .housings import WALL, find_cells, lift_clear, make_boxes, measure_inset
from .packing import check_room, pack_housings, stand_upright
from .regions import ScalpRegion
from .spreading import spread_over


@verbose
def make_scalp_array(
    anatomy: Heads = None,
    *,
    n_sensors: int | None = None,
    spacing: float | None = None,
    n_axes: int | None = None,
    offset: float | None = None,
    sensor: str | None = None,
    sensor_model: ModelLike | None = None,
    housing: HousingLike | None = None,
    rim: str = "low",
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
    n_axes : 1 | 2 | 3 | None
        The channels of each sensor: the outward scalp normal (``-Z``), the tangent
        that points uphill (``-Y``), and the level tangent (``-X``). None is
        those of the model, or one.
    offset : float | None
        The distance from the scalp to the sensing point, in m. None is that of the
        model or the housing, or 6.5 mm.
    sensor : "point" | "quspin" | "fieldline" | "kernel" | None
        The coil type. None is that of the model. With no model it is a point for one
        axis, and else QuSpin's small cell, as MNE draws no topomap of multi-axis
        points.
    sensor_model : str | SensorModel | None
        A kind of sensor. The array remembers it, also in a file, so that it is scored
        with that noise.
    housing : str | SensorModel | sequence of float | None
        Make the array buildable with these housings, as in :func:`find_collisions`.
        Sensors then stand on a smooth surface around the head, from which a rigid
        helmet lifts straight off, and keep clear of the face and ears.
    rim : "low" | "high"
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
    model = None if sensor_model is None else read_model(sensor_model, n_axes)
    if n_axes is None:
        n_axes = model.n_axes if model else 1
    box = None if housing is None else read_housing(housing, n_axes)
    if offset is None:
        offset = next((each.offset for each in (model, box) if each), STAND_OFF)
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
    coil = choose_coil(sensor, n_axes, model.sensor if model else "point")
    info = build_multi_axis_info(positions, normals, n_axes, coil)
    return record_model(place_on_head(info, head.digitize()), model or box)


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
