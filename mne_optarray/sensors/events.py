"""The events of a recording, from its annotations and its triggers."""

from collections import defaultdict
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

# For each kind of event, its samples, counted from the recording's first.
Events: TypeAlias = dict[str, np.ndarray]

# The annotation of a burst that was removed. MNE numbers events in the order of their
# names, so it sorts last and leaves the others' numbers as they were.
BURST_NOTE = "~burst removed"

# MNE's name for the channel with the code of all trigger lines, and Neuromag's.
CODE_CHANNEL, _CODE_CHANNELS = "STI 014", ("STI 014", "STI101")
# Lines that are set together rise within this time, in s.
_TOGETHER = 0.005
# An analogue trigger line swings by more than this, in V. Less is its noise.
_LEAST_SWING = 1.0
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
    if not np.any((array[:, 0] >= 0) & (array[:, 0] < raw.n_times)):
        raise ValueError(
            f"No event lies in the recording, whose samples go from {raw.first_samp} "
            f"to {raw.last_samp}. As in MNE, events count from before raw.first_samp, "
            "and must be resampled with the recording."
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
    is_coded, reach = np.zeros(raw.n_times, bool), round(_TOGETHER * raw.info["sfreq"])
    lines = np.nan_to_num(raw.get_data(rows, verbose=False)) if len(rows) else ()
    for row, levels in zip(rows, lines, strict=True):
        if (levels != np.round(levels)).any():
            if np.ptp(levels) < _LEAST_SWING:
                continue
            # A line that rests high marks its events by falling.
            levels = 1.0 * (np.abs(levels - np.median(levels)) > np.ptp(levels) / 2)
        rest = np.median(levels)
        is_onset = (np.diff(levels) != 0) & (levels[1:] != rest)
        is_onset &= (levels[:-1] == rest) | (np.diff(levels) > 0)
        if is_onset.mean() * raw.info["sfreq"] > _MOST_RATE:
            continue
        onsets = (1 + np.flatnonzero(is_onset & ~is_coded[1:])).tolist()
        pairs += [(f"{raw.ch_names[row]} {levels[at]:.0f}", at) for at in onsets]
        for at in onsets if raw.ch_names[row] in _CODE_CHANNELS else ():
            is_coded[max(at - reach, 0) : at + reach + 1] = True
    return pairs
