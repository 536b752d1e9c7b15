"""The space that a rigid helmet must leave free, for one head or a group."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from scipy.spatial import ConvexHull

from ..physics.mesh import Mesh, list_edges, make_icosphere
from .anatomy import Anatomy, describe_anatomy
from .shape import HeadShape
from .wearers import Wearers, sort_heads

Heads: TypeAlias = Anatomy | Sequence[Anatomy] | Wearers | None

# The thickness (m) of the ledge under a sensor's tip.
LEDGE = 0.001
# A real ear reaches from and to these Y, and up to this Z, in the head frame, in m. It
# is an adult's, with room for the helmet's edge, as a child's is little smaller.
_EAR_BACK, _EAR_FRONT, _EAR_TOP = -0.044, 0.010, 0.038
# The envelope goes this far (m) below the brain, and stands this far off the scalp.
_SKIRT, _MARGIN = 0.07, 0.0003


class Group(NamedTuple):
    """Heads that share a helmet, from the smallest to the largest.

    The helmet is in the largest one's frame. Each other rises in it by its lift, until
    their crowns are level.
    """

    heads: tuple[Anatomy, ...]
    lifts: np.ndarray  # a row for each head, in m
    wearers: Wearers | None = None  # if a helmet is to leave them room

    @property
    def anatomy(self) -> Heads:
        """The argument that gives this group."""
        return self.wearers or self.heads

    @property
    def all_heads(self) -> tuple[Anatomy, ...]:
        """The heads, and then any larger ones that must only fit."""
        return self.heads + (self.wearers.larger if self.wearers else ())

    @property
    def all_lifts(self) -> np.ndarray:
        """The lifts of all those."""
        return _find_lifts(self.all_heads, self.largest)

    @property
    def largest(self) -> Anatomy:
        """The head with the greatest circumference."""
        return self.heads[-1]

    @property
    def typical(self) -> int:
        """The place of the head of middle size."""
        return len(self.heads) // 2

    def describe(self) -> str:
        """Name the heads."""
        return "; ".join(map(describe_anatomy, self.heads))

    def put_on(self, info: mne.Info, index: int) -> mne.Info:
        """Move a helmet from the largest head to one of the group."""
        info = info.copy()
        info["dev_head_t"]["trans"][:3, 3] -= self.lifts[index]
        return info


def read_group(anatomy: Heads) -> Group:
    """Check an ``anatomy`` argument that may list several heads."""
    wearers = anatomy if isinstance(anatomy, Wearers) else None
    heads = anatomy.heads if isinstance(anatomy, Wearers) else sort_heads(anatomy)
    return Group(heads, _find_lifts(heads, heads[-1]), wearers)


def _find_lifts(heads: Sequence[Anatomy], level: Anatomy) -> np.ndarray:
    crown, *crowns = (head.scalp["rr"][:, 2].max() for head in (level, *heads))
    return np.c_[np.zeros((len(heads), 2)), crown - np.array(crowns)]


class Envelope(HeadShape):
    """A smooth, convex surface around some heads, which never narrows downward.

    A flat housing can stand on it, and a helmet around it lifts straight off. With an
    ``inset``, the cap keeps that far from the face and the ears.
    """

    def __init__(
        self, group: Group, rim: str, inset: float = 0.0, is_symmetric: bool = False
    ) -> None:
        super().__init__(group.largest, rim)
        self.group, self._inset = group, inset
        self.shapes = [HeadShape(head, rim) for head in group.all_heads]
        self.center = self.center * [not is_symmetric, 1, 1]
        points = self._list_cap_vertices()
        if is_symmetric and self.room:  # it must hold the envelope of the printed shell
            points = _wrap(
                points, self.shapes[len(group.heads) - 1].center, self.floor
            ).vertices
            points = points[points[:, 2] > self.floor - _SKIRT / 4]
        if is_symmetric:
            points = np.vstack([points, points * [-1, 1, 1]])
        self.mesh = _wrap(points, self.center, self.floor)
        if self.room:
            grown = self.mesh.vertices + self.room * self.mesh.normals
            self.mesh = Mesh(grown, self.mesh.triangles)

    @property
    def room(self) -> float:
        """How far it stands off the heads, for hair and a holder's ledge, in m."""
        return self.group.wearers.hair + LEDGE if self.group.wearers else 0.0

    @property
    def ear_front(self) -> float:
        """The Y at which the openings for the ears end."""
        fronts = [shape.ear_front for shape in self.shapes]
        return max(*fronts, _EAR_FRONT if self.room else 0.0)

    def find_rim(self, y: np.ndarray) -> np.ndarray:
        """Give the height of the cap's edge, which clears every head's face."""
        if not self._inset:
            return self._find_highest(HeadShape.find_rim, y)
        steps = np.linspace(-self._inset, self._inset, 21)
        rises = np.sqrt(np.maximum(self._inset**2 - steps**2, 0))
        return np.max(self.find_openings(y[:, None] + steps) + rises, axis=1)

    def find_openings(self, y: np.ndarray) -> np.ndarray:
        """Give the height of the edge that leaves every face and ear free."""
        heights = self._find_highest(HeadShape.find_openings, y)
        if not self.room:
            return heights
        # The template's ears are smoothed away, so real ones get an arch of their own.
        across = np.abs((2 * y - _EAR_BACK - _EAR_FRONT) / (_EAR_FRONT - _EAR_BACK))
        arch = _EAR_TOP * np.maximum(1 - across**3, 0) ** (1 / 3)
        return np.where(
            across < 1, np.maximum(heights, arch + self.group.lifts.max()), heights
        )

    def digitize(self) -> mne.channels.DigMontage:
        """Digitise the largest head."""
        return self.shapes[len(self.group.heads) - 1].digitize()

    def _find_highest(self, find: Callable, y: np.ndarray) -> np.ndarray:
        pairs = zip(self.shapes, self.group.all_lifts[:, 2], strict=True)
        return np.max([find(shape, y) + lift for shape, lift in pairs], axis=0)

    def _list_cap_vertices(self) -> np.ndarray:
        """List each scalp's vertices under the cap, and their neighbours."""
        found = []
        for shape, lift in zip(self.shapes, self.group.all_lifts, strict=True):
            points, triangles = shape.mesh.vertices + lift, shape.mesh.triangles
            _, y, z = points.T
            rim = self.find_openings(y) if self.room else self.find_rim(y)
            # A shell reaches below its sensors, where a neck can flare.
            lowest = self.floor - _SKIRT / 4 if self.room else self.floor
            is_under = (z >= lowest) & (z >= rim)
            found.append(points[np.unique(triangles[is_under[triangles].any(axis=1)])])
        return np.vstack(found)


