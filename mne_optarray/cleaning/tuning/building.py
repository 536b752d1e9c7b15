"""Turning a candidate into a filter."""

from typing import Any

import mne
import numpy as np

from ...sensors.picks import check_same_array, list_meg_names
from ...sensors.provenance import read_sss_record
from ..channels import Channels
from ..stages.matrix import SpatialMatrix
from ..stages.spatial import SpatialFilter
from ..stages.temporal_sss import TemporalSSS
from .candidate import SSS_METHODS, FilterCandidate
from .projectors import combine


def build_filter(
    candidate: FilterCandidate, channels: Channels, covariance: np.ndarray
) -> SpatialFilter:
    """Give the filter, with all that it needs to be applied to other runs."""
    names = channels.geometry.ch_names
    return SpatialFilter(
        list(names),
        candidate.label,
        (make_stage(candidate, channels),),
        np.array([channel["loc"] for channel in channels.info["chs"]]),
        covariance,
        tuple(name for name in channels.meg_names if name not in names),
    )


def make_stage(candidate: FilterCandidate, channels: Channels) -> SpatialMatrix:
    """Give the candidate's map between the channels, as a stage."""
    matrix, record = make_matrix(candidate, channels)
    names = set(channels.geometry.ch_names)
    applied = [
        proj
        for proj in channels.info["projs"]
        if proj["active"] and not names.isdisjoint(proj["data"]["col_names"])
    ]
    projs = () if record else (*applied, *candidate.projs)
    return SpatialMatrix(matrix, candidate.label, candidate.is_projector, projs, record)


def make_temporal_sss(candidate: FilterCandidate, channels: Channels) -> TemporalSSS:
    """Give the stage that runs MNE's filter, at the head position that was tuned."""
    matrix, record = make_matrix(candidate, channels)
    position = channels.info["dev_head_t"]
    dev_head_t = np.eye(4) if position is None else position["trans"]
    return TemporalSSS(
        matrix, candidate.label, record, candidate.maxwell_kwargs, dev_head_t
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
