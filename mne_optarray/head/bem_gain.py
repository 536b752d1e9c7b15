"""The lead field of MNE's BEM solution.

The formulas are MNE's, arranged as matrix products so that they are quick without a
compiler. The potentials of the sources are computed once for all arrays.
"""

import mne
import numpy as np
from mne.transforms import Transform, apply_trans, invert_transform

from ..physics.dipoles import dipole_fields, dipole_potentials
from ..physics.mesh import Mesh
from ..sensors.geometry import Geometry
from .cache import digest

# Potentials are kept up to this many bytes; those of further sources are recomputed.
MOST_KEPT = 600e6
_SOURCES_PER_BLOCK = 1024
# Those of the last array and head, which its forward and then its slopes need.
_last_weights: dict[str, np.ndarray] = {}


def read_bem_meshes(bem: mne.bem.ConductorModel, trans: Transform) -> list[Mesh]:
    """Put a BEM's surfaces in the head frame. The inner skull comes last."""
    to_head = invert_transform(trans)
    return [Mesh(apply_trans(to_head, s["rr"]), s["tris"]) for s in bem["surfs"]]


class BemGain:
    """The gain of some sources in a BEM of any number of layers."""

    def __init__(
        self, bem: mne.bem.ConductorModel, trans: Transform, sources: np.ndarray
    ) -> None:
        meshes = read_bem_meshes(bem, trans)
        sizes = [len(mesh.vertices) for mesh in meshes]
        self.vertices = np.vstack([mesh.vertices for mesh in meshes])
        # Volume currents act as dipoles normal to a surface, of strength -sigma V dA.
        self._currents = -np.vstack([mesh.vertex_areas for mesh in meshes])
        self._currents *= np.repeat(bem["field_mult"], sizes)[:, None]
        self._source_factors = np.repeat(bem["source_mult"], sizes)
        self._solution, self._sources = bem["solution"], sources
        self._kept: list[np.ndarray] = []

    def weigh(self, geometry: Geometry) -> np.ndarray:
        """Give the map from a source's unbounded potentials to its secondary field."""
        coils = (geometry.points, geometry.weighted_normals, geometry.bounds)
        key = digest(
            [*coils, self.vertices, self._source_factors, self._solution[::97]]
        )
        if (weights := _last_weights.get(key)) is None:
            _last_weights.clear()
            _last_weights[key] = weights = self._compute_weights(coils)
        return weights

    def _compute_weights(
        self, coils: tuple[np.ndarray, np.ndarray, np.ndarray]
    ) -> np.ndarray:
        fields = dipole_fields(self.vertices, *coils)
        weights = np.einsum("cvx,vx->cv", fields, self._currents)
        weights = weights.astype(self._solution.dtype) @ self._solution
        # Single precision halves the time and the memory, for an error near 1e-6.
        return (weights * self._source_factors).astype(np.float32)

    def compute(
        self, geometry: Geometry, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Compute the gain for dipoles along x, y and z: (n_channels, n_sources, 3)."""
        coils = (geometry.points, geometry.weighted_normals, geometry.bounds)
        weights = self.weigh(geometry) if weights is None else weights
        gain = np.empty((len(geometry), len(self._sources), 3))
        for index, start in enumerate(range(0, len(self._sources), _SOURCES_PER_BLOCK)):
            block = slice(start, start + _SOURCES_PER_BLOCK)
            secondary = weights @ self._get_potentials(index, block)
            gain[:, block] = dipole_fields(self._sources[block], *coils)
            gain[:, block] += secondary.reshape(len(geometry), -1, 3)
        return gain

    def _get_potentials(self, index: int, block: slice) -> np.ndarray:
        if index < len(self._kept):
            return self._kept[index]
        potentials = dipole_potentials(self._sources[block], self.vertices)
        n_bytes = potentials.nbytes + sum(kept.nbytes for kept in self._kept)
        if index == len(self._kept) and n_bytes <= MOST_KEPT:
            self._kept = [*self._kept[:index], potentials]
        return potentials
