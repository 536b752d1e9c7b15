"""Turning a candidate into a filter."""

from typing import Any

import mne
import numpy as np

from ..filters.spatial import SpatialFilter
from ..scene.channels import Channels
from ..sensors.marks import read_sss_record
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
    output = mne.preprocessing.maxwell_filter(identity, **options, verbose=False)
    return output.get_data(), read_sss_record(output.info)
