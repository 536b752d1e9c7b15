"""The shapes of sampling volumes, as smooth maps that an optimiser can move on.

A place is a direction from the region's centre, and a level from 0 on the inner wall
to 1 on the outer.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy import ndimage

from ..head.anatomy import Anatomy
from ..head.envelope import Envelope, Group, read_group
from ..head.shape import LOWEST_RAY, HeadShape
from ..physics.points import normalize, unit_vectors
from ..sensors.info import spherical_head_shape
from .idealized import OPENING, SKIRT_HEIGHT, sample_helmet, sample_helmet_rim
from .spreading import spread_over

if TYPE_CHECKING:
    from scipy.interpolate import PchipInterpolator

# A point this far (m) outside a wall is on it, as after a FIF file's rounding.
TOLERANCE = 1e-6
_MAP_SIZE, _N_AZIMUTHS = 81, 180


class Region(ABC):
    """The space between two walls around a centre."""

    center: np.ndarray
    radius: float  # roughly, of the inner wall
    anatomy: Anatomy | None = None

    def __init__(self, inner: float, outer: float) -> None:
        self.inner, self.thickness = inner, outer - inner

    @abstractmethod
    def locate(self, directions: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Give the position, the normal and the margin to the rim (m): 7 columns."""

    @abstractmethod
    def measure_depth(self, positions: np.ndarray) -> np.ndarray:
        """Measure how far positions are beyond the inner wall, in m."""

    @abstractmethod
    def is_within_rim(self, positions: np.ndarray) -> np.ndarray:
        """Tell which positions the rim allows."""

    @abstractmethod
    def sample(self, level: float, n_wall: int, n_rim: int) -> np.ndarray:
        """Spread about so many points over a shell, and along its rim."""

    @abstractmethod
    def spread(self, count: int) -> np.ndarray:
        """Spread sensors evenly over the inner wall."""

    @abstractmethod
    def digitize(self, positions: np.ndarray) -> mne.channels.DigMontage:
        """Make the head shape of an array in this region."""

    def snap(self, directions: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Give exact positions and normals, where ``locate`` is an approximation."""
        return self.locate(directions, levels)[:, :6]

    def contains(self, positions: np.ndarray) -> np.ndarray:
        """Tell which positions are in the region."""
        off_middle = np.abs(self.measure_depth(positions) - self.thickness / 2)
        return (off_middle <= self.thickness / 2 + TOLERANCE) & self.is_within_rim(
            positions
        )

    def chart(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the directions and the nearest levels of positions."""
        levels = self.measure_depth(positions) / (self.thickness or np.inf)
        return normalize(positions - self.center), np.clip(levels, 0, 1)


class HelmetRegion(Region):
    """Between two helmets of Zhdanov et al. (2023), of the given radii."""

    def __init__(self, inner: float, outer: float) -> None:
        super().__init__(inner, outer)
        self.center, self.radius = np.zeros(3), inner

    def locate(self, directions: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Give the position, the normal and the margin to the rim (m): 7 columns."""
        outward = self._from_axis(directions)
        lengths = np.linalg.norm(outward, axis=1, keepdims=True)
        radii = self.inner + self.thickness * levels[:, None]
        positions = radii * directions / lengths
        return np.c_[positions, outward / lengths, self._measure_margin(positions)]

    def measure_depth(self, positions: np.ndarray) -> np.ndarray:
        """Measure how far positions are beyond the inner wall, in m."""
        return np.linalg.norm(self._from_axis(positions), axis=1) - self.inner

    def is_within_rim(self, positions: np.ndarray) -> np.ndarray:
        """Tell which positions are above the hem and clear of the opening."""
        return self._measure_margin(positions) >= -TOLERANCE

    def sample(self, level: float, n_wall: int, n_rim: int) -> np.ndarray:
        """Spread so many points over a shell, and along its rim."""
        radius = self.inner + level * self.thickness
        rim = sample_helmet_rim(n_rim // 4, radius)
        return np.vstack([sample_helmet(n_wall, radius)[0], rim])

    def spread(self, count: int) -> np.ndarray:
        """Spread sensors evenly over the inner wall."""
        return sample_helmet(count, self.inner)[0]

    def digitize(self, positions: np.ndarray) -> mne.channels.DigMontage:
        """Make a spherical head about the origin."""
        return spherical_head_shape(self.center, positions)

    @staticmethod
    def _from_axis(points: np.ndarray) -> np.ndarray:
        return np.c_[points[:, :2], np.maximum(points[:, 2], 0)]

    @staticmethod
    def _measure_margin(positions: np.ndarray) -> np.ndarray:
        x, y, z = positions.T
        beside = np.abs(x) * np.sin(OPENING[0]) - y * np.cos(OPENING[0])
        return np.minimum(z + SKIRT_HEIGHT, np.maximum(z, beside))


class ScalpRegion(Region):
    """Over the cap of a head, between the given offsets from the scalp."""

    def __init__(self, head: HeadShape, inner: float, outer: float) -> None:
        super().__init__(inner, outer)
        self.head, self.anatomy = head, head.anatomy
        self.center, self.radius = head.center, head.radius + inner

    def locate(self, directions: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Give the position, the normal and the margin to the rim (m): 7 columns."""
        polar = np.arctan2(np.hypot(*directions[:, :2].T), directions[:, 2])
        azimuth = np.arctan2(directions[:, 1], directions[:, 0])
        flat = (
            polar / np.arccos(LOWEST_RAY) * np.array([np.cos(azimuth), np.sin(azimuth)])
        )
        cells = (flat + 1) * (_MAP_SIZE - 1) / 2
        near, far, *normal = (
            ndimage.map_coordinates(table, cells, mode="mirror", prefilter=False)
            for table in self._wall_maps
        )
        lengths = near + levels * (far - near)
        rims = self._rim_curves(azimuth % (2 * np.pi))
        steps = np.arange(rims.shape[1])
        shares = 1 - np.abs(np.clip(levels, 0, 1)[:, None] * steps[-1] - steps)
        rim = np.sum(rims * np.maximum(shares, 0), axis=1)
        positions = self.center + lengths[:, None] * directions
        return np.c_[
            positions, normalize(np.transpose(normal)), (rim - polar) * lengths
        ]

    def snap(self, directions: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Give positions exactly between the walls, and the scalp's own normals."""
        positions = self.head.wall(directions, self.inner)
        if self.thickness:
            far = self.head.wall(directions, self.inner + self.thickness)
            positions += levels[:, None] * (far - positions)
        return np.c_[positions, self.head.mesh.nearest(positions).normal]

    def measure_depth(self, positions: np.ndarray) -> np.ndarray:
        """Measure how far positions are beyond the inner wall, in m."""
        return self.head.mesh.nearest(positions).distance - self.inner

    def is_within_rim(self, positions: np.ndarray) -> np.ndarray:
        """Tell which positions are over the cap."""
        return self.head.is_over_cap(positions)

    def sample(self, level: float, n_wall: int, n_rim: int) -> np.ndarray:
        """Sample a shell by so many rays, of which some miss the cap, and its rim."""
        offset = self.inner + level * self.thickness
        azimuths = np.linspace(0, 2 * np.pi, n_rim, endpoint=False)
        rim = unit_vectors(self._find_rim(offset, azimuths), azimuths)
        wall = self.head.sample_cap(offset, n_wall).points
        return np.vstack([wall, self.head.wall(rim, offset)])

    def spread(self, count: int) -> np.ndarray:
        """Spread sensors evenly over the inner wall."""
        return spread_over(self.head, self.inner, count)

    def enclose(self, inset: float, offset: float, is_symmetric: bool) -> "ScalpRegion":
        """Stand the walls on the heads' envelope, no nearer to it than an offset."""
        head = Envelope(self.group, self.head.rim, inset, is_symmetric)
        walls = (self.inner, self.inner + self.thickness)
        return ScalpRegion(head, *(max(wall, offset) for wall in walls))

    @property
    def group(self) -> Group:
        """The heads that the walls stand on."""
        head = self.head
        return head.group if isinstance(head, Envelope) else read_group(head.anatomy)

    def digitize(self, positions: np.ndarray) -> mne.channels.DigMontage:
        """Digitise the head."""
        return self.head.digitize()

    def _find_rim(self, offset: float, azimuths: np.ndarray) -> np.ndarray:
        """Find the heights of the directions to the cap's edge, by bisection."""
        over, beyond = np.ones_like(azimuths), np.full_like(azimuths, LOWEST_RAY)
        for _ in range(11):
            middle = (over + beyond) / 2
            wall = self.head.wall(unit_vectors(middle, azimuths), offset)
            is_over = self.head.is_over_cap(wall)
            over[is_over], beyond[~is_over] = middle[is_over], middle[~is_over]
        return over

    @cached_property
    def _wall_maps(self) -> list[np.ndarray]:
        """Splines of the two walls' distances and of the normal, on a flat map."""
        x, y = np.mgrid[-1 : 1 : _MAP_SIZE * 1j, -1 : 1 : _MAP_SIZE * 1j].reshape(2, -1)
        polar = np.minimum(np.hypot(x, y), 1) * np.arccos(LOWEST_RAY)
        directions = unit_vectors(np.cos(polar), np.arctan2(y, x))
        near = far = self.head.wall(directions, self.inner)
        if self.thickness:
            far = self.head.wall(directions, self.inner + self.thickness)
        lengths = np.linalg.norm(np.array([near, far]) - self.center, axis=2)
        tables = np.vstack([lengths, self.head.mesh.nearest(near).normal.T])
        return [ndimage.spline_filter(t.reshape(_MAP_SIZE, -1)) for t in tables]

    @cached_property
    def _rim_curves(self) -> "PchipInterpolator":
        """The polar angle of the rim by azimuth, at some levels.

        Corners would stall a line search, and a plain spline overshoots at the ears.
        """
        from scipy.interpolate import PchipInterpolator

        azimuths = np.linspace(0, 2 * np.pi, _N_AZIMUTHS + 1)
        offsets = self.inner + np.linspace(
            0, self.thickness, 5 if self.thickness else 1
        )
        angles = np.arccos([self._find_rim(offset, azimuths) for offset in offsets])
        return PchipInterpolator(azimuths, angles.T)
