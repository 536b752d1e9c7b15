"""The lead fields of a sphere, and of a sphere corrected to the shape of the skull."""

import numpy as np

from ..physics.dipoles import sphere_fields
from ..physics.harmonics import MU_0, multipole_fields
from ..physics.mesh import Mesh
from ..physics.multipole_slopes import vector_fields
from ..physics.points import fit_sphere, normalize
from ..sensors.geometry import Geometry

SHELL_ORDER = 20


class SphereGain:
    """The gain of some sources in a sphere concentric with the inner skull's."""

    def __init__(self, skull: Mesh, sources: np.ndarray) -> None:
        self.center = fit_sphere(skull.vertices)[0]
        self._sources = sources

    def compute(self, geometry: Geometry) -> np.ndarray:
        """Compute the gain for dipoles along x, y and z: (n_channels, n_sources, 3)."""
        return self._compute_at(self._sources, geometry)

    def _compute_at(self, sources: np.ndarray, geometry: Geometry) -> np.ndarray:
        coils = (
            geometry.points - self.center,
            geometry.weighted_normals,
            geometry.bounds,
        )
        return sphere_fields(sources - self.center, *coils)


class SingleShellGain(SphereGain):
    """Nolte's (2003) corrected sphere.

    A channel's lead field is that of the sphere, less the gradient of a harmonic
    function that is fitted so that no current crosses the inner skull.
    """

    def __init__(self, skull: Mesh, sources: np.ndarray) -> None:
        super().__init__(skull, sources)
        self._vertices = skull.vertices
        # Each vertex counts by its area.
        areas = np.linalg.norm(skull.vertex_areas, axis=1, keepdims=True)
        self._normals = np.sqrt(areas) * _estimate_normals(skull)
        order = min(SHELL_ORDER, int(np.sqrt(len(areas) / 3)) - 1)
        scale = np.linalg.norm(skull.vertices - self.center, axis=1).max()
        on_skull = (skull.vertices - self.center) / scale
        crossing = multipole_fields(on_skull, self._normals / MU_0, 0, order)
        self._fit = np.linalg.pinv(crossing, rcond=1e-10).T
        blocks = np.array_split(
            (sources - self.center) / scale, len(sources) // 500 + 1
        )
        gradients = np.concatenate([vector_fields(block, 0, order) for block in blocks])
        self._gradients = gradients.reshape(3 * len(sources), -1).T

    def compute(self, geometry: Geometry) -> np.ndarray:
        """Compute the gain for dipoles along x, y and z: (n_channels, n_sources, 3)."""
        on_skull = self._compute_at(self._vertices, geometry)
        coefficients = np.einsum("cvx,vx->cv", on_skull, self._normals) @ self._fit
        gain = super().compute(geometry)
        gain -= (coefficients @ self._gradients).reshape(gain.shape)
        return gain


def _estimate_normals(mesh: Mesh) -> np.ndarray:
    """Weigh the triangles at each vertex so that a sphere's normals come out exact."""
    corners = mesh.vertices[mesh.triangles]
    edges = [np.roll(corners, shift, axis=1) - corners for shift in (-1, 1)]
    ahead, behind = (edge / np.sum(edge**2, axis=2, keepdims=True) for edge in edges)
    sums = np.zeros_like(mesh.vertices)
    np.add.at(sums, mesh.triangles, np.cross(ahead, behind))
    return normalize(sums)
