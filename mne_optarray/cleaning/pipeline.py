"""From a raw recording to a clean one: check, repair, calibrate, tune and filter."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from ..checks import check_memory
from ..filters.spatial import SpatialFilter, apply_filter
from ..head.anatomy import Anatomy
from ..quality.calibration import Calibration, calibrate_in_place, fit_calibration
from ..quality.check import RecordingCheck, check_recording, list_faults_of
from ..quality.repair import repair_in_place
from ..quality.room_patterns import (
    FEWEST_CHANNELS,
    find_room_patterns,
    read_magnetometers,
)
from ..quality.spectra import BandCovariance, read_spectra
from ..sensors.noise import keep_good_channels, make_projector
from ..sensors.picks import find_unplaced_channels, pick_named
from ..sensors.recordings import Band, Measurement, read_covariance
from ..tuning.inputs import Inputs, read_inputs
from ..tuning.result import FilterTuning
from ..tuning.tune import Request, tune_inputs

STEPS = ("Reading", "Checking", "Repairing", "Calibrating", "Tuning", "Filtering")
# Below this (Hz) an OPM mostly records its own drift, which should not steer the
# filter.
_DRIFT = 2.0


class Spectrum(NamedTuple):
    """Each good channel's density before and after, in T or T/m per root hertz."""

    frequencies: np.ndarray
    before: np.ndarray
    after: np.ndarray


class Cleaning(NamedTuple):
    """The clean recordings, and all that was done to them."""

    recordings: dict[str, mne.io.BaseRaw]
    check: RecordingCheck
    calibration: Calibration | None
    tuning: FilterTuning
    filter: SpatialFilter  # which first repairs and calibrates a run that needs it
    spectra: dict[str, Spectrum]


def clean_in_place(
    recordings: dict[str, mne.io.BaseRaw],
    anatomy: Anatomy,
    request: Request,
    band: Band | None,
    announce: Callable[[str], object],
) -> Cleaning:
    """Clean a ``raw`` and any ``empty_room``, with no second copy of their samples."""
    steps = iter(STEPS)
    n_values = sum(
        r.n_times * r.info["nchan"] for r in recordings.values() if not r.preload
    )
    check_memory(8.0 * n_values, "Cleaning", "Cut the recording into parts.")
    announce(next(steps))
    for recording in recordings.values():
        recording.load_data(verbose=False)
    announce(next(steps))
    check = check_recording(**recordings, verbose=False)
    announce(next(steps))
    for recording in recordings.values():
        repair_in_place(recording, list_faults_of(check, recording))
    _share_bads(recordings)
    info = keep_good_channels(recordings["raw"].info)
    announce(next(steps))
    calibration, room = None, recordings.get("empty_room")
    projs = [proj for each in recordings.values() for proj in each.info["projs"]]
    if (
        room is not None
        and np.trace(make_projector(projs, info["ch_names"])) > info["nchan"] - 0.5
    ):
        calibration = fit_calibration(info, room, [])
        for recording in recordings.values():
            calibrate_in_place(calibration, recording)
    announce(next(steps))
    tuning, _ = tune_inputs(
        _read_inputs(recordings["raw"], room, band), None, anatomy, request
    )
    announce(next(steps))
    spectra = {}
    for name, recording in recordings.items():
        frequencies, before = _measure_density(recording, tuning)
        apply_filter(tuning.filter, recording, in_place=True)
        spectra[name] = Spectrum(
            frequencies, before, _measure_density(recording, tuning)[1]
        )
    whole = _add_preparation(tuning.filter, check, calibration)
    return Cleaning(recordings, check, calibration, tuning, whole, spectra)


def _share_bads(recordings: dict[str, mne.io.BaseRaw]) -> None:
    """Mark bad in each what is bad or unplaced in any, to clean them alike."""
    bads = [name for each in recordings.values() for name in each.info["bads"]]
    bads += find_unplaced_channels(recordings["raw"].info)
    for each in recordings.values():
        each.info["bads"] = [
            name for name in dict.fromkeys(bads) if name in each.ch_names
        ]


def _read_inputs(
    raw: mne.io.BaseRaw, room: mne.io.BaseRaw | None, band: Band | None
) -> Inputs:
    """Take the band that was asked for, or else all but the sensors' own drift."""
    if band or raw.info["highpass"] >= _DRIFT or raw.info["lowpass"] < 2 * _DRIFT:
        return read_inputs(raw.info, room, raw, band, is_checked=True)
    inputs = read_inputs(
        raw.info, room, raw, (_DRIFT, raw.info["lowpass"]), is_checked=True
    )
    assert inputs.data is not None
    return inputs._replace(data=_add_slow_room(inputs.data, raw, inputs.channels.info))


def _add_slow_room(
    data: Measurement, raw: mne.io.BaseRaw, info: mne.Info
) -> Measurement:
    """Add the slow fields that are external, such as those of a moving head."""
    array = read_magnetometers(info)
    if len(array.ch_names) < FEWEST_CHANNELS:
        return data
    rows = np.ix_(*[[data.cov.ch_names.index(name) for name in array.ch_names]] * 2)
    whole = read_covariance(raw, "raw").data[rows]
    found = find_room_patterns(
        [BandCovariance(whole, data.n_samples, "")], array
    ).fields
    if not found.size:
        return data
    span = np.linalg.qr(found)[0]
    powers, turn = np.linalg.eigh(span.T @ (whole - data.cov.data[rows]) @ span)
    slow = span @ turn * np.sqrt(np.maximum(powers, 0))
    cov = data.cov.copy()
    cov.data[rows] += slow @ slow.T
    return data._replace(cov=cov)


def _measure_density(
    raw: mne.io.BaseRaw, tuning: FilterTuning
) -> tuple[np.ndarray, np.ndarray]:
    """Give the density of the channels that read T, or else of the others."""
    geometry = tuning._grounds.channels.geometry
    names = np.array(geometry.ch_names)[geometry.is_planar == geometry.is_planar.all()]
    spectra = read_spectra(raw, names.tolist(), most=100)
    if not spectra.values.size or len(spectra.frequencies) < 2:
        return np.empty(0), np.empty((len(names), 0))
    return spectra.frequencies, np.sqrt(
        spectra.power() / np.diff(spectra.frequencies)[0]
    )


def _add_preparation(
    spatial: SpatialFilter, check: RecordingCheck, calibration: Calibration | None
) -> SpatialFilter:
    """Put the repairs and the calibration before a filter, for the other runs."""
    names = check.info["ch_names"]
    matrix = np.eye(len(names))
    for mend in (fault._mend for fault in check.faults if fault._mend):
        rows = [names.index(name) for name in mend.ch_names]
        matrix[rows] = mend.matrix @ matrix[rows]
    if calibration:
        matrix[[names.index(name) for name in calibration.ch_names]] /= (
            calibration.gains[:, None]
        )
    kept = np.ix_(*[[names.index(name) for name in spatial.ch_names]] * 2)
    locs = np.array(
        [ch["loc"] for ch in pick_named(check.info, spatial.ch_names)["chs"]]
    )
    if np.array_equal(matrix, np.eye(len(names))) and np.array_equal(
        locs, spatial._locs
    ):
        return spatial
    return replace(spatial, _preparation=matrix[kept], _first_locs=locs)
