"""The events of a recording, from its annotations and its triggers."""

from collections import defaultdict
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

# For each kind of event, its samples, counted from the recording's first.
Events: TypeAlias = dict[str, np.ndarray]

# Our annotations that are no fault. MNE numbers events in the order of their names, so
# these sort last and leave the others' numbers as they were.
BURST_NOTE, REBUILT_NOTE = "~burst removed", "~rebuilt"

# MNE's name for the channel with the code of all trigger lines, and Neuromag's.
CODE_CHANNEL, _CODE_CHANNELS = "STI 014", ("STI 014", "STI101")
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
        if not text.upper().startswith(("BAD", "EDGE", "~"))
    ]


def _list_triggered(raw: mne.io.BaseRaw) -> list[tuple[str, int]]:
    """List what MNE finds in the channel of the code or, lacking one, in each line."""
    lines = [raw.ch_names[row] for row in mne.pick_types(raw.info, stim=True)]
    pairs = []
    # One at a time, as all lines of a long recording take gigabytes.
    for name in [name for name in lines if name in _CODE_CHANNELS] or lines:
        events = mne.find_events(raw, name, shortest_event=1, verbose="error")
        if len(events) < _MOST_RATE * raw.duration:
            pairs += [
                (f"{name} {code}", sample - raw.first_samp)
                for sample, _, code in events.tolist()
            ]
    return pairs