def choose_surface(group: Group, rim: str, inset: float = 0.0) -> HeadShape:
    """Give the scalp itself, unless the array must be rigid."""
    if len(group.heads) == 1 and not (inset or group.wearers):
        return HeadShape(group.largest, rim)
    return Envelope(group, rim, inset)


def _wrap(points: np.ndarray, center: np.ndarray, floor: float) -> Mesh:
    """Sample the hull of a cloud and its shadow evenly, and round off its creases."""
    bottom = np.c_[points[:, :2], np.full(len(points), floor - _SKIRT)]
    points = np.vstack([points, bottom])
    rays, triangles = make_icosphere(4)
    first, second = list_edges(triangles).T
    planes = ConvexHull(points - center).equations
    hull = 1 / np.max(rays @ (planes[:, :3] / -planes[:, 3:]).T, axis=1)

    def smooth(values: np.ndarray, count: int) -> np.ndarray:
        for _ in range(count):
            values = (
                values + np.bincount(first, values[second]) / np.bincount(first)
            ) / 2
        return values

    rounded = smooth(hull, 4)
    cut = hull - rounded
    np.maximum.at(cut, first, cut[second])
    rounded += smooth(cut, 4)
    matters = center[2] + hull * rays[:, 2] > floor - _SKIRT / 4
    rounded += max((hull - rounded)[matters].max(), 0) + _MARGIN
    return Mesh(center + rounded[:, None] * rays, triangles)
