"""Reading a ``Forward``, and returning a value for each of its sources."""

from typing import TypeAlias

import mne
import numpy as np

from .checks import check_type, list_names
from .geometry import Geometry, read_geometry
from .noise import drop_covariance_bads

SourceValues: TypeAlias = (
    mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)

# A forward's sensors may lie this far (m) from the array's.
_SAME_PLACE = 0.002


def read_gain(
    forward: mne.Forward, noise_cov: mne.Covariance | None = None
) -> tuple[Geometry, np.ndarray]:
    """Get the good MEG channels and their gain, channels by source components."""
    check_type(forward, mne.Forward, "forward")
    geometry = read_geometry(drop_covariance_bads(forward["info"], noise_cov=noise_cov))
    rows = {name: row for row, name in enumerate(forward["sol"]["row_names"])}
    gain = forward["sol"]["data"][[rows[name] for name in geometry.ch_names]]
    broken = ~np.isfinite(gain).all(axis=1)
    if broken.any():
        raise ValueError(
            f"The lead field of {geometry.names_where(broken)} is not finite. Add "
            "these channels to forward['info']['bads']."
        )
    return geometry, gain.astype(float, copy=False)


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
    places = {
        channel["ch_name"]: channel["loc"][:3] for channel in forward["info"]["chs"]
    }
    moved = [
        channel["ch_name"]
        for channel in info["chs"]
        if np.linalg.norm(channel["loc"][:3] - places[channel["ch_name"]]) > _SAME_PLACE
    ]
    if moved:
        raise ValueError(
            f"forward has {list_names(moved)} at other places in the helmet than the "
            "array has. Use a forward of this array."
        )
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
