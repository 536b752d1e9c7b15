"""Forward models."""

import mne
from mne.utils import verbose

from ..sensors.checks import check_choice
from ..sensors.geometry import read_geometry
from ..sensors.picks import pick_named
from .anatomy import Anatomy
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
        The conductor: MNE's boundary-element model of the inner skull.
    src : "cortex" | "volume" | mne.SourceSpaces
        The anatomy's cortical sources, its 5 mm grid, or sources of your own.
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
    forward = mne.make_forward_solution(
        pick_named(info, geometry.ch_names),
        anatomy.trans,
        src,
        anatomy.bem,
        eeg=False,
        verbose=False,
    )
    if fixed and all(map(_has_normals, src)):
        mne.convert_forward_solution(
            forward, force_fixed=True, copy=False, verbose=False
        )
    return forward


def _has_normals(space: dict) -> bool:
    # MNE calls a grid made without an MRI "discrete" too; its unused corners tell
    # it from a list of oriented dipoles.
    is_list = space["type"] == "discrete" and space["nuse"] == space["np"]
    return space["type"] == "surf" or is_list
