"""Running the checks in order, so that one fault does not hide or feign another."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from ..sensors.geometry import read_geometry
from ..sensors.noise import align_covariance, make_projector
from ..sensors.picks import pick_named
from ..sensors.recordings import Measurement, check_field_units
from .array_faults import find_array_faults
from .channel_faults import (
    find_dependent_channels,
    find_humming_channels,
    find_noisy_channels,
    invert_covariance,
)
from .fault import Fault
from .room_patterns import FEWEST_CHANNELS, find_room_patterns, read_magnetometers
from .span_faults import (
    describe_spans,
    find_odd_spans,
    find_stuck_spans,
    sample_changes,
)
from .spectra import BandCovariance, read_spectra


class Inspection(NamedTuple):
    """The faults, and in words what could and could not be checked."""

    faults: list[Fault]
    notes: list[str]


def inspect(
    info: mne.Info, sources: Mapping[str, mne.io.BaseRaw | Measurement]
) -> Inspection:
    """Check the channels of ``info``, all good and placed, in the named recordings."""
    faults = []
    for name, source in sources.items():
        is_raw = isinstance(source, mne.io.BaseRaw)
        found = (
            find_signal_faults(info, source)
            if is_raw
            else _check_covariance(info, source)
        )
        faults += [replace(fault, recording=name) for fault in found]
    # A lasting fault that both recordings have is one fault.
    keys = [(f.kind, *f.ch_names) if not f.spans else f for f in faults]
    faults = [fault for i, fault in enumerate(faults) if keys[i] not in keys[:i]]
    of_array, notes = _check_array(info, sources, faults)
    return Inspection([*of_array, *faults], notes)


def find_signal_faults(info: mne.Info, raw: mne.io.BaseRaw) -> list[Fault]:
    """Find what is wrong with the samples of the channels of ``info``."""
    names = info["ch_names"]
    stuck = find_stuck_spans(raw, _find_rows(raw, names))
    faults = describe_spans(raw, names, stuck, None)
    for group in _group_by_coil(info, list_lasting(faults)):
        faults += _check_group(raw, group, mark_spans(raw, faults, group))
    return faults


def list_lasting(faults: Iterable[Fault]) -> set[str]:
    """Name the channels that have a fault for all or much of the time."""
    return {name for fault in faults if not fault.spans for name in fault.ch_names}


def mark_spans(
    raw: mne.io.BaseRaw, faults: Iterable[Fault], names: list[str]
) -> np.ndarray:
    """Tell at which samples any of some channels has a passing fault."""
    mask = np.zeros(raw.n_times, bool)
    for fault in faults:
        for span in fault.spans if set(fault.ch_names) & set(names) else ():
            start, stop = (round(time * raw.info["sfreq"]) for time in span)
            mask[max(start - 1, 0) : stop + 1] = True
    return mask


def _check_group(
    raw: mne.io.BaseRaw, names: list[str], skipped: np.ndarray
) -> list[Fault]:
    """Compare channels of one kind. Changes from sample to sample know no drift."""
    changes = sample_changes(raw, _find_rows(raw, names), skipped)
    if changes.shape[1] < 16:
        return []
    check_field_units(float(np.median(changes.std(axis=1))), "the recording")
    share = (raw.info["lowpass"] - raw.info["highpass"]) / (raw.info["sfreq"] / 2)
    n_samples = changes.shape[1] * min(share, 1)
    covariance = changes @ changes.T / changes.shape[1]
    if n_samples < 3 * len(names):
        return []
    faults = find_dependent_channels(
        _fill_projected(covariance, raw.info, names), names, n_samples
    )
    kept = ~np.isin(names, list(list_lasting(faults)))
    names = np.array(names)[kept].tolist()
    precision = invert_covariance(covariance[np.ix_(kept, kept)])
    spans = find_odd_spans(raw, _find_rows(raw, names), precision, skipped)
    passing = describe_spans(raw, names, spans, precision)
    spectra = read_spectra(raw, names, skipped | mark_spans(raw, passing, names))
    for found in (
        passing,
        find_humming_channels(spectra, precision, names),
        find_noisy_channels(precision, names),
    ):
        named = {name for fault in faults for name in fault.ch_names}
        faults += [fault for fault in found if named.isdisjoint(fault.ch_names)]
    return faults


def _check_covariance(info: mne.Info, measured: Measurement) -> list[Fault]:
    faults = []
    for names in _group_by_coil(info, set()):
        if np.ndim(measured.cov.data) == 2 and measured.n_samples >= 3 * len(names):
            matrix = align_covariance(measured.cov, names, "A covariance")
            filled = _fill_projected(matrix, measured.cov, names)
            faults += find_dependent_channels(filled, names, measured.n_samples)
            faults += find_noisy_channels(invert_covariance(matrix), names)
    return faults


def _fill_projected(
    matrix: np.ndarray, holder: Mapping, names: list[str]
) -> np.ndarray:
    """Give the patterns that projectors removed a usual level, so they seem no copy."""
    removed = np.eye(len(names)) - make_projector(holder["projs"], names)
    return matrix + np.median(np.linalg.eigvalsh(matrix)) * removed


def _check_array(
    info: mne.Info,
    sources: Mapping[str, mne.io.BaseRaw | Measurement],
    faults: list[Fault],
) -> tuple[list[Fault], list[str]]:
    lasting = list_lasting(faults)
    sound = [name for name in info["ch_names"] if name not in lasting]
    array = read_magnetometers(pick_named(info, sound)) if sound else None
    if array is None or len(array.ch_names) < FEWEST_CHANNELS:
        return [], [f"{_UNCHECKED} it takes {FEWEST_CHANNELS} sound magnetometers."]
    bands = [
        band
        for name, source in sources.items()
        for band in _list_bands(
            source, array.ch_names, [f for f in faults if f.recording == name]
        )
    ]
    patterns = find_room_patterns(bands, array)
    count = patterns.fields.shape[1]
    if not count:
        return [], [
            f"{_UNCHECKED} no loud pattern fits an external field. The room is quiet, "
            "projectors have removed it, or the positions are of another helmet."
        ]
    where = ", ".join(
        sorted(filter(None, patterns.bands), key=lambda label: float(label.split()[0]))
    )
    note = f"Axes, slots and gains were checked against {count} pattern(s) of the room"
    note += f", at {where}." if where else "."
    if count < 3:
        note += (
            " With so few, a fault can go unseen, and swaps and gains are undecided."
        )
    return find_array_faults(array, patterns.fields, array.order), [note]


_UNCHECKED = "Axes, slots and gains are undecided:"


def _list_bands(
    source: mne.io.BaseRaw | Measurement, names: list[str], faults: list[Fault]
) -> list[BandCovariance]:
    """Give the bands of a source, unless projectors have mixed its channels."""
    projs = (source.cov if isinstance(source, Measurement) else source.info)["projs"]
    if np.trace(make_projector(projs, names)) < len(names) - 0.5:
        return []
    if not isinstance(source, Measurement):
        return read_spectra(
            source, names, mark_spans(source, faults, names)
        ).split_bands()
    matrix = align_covariance(source.cov, names, "A covariance")
    return [BandCovariance(matrix, source.n_samples, "")]


def _group_by_coil(info: mne.Info, left_out: set[str]) -> list[list[str]]:
    geometry = read_geometry(info)
    kinds = geometry.is_gradiometer.astype(int) + geometry.is_planar
    pairs = list(zip(geometry.ch_names, kinds, strict=True))
    groups = [
        [n for n, k in pairs if k == kind and n not in left_out] for kind in set(kinds)
    ]
    return [group for group in groups if len(group) >= 4]


def _find_rows(raw: mne.io.BaseRaw, names: list[str]) -> list[int]:
    return [raw.ch_names.index(name) for name in names]
