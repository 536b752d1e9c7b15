"""Reading a ``Forward``, and returning a value for each of its sources."""

from typing import TypeAlias

import mne
import numpy as np
from scipy.spatial import KDTree

from ..checks import check_type, list_names
from .geometry import Geometry, read_geometry
from .noise import list_bads
from .picks import check_same_array

Label: TypeAlias = mne.Label | mne.BiHemiLabel
SourceValues: TypeAlias = (
    mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)

# A forward's axes may differ this much from the array's, as after a calibration.
_SAME_AXIS = 0.2
# The template's cortex is the first so many vertices of each of fsaverage's halves.
_N_TEMPLATE = 10242


def read_gain(
    forward: mne.Forward, noise_cov: mne.Covariance | None = None
) -> tuple[Geometry, np.ndarray]:
    """Get the good MEG channels and their gain, channels by source components."""
    check_type(forward, mne.Forward, "forward")
    info = forward["info"].copy()
    info["bads"] = list_bads(info, noise_cov=noise_cov)
    geometry = read_geometry(info)
    rows = {name: row for row, name in enumerate(forward["sol"]["row_names"])}
    gain = forward["sol"]["data"][[rows[name] for name in geometry.ch_names]]
    broken = ~np.isfinite(gain).all(axis=1)
    if broken.any():
        raise ValueError(
            f"The lead field of {geometry.names_where(broken)} is not finite. Add "
            "these channels to forward['info']['bads']."
        )
    return geometry, gain.astype(float, copy=False)


def read_fixed_gain(
    forward: mne.Forward, noise_cov: mne.Covariance | None = None
) -> tuple[Geometry, np.ndarray]:
    """Do as ``read_gain``, for sources along their normals."""
    check_type(forward, mne.Forward, "forward")
    if forward["sol"]["ncol"] != forward["nsource"]:
        if forward["src"].kind != "surface":
            raise ValueError(
                "forward must have sources of fixed orientation, which a grid lacks. "
                "Use make_forward(info, src='dense_cortex')."
            )
        forward = mne.convert_forward_solution(forward, force_fixed=True, verbose=False)
    return read_gain(forward, noise_cov)


def match_forward(forward: mne.Forward, info: mne.Info) -> list[int]:
    """Find each channel of an ``Info`` among the rows that ``read_gain`` gives."""
    geometry = read_geometry(forward["info"])
    rows = {name: row for row, name in enumerate(geometry.ch_names)}
    missing = [name for name in info["ch_names"] if name not in rows]
    if missing:
        raise ValueError(
            f"forward lacks {len(missing)} good channel(s): {list_names(missing)}. "
            "Use a forward of this array, or mark them bad."
        )
    check_same_array(info, forward["info"], "forward", _SAME_AXIS)
    return [rows[name] for name in info["ch_names"]]


def source_power(gain: np.ndarray, n_sources: int) -> np.ndarray:
    """Sum the squared gain over channels and over each source's orientations."""
    return np.einsum("cs,cs->s", gain, gain).reshape(n_sources, -1).sum(axis=1)


def make_source_values(values: np.ndarray, forward: mne.Forward) -> SourceValues:
    """Wrap a value for each source in the estimate that suits the source space."""
    src = forward["src"]
    kinds = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
    kind = kinds.get(src.kind, mne.VolSourceEstimate)
    vertices = [space["vertno"].copy() for space in src]
    subject = src[0].get("subject_his_id")
    return kind(values[:, None], vertices, tmin=0.0, tstep=1.0, subject=subject)


def split_label(label: Label | None) -> list[np.ndarray]:
    """Give a label's vertices on the left and on the right. Either may be empty."""
    halves = [label.lh, label.rh] if isinstance(label, mne.BiHemiLabel) else [label]
    found = {half.hemi: half.vertices for half in halves if half is not None}
    return [found.get(hemi, np.empty(0, int)) for hemi in ("lh", "rh")]


def find_label_sources(label: Label, src: mne.SourceSpaces) -> np.ndarray:
    """Tell which sources lie in a label."""
    if not isinstance(label, Label):
        raise TypeError(f"label must be an mne.Label, got {type(label).__name__}.")
    if src.kind != "surface":
        raise ValueError(
            "A label needs cortical sources. Use a head that has a cortex."
        )
    subject = src[0].get("subject_his_id")
    if label.subject and subject and label.subject != subject:
        raise ValueError(
            f"The label is of {label.subject!r} and the sources of {subject!r}. Morph "
            "it with label.morph, or use that subject's anatomy."
        )
    pairs = zip(src, split_label(label), strict=True)
    chosen = np.concatenate([_find_members(space, used) for space, used in pairs])
    if not chosen.any():
        raise ValueError("The label holds none of the sources. Use a larger label.")
    return chosen


def _find_members(space: dict, vertices: np.ndarray) -> np.ndarray:
    """Let a label of the template also claim the finer vertices of full fsaverage."""
    used = space["vertno"]
    is_finer = space.get("subject_his_id") == "fsaverage" and space["np"] > _N_TEMPLATE
    if is_finer and vertices.max(initial=0) < _N_TEMPLATE:
        used = KDTree(space["rr"][:_N_TEMPLATE]).query(space["rr"][used])[1]
    return np.isin(used, vertices)
