"""Sensors that slide in their slots until they meet the scalp."""

from dataclasses import replace

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform

from ..head.shape import HeadShape
from ..physics.points import normalize
from ..sensors.coils import OPM_COILS
from ..sensors.geometry import (
    Geometry,
    group_channels,
    order_axes,
    read_geometry,
    shrink_cells,
)
from ..sensors.picks import find_unplaced_channels

_N_STEPS = 30


def slide_sensors(
    info: mne.Info, head: HeadShape, slide: float, clearance: float
) -> mne.Info:
    """Move each sensor of a seated array inward along its most outward axis.

    It stops at the clearance, at the end of its travel, or where it would pass the head
    by. Each step is as long as the gap that is left, so none can enter the scalp.
    """
    info = info.copy()
    bads, info["bads"] = info["bads"], find_unplaced_channels(info)
    geometry = read_geometry(info)
    info["bads"] = bads
    sensors = group_channels(geometry.positions)
    found = head.mesh.nearest(geometry.positions)
    main = np.flatnonzero(order_axes(geometry, found.normal) == 0)
    main = main[np.argsort(sensors[main])]
    axes = normalize(geometry.axes[main])
    inward = -axes * np.sign(np.vecdot(axes, found.normal[main]))[:, None]

    def measure_gaps(travel: np.ndarray) -> np.ndarray:
        moved = geometry.positions + (travel[:, None] * inward)[sensors]
        gaps = np.full(len(main), np.inf)
        np.minimum.at(gaps, sensors, head.mesh.nearest(moved).distance - clearance)
        return gaps

    travel = np.zeros(len(main))
    gaps = measure_gaps(travel)
    for _ in range(_N_STEPS):
        further = np.minimum(travel + np.maximum(gaps, 0), slide)
        left = measure_gaps(further)
        travel, gaps = np.where(left < gaps, (further, left), (travel, gaps))
    to_device = invert_transform(info["dev_head_t"])
    shifts = apply_trans(to_device, travel[:, None] * inward, move=False)
    for name, shift in zip(geometry.ch_names, shifts[sensors], strict=True):
        info["chs"][info["ch_names"].index(name)]["loc"][:3] += shift
    return info


def follow_scalp(geometry: Geometry, head: HeadShape, scale: float) -> Geometry:
    """Give an array as a head of another size would wear it.

    OPMs keep their gap to the scalp. SQUIDs stay, and the head rises among them.
    """
    geometry, crown = shrink_cells(geometry), [0, 0, head.mesh.vertices[:, 2].max()]
    is_opm = np.isin(geometry.coil_types, OPM_COILS)[:, None]
    feet = head.mesh.nearest(geometry.positions).foot
    shifts = (scale - 1) * np.where(is_opm, feet, crown)
    return replace(
        geometry,
        positions=geometry.positions + shifts,
        points=geometry.points + shifts.repeat(np.diff(geometry.bounds), axis=0),
    )
