"""The array that a design starts from, and the ``Info`` that it ends in."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import mne
import numpy as np

from ..arrays.regions import Region
from ..checks import list_names
from ..head.shape import check_on_head
from ..physics.packing import choose_farthest
from ..physics.points import tangent_axes
from ..sensors.geometry import group_channels, read_geometry
from ..sensors.info import build_info, place_on_head
from .rig import Layout


class Start(NamedTuple):
    """A layout with its channels, sensor by sensor."""

    layout: Layout
    ch_names: list[str]
    is_pinned: np.ndarray  # for each sensor
    given: dict[str, tuple[int, np.ndarray]]  # coil type, and offset from its sensor


def prepare_start(
    space: Region,
    n_sensors: int,
    n_axes: int,
    info: mne.Info | None,
    pinned: Sequence[str],
) -> Start:
    """Take the sensors of an array, and add any that it lacks where there is room."""
    names: list[str] = []
    given = {}
    positions, axes = np.empty((0, 3)), np.empty((0, n_axes, 3))
    if info is not None:
        geometry = read_geometry(info)
        check_on_head(info)
        if geometry.is_gradiometer.any():
            raise ValueError(
                "start has gradiometers "
                f"({geometry.names_where(geometry.is_gradiometer)}), and only "
                "magnetometers can be placed. Pick the magnetometers."
            )
        rows = _group_by_sensor(geometry.positions, n_sensors, n_axes)
        positions, axes = geometry.positions[rows].mean(axis=1), geometry.axes[rows]
        offsets = (geometry.positions[rows] - positions[:, None]).reshape(-1, 3)
        names = [geometry.ch_names[row] for row in rows.ravel()]
        coils = geometry.coil_types[rows.ravel()].tolist()
        given = dict(zip(names, zip(coils, offsets, strict=True), strict=True))
    if isinstance(pinned, str):
        pinned = [pinned]
    if unknown := [str(name) for name in pinned if name not in given]:
        raise ValueError(
            "pinned must name good channels of start, but "
            f"{list_names(unknown)} do not."
        )
    added = _add_sensors(space, positions, n_sensors - len(positions))
    normals = space.snap(*space.chart(added))[:, 3:] if len(added) else added
    frames = np.stack([normals, *tangent_axes(normals)[::-1]], axis=1)[:, :n_axes]
    groups = ([f"S{n:03d}-{axis}" for axis in "ZYX"[:n_axes]] for n in count(1))
    unused = (group for group in groups if not given.keys() & set(group))
    names += [name for _ in added for name in next(unused)]
    is_pinned = np.isin(names, list(pinned)).reshape(n_sensors, n_axes).sum(axis=1) > 0
    if is_pinned.all():
        raise ValueError("Every sensor is pinned. Free some, or raise n_sensors.")
    layout = Layout(np.vstack([positions, added]), np.vstack([axes, frames]))
    return Start(layout, names, is_pinned, given)


def build_design(start: Start, layout: Layout, space: Region, sensor: str) -> mne.Info:
    """Make the array in the head frame. A given channel keeps its name and coil."""
    n_axes = layout.axes.shape[1]
    positions = np.repeat(layout.positions, n_axes, axis=0)
    is_unmoved = (layout.positions == start.layout.positions).all(axis=1)
    info = build_info(positions, layout.axes.reshape(-1, 3), start.ch_names, sensor)
    for row, channel in enumerate(info["chs"]):
        if channel["ch_name"] in start.given:
            channel["coil_type"], offset = start.given[channel["ch_name"]]
            channel["loc"][:3] += offset * is_unmoved[row // n_axes]
    return place_on_head(info, space.digitize(positions))


def _group_by_sensor(positions: np.ndarray, n_sensors: int, n_axes: int) -> np.ndarray:
    """Give the rows of each sensor's channels: (n_sensors, n_axes)."""
    groups = group_channels(positions)
    sizes = np.bincount(groups)
    # Sensors placed with no spacing can coincide, so a group may hold several.
    is_multi_axis = n_axes == 1 and len(positions) != n_sensors and sizes.min() > 1
    if (sizes % n_axes).any() or is_multi_axis:
        found = " or ".join(map(str, np.unique(sizes)))
        raise ValueError(
            f"The sensors of start have {found} good channel(s), but n_axes is "
            f"{n_axes}. Make them agree."
        )
    if len(positions) > n_sensors * n_axes:
        raise ValueError(
            f"start has {len(positions) // n_axes} sensors, more than n_sensors="
            f"{n_sensors}. Raise that, or thin the array with select_slots."
        )
    rows = (
        np.arange(len(positions)) if n_axes == 1 else np.argsort(groups, kind="stable")
    )
    return rows.reshape(-1, n_axes)


def _add_sensors(space: Region, taken: np.ndarray, number: int) -> np.ndarray:
    if not len(taken) or not number:
        return space.spread(number) if number else np.empty((0, 3))
    cloud = space.sample(0.0, max(3000, 20 * number), 4)
    return cloud[choose_farthest(cloud, number, taken)]
