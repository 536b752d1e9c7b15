"""Forward models."""

import mne
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger, verbose

from ..physics.mesh import Mesh
from ..sensors.checks import check_choice
from ..sensors.geometry import read_geometry
from ..sensors.picks import pick_named
from .anatomy import Anatomy, describe_anatomy
from .bem_gain import compute_bem_gain, read_bem_mesh
from .container import build_forward
from .shape import HeadShape, check_on_head


@verbose
def make_forward(
    info: mne.Info,
    anatomy: Anatomy | None = None,
    *,
    model: str = "bem",
    src: str | mne.SourceSpaces = "cortex",
    fixed: bool = True,
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Make the lead field of an array's good MEG channels.

    Parameters
    ----------
    info : mne.Info
        The array. It needs a ``dev_head_t`` that puts every sensor outside the scalp.
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    model : "bem"
        The conductor: a boundary-element model of the inner skull. The result is
        that of :func:`mne.make_forward_solution` with ``anatomy.bem``.
    src : "cortex" | "volume" | mne.SourceSpaces
        The anatomy's cortical sources, its 5 mm grid, or sources of your own. Any
        outside the inner skull are left out.
    fixed : bool
        Whether to hold each source along its normal. Grids have no normals, so
        their orientations are always free.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    forward : mne.Forward
        The lead field, in T (or T/m) per A m.
    """
    check_choice(model, "model", ["bem"])
    geometry = read_geometry(info)
    check_on_head(info)
    head = HeadShape(anatomy)
    head.check_outside(geometry)
    anatomy = head.anatomy
    if not isinstance(src, mne.SourceSpaces):
        is_cortex = check_choice(src, "src", ["cortex", "volume"]) == "cortex"
        src = anatomy.src if is_cortex else anatomy.volume_src
    skull = read_bem_mesh(anatomy)
    forward = build_forward(
        pick_named(info, geometry.ch_names),
        anatomy.trans,
        _keep_sources_inside(src, skull, anatomy),
        lambda sources: compute_bem_gain(geometry, sources, skull, anatomy.bem),
    )
    if fixed and all(map(_has_normals, src)):
        mne.convert_forward_solution(
            forward, force_fixed=True, copy=False, verbose=False
        )
    return forward


def make_brain_forward(info: mne.Info, anatomy: Anatomy) -> mne.Forward:
    """Make the lead field of the cortex or, lacking one, of the volume."""
    src = "cortex" if anatomy.has_cortex else "volume"
    return make_forward(info, anatomy, src=src, verbose=False)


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
        space["inuse"][space["vertno"][~inside]] = 0
        space.update(vertno=space["vertno"][inside], nuse=int(inside.sum()))
        if space.get("patch_inds") is not None:
            space["patch_inds"] = space["patch_inds"][inside]
    n_kept = sum(space["nuse"] for space in src)
    if not n_kept:
        raise ValueError(
            f"No source lies inside the skull of {describe_anatomy(anatomy)}. Check "
            "that src belongs to this head and is in metres."
        )
    if n_kept < n_given:
        logger.info(f"Left out {n_given - n_kept} source(s) outside the inner skull")
    return src


def _has_normals(space: dict) -> bool:
    # MNE calls a grid made without an MRI "discrete" too; its unused corners tell
    # it from a list of oriented dipoles.
    is_list = space["type"] == "discrete" and space["nuse"] == space["np"]
    return space["type"] == "surf" or is_list
