"""The lead field of MNE's BEM solution.

The formulas are MNE's, arranged as matrix products so that they are quick without a
compiler. The potentials of the sources are kept from the second array on, as they take
hundreds of megabytes, and a cleaning has one array.
"""

import mne
import numpy as np
from mne.transforms import Transform, apply_trans, invert_transform

from ..digests import digest
from ..physics.dipoles import dipole_potentials, single_dipole_fields
from ..physics.mesh import Mesh
from ..sensors.geometry import Geometry
from ..threads import map_threads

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
        self._kept: dict[int, np.ndarray] = {}
        self._is_reused = False

    def weigh(self, geometry: Geometry) -> np.ndarray:
        """Give the map from a source's unbounded potentials to its secondary field."""
        coils = (geometry.points, geometry.weighted_normals, geometry.bounds)
        key = digest(*coils, self.vertices, self._source_factors, self._solution[::97])
        if (weights := _last_weights.get(key)) is None:
            _last_weights.clear()
            _last_weights[key] = weights = self._compute_weights(coils)
        return weights

    def _compute_weights(
        self, coils: tuple[np.ndarray, np.ndarray, np.ndarray]
    ) -> np.ndarray:
        def read(rows: np.ndarray) -> np.ndarray:
            fields = single_dipole_fields(self.vertices[rows], *coils)
            return np.einsum("cxv,vx->cv", fields, self._currents[rows])

        weights = np.hstack(
            map_threads(read, np.array_split(range(len(self.vertices)), 2))
        )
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

        def fill(start: int) -> None:
            block = slice(start, start + _SOURCES_PER_BLOCK)
            fields = single_dipole_fields(self._sources[block], *coils)
            fields += (weights @ self._get_potentials(start)).reshape(fields.shape)
            gain[:, block] = fields.mT

        map_threads(fill, range(0, len(self._sources), _SOURCES_PER_BLOCK))
        self._is_reused = True
        return gain

    def _get_potentials(self, start: int) -> np.ndarray:
        if (potentials := self._kept.get(start)) is None:
            sources = self._sources[start : start + _SOURCES_PER_BLOCK]
            potentials = dipole_potentials(sources, self.vertices)
            potentials = potentials.reshape(len(self.vertices), -1)
            n_bytes = 12 * len(self.vertices) * (start + _SOURCES_PER_BLOCK)
            if self._is_reused and n_bytes <= MOST_KEPT:
                self._kept[start] = potentials
        return potentials
