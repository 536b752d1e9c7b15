"""A helmet's shell, with its rounded edge and strap slots. Lengths are in mm."""

from functools import cached_property

import numpy as np
from manifold3d import CrossSection, JoinType, Manifold, Mesh64
from scipy import ndimage
from scipy.spatial import ConvexHull, KDTree

from ..head.envelope import LEDGE, Envelope
from ..physics.points import normalize, spiral_directions

FAR = 400.0
# The envelope has this much to spare over the cap, which the holders' ledges may use.
SPARE = 0.15
# With no room for hair, the helmet keeps this far from the envelope.
_GAP = 1.0
# The bead on the edge stands this far out of each face, and has corners of this radius.
_BEAD, _CORNER = 0.5, 4.0
# The shell reaches this far below the brain, or the lowest sensor.
_SKIRT = 12.0
# A slot takes webbing of 15 mm, and has a bar of this width all round.
_SLOT_LENGTH, _SLOT_HEIGHT, _BAR = 16.0, 3.0, 6.0


class Shell:
    """A wall around the envelope of some heads, which leaves the face and ears free."""

    def __init__(
        self, head: Envelope, thickness: float, feet: np.ndarray, radius: float
    ) -> None:
        """Allow for holders of some ``radius``, with ``feet`` on the envelope."""
        self.head, self.thickness = head, thickness
        # Nothing may be nearer to the heads than this height over the envelope.
        self.free = -1000 * LEDGE if head.group.wearers else _GAP
        self.middle = self.free + _BEAD + thickness / 2
        self._bottom = min(1000 * head.floor, feet[:, 2].min()) - _SKIRT
        self._slot = self._place_slot(feet, radius)

    def make_solid(self) -> Manifold:
        """Give the wall with its edge and its slots."""
        inner, outer = (self.middle + side * self.thickness / 2 for side in (-1, 1))
        wall = self._inflate(outer, -FAR / 2) - self._inflate(inner, -FAR)
        across = np.array([[0, 0, 1, -FAR / 2], [1, 0, 0, 0], [0, 1, 0, 0]])
        line = CrossSection.square((_SLOT_LENGTH - 1, _SLOT_HEIGHT - 1), center=True)
        slot = line.offset(0.5, JoinType.Round).translate(self._slot)
        side = (self._outline.simplify(0.02) - slot).extrude(FAR).transform(across)
        return (wall ^ side) + self._make_bead()

    def list_voids(self) -> list[Manifold]:
        """Give the space that the heads pass through as the helmet goes on."""
        return [self._inflate(self.free - SPARE, -FAR), *self._sweep_bumps()]

    def list_spots(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give points all over the wall, their normals, and their room to its edges."""
        points = self.head.wall(spiral_directions(5000, -0.8), self.middle / 1000)
        normals, points = self.head.mesh.nearest(points).normal, 1000 * points
        to_slot = np.maximum(np.abs(points[:, 1:] - self._slot) - _SLOT_LENGTH / 2, 0)
        rooms = np.minimum(
            KDTree(self._edge).query(points)[0], np.linalg.norm(to_slot, axis=1)
        )
        is_on = points[:, 2] > self._find_rim(points[:, 1])
        return points[is_on], normals[is_on], rooms[is_on]

    def find_anchor(self, foot: np.ndarray) -> np.ndarray | None:
        """Give the place on the shell from which a holder over an opening hangs."""
        rim = self._find_rim(foot[1:2])[0]
        if foot[2] >= rim - 2:
            return None
        above = normalize(np.array([[*foot[:2], rim + 8]]) / 1000 - self.head.center)
        return 1000 * self.head.wall(above, self.middle / 1000)[0]

    def _find_rim(self, y: np.ndarray) -> np.ndarray:
        return np.maximum(1000 * self.head.find_openings(y / 1000), self._bottom)

    def _place_slot(self, feet: np.ndarray, radius: float) -> np.ndarray:
        """Give the Y and Z of the slots: before the ears, and below rim and holders."""
        half = _SLOT_LENGTH / 2 + _BAR
        y = 1000 * self.head.ear_front + half + 1
        near = feet[np.abs(feet[:, 1] - y) < half + radius, 2] - radius
        top = np.min([*self._find_rim(y + np.linspace(-half, half, 9)), *near])
        return np.array([y, top - _BAR / 2 - _SLOT_HEIGHT / 2])

    @cached_property
    def _outline(self) -> CrossSection:
        """The space above the edge in the Y-Z plane, with a tab for each slot."""
        y = np.linspace(-200, 200, 401)
        corners = np.vstack([np.c_[y, self._find_rim(y)], [[200, FAR], [-200, FAR]]])
        width = _SLOT_LENGTH + 2 * _BAR
        tab = CrossSection.square((width, 100)).translate(
            self._slot - [width / 2, _SLOT_HEIGHT / 2 + _BAR]
        )
        outline = CrossSection([corners]) + tab
        for growth in (_CORNER, -2 * _CORNER, _CORNER):
            outline = outline.offset(growth, JoinType.Round, 2.0, 32)
        return outline

    @cached_property
    def _edge(self) -> np.ndarray:
        """Points 1 mm apart around the edge, in the middle of the wall."""
        loop = np.asarray(max(self._outline.to_polygons(), key=len))
        flat = _resample(np.roll(loop, -loop[:, 1].argmax(), axis=0), 0.1)
        planes = ConvexHull(self._list_corners(self.middle, -FAR)).equations
        planes = planes[np.abs(planes[:, 0]) > 1e-9].astype(np.float32)
        flat = flat[(np.abs(flat[:, 0]) < 190) & (flat[:, 1] < 200)].astype(np.float32)
        # A line along X through each point meets each of the hull's planes here.
        meetings = -(flat @ planes[:, 1:3].T + planes[:, 3]) / planes[:, 0]
        right = meetings[:, planes[:, 0] > 0].min(axis=1)
        left = meetings[:, planes[:, 0] < 0].max(axis=1)
        sides = [np.c_[x, flat][right > left] for x in (right, left)]
        edge = _resample(np.vstack([sides[0], sides[1][::-1]]).astype(float), 1.0)
        return ndimage.gaussian_filter1d(edge, 0.7, axis=0, mode="wrap")

    def _make_bead(self) -> Manifold:
        """Give a round cord along the edge."""
        path, count = self._edge[::2], 12
        along = normalize(np.roll(path, -1, axis=0) - np.roll(path, 1, axis=0))
        aside = normalize(np.cross(along, self.head.mesh.nearest(path / 1000).normal))
        angles = 2 * np.pi * (np.arange(count)[:, None, None] + 0.5) / count
        spokes = np.cos(angles) * aside + np.sin(angles) * np.cross(along, aside)
        vertices = (path + (self.thickness / 2 + _BEAD) * spokes).reshape(-1, 3)
        here = np.arange(len(vertices)).reshape(count, -1)
        round_, ahead = np.roll(here, -1, axis=0), np.roll(here, -1, axis=1)
        both = np.roll(round_, -1, axis=1)
        faces = np.stack([here, round_, both, here, both, ahead], axis=2).reshape(-1, 3)
        return Manifold(Mesh64(vertices, faces.astype(np.uint64)))

    def _list_corners(self, margin: float, bottom: float) -> np.ndarray:
        """Grow the envelope, and carry its widest outline straight down."""
        mesh = self.head.mesh
        points = 1000 * mesh.vertices + margin * mesh.normals
        return _add_shadow(points[points[:, 2] > 1000 * self.head.floor - 15], bottom)

    def _inflate(self, margin: float, bottom: float) -> Manifold:
        return Manifold.hull_points(self._list_corners(margin, bottom))

    def _sweep_bumps(self) -> list[Manifold]:
        """Give the paths of ears and faces, where they stand out of the envelope."""
        head, paths = self.head, []
        lowest = min(self._bottom, self._slot[1]) - 20
        margin = 1000 * head.room + self.free
        steps = spiral_directions(20, -1)
        steps *= margin / -ConvexHull(steps).equations[:, 3].max()  # to hold a ball
        for shape, lift in zip(head.shapes, head.group.all_lifts, strict=True):
            points, triangles = shape.mesh.vertices + lift, shape.mesh.triangles
            is_high = 1000 * points[triangles, 2].max(axis=1) > lowest
            is_out = head.mesh.nearest(points).distance > -head.room - SPARE / 1000
            triangles = triangles[is_high & is_out[triangles].any(axis=1)]
            cells = np.floor(points[triangles].mean(axis=1) / 0.02)
            clusters = np.unique(cells, axis=0, return_inverse=True)[1]
            for cluster in np.unique(clusters):
                corners = 1000 * points[np.unique(triangles[clusters == cluster])]
                grown = (corners[:, None] + steps).reshape(-1, 3)
                paths.append(Manifold.hull_points(_add_shadow(grown, -FAR)))
        return paths


def _add_shadow(points: np.ndarray, bottom: float) -> np.ndarray:
    return np.vstack([points, np.c_[points[:, :2], np.full(len(points), bottom)]])


def _resample(loop: np.ndarray, step: float) -> np.ndarray:
    """Space points evenly along a closed polygon."""
    loop = np.vstack([loop, loop[:1]])
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(loop, axis=0), axis=1))]
    wanted = np.linspace(0, lengths[-1], 2 * round(lengths[-1] / step / 2), False)
    return np.transpose([np.interp(wanted, lengths, column) for column in loop.T])
