"""The boxes around an array's sensors, and whether they fit."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import verbose
from scipy.spatial import KDTree

from ..checks import check_length
from ..head.anatomy import Anatomy
from ..head.envelope import Envelope
from ..head.shape import HeadShape, check_on_head
from ..physics.boxes import Boxes
from ..physics.mesh import Mesh
from ..physics.points import normalize, tangent_axes
from ..sensors.geometry import (
    count_axes,
    group_channels,
    locate_sensors,
    order_axes,
    read_geometry,
)
from ..sensors.models import HousingLike, SensorModel, read_housing
from ..sensors.names import split_axis

# What designs leave between two housings (m): a holder's wall, and play on each side.
WALL = 0.002
# A holder reaches this far (m) beyond its housing.
_HOLDER = 0.002
_TOUCHING = 1e-5
_AXIS = re.compile(r"(?i)[\s_-]+(rad|tan)$")
_STEPS = np.linspace(-1, 1, 7)
_SKIN = np.array([p for p in product(_STEPS, repeat=3) if np.abs(p).max() == 1])


class Sockets(NamedTuple):
    """Each sensor's place, and its X, Y and outward Z axis as rows.

    The place is on the housing's axis, level with the sensing point.
    """

    positions: np.ndarray
    frames: np.ndarray
    rows: list[np.ndarray]  # its good channels, Z first
    ch_names: list[list[str]]

    @property
    def names(self) -> list[str]:
        """What each sensor's channels have in common, without an axis."""
        return name_sensors(self.ch_names)


@dataclass(frozen=True, eq=False, repr=False)
class Collisions:
    """The result of :func:`find_collisions`. It is false if there are none.

    A sensor goes by the name of its most outward channel.

    Attributes
    ----------
    pairs : list of tuple of str
        The sensors whose housings meet, the deepest first.
    pair_depths : ndarray, shape (n_pairs,)
        The shortest move that would part each pair, in m.
    in_scalp : list of str
        The sensors whose housings enter the scalp, the deepest first.
    scalp_depths : ndarray, shape (n_in_scalp,)
        How far each does so, in m.
    """

    pairs: list[tuple[str, str]]
    pair_depths: np.ndarray
    in_scalp: list[str]
    scalp_depths: np.ndarray

    def __len__(self) -> int:
        """Count the collisions of both kinds."""
        return len(self.pairs) + len(self.in_scalp)

    def __str__(self) -> str:
        """Count them in words."""
        parts = [
            f"{len(depths)} {what} by up to {1000 * depths.max():.2g} mm"
            for depths, what in (
                (self.pair_depths, "pair(s) of housings overlap"),
                (self.scalp_depths, "housing(s) enter the scalp"),
            )
            if len(depths)
        ]
        return ", and ".join(parts) or "no collisions"

    def __repr__(self) -> str:
        """Count them in words."""
        return f"<Collisions | {self}>"


@verbose
def find_collisions(
    info: mne.Info,
    anatomy: Anatomy | None = None,
    *,
    housing: HousingLike,
    wall: float = 0.0,
    verbose: bool | str | int | None = None,
) -> Collisions:
    """Find the housings that meet each other or enter the scalp.

    A housing's long axis is its sensor's most outward channel, and its second size lies
    along the Y channel. A sensor with one channel is turned as that channel's coil is.
    Its axis lies beside the sensing point, as the model's ``cell`` says.

    Parameters
    ----------
    info : mne.Info
        The array, on the head. Sensors with no good channel are left out.
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    housing : str | SensorModel | sequence of float
        A sensor model, or the sizes along X, Y and Z in m. With sizes, the sensing
        point is 6.5 mm from the tip.
    wall : float
        The room to leave between two housings, in m. Designs leave 2 mm.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    collisions : Collisions
        The pairs that meet and the housings in the scalp, with their depths.
    """
    model, wall = match_housing(housing, info), check_length(wall, "wall", or_zero=True)
    head = HeadShape(anatomy)
    sockets = read_sockets(info, head, model)
    boxes, names = make_boxes(*sockets[:2], model), [n[0] for n in sockets.ch_names]
    pairs = boxes.grown(wall / 2).find_near_pairs()
    overlaps = -boxes.grown(wall / 2).measure_gaps(*pairs)
    depths = measure_depths(boxes, head.mesh)
    meeting, sunk = (
        np.argsort(-x, kind="stable")[: np.sum(x > _TOUCHING)]
        for x in (overlaps, depths)
    )
    return Collisions(
        [(names[a], names[b]) for a, b in pairs[:, meeting].T],
        overlaps[meeting],
        [names[index] for index in sunk],
        depths[sunk],
    )


def match_housing(housing: HousingLike, info: mne.Info) -> SensorModel:
    """Check a ``housing`` argument, for an array's number of axes."""
    return read_housing(housing, count_axes(read_geometry(info).positions))


def find_cells(frames: np.ndarray, model: SensorModel) -> np.ndarray:
    """Give the step from each housing's axis to its sensing point."""
    return np.array(model.cell) @ frames[:, :2]


