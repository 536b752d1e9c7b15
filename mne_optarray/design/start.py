"""The array that a design starts from, and the ``Info`` that it ends in."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import mne
import numpy as np
from scipy.spatial.distance import cdist

from ..arrays.housings import find_cells, read_sockets
from ..arrays.packing import check_room, pack_housings
from ..arrays.regions import Region
from ..checks import list_names
from ..head.shape import HeadShape, check_on_head
from ..physics.packing import choose_farthest, spread_points
from ..physics.points import normalize, tangent_axes
from ..sensors.geometry import group_channels, read_geometry
from ..sensors.info import build_info, place_on_head
from ..sensors.models import SensorModel
from .constraints import Constraints
from .rig import Layout, read_frames


class Start(NamedTuple):
    """A layout with its channels, sensor by sensor."""

    layout: Layout
    ch_names: list[str]
    is_pinned: np.ndarray  # for each sensor
    given: dict[str, tuple[int, np.ndarray]]  # coil type, and offset from its sensor
    housing: SensorModel | None  # with one, a layout has places on the housings' axes


def prepare_start(
    space: Region,
    n_sensors: int,
    n_axes: int,
    info: mne.Info | None,
    pinned: Sequence[str],
    housing: SensorModel | None = None,
    is_symmetric: bool = False,
) -> Start:
    """Take the sensors of an array, and add any that it lacks where there is room."""
    names: list[str] = []
    given = {}
    positions, axes = np.empty((0, 3)), np.empty((0, n_axes, 3))
    sides = np.empty((0, 3))
    if is_symmetric and info is not None:
        raise ValueError(
            "A symmetric design makes its own start. Drop start, or symmetric."
        )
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
        if housing:
            sockets = read_sockets(info, HeadShape(space.anatomy), housing)
            if any(len(group) != n_axes for group in sockets.rows):
                raise ValueError(
                    "Sensors of start coincide, so they cannot be housed. Drop start."
                )
            rows, sides = np.array(sockets.rows), sockets.frames[:, 1]
        positions, axes = geometry.positions[rows].mean(axis=1), geometry.axes[rows]
        offsets = (geometry.positions[rows] - positions[:, None]).reshape(-1, 3)
        if housing:
            positions = sockets.positions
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
    if is_symmetric:
        added = _spread_symmetrically(space, n_sensors)
    else:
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
    if housing:
        layout = layout._replace(sides=np.vstack([sides, tangent_axes(normals)[1]]))
    return Start(layout, names, is_pinned, given, housing)


def build_design(start: Start, layout: Layout, space: Region, sensor: str) -> mne.Info:
    """Make the array in the head frame. A given channel keeps its name and coil."""
    n_axes = layout.axes.shape[1]
    positions = layout.positions
    if start.housing:
        positions = positions + find_cells(
            read_frames(layout, space.center), start.housing
        )
    positions = np.repeat(positions, n_axes, axis=0)
    is_unmoved = (layout.positions == start.layout.positions).all(axis=1)
    info = build_info(positions, layout.axes.reshape(-1, 3), start.ch_names, sensor)
    for row, channel in enumerate(info["chs"]):
        # The coil of a sensor's first channel tells how its housing is turned.
        if layout.sides is not None and row % n_axes == 0:
            side = layout.sides[row // n_axes]
            channel["loc"][3:9] = np.r_[np.cross(side, channel["loc"][9:]), side]
        if channel["ch_name"] in start.given:
            channel["coil_type"], offset = start.given[channel["ch_name"]]
            channel["loc"][:3] += offset * is_unmoved[row // n_axes]
    return place_on_head(info, space.digitize(positions))


def make_valid(constraints: Constraints, layout: Layout, is_normal: bool) -> Layout:
    """Keep a start that meets the constraints, and mend any other."""
    rig = constraints.rig
    is_valid = not constraints.find_offenders(layout).any()
    if is_valid and is_normal:
        normals = rig.snap(rig.encode(layout)).axes[rig.free, 0]
        is_valid = np.abs(np.cross(normals, layout.axes[rig.free, 0])).max() < 1e-3
    if is_valid:
        return layout
    if constraints.housing is not None:
        packed = _pack(constraints, layout)  # which refuses too many at once
        if found := constraints.restore(rig.encode(layout)):
            return found
        if not constraints.find_offenders(layout := packed).any():
            return layout
    return constraints.make_room(layout)


def _pack(constraints: Constraints, layout: Layout) -> Layout:
    """Put the free sensors in some places of a dense packing of their housings."""
    rig, balls = constraints.rig, constraints.keep_free
    assert constraints.housing is not None
    if rig.is_symmetric:
        balls = np.vstack([balls, balls * [-1, 1, 1, 1]])
    held = np.setdiff1d(np.arange(len(layout.positions)), rig.free)
    positions, _ = pack_housings(
        rig.space,
        constraints.housing,
        placed=(layout.positions[held], read_frames(layout, rig.space.center)[held]),
        allows=lambda points: (cdist(points, balls[:, :3]) > balls[:, 3] + 5e-4).all(1),
        is_symmetric=rig.is_symmetric,
    )
    count = len(rig.free)
    if rig.is_symmetric:
        is_middle = np.abs(positions[:, 0]) < 1e-6
        check_room(count, 2 * np.sum(~is_middle) + is_middle.sum())
        middle = positions[is_middle][: count % 2]
        if len(middle) < count % 2:
            raise ValueError("The midline has no room. Use an even number of sensors.")
        right = positions[~is_middle]
        right = right[choose_farthest(right, count // 2)][: count // 2]
        positions = np.vstack([right, right * [-1, 1, 1], middle])
    else:
        check_room(len(layout.positions), len(held) + len(positions))
        positions = positions[choose_farthest(positions, count)]
    moved, sides = layout.positions.copy(), np.array(layout.sides)
    moved[rig.free] = positions
    normals = rig.space.snap(*rig.space.chart(positions))[:, 3:]
    sides[rig.free] = tangent_axes(normals)[1]
    return rig.snap(rig.encode(Layout(moved, layout.axes, sides)))


def _spread_symmetrically(space: Region, count: int) -> np.ndarray:
    """Mirror an even layout of the right side. An odd one out goes on top."""
    cloud = space.sample(0.0, max(3000, 20 * count), 4)
    area = 3 * np.pi * space.radius**2  # roughly, of the inner wall
    cloud = cloud[cloud[:, 0] > min(0.5 * np.sqrt(area / count), 0.5 * space.radius)]
    right = cloud[:0]
    if count > 1:
        normals = normalize(cloud - space.center)
        areas = np.full(len(cloud), area / 2 / len(cloud))
        right = spread_points(cloud, normals, areas, count // 2)
    top = space.center + np.array([[0, 0.01, space.radius]] * (count % 2)).reshape(
        -1, 3
    )
    directions = normalize(np.vstack([right, right * [-1, 1, 1], top]) - space.center)
    return space.snap(directions, np.zeros(count))[:, :3]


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
