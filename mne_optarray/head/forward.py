"""Forward models."""

import mne
import numpy as np
from mne.utils import verbose

from ..checks import check_choice, check_memory, check_size, check_type
from ..sensors.gain import find_label_sources
from ..sensors.geometry import Geometry, read_geometry
from ..sensors.picks import pick_named
from .anatomy import Anatomy
from .bem_gain import read_bem_meshes
from .conductors import MODELS, keep_sources, load_conductor
from .regions import BrainRegion, find_deep_vertices
from .shape import HeadShape, check_on_head

_MOST_PAIRS = 200_000_000
_SOURCES = {"cortex": "src", "dense_cortex": "dense_src", "volume": "volume_src"}


@verbose
def make_forward(
    info: mne.Info,
    anatomy: Anatomy | None = None,
    *,
    model: str = "bem",
    src: str | mne.SourceSpaces = "cortex",
    fixed: bool = True,
    bem: mne.bem.ConductorModel | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Make the lead field of an array's good MEG channels.

    What depends only on the head is kept in memory, up to 600 MB, so further arrays on
    the same head and sources are quicker than the first two.

    Parameters
    ----------
    info : mne.Info
        The array. It needs a ``dev_head_t`` that puts every sensor outside the scalp.
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    model : "bem" | "single_shell" | "sphere"
        The conductor. ``"bem"`` gives the result of :func:`mne.make_forward_solution`.
        ``"sphere"`` is concentric with a sphere fitted to the inner skull, and
        ``"single_shell"`` corrects that to the skull's shape, as Nolte does.
    src : "cortex" | "dense_cortex" | "volume" | mne.SourceSpaces
        The anatomy's 8,196 or 20,484 cortical sources, its 5 mm grid, or sources of
        your own. Any outside the inner skull are left out.
    fixed : bool
        Whether to hold each source along its normal. Grids have no normals, so
        their orientations are always free.
    bem : mne.bem.ConductorModel | None
        A solution of one or three layers for this head, from
        :func:`mne.make_bem_solution`. None is ``anatomy.bem``, which has one.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    forward : mne.Forward
        The lead field, in T (or T/m) per A m.

    References
    ----------
    Nolte (2003). The magnetic lead field theorem in the quasi-static approximation and
    its use for magnetoencephalography forward calculation in realistic volume
    conductors. Phys. Med. Biol. 48, 3637.
    """
    model = check_choice(model, "model", MODELS)
    geometry = read_geometry(info)
    check_on_head(info)
    head = HeadShape(anatomy)
    head.check_outside(geometry)
    anatomy = head.anatomy
    if not isinstance(src, mne.SourceSpaces):
        src = getattr(anatomy, _SOURCES[check_choice(src, "src", _SOURCES)])
    n_pairs = len(geometry) * sum(int(space["nuse"]) for space in src)
    check_size(n_pairs, _MOST_PAIRS, "channels times sources", "A forward")
    check_memory(48 * n_pairs, "The forward", "Use fewer channels or sources.")
    bem = anatomy.bem if bem is None else _check_bem(bem)
    if len(bem["surfs"]) > 1 and model == "bem":
        _check_outside_layers(geometry, bem, anatomy)
    conductor = load_conductor(anatomy, model, src, bem)
    gain = conductor.gain.compute(geometry)
    is_fixed = bool(fixed) and all(map(_has_normals, src))
    return conductor.mould.fill(pick_named(info, geometry.ch_names), gain, is_fixed)


def choose_sources(anatomy: Anatomy) -> str:
    """Name a head's usual sources: its cortex or, lacking one, its volume."""
    return "cortex" if anatomy.has_cortex else "volume"


def make_brain_forward(info: mne.Info, anatomy: Anatomy) -> mne.Forward:
    """Make the lead field of a head's usual sources."""
    return make_forward(info, anatomy, src=choose_sources(anatomy), verbose=False)


def make_region_forward(
    info: mne.Info, anatomy: Anatomy, region: BrainRegion
) -> mne.Forward:
    """Make the lead field of a region's sources alone."""
    if region.cortex is not None and len(region.points):
        raise ValueError(
            f"One lead field cannot hold both the cortex and the deep structures of "
            f"{region.name!r}. Take them one at a time."
        )
    if region.cortex is None:
        src = anatomy.volume_src.copy()
        masks = [np.isin(src[0]["vertno"], find_deep_vertices(region, anatomy))]
    else:
        src = anatomy.src.copy()
        masks = np.split(find_label_sources(region.cortex, src), [src[0]["nuse"]])
    for space, mask in zip(src, masks, strict=True):
        keep_sources(space, mask)
    return make_forward(info, anatomy, src=src, verbose=False)


def _check_bem(bem: mne.bem.ConductorModel) -> mne.bem.ConductorModel:
    check_type(bem, mne.bem.ConductorModel, "bem")
    if bem["is_sphere"] or bem.get("solver", "mne") != "mne":
        raise ValueError(
            "bem must come from mne.make_bem_solution with MNE's own solver. For a "
            "sphere, use model='sphere'."
        )
    return bem


def _check_outside_layers(
    geometry: Geometry, bem: mne.bem.ConductorModel, anatomy: Anatomy
) -> None:
    outer = read_bem_meshes(bem, anatomy.trans)[0]
    if (inside := outer.nearest(geometry.positions).distance < 0).any():
        raise ValueError(
            f"{geometry.names_where(inside)} lie inside the outer layer of bem. Use a "
            "BEM of this head, or move the sensors out."
        )


def _has_normals(space: dict) -> bool:
    # MNE calls a grid made without an MRI "discrete" too; its unused corners tell
    # it from a list of oriented dipoles.
    is_list = space["type"] == "discrete" and space["nuse"] == space["np"]
    return space["type"] == "surf" or is_list
