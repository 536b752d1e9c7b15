"""Turning a candidate into a filter."""

from typing import Any

import mne
import numpy as np

from ...sensors.picks import check_same_array, list_meg_names
from ...sensors.provenance import read_sss_record
from ..estimation.channels import Channels
from ..stages.spatial import SpatialFilter
from .candidate import SSS_METHODS, FilterCandidate
from .projectors import combine


def build_filter(
    candidate: FilterCandidate, channels: Channels, covariance: np.ndarray
) -> SpatialFilter:
    """Give the filter, with all that it needs to be applied to other runs."""
    info, names = channels.info, channels.geometry.ch_names
    matrix, record = make_matrix(candidate, channels)
    applied = [
        proj
        for proj in info["projs"]
        if proj["active"] and not set(names).isdisjoint(proj["data"]["col_names"])
    ]
    matrix.flags.writeable = False
    return SpatialFilter(
        matrix,
        list(names),
        candidate.label,
        candidate.is_projector,
        np.array([channel["loc"] for channel in info["chs"]]),
        () if record else (*applied, *candidate.projs),
        record,
        covariance,
        tuple(name for name in channels.meg_names if name not in names),
    )


def make_matrix(
    candidate: FilterCandidate, channels: Channels
) -> tuple[np.ndarray, dict[str, Any]]:
    """Give the very matrix that MNE would apply, and for SSS its record of that."""
    if candidate.matrix is not None:
        return candidate.matrix.copy(), {}
    if candidate.method not in SSS_METHODS:
        return combine(channels, candidate.projs), {}
    count = len(channels.geometry)
    identity = mne.io.RawArray(np.eye(count), channels.info, verbose=False)
    identity.info["projs"].clear()
    options = candidate.maxwell_kwargs | {"ignore_ref": True}
    options["st_duration"] = None  # a matrix is the spatial part alone
    output = mne.preprocessing.maxwell_filter(identity, **options, verbose=False)
    return output.get_data(), read_sss_record(output.info)


def run_temporal_sss(raw: Any, candidate: FilterCandidate, channels: Channels) -> Any:
    """Run MNE's own filter on a copy, at the head position that was tuned."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"Temporal SSS needs a Raw, got {type(raw).__name__}. For a forward, apply "
            "the result's filter, which is its spatial part."
        )
    check_same_array(channels.info, raw.info, "raw")
    raw, good = raw.copy().load_data(verbose=False), channels.geometry.ch_names
    raw.drop_channels(channels.unplaced, on_missing="ignore")
    bad = [name for name in list_meg_names(raw.info) if name not in good]
    bads, position = (
        list(dict.fromkeys([*raw.info["bads"], *bad])),
        raw.info["dev_head_t"],
    )
    if bad:  # MNE would spread their NaN
        raw.apply_function(lambda samples: np.nan_to_num(samples), bad)
    raw.info["bads"], raw.info["dev_head_t"] = bads, channels.info["dev_head_t"]
    raw = mne.preprocessing.maxwell_filter(
        raw, **candidate.maxwell_kwargs, verbose=False
    )
    raw.info["bads"], raw.info["dev_head_t"] = bads, position
    return raw
