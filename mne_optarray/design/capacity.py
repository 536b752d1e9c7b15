"""Information capacity as a goal.

A BEM is too slow to solve at every step. Outside the head, the brain's field is that
of magnetic charges on the inner skull, so these are fitted to the BEM once.
"""

import mne
import numpy as np
from scipy.spatial.distance import cdist

from ..arrays.regions import Region
from ..checks import check_field, check_moment
from ..head.anatomy import Anatomy
from ..head.bem_gain import read_bem_meshes
from ..head.forward import make_brain_forward
from ..metrics.sensitivity.capacity import TOTAL_MOMENT, count_bits
from ..physics.points import normalize, tangent_axes
from ..physics.subspaces import principal_axes
from ..sensors.gain import Label, find_label_sources, read_gain
from ..sensors.info import build_info
from .goals import Slope

# The first vertices of a subdivided icosahedron are those of the coarser one.
_N_CHARGES, _CHARGE_DEPTH = 642, 0.006


def scale_signal(
    forward: mne.Forward,
    region: Label | None,
    source_std: float | None,
    noise_std: float,
) -> np.ndarray:
    """Give the field of each source of interest, in units of the noise."""
    gain = read_gain(forward)[1]
    if source_std is None:
        source_std = TOTAL_MOMENT / np.sqrt(gain.shape[1])
    ratio = check_moment(source_std, "source_std")
    ratio /= check_field(noise_std, "noise_std")
    if region is not None:
        chosen = find_label_sources(region, forward["src"])
        gain = gain[:, np.repeat(chosen, gain.shape[1] // len(chosen))]
    return ratio * gain


class CapacityGoal:
    """The information capacity of point sensors anywhere in a space."""

    def __init__(
        self,
        space: Region,
        anatomy: Anatomy,
        extra: np.ndarray,
        region: Label | None,
        source_std: float | None,
        noise_std: float,
    ) -> None:
        skull = read_bem_meshes(anatomy.bem, anatomy.trans)[-1]
        self._charges = (skull.vertices - _CHARGE_DEPTH * skull.normals)[:_N_CHARGES]
        positions, axes = _place_probes(space, extra)
        info = build_info(positions, axes, None, "point")
        info["dev_head_t"] = mne.transforms.Transform("meg", "head")
        signal = scale_signal(
            make_brain_forward(info, anatomy), region, source_std, noise_std
        )
        readings = self._read(positions, axes[:, None])[0][:, 0]
        fields, singular, charges = np.linalg.svd(readings, full_matrices=False)
        rank = np.sum(singular > 1e-7 * singular[0])
        fitted = fields[:, :rank].T @ signal
        # Modes that no probe sees above a hundredth of the noise add nothing.
        strengths, modes = principal_axes(fitted @ fitted.T)
        kept = strengths > min(1e-4, 1e-4 * strengths[-1])
        modes = modes[:, kept] * np.sqrt(strengths[kept])
        self._modes = charges[:rank].T / singular[:rank] @ modes

    def measure(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the capacity in bits a sample."""
        readings = self._read(positions, axes)[0]
        return count_bits(readings.reshape(-1, _N_CHARGES) @ self._modes)

    def review(self, positions: np.ndarray, axes: np.ndarray) -> float:
        """Give the negative capacity."""
        return -self.measure(positions, axes)

    def differentiate(
        self, positions: np.ndarray, axes: np.ndarray, sharpness: float
    ) -> Slope:
        """Give the negative logarithm of the capacity, and its gradients."""
        readings, cubes, squares = self._read(positions, axes)
        signal = readings.reshape(-1, _N_CHARGES) @ self._modes
        gram = signal @ signal.T + np.eye(len(signal))
        information = np.linalg.slogdet(gram)[1]
        pull = np.linalg.solve(gram, signal) @ self._modes.T * (-2 / information)
        pull = pull.reshape(readings.shape)
        near = pull * cubes[:, None]
        by_axes = (
            near.sum(axis=2)[..., None] * positions[:, None] - near @ self._charges
        )
        radial = -3 * np.sum(pull * readings, axis=1) / squares
        by_points = radial.sum(axis=1)[:, None] * positions - radial @ self._charges
        by_points += np.einsum("sa,sax->sx", near.sum(axis=2), axes)
        return float(-np.log(information)), by_points, by_axes

    def _read(
        self, positions: np.ndarray, axes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give each channel's reading of each charge, 1 / distance^3 and distance^2."""
        squares = cdist(positions, self._charges, "sqeuclidean")
        cubes = 1 / (squares * np.sqrt(squares))
        along = (
            np.sum(axes * positions[:, None], axis=2)[..., None]
            - axes @ self._charges.T
        )
        return along * cubes[:, None], cubes, squares


def _place_probes(space: Region, extra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Place channels that fix the field in the space, and at some extra points."""
    points = np.vstack([space.sample(0.0, 1500, 300), np.repeat(extra, 3, axis=0)])
    if space.thickness:
        points = np.vstack([points, space.sample(0.3, 150, 32)])
    # Neighbouring probes take turns at the three axes of a tilted frame.
    normals = normalize(points - space.center)
    level, uphill = tangent_axes(normals)
    turns = 2 * np.pi / 3 * np.arange(len(points))[:, None]
    return points, normalize(normals + np.cos(turns) * level + np.sin(turns) * uphill)
