"""The solid of a helmet: a shell, with a holder for each sensor. Lengths are in mm.

A holder is a tube that is open toward the head. The sensor goes in from the inside
until its back meets a lip, which sets its depth, and its cable leaves through the lip.
"""

from typing import NamedTuple

import numpy as np
from manifold3d import CrossSection, Manifold, OpType

from ..arrays.housings import WALL, Sockets
from ..head.envelope import Envelope
from ..physics.points import normalize
from ..sensors.models import SensorModel

# Between the envelope and the shell; the lip's thickness; and the label's height.
GAP, _LIP, _RELIEF = 1.0, 1.6, 0.5
# The lip covers these shares of the housing's back at its two ends.
_LABELLED_END, _PLAIN_END = 0.33, 0.08
_SMALLEST_LETTERS, _FAR = 1.5, 400.0


class Sizes(NamedTuple):
    """The play on each side of a housing, and the shell's thickness."""

    tolerance: float
    thickness: float


def build_helmet(
    sockets: Sockets, model: SensorModel, head: Envelope, sizes: Sizes
) -> tuple[Manifold, list[str]]:
    """Give the solid, and the label on each holder."""
    found = head.mesh.nearest(sockets.positions)
    bottom = 1000 * min(head.floor, found.foot[:, 2].min()) - 12
    shell = _inflate(head, GAP + sizes.thickness, bottom) ^ _keep_off_face(head, bottom)
    slants = np.maximum(np.vecdot(sockets.frames[:, 2], found.normal), 0.3)
    reaches = np.maximum(1000 * found.distance, 0) / slants + 8
    labels = _choose_labels(sockets.names, model)
    parts, pockets = [shell], []
    for index, (frame, label) in enumerate(zip(sockets.frames, labels, strict=True)):
        pose = np.c_[frame.T, 1000 * sockets.positions[index]]
        holder, pocket = _make_holder(model, sizes.tolerance, reaches[index], label)
        parts.append(holder.transform(pose))
        pockets.append(pocket.transform(pose))
        if (anchor := _find_anchor(head, found.foot[index], sizes)) is not None:
            foot = _make_holder(model, sizes.tolerance, 0.0, "")[0].trim_by_plane(
                (0, 0, -1), -4
            )
            knob = Manifold.cube((8, 8, 8), center=True).translate(anchor)
            parts.append(Manifold.batch_hull([foot.transform(pose), knob]))
    voids = [_inflate(head, GAP, -_FAR), *_sweep_bumps(head, bottom - 20), *pockets]
    solid = Manifold.batch_boolean(parts, OpType.Add)
    solid -= Manifold.batch_boolean(voids, OpType.Add)
    return max(solid.decompose(), key=Manifold.volume), labels


def make_lips(sockets: Sockets, model: SensorModel) -> list[Manifold]:
    """Give a small cube within each holder's lip, by which to tell that it is there."""
    _, depth, length = 1000 * np.array(model.housing)
    place = (0, depth / 2 - 1, length - 1000 * model.offset + _LIP / 2)
    cube = Manifold.cube((1, 1, 1), center=True).translate(place)
    pairs = zip(sockets.frames, sockets.positions, strict=True)
    return [cube.transform(np.c_[frame.T, 1000 * place]) for frame, place in pairs]


def _inflate(head: Envelope, margin: float, bottom: float) -> Manifold:
    """Grow the envelope, and carry its widest outline straight down."""
    points = 1000 * head.mesh.vertices + margin * head.mesh.normals
    return _sweep_down(points[points[:, 2] > 1000 * head.floor - 15], bottom - 1)


def _sweep_down(points: np.ndarray, bottom: float) -> Manifold:
    below = np.c_[points[:, :2], np.full(len(points), bottom)]
    return Manifold.hull_points(np.vstack([points, below]))


