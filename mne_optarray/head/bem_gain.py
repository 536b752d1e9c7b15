"""The lead field of MNE's one-layer BEM solution.

The formulas are MNE's, arranged as matrix products so that they are quick without a
compiler.
"""

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform

from ..physics.dipoles import dipole_fields, weighted_potentials
from ..physics.mesh import Mesh
from ..sensors.geometry import Geometry
from .anatomy import Anatomy

_SOURCES_PER_BLOCK = 2048


def read_bem_mesh(anatomy: Anatomy) -> Mesh:
    """Put the BEM's surface in the head frame."""
    surface = anatomy.bem["surfs"][0]
    vertices = apply_trans(invert_transform(anatomy.trans), surface["rr"])
    return Mesh(vertices, surface["tris"])


def compute_bem_gain(
    geometry: Geometry, sources: np.ndarray, skull: Mesh, bem: mne.bem.ConductorModel
) -> np.ndarray:
    """Compute the gain for dipoles along x, y and z: channels by 3 n_sources."""
    coils = (geometry.points, geometry.weighted_normals, geometry.bounds)
    # Volume currents act as dipoles normal to the surface, of strength -sigma V dA.
    areas = skull.vertex_areas
    per_potential = -np.sum(dipole_fields(skull.vertices, *coils) * areas, axis=2)
    # The solution turns twice the unbounded potential into V, and sigma cancels.
    weights = 2 * per_potential @ bem["solution"]
    gain = np.empty((len(geometry), len(sources), 3))
    for start in range(0, len(sources), _SOURCES_PER_BLOCK):
        block = slice(start, start + _SOURCES_PER_BLOCK)
        gain[:, block] = dipole_fields(sources[block], *coils)
        gain[:, block] += weighted_potentials(sources[block], skull.vertices, weights)
    return gain.reshape(len(geometry), -1)
