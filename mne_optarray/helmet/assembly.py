"""A whole helmet: its shell, holders, markers and vents. Lengths are in mm."""

from typing import NamedTuple

import numpy as np
from manifold3d import Manifold, OpType
from scipy.spatial import KDTree

from ..arrays.housings import Sockets, complete_frames
from ..head.envelope import LEDGE, Envelope
from ..physics.packing import choose_farthest
from ..physics.points import tangent_axes
from ..physics.registration import FEWEST_POINTS, measure_asymmetry
from .holder import Holder
from .shell import SPARE, Shell

# Ten markers place sensors to about the error with which each one is measured.
_N_MARKERS = 10
# A marker is a stud of this radius and height, with a pit of this depth for a stylus.
_STUD, _STUD_HEIGHT, _PIT = 4.0, 2.5, 1.5
# Markers keep the first of these distances from the holders that leaves enough places.
_ELBOW_ROOM = (8.0, 4.0, 1.5)
# No wrong match of the markers, turned or mirrored, may come closer than this RMS.
_ASYMMETRY = 6.0
# The width of shell that is left between a vent and anything else.
_RIB = 5.0
# A cable tie needs this much room to bend beside a tab.
_TIE_ROOM = 2.0


class Assembly(NamedTuple):
    """The solid, and what is to be said of it."""

    solid: Manifold
    markers: np.ndarray  # the bottom of each pit
    has_ledge: np.ndarray  # for each holder
    is_joined: np.ndarray


def assemble_helmet(
    sockets: Sockets,
    holder: Holder,
    labels: list[str],
    head: Envelope,
    thickness: float,
    vent_size: float,
) -> Assembly:
    """Build the solid around the envelope of some heads."""
    found = head.mesh.nearest(sockets.positions)
    feet, radius = 1000 * found.foot, np.hypot(holder.x, holder.y) + holder.wall
    shell, places = Shell(head, thickness, feet, radius), 1000 * sockets.positions
    poses = np.concatenate([sockets.frames.mT, places[..., None]], axis=2)
    slants = np.maximum(np.vecdot(sockets.frames[:, 2], found.normal), 0.3)
    # Each tube goes down through the shell, and the head's own space trims it.
    bottoms = np.minimum(-1000 * found.distance / slants, holder.tip) - 8
    has_ledge = _find_room_for_ledges(holder, poses, shell)
    spots, normals, to_edge = shell.list_spots()
    to_holders = _measure_clearance(spots, holder, poses, bottoms)
    marked = _choose_markers(spots, to_edge, to_holders)
    markers = spots[marked] + (thickness / 2 + _STUD_HEIGHT - _PIT) * normals[marked]
    to_markers = KDTree(spots[marked]).query(spots)[0] - _STUD
    vented = _choose_vents(
        spots, np.min([to_edge, to_holders, to_markers], 0), vent_size
    )
    vent = Manifold.cylinder(thickness + 8, vent_size / 2 or 1, -1, 16, center=True)
    wall = shell.make_solid() - _join(_place(vent, spots[vented], normals[vented]))
    parts = [wall, *_place(_make_stud(thickness), markers, normals[marked])]
    ledges, rooms, ties = [], [], _choose_tie_axes(holder, poses)
    for index, pose in enumerate(poses):
        block = holder.make_block(bottoms[index], labels[index], ties[index])
        parts.append(block.transform(pose))
        if has_ledge[index]:
            ledges.append(holder.make_ledge().transform(pose))
        rooms.append(holder.make_room(bottoms[index], has_ledge[index]).transform(pose))
        if (anchor := shell.find_anchor(feet[index])) is not None:
            parts.append(_make_arm(holder, pose, anchor))
    # The voids are generous, and must not thin a ledge that is known to be clear.
    solid = _join([_join(parts) - _join(shell.list_voids()), *ledges]) - _join(rooms)
    solid = max(solid.decompose(), key=Manifold.volume)
    return Assembly(solid, markers, has_ledge, _find_joined(solid, holder, poses))


def _join(solids: list[Manifold]) -> Manifold:
    return Manifold.batch_boolean(solids, OpType.Add)


def _place(solid: Manifold, points: np.ndarray, normals: np.ndarray) -> list[Manifold]:
    frames = complete_frames(normals, tangent_axes(normals)[1])
    return [solid.transform(np.c_[f.T, p]) for f, p in zip(frames, points, strict=True)]


