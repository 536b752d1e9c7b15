"""The brain's field at any sensor, as that of magnetic charges on the inner skull.

A BEM is too slow to solve at every step of a design, so the charges are fitted to it
once.
"""

from collections.abc import Callable

import mne
import numpy as np
from scipy.spatial.distance import cdist

from ..arrays.regions import Region
from ..head.anatomy import Anatomy
from ..head.bem_gain import read_bem_meshes
from ..head.forward import make_brain_forward
from ..physics.points import normalize, spiral_directions, tangent_axes
from ..physics.subspaces import principal_axes
from ..sensors.info import build_info

# The first vertices of a subdivided icosahedron are those of the coarser one.
_N_CHARGES, _CHARGE_DEPTH = 642, 0.006
# So many charges, at this distance in m, give any external field up to degree 6.
_N_FAR, _FAR = 80, 1.0

PullBack = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Charges:
    """Magnetic charges at some places."""

    def __init__(self, places: np.ndarray) -> None:
        self._places = places

    def join(self, other: "Charges") -> "Charges":
        """Give these and then the others."""
        return Charges(np.vstack([self._places, other._places]))

    def read(
        self, positions: np.ndarray, axes: np.ndarray
    ) -> tuple[np.ndarray, PullBack]:
        """Give each channel's reading of each charge, and the map back for gradients.

        That map turns a gradient in the readings into those in the positions and axes.
        """
        squares = cdist(positions, self._places, "sqeuclidean")
        cubes = 1 / (squares * np.sqrt(squares))
        along = np.vecdot(axes, positions[:, None])[..., None] - axes @ self._places.T
        readings = along * cubes[:, None]

        def pull_back(pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pull = pull.reshape(readings.shape)
            near = pull * cubes[:, None]
            totals = near.sum(axis=2)
            by_axes = totals[..., None] * positions[:, None] - near @ self._places
            radial = -3 * np.sum(pull * readings, axis=1) / squares
            by_points = radial.sum(axis=1)[:, None] * positions - radial @ self._places
            return by_points + np.einsum("sa,sax->sx", totals, axes), by_axes

        return readings.reshape(-1, len(self._places)), pull_back


class ChargeFit:
    """The BEM's fields at probes all over a space, and the charges that give them."""

    def __init__(
        self, space: Region, extra: np.ndarray, anatomy: Anatomy, lift: np.ndarray
    ) -> None:
        skull = read_bem_meshes(anatomy.bem, anatomy.trans)[-1]
        places = (skull.vertices - _CHARGE_DEPTH * skull.normals)[:_N_CHARGES] + lift
        self.anatomy, self.charges, self.center = anatomy, Charges(places), space.center
        positions, axes = self._probes = _place_probes(space, extra)
        info = build_info(positions - lift, axes, None, "point")
        info["dev_head_t"] = mne.transforms.Transform("meg", "head")
        self.forward = make_brain_forward(info, anatomy)
        readings = self.charges.read(positions, axes[:, None])[0]
        fields, singular, charges = np.linalg.svd(readings, full_matrices=False)
        rank = np.sum(singular > 1e-7 * singular[0])
        self._fields = fields[:, :rank]
        self._inverse = charges[:rank].T / singular[:rank]

    def fit(self, signal: np.ndarray) -> np.ndarray:
        """Give the charges of each column of fields at the probes."""
        return self._inverse @ (self._fields.T @ signal)

    def fit_room(self, patterns: np.ndarray) -> tuple[Charges, np.ndarray]:
        """Give distant charges, and their sizes for each column of external fields."""
        far = Charges(self.center + _FAR * spiral_directions(_N_FAR, -1))
        positions, axes = self._probes
        readings = far.read(positions, axes[:, None])[0]
        return far, np.linalg.lstsq(readings, patterns, rcond=1e-9)[0]

    def fit_modes(self, signal: np.ndarray) -> np.ndarray:
        """Give the charges of fewer columns that have the same covariance."""
        fitted = self._fields.T @ signal
        # Modes that no probe sees above a hundredth of the noise add nothing.
        strengths, modes = principal_axes(fitted @ fitted.T)
        kept = strengths > min(1e-4, 1e-4 * strengths[-1])
        return self._inverse @ (modes[:, kept] * np.sqrt(strengths[kept]))


def _place_probes(space: Region, extra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Place channels that fix the field in the space, and at some extra points."""
    # With fewer, a search finds places at the rim where the fit flatters a sensor.
    points = np.vstack([space.sample(0.0, 3000, 600), np.repeat(extra, 3, axis=0)])
    if space.thickness:
        points = np.vstack([points, space.sample(0.3, 150, 32)])
    # Neighbouring probes take turns at the three axes of a tilted frame.
    normals = normalize(points - space.center)
    level, uphill = tangent_axes(normals)
    turns = 2 * np.pi / 3 * np.arange(len(points))[:, None]
    return points, normalize(normals + np.cos(turns) * level + np.sin(turns) * uphill)
