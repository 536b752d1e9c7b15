"""Turning a candidate into a filter."""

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
    """Give the very matrix that MNE's own function for the method would apply."""
    info, names = channels.info, channels.geometry.ch_names
    projs = [
        proj
        for proj in info["projs"]
        if proj["active"] and not set(names).isdisjoint(proj["data"]["col_names"])
    ]
    record = {}
    if candidate.method in SSS_METHODS:
        identity = mne.io.RawArray(np.eye(len(names)), info, verbose=False)
        identity.info["projs"].clear()
        options = candidate.maxwell_kwargs | {"ignore_ref": True}
        output = mne.preprocessing.maxwell_filter(identity, **options, verbose=False)
        matrix, record, projs = output.get_data(), read_sss_record(output.info), []
    elif candidate._matrix is not None:
        matrix = candidate._matrix.copy()
    else:
        matrix, projs = combine(channels, candidate._projs), [*projs, *candidate._projs]
    matrix.flags.writeable = False
    return SpatialFilter(
        matrix,
        list(names),
        candidate.label,
        candidate.is_projector,
        np.array([channel["loc"] for channel in info["chs"]]),
        tuple(projs),
        record,
        covariance,
        tuple(name for name in channels.meg_names if name not in names),
    )