def read_sockets(info: mne.Info, head: HeadShape, model: SensorModel) -> Sockets:
    """Find where each sensor of an array sits, and how it is turned."""
    geometry = read_geometry(info)
    check_on_head(info)
    if geometry.is_gradiometer.any():
        raise ValueError(
            "Housings are for OPMs, and the array has gradiometers "
            f"({geometry.names_where(geometry.is_gradiometer)}). Pick the "
            f"magnetometers."
        )
    sensors = group_channels(geometry.positions)
    positions = locate_sensors(geometry.positions)
    outward = head.mesh.nearest(positions).normal
    order = np.lexsort((order_axes(geometry, outward[sensors]), sensors))
    rows = np.split(order, np.cumsum(np.bincount(sensors))[:-1])
    locs = {channel["ch_name"]: channel["loc"] for channel in info["chs"]}
    own = np.array([locs[name][6:9] for name in geometry.ch_names])
    own = np.nan_to_num(apply_trans(info["dev_head_t"], own, move=False))
    main = normalize(geometry.axes[[group[0] for group in rows]])
    main *= np.where(np.vecdot(main, outward) < 0, -1, 1)[:, None]
    side = np.array([geometry.axes[g[1]] if len(g) > 1 else own[g[0]] for g in rows])
    side -= np.vecdot(side, main)[:, None] * main
    is_unknown = np.linalg.norm(side, axis=1) < 0.1
    side[is_unknown] = tangent_axes(main[is_unknown])[1]
    ch_names = [[geometry.ch_names[row] for row in group] for group in rows]
    frames = complete_frames(main, normalize(side))
    return Sockets(positions - find_cells(frames, model), frames, rows, ch_names)


def name_sensors(ch_names: list[list[str]]) -> list[str]:
    """Name sensors by their channels less the axis, where that tells them apart."""
    names = [_AXIS.sub("", split_axis(group[0])[0]) for group in ch_names]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else group[0]
        for name, group in zip(names, ch_names, strict=True)
    ]


def name_slots(info: mne.Info) -> list[str]:
    """Name an array's sensors, in the order of their first channels."""
    geometry = read_geometry(info)
    slots, names = group_channels(geometry.positions), np.array(geometry.ch_names)
    return name_sensors([names[slots == slot].tolist() for slot in np.unique(slots)])


def complete_frames(main: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Stack the X, Y and Z axes, given Z and Y."""
    return np.stack([np.cross(side, main), side, main], axis=1)


def make_boxes(positions: np.ndarray, frames: np.ndarray, model: SensorModel) -> Boxes:
    """Put a housing around each place on its axis."""
    half = np.array(model.housing) / 2
    return Boxes(positions + (half[2] - model.offset) * frames[:, 2], frames, half)


def measure_inset(model: SensorModel) -> float:
    """Give how far a sensor must keep from an opening for its holder to clear it."""
    return float(np.max(np.array(model.housing)[:2]) / 2 + _HOLDER)


def measure_depths(boxes: Boxes, surface: Mesh) -> np.ndarray:
    """Measure how far each box enters a surface; negative for one that is clear."""
    count = len(boxes.centers)
    skin = boxes.place(_SKIN)
    # Only the part of a box that is nearest to the surface can decide.
    found = surface.nearest(boxes.centers)
    heights = np.vecdot(skin - found.foot[:, None], found.normal[:, None])
    lowest = np.argsort(heights, axis=1)[:, :80, None]
    skin = np.take_along_axis(skin, lowest, axis=1).reshape(-1, 3)
    depths = -surface.nearest(skin).distance.reshape(count, -1).min(axis=1)
    reach = np.linalg.norm(boxes.half)
    near = KDTree(surface.vertices).query_ball_point(boxes.centers, reach)
    for index, vertices in enumerate(near):  # a corner of the surface can poke a face
        local = (surface.vertices[vertices] - boxes.centers[index]) @ boxes.frames[
            index
        ].T
        inside = (boxes.half - np.abs(local)).min(axis=1)
        depths[index] = inside[inside > 0].max(initial=depths[index])
    return depths


def lift_clear(
    positions: np.ndarray, frames: np.ndarray, model: SensorModel, head: Envelope
) -> np.ndarray:
    """Raise along its axis any housing that a bump of a scalp still reaches."""
    positions = positions.copy()
    if head.room:  # a holder's ledge needs the envelope's own hollows cleared too
        depths = measure_depths(make_boxes(positions, frames, model), head.mesh)
        positions += np.maximum(depths, 0)[:, None] * frames[:, 2]
    for shape, lift in zip(head.shapes, head.group.all_lifts, strict=True):
        for _ in range(5):
            lowered = positions - lift - head.room * frames[:, 2]
            depths = measure_depths(make_boxes(lowered, frames, model), shape.mesh)
            if depths.max() <= -_TOUCHING:
                break
            positions += np.maximum(depths + 1e-4, 0)[:, None] * frames[:, 2]
    return positions