def _sweep_bumps(head: Envelope, lowest: float) -> list[Manifold]:
    """Give the paths of the ears and faces, where they stand out of the envelope."""
    paths = []
    for shape, lift in zip(head.shapes, head.group.lifts, strict=True):
        points, triangles = shape.mesh.vertices + lift, shape.mesh.triangles
        is_high = 1000 * points[triangles, 2].max(axis=1) > lowest
        is_out = head.mesh.nearest(points).distance > 0
        triangles = triangles[is_high & is_out[triangles].any(axis=1)]
        cells = np.floor(points[triangles].mean(axis=1) / 0.02)
        clusters = np.unique(cells, axis=0, return_inverse=True)[1]
        for cluster in np.unique(clusters):
            corners = 1000 * points[np.unique(triangles[clusters == cluster])]
            steps = GAP * np.vstack([np.eye(3), -np.eye(3)])
            paths.append(_sweep_down((corners[:, None] + steps).reshape(-1, 3), -_FAR))
    return paths


def _keep_off_face(head: Envelope, bottom: float) -> Manifold:
    """Give all the space above the rim, whose outline is the same from either side."""
    y = np.linspace(-0.2, 0.2, 201)
    rim = np.c_[1000 * y, np.maximum(1000 * head.find_openings(y), bottom)]
    outline = CrossSection([np.vstack([rim, [[200, _FAR], [-200, _FAR]]])])
    turn = np.array([[0, 0, 1, -_FAR / 2], [1, 0, 0, 0], [0, 1, 0, 0]])
    return outline.simplify(0.05).extrude(_FAR).transform(turn)


def _find_anchor(head: Envelope, foot: np.ndarray, sizes: Sizes) -> np.ndarray | None:
    """Give the place on the shell from which a holder over an opening hangs."""
    rim = head.find_openings(foot[1:2])[0]
    if foot[2] >= rim - 0.002:
        return None
    above = normalize(np.array([[*foot[:2], rim + 0.008]]) - head.center)
    return 1000 * head.wall(above, (GAP + sizes.thickness / 2) / 1000)[0]


def _make_holder(
    model: SensorModel, tolerance: float, reach: float, label: str
) -> tuple[Manifold, Manifold]:
    """Give a holder's block and the room in it, about the sensing point."""
    width, depth, length = 1000 * np.array(model.housing)
    back, wall = length - 1000 * model.offset + 0.01, 1000 * WALL

    def make_block(
        half_x: float, low_y: float, high_y: float, low: float, high: float
    ) -> Manifold:
        size = (2 * half_x, high_y - low_y, high - low)
        return Manifold.cube(size).translate((-half_x, low_y, low))

    x, y = width / 2 + tolerance, depth / 2 + tolerance
    block = make_block(x + wall, -y - wall, y + wall, -reach, back + _LIP)
    low, high = -y + _PLAIN_END * depth, y - _LABELLED_END * depth
    room = make_block(x, -y, y, min(-reach, back - length) - 1, back)
    room += make_block(x - 0.3, low, high, back - 1, back + _LIP + 1)
    if label:
        text = _write(label, 2 * x + wall, y + wall - high - 2)
        middle = (0, (y + wall + high) / 2, back + _LIP - 0.2)
        block += text.extrude(_RELIEF + 0.2).translate(middle)
    return block, room


def _choose_labels(names: list[str], model: SensorModel) -> list[str]:
    """Take the sensors' names if all can be printed and read, and else number them."""
    width = 1000 * np.array(model.housing)[0]
    if all(
        n.isascii()
        and n.isprintable()
        and 0 < _SMALLEST_LETTERS * len(n.strip()) <= width + 1
        for n in names
    ):
        return names
    return [str(number) for number in range(1, len(names) + 1)]


def _write(label: str, width: float, height: float) -> CrossSection:
    """Give the outline of some letters, as large as will fit, about the origin."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import TextPath

    font = FontProperties(family="DejaVu Sans", weight="bold")
    path = TextPath((0, 0), label.replace("$", r"\$"), size=10, prop=font)
    loops = [np.asarray(loop) for loop in path.to_polygons()]
    low, high = np.vstack(loops).min(axis=0), np.vstack(loops).max(axis=0)
    scale = np.min(np.array([width, max(height, 1)]) / (high - low))
    # A font's outlines run clockwise, and those of a section the other way.
    return CrossSection([scale * (loop[::-1] - (low + high) / 2) for loop in loops])
