"""The events of a recording, from its annotations and its triggers."""

from collections import defaultdict
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .stretches import RUN, cut_range

# For each kind of event, its samples, counted from the recording's first.
Events: TypeAlias = dict[str, np.ndarray]

# The annotation of a burst that was removed. MNE numbers events in the order of their
# names, so it sorts last and leaves the others' numbers as they were.
BURST_NOTE = "~burst removed"

# MNE's name for the channel with the code of all trigger lines, and Neuromag's.
CODE_CHANNEL, _CODE_CHANNELS = "STI 014", ("STI 014", "STI101")
# Lines that are set together rise within this time, in s.
_TOGETHER = 0.005
# A line with more onsets than this in a second carries a signal, and no events.
_MOST_RATE = 50.0


def read_events(raw: mne.io.BaseRaw, events: ArrayLike | None = None) -> Events:
    """Sort an MNE events array by kind or, given None, find the recording's own."""
    found: dict[str, list[int]] = defaultdict(list)
    if events is None:
        pairs = [*_list_annotated(raw), *_list_triggered(raw)]
    else:
        pairs = [(str(code), at) for at, _, code in _check_events(events, raw).tolist()]
    for kind, sample in pairs:
        found[kind].append(sample)
    return {kind: np.unique(samples) for kind, samples in found.items()}


def merge_events(events: Events) -> np.ndarray:
    """Give the samples at which there is an event of any kind."""
    return np.unique(np.concatenate([np.empty(0, int), *events.values()]))


def list_common_kinds(events: Events) -> list[str]:
    """Name the kinds of event that are worth an average, the commonest first."""
    kinds = sorted(events, key=lambda kind: (-len(events[kind]), kind))
    return [kind for kind in kinds[:4] if len(events[kind]) >= 4]


def _check_events(events: ArrayLike, raw: mne.io.BaseRaw) -> np.ndarray:
    """Give an events array whose samples count from the recording's first."""
    array = np.asarray(events)
    if not array.size:
        return np.empty((0, 3), int)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iu":
        raise ValueError(
            "events must be integers of the shape (n_events, 3), as from "
            f"mne.find_events, got {array.dtype} of the shape {array.shape}."
        )
    array = array.astype(int) - [raw.first_samp, 0, 0]
    if n_beyond := np.sum((array[:, 0] < 0) | (array[:, 0] >= raw.n_times)):
        raise ValueError(
            f"{n_beyond} of {len(array)} events lie outside the recording, whose "
            f"samples go from {raw.first_samp} to {raw.last_samp}. As in MNE, events "
            "include raw.first_samp, and must be cropped and resampled with the "
            "recording."
        )
    return array


def _list_annotated(raw: mne.io.BaseRaw) -> list[tuple[str, int]]:
    notes = raw.annotations
    samples = np.round((notes.onset - raw.first_time) * raw.info["sfreq"]).astype(int)
    return [
        (str(text), sample)
        for text, sample in zip(notes.description, samples.tolist(), strict=True)
        if not text.upper().startswith(("BAD", "EDGE")) and text != BURST_NOTE
    ]


def _list_triggered(raw: mne.io.BaseRaw) -> list[tuple[str, int]]:
    """List each onset of a trigger, named by its channel and its code.

    A line's own onsets are left out where the channel of their code has one.
    """
    rows, pairs = mne.pick_types(raw.info, meg=False, stim=True), []
    rows = sorted(rows, key=lambda row: raw.ch_names[row] not in _CODE_CHANNELS)
    coded, reach = np.empty(0, int), round(_TOGETHER * raw.info["sfreq"])
    for row, (samples, levels, is_analogue) in zip(
        rows, _list_changes(raw, rows), strict=True
    ):
        # A line rests at the level that it has for the longest time.
        values, kinds = np.unique(levels, return_inverse=True)
        rest = values[np.bincount(kinds, np.diff(samples, append=raw.n_times)).argmax()]
        if is_analogue:
            levels, rest = 1.0 * (np.abs(levels - rest) > np.ptp(levels) / 2), 0
        is_onset = (np.diff(levels) != 0) & (levels[1:] != rest)
        is_onset &= (levels[:-1] == rest) | (np.diff(levels) > 0)
        if is_onset.sum() > _MOST_RATE * raw.duration:
            continue
        onsets, codes = samples[1:][is_onset], levels[1:][is_onset]
        is_new = np.searchsorted(coded, onsets - reach) == np.searchsorted(
            coded, onsets + reach, "right"
        )
        name = raw.ch_names[row]
        pairs += [
            (f"{name} {code:.0f}", int(at))
            for at, code in zip(onsets[is_new], codes[is_new], strict=True)
        ]
        if name in _CODE_CHANNELS:
            coded = np.union1d(coded, onsets)
    return pairs


def _list_changes(
    raw: mne.io.BaseRaw, rows: list[int]
) -> list[tuple[np.ndarray, np.ndarray, bool]]:
    """Give where each line takes a new value, those values, and if it is analogue.

    It reads a block at a time, as the lines of a long recording take gigabytes.
    """
    samples, levels = ([[] for _ in rows] for _ in range(2))  # type: ignore[var-annotated]
    last, is_analogue = np.full((len(rows), 1), np.nan), np.zeros(len(rows), bool)
    for start, stop in cut_range(0, raw.n_times, RUN // 16) if rows else ():
        block = np.nan_to_num(raw.get_data(rows, start, stop, verbose=False))
        whole = np.round(block)
        # Codes that were saved with a calibration are whole only to a rounding error.
        is_analogue |= (np.abs(block - whole) > 1e-3).any(axis=1)
        for number, is_new in enumerate(np.diff(whole, prepend=last) != 0):
            samples[number].append(start + np.flatnonzero(is_new))
            levels[number].append(whole[number, is_new])
        last = whole[:, -1:]
    joined = (map(np.concatenate, each) for each in (samples, levels))
    return list(zip(*joined, is_analogue.tolist(), strict=True))
