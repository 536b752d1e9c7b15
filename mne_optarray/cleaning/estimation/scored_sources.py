"""What a filter does to single sources: their SNR, and where a dipole fit puts them."""

from typing import NamedTuple

import numpy as np

from ...physics.dipoles import sphere_fields
from ...physics.points import normalize, tangent_axes
from ...sensors.geometry import shrink_cells
from ..brain import BrainModel
from .scene import Scene

_N_DIPOLES, _N_FIELDS, _STEP = 100, 80, 1e-4
# A sphere is all but silent within this distance (m) of its centre.
_SILENT = 0.02
# SSS may move the median source this far (m). See the manual for how it was set.
MOST_DISPLACEMENT = 0.00035


class ScoredSources(NamedTuple):
    """Sources all over the brain. All fields are weighted, as the scene's are."""

    fields: np.ndarray  # of the head model's sources at 10 nA m, as columns
    dipoles: np.ndarray  # of dipoles in a sphere, as columns
    # From a change in a dipole's field to that in its fitted place (3) and size (1).
    fits: np.ndarray
    # Of the fit, over the channels' noise: (n_dipoles, n_channels, 5).
    jacobian: np.ndarray

    def ignore(self, removed: np.ndarray, std: np.ndarray) -> "ScoredSources":
        """Give fits that allow for a projector, of orthonormal, whitened patterns."""
        seen = self.jacobian - removed @ (removed.T @ self.jacobian)
        sizes = np.linalg.norm(seen, axis=1, keepdims=True)
        seen = seen / sizes
        fits = np.linalg.solve(seen.mT @ seen + 1e-12 * np.eye(5), seen.mT) / sizes.mT
        return self._replace(fits=fits[:, :4] / std.T)

    def measure_displacement(self, filtered: np.ndarray) -> float:
        """Give the median shift of a fit that does not know of the filter, in m."""
        changes = np.einsum("pkc,cp->pk", self.fits, filtered - self.dipoles)
        sizes = np.maximum(1 + changes[:, 3], 0.05)
        return float(np.median(np.linalg.norm(changes[:, :3], axis=1) / sizes))


def choose_scored_sources(
    model: BrainModel, scene: Scene, projector: np.ndarray
) -> ScoredSources:
    """Linearise dipole fits that weigh each channel by its own noise."""
    weights, center = scene.weights, model.sources.mean(axis=0)
    geometry = shrink_cells(model.geometry)
    places = model.sources - center
    depths = np.linalg.norm(places, axis=1)
    places = (
        places[depths >= _SILENT] if depths.max() >= _SILENT else _SILENT * np.eye(3)
    )
    places = places[:: -(-len(places) // _N_DIPOLES)]
    shifts = _STEP * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    coils = (geometry.points - center, geometry.weighted_normals, geometry.bounds)
    gains = sphere_fields((places[:, None] + shifts).reshape(-1, 3), *coils)
    gains = np.tensordot(weights[:, None] * projector, gains, 1)
    gains = gains.reshape(len(gains), len(places), len(shifts), 3)
    moments = np.array(tangent_axes(normalize(places)))
    moments[:, ::2] = moments[::-1, ::2].copy()  # every other dipole lies the other way
    own = np.einsum("cpsx,px->pcs", gains, moments[0])
    across = np.einsum("cpx,px->pc", gains[:, :, 0], moments[1])
    slopes = (own[..., 1:4] - own[..., 4:]) / (2 * _STEP)
    jacobian = np.concatenate([slopes, own[..., :1], across[..., None]], axis=2)
    std = np.sqrt(scene.own_variances)
    jacobian /= std[:, None]
    fits = np.linalg.pinv(jacobian)[:, :4] / std
    stride = -(-model.gain.shape[1] // _N_FIELDS)
    fields = 10e-9 * weights[:, None] * model.gain[:, :: stride + (stride % 3 == 0)]
    return ScoredSources(fields[:, fields.any(axis=0)], own[..., 0].T, fits, jacobian)