def _find_room_for_ledges(
    holder: Holder, poses: np.ndarray, shell: Shell
) -> np.ndarray:
    """Tell which holders' ledges would be clear of the heads."""
    x, y = np.reshape(np.meshgrid([-1, 0, 1], [-1, 0, 1]), (2, -1))
    under = np.array(
        [x * holder.x, y * holder.y, np.full(9, holder.tip - 1000 * LEDGE)]
    )
    points = (poses[..., :3] @ under + poses[..., 3:]).mT.reshape(-1, 3)
    heights = 1000 * shell.head.mesh.nearest(points / 1000).distance.reshape(-1, 9)
    return heights.min(axis=1) > shell.free - SPARE


def _choose_tie_axes(holder: Holder, poses: np.ndarray) -> list[int]:
    """Run each cable tie along Y, unless a neighbour is in its way and X is freer."""
    axes = []
    for index, pose in enumerate(poses):
        others = np.delete(poses, index, axis=0)
        exits = holder.list_tie_exits().reshape(-1, 3) @ pose[:, :3].T + pose[:, 3]
        rooms = _measure_clearance(exits, holder, others, np.zeros(len(others)))
        along_x, along_y = rooms.reshape(2, -1).min(axis=1)
        axes.append(int(along_y >= min(along_x, _TIE_ROOM)))
    return axes


def _measure_clearance(
    spots: np.ndarray, holder: Holder, poses: np.ndarray, bottoms: np.ndarray
) -> np.ndarray:
    """Give each spot's distance from the nearest holder."""
    local = (spots - poses[:, None, :, 3]) @ poses[..., :3]
    below = np.maximum(bottoms[:, None] - local[..., 2], 0)
    return np.maximum(holder.measure_clearance(local), below).min(0, initial=np.inf)


def _choose_markers(
    spots: np.ndarray, to_edge: np.ndarray, to_holders: np.ndarray
) -> np.ndarray:
    """Spread markers widely over the free shell, in a pattern with no symmetry."""
    rng, best, highest = np.random.default_rng(0), np.empty(0, int), 0.0
    for room in _ELBOW_ROOM:
        free = np.flatnonzero((to_holders > room) & (to_edge > _STUD + 2))
        for _ in range(10 if len(free) >= FEWEST_POINTS else 0):
            some = rng.permutation(free)[: 6 * _N_MARKERS]
            chosen = some[choose_farthest(spots[some], min(_N_MARKERS, len(some)))]
            gaps = KDTree(spots[chosen]).query(spots[chosen], 2)[0][:, 1]
            chosen = chosen[gaps > 4 * _STUD]
            if len(chosen) < FEWEST_POINTS:
                continue
            asymmetry = 1000 * measure_asymmetry(spots[chosen] / 1000)
            if asymmetry > _ASYMMETRY and len(chosen) > highest:
                best, highest = chosen, len(chosen)
            if highest == _N_MARKERS:
                return best
    return best


def _choose_vents(spots: np.ndarray, rooms: np.ndarray, size: float) -> list[int]:
    """Take each spot in turn, from the crown down, that still has room for a vent."""
    is_free, chosen = (rooms > size / 2 + _RIB) & (size > 0), []
    while is_free.any():
        chosen.append(int(np.where(is_free, spots[:, 2], -np.inf).argmax()))
        is_free &= np.linalg.norm(spots - spots[chosen[-1]], axis=1) > size + _RIB
    return chosen


def _make_stud(thickness: float) -> Manifold:
    """Give a marker, with the bottom of its pit at the origin."""
    height = _STUD_HEIGHT + thickness / 2
    stud = Manifold.cylinder(height, _STUD, -1, 20).translate((0, 0, _PIT - height))
    return stud - Manifold.cylinder(_PIT + 1, 1e-2, _PIT + 1, 12)


def _make_arm(holder: Holder, pose: np.ndarray, anchor: np.ndarray) -> Manifold:
    """Give the arm by which a holder over an opening hangs from the shell."""
    foot = holder.make_block(holder.tip, "").trim_by_plane((0, 0, -1), -holder.tip - 6)
    knob = Manifold.cube((8, 8, 8), center=True).translate(anchor)
    return Manifold.batch_hull([foot.transform(pose), knob])


def _find_joined(solid: Manifold, holder: Holder, poses: np.ndarray) -> np.ndarray:
    """Tell which holders are part of the solid, by a small probe in each one's wall."""
    place = np.array([0, -holder.y - holder.wall / 2, holder.back - 0.5, 1])
    probes = [Manifold.cube((0.2,) * 3, True).translate(p) for p in poses @ place]
    missing = [
        piece.bounding_box()[:3] for piece in (_join(probes) - solid).decompose()
    ]
    return KDTree(np.reshape(missing, (-1, 3))).query(poses @ place)[0] > 1
