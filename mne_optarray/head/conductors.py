"""What a forward needs that depends only on the head, kept from array to array."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger

from ..digests import digest
from ..physics.harmonics import MU_0, multipole_fields
from ..physics.mesh import Mesh
from ..physics.multipole_slopes import vector_fields
from ..physics.points import fit_sphere, normalize
from ..sensors.geometry import Geometry
from .anatomy import Anatomy, describe_anatomy
from .bem_gain import BemGain, read_bem_meshes
from .container import ForwardMould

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
        return geometry.read_sphere(sources, self.center)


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


MODELS = ("bem", "single_shell", "sphere")


@dataclass(frozen=True)
class Conductor:
    """A head model with its sources."""

    key: str
    mould: ForwardMould
    gain: BemGain | SphereGain


# Only the last head is kept: its potentials take hundreds of megabytes.
_last: list[Conductor] = []


def load_conductor(
    anatomy: Anatomy, model: str, src: mne.SourceSpaces, bem: mne.bem.ConductorModel
) -> Conductor:
    """Prepare a conductor, or reuse the last one if it is for the same head."""
    key = _name_head(model, anatomy, src, bem)
    for conductor in _last:
        if conductor.key == key:
            return conductor
    _last.clear()
    skull = read_bem_meshes(bem, anatomy.trans)[-1]
    mould = ForwardMould(anatomy.trans, _keep_sources_inside(src, skull, anatomy))
    gain: BemGain | SphereGain
    if model == "bem":
        gain = BemGain(bem, anatomy.trans, mould.sources)
    else:
        gain = (SphereGain if model == "sphere" else SingleShellGain)(
            skull, mould.sources
        )
    conductor = Conductor(key, mould, gain)
    _last[:] = [conductor]
    return conductor


def keep_sources(space: dict, is_kept: np.ndarray) -> None:
    """Thin out the sources of one source space, in place."""
    space["inuse"][space["vertno"][~is_kept]] = 0
    space.update(vertno=space["vertno"][is_kept], nuse=int(is_kept.sum()))
    if space.get("patch_inds") is not None:
        space["patch_inds"] = space["patch_inds"][is_kept]


def _name_head(
    model: str, anatomy: Anatomy, src: mne.SourceSpaces, bem: mne.bem.ConductorModel
) -> str:
    """Name a head by its content: callers can copy or edit its parts."""
    parts = [model, anatomy.trans["trans"], bem["sigma"], bem["solution"][::97]]
    parts += [surface["rr"] for surface in bem["surfs"]]
    for space in src:
        parts += [space[name][space["vertno"]] for name in ("rr", "nn")]
        names = ("vertno", "type", "coord_frame", "np", "subject_his_id", "patch_inds")
        parts += [space.get(name) for name in names]
    return digest(
        *(p if isinstance(p, np.ndarray) else repr(p).encode() for p in parts)
    )


def _keep_sources_inside(
    src: mne.SourceSpaces, skull: Mesh, anatomy: Anatomy
) -> mne.SourceSpaces:
    src = src.copy()
    n_given = sum(space["nuse"] for space in src)
    for space in src:
        points = space["rr"][space["vertno"]]
        if space["coord_frame"] == FIFF.FIFFV_COORD_MRI:
            points = apply_trans(invert_transform(anatomy.trans), points)
        inside = skull.nearest(points).distance < 0
        # A skull's base can fold over itself, so no source goes on that test alone.
        inside[~inside] = skull.encloses(points[~inside])
        keep_sources(space, inside)
    n_kept = sum(space["nuse"] for space in src)
    if not n_kept:
        raise ValueError(
            f"No source lies inside the skull of {describe_anatomy(anatomy)}. Check "
            "that src belongs to this head and is in metres."
        )
    if n_kept < n_given:
        logger.info(f"Left out {n_given - n_kept} source(s) outside the inner skull")
    return src
