"""The outside of a head: its sphere, where sensors may go, and gaps to it."""

from typing import NamedTuple

import mne
import numpy as np

from ..checks import check_choice
from ..physics.mesh import Mesh
from ..physics.points import fit_sphere, normalize, spiral_directions
from ..sensors.geometry import Geometry
from .anatomy import Anatomy, describe_anatomy, resolve_anatomy

# Landmarks in the head frame, in radii of the scalp's sphere (9.9 cm in fsaverage).
_BROW_Y, _BROW_Z = 1.1, 0.25
_EAR_Y, _EAR_HALF_WIDTH, _EAR_TOP = -0.12, 0.26, 0.32
# The height of a low rim from the back to the brow, as on Neuromag's and FieldLine's.
_LOW_RIM = ((-0.45, -0.38, 0.45, 0.8, _BROW_Y), (-0.6, -0.22, -0.2, 0.17, _BROW_Z))
RIMS = ("high", "low")

# No ray from the centre that dips further than this meets the cap.
LOWEST_RAY = -0.8
# A sensor placed on the scalp may round to this far (m) beneath it.
_SKIN_TOLERANCE = 1e-5


class CapSamples(NamedTuple):
    """Points over the cap, each with the scalp's normal and the area it covers."""

    points: np.ndarray
    normals: np.ndarray
    areas: np.ndarray


class HeadShape:
    """The scalp in the head frame, and the cap of it that can carry sensors."""

    def __init__(self, anatomy: Anatomy | None, rim: str = "high") -> None:
        self.rim = check_choice(rim, "rim", RIMS)
        self.anatomy = resolve_anatomy(anatomy)
        scalp = self.anatomy.scalp
        self.mesh = Mesh(scalp["rr"], scalp["tris"])
        skull = self.anatomy.inner_skull["rr"]
        self.floor = skull[:, 2].min()
        # The neck and jaw would drag the sphere away from the brain. They are cut off
        # in the MRI frame, so that the sphere does not depend on the fiducials.
        up = self.anatomy.trans["trans"][2, :3]
        self._upper = scalp["rr"][scalp["rr"] @ up >= np.min(skull @ up)]
        self.center, self.radius = fit_sphere(self._upper)

    def wall(self, directions: np.ndarray, offset: float) -> np.ndarray:
        """Follow rays from the centre to a given distance off the scalp."""
        return self.mesh.cast(self.center, directions, offset)

    def is_over_cap(self, points: np.ndarray) -> np.ndarray:
        """Tell which points are no lower than the brain and off the face and ears."""
        _, y, z = self.mesh.nearest(points).foot.T
        return (np.minimum(points[:, 2], z) >= self.floor) & (z >= self.find_rim(y))

    def find_rim(self, y: np.ndarray) -> np.ndarray:
        """Give the height of the cap's edge over the face, from back to front."""
        return self.find_openings(y) if self.rim == "high" else self._find_face(y)

    def find_openings(self, y: np.ndarray) -> np.ndarray:
        """Do the same for an edge that leaves the ears free, however low it is."""
        across = 1 - ((y / self.radius - _EAR_Y) / _EAR_HALF_WIDTH) ** 2
        ears = np.where(across > 0, _EAR_TOP * np.sqrt(np.abs(across)), -1)
        return np.maximum(self._find_face(y), self.radius * ears)

    @property
    def ear_front(self) -> float:
        """The Y at which the opening for an ear ends."""
        return self.radius * (_EAR_Y + _EAR_HALF_WIDTH)

    def _find_face(self, y: np.ndarray) -> np.ndarray:
        y = y / self.radius
        if self.rim == "low":
            return self.radius * np.interp(y, *_LOW_RIM, left=-1)
        is_ahead = y > _EAR_Y - _EAR_HALF_WIDTH
        return self.radius * np.where(
            is_ahead, _BROW_Z * np.clip(y / _BROW_Y, 0, 1), -1
        )

    def sample_cap(self, offset: float, n_rays: int) -> CapSamples:
        """Sample the wall over the cap."""
        points = self.wall(spiral_directions(n_rays, LOWEST_RAY), offset)
        points = points[self.is_over_cap(points)]
        spokes = points - self.center
        normals = self.mesh.nearest(points).normal
        slant = np.sum(normalize(spokes) * normals, axis=1)
        solid_angle = 2 * np.pi * (1 - LOWEST_RAY) / n_rays
        areas = solid_angle * np.sum(spokes**2, axis=1) / np.maximum(slant, 0.3)
        return CapSamples(points, normals, areas)

    def digitize(self) -> mne.channels.DigMontage:
        """Make fiducials and head-shape points, as if the head had been digitised."""
        axes = np.array([[-1.0, 0, 0], [0, 1, 0], [1, 0, 0]])
        left, nasion, right = self.mesh.cast(np.zeros(3), axes, 0.0)
        return mne.channels.make_dig_montage(
            nasion=nasion,
            lpa=left,
            rpa=right,
            hsp=self._upper[:: len(self._upper) // 400 + 1],
            coord_frame="head",
        )

    def find_inside(self, positions: np.ndarray) -> np.ndarray:
        """Tell which positions are under the scalp."""
        return self.mesh.nearest(positions).distance < -_SKIN_TOLERANCE

    def check_outside(self, geometry: Geometry) -> None:
        """Refuse sensors under the scalp."""
        inside = self.find_inside(geometry.positions)
        if not inside.any():
            return
        depth = -self.mesh.nearest(geometry.positions).distance.min()
        is_template = self.anatomy.subject == "fsaverage"
        cure = (
            "Use the subject's own anatomy"
            if is_template
            else "Check trans and dev_head_t"
        )
        cure += ", or seat the array anew with fit_array or --refit"
        for factor in np.arange(0.99, 0.5, -0.01):
            if not self.find_inside(geometry.positions / factor).any():
                cure += f"; the sensors clear this head scaled by {factor:.2f}"
                break
        raise ValueError(
            f"{inside.sum()} channel(s) are inside the head "
            f"({describe_anatomy(self.anatomy)}), by up to {1000 * depth:.1f} mm: "
            f"{geometry.names_where(inside)}. {cure}."
        )


def check_on_head(info: mne.Info) -> None:
    """Require a transform to the head frame."""
    if info["dev_head_t"] is None:
        raise ValueError(
            "The array is not on a head: info['dev_head_t'] is None. Seat it with "
            "fit_array(info, anatomy)."
        )
