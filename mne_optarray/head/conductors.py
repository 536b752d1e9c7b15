"""What a forward needs that depends only on the head, kept from array to array."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger

from ..digests import digest
from ..physics.mesh import Mesh
from .anatomy import Anatomy, describe_anatomy
from .bem_gain import BemGain, read_bem_meshes
from .container import ForwardMould
from .shell_gain import SingleShellGain, SphereGain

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
