"""The covariances that a cleaning is tuned on."""

import mne
import numpy as np

from ..quality.room_patterns import (
    FEWEST_CHANNELS,
    find_room_patterns,
    read_magnetometers,
)
from ..scene.spectra import BandCovariance
from ..scene.survey import Survey
from ..sensors.recordings import Band, Measurement, read_covariance
from ..tuning.inputs import Inputs, read_inputs

# Below this (Hz) an OPM mostly records its own drift, which should not steer a filter.
DRIFT = 2.0


def measure_surveys(
    info: mne.Info,
    surveys: dict[str, Survey],
    band: Band | None,
    is_lowest: bool = False,
) -> Inputs:
    """Take the band that was asked for, or else all but the sensors' own drift.

    The filter for that, or for the lowest of several bands, must also hold below it.
    """
    runs = [s.excerpts for name, s in surveys.items() if name != "empty_room"]
    raw = runs[0]
    if len(runs) > 1:
        raw = mne.concatenate_raws([run.copy() for run in runs], on_mismatch="ignore")
    room = surveys["empty_room"].excerpts if "empty_room" in surveys else None
    if band is None and info["highpass"] < DRIFT <= info["lowpass"] / 2:
        band, is_lowest = (DRIFT, info["lowpass"]), True
    inputs = read_inputs(info, room, raw, band, is_checked=True)
    assert inputs.data is not None
    if not is_lowest:
        return inputs
    return inputs._replace(data=_add_slow_room(inputs.data, raw, inputs.channels.info))


def _add_slow_room(
    data: Measurement, raw: mne.io.BaseRaw, info: mne.Info
) -> Measurement:
    """Add the slow fields that are external, such as those of a moving head."""
    array = read_magnetometers(info)
    if len(array.ch_names) < FEWEST_CHANNELS:
        return data
    rows = np.ix_(*[[data.cov.ch_names.index(name) for name in array.ch_names]] * 2)
    slow = read_covariance(raw, "raw").data[rows]
    found = find_room_patterns([BandCovariance(slow, data.n_samples, "")], array).fields
    if not found.size:
        return data
    span = np.linalg.qr(found)[0]
    powers, turn = np.linalg.eigh(span.T @ (slow - data.cov.data[rows]) @ span)
    patterns = span @ turn * np.sqrt(np.maximum(powers, 0))
    whole, *halves = (cov.copy() for cov in (data.cov, *data.halves))
    for cov in (whole, *halves):
        cov.data[rows] += patterns @ patterns.T
    return data._replace(cov=whole, halves=halves)
