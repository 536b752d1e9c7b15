"""What a cleaning does to the averages at events, at blinks and at heartbeats."""

from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from ..sensors.events import Events
from ..sensors.stretches import list_stretches
from .chain import Chain
from .channels import Channels
from .transfer.probe_signals import list_common_kinds, list_trial_starts
from .views import View, pick_shown

_MOST_KINDS, _MOST_TRIALS, _FEWEST_TRIALS = 2, 200, 4
# The window of an event's average in s, and how far that of each artefact reaches.
_WINDOW, _REACH = (-0.2, 0.8), {"eog": 0.4, "ecg": 0.1}
# A field is known if the odd and the even trials' estimates correlate by this much.
_RELIABLE = 0.5
# An artefact is set beside the clean channels' RMS in this band, in Hz.
_USUAL_BAND = (1.0, 45.0)
# MNE's filters for EOG and ECG last up to this long, so a shorter trace is mirrored.
_FILTER_SECONDS = 20.0


class Averages(NamedTuple):
    """One kind of event's averages, (n_channels, n_times), less their baselines."""

    kind: str
    n_trials: int
    is_planar: bool
    times: np.ndarray
    before: np.ndarray
    hfc: np.ndarray
    after: np.ndarray


class Artefact(NamedTuple):
    """What is left of the blinks or of the heartbeat."""

    kind: str  # "eog" or "ecg"
    n_found: int
    share: float  # of its amplitude; NaN if the room hid it before
    over_usual: float  # its peak over the clean channels' RMS


def average_events(
    before: Chain, after: Chain, events: Events, channels: Channels
) -> list[Averages]:
    """Average the commonest kinds of event before cleaning, after HFC 2 and after."""
    found, sfreq = [], before.holder["sfreq"]
    shown, is_planar = pick_shown(before.holder, before.ch_names)
    rows = np.isin(before.ch_names, shown)
    first, last = (round(time * sfreq) for time in _WINDOW)
    for kind in list_common_kinds(events)[:_MOST_KINDS]:
        if len(starts := _choose_trials(after, events[kind], first, last)):
            plain, clean = (
                chain.average(starts, last - first) for chain in (before, after)
            )
            parts = [x[rows] for x in (plain, channels.usual_hfc @ plain, clean)]
            parts = [
                x - x[:, : max(-first, 1)].mean(axis=1, keepdims=True) for x in parts
            ]
            times = np.arange(first, last) / sfreq
            found.append(Averages(kind, len(starts), is_planar, times, *parts))
    return found


def measure_artefacts(before: Chain, after: Chain, clean: View) -> list[Artefact]:
    """Follow the field that goes with the first good EOG channel, and with the ECG.

    That field is the regression of the MEG's average on the electrode's own. Its power
    is the product of the odd and the even trials' estimates, to which noise adds none.
    """
    raw, found = before.inst, []
    rows = np.isin(before.ch_names, pick_shown(raw.info, before.ch_names)[0])
    is_usual = (clean.frequencies >= _USUAL_BAND[0]) & (
        clean.frequencies <= _USUAL_BAND[1]
    )
    spectrum = np.mean(clean.densities[:, is_usual] ** 2, axis=0)
    usual = np.sqrt(np.trapezoid(spectrum, clean.frequencies[is_usual]))
    for kind, seconds in _REACH.items():
        picks = mne.pick_types(raw.info, meg=False, **{kind: True})
        if not len(picks) or not usual:
            continue
        trace, reach = raw.get_data(picks[:1])[0], round(seconds * raw.info["sfreq"])
        onsets = _find_peaks(np.nan_to_num(trace), kind, raw.info["sfreq"])
        if not len(starts := _choose_trials(after, onsets, -reach, reach)):
            found.append(Artefact(kind, 0, np.nan, np.nan))
            continue
        wave = np.nanmean(
            [trace[start : start + 2 * reach] for start in starts], axis=0
        )
        wave = signal.detrend(wave)
        wave *= np.ptp(wave) / (wave @ wave)
        (odd, even), (left_odd, left_even) = (
            [chain.average(starts[half::2], 2 * reach)[rows] @ wave for half in (0, 1)]
            for chain in (before, after)
        )
        left = max(left_odd @ left_even, 0.0)
        is_known = odd @ even > _RELIABLE * np.linalg.norm(odd) * np.linalg.norm(even)
        share = np.sqrt(left / (odd @ even)) if is_known else np.nan
        found.append(
            Artefact(kind, len(onsets), share, np.sqrt(left / rows.sum()) / usual)
        )
    return found


def _choose_trials(
    chain: Chain, onsets: np.ndarray, first: int, last: int
) -> np.ndarray:
    """Give the first samples of some usable trials, or none if they are too few."""
    starts = list_trial_starts(list_stretches(chain.inst), onsets, -first, last - first)
    if len(starts) < _FEWEST_TRIALS:
        return starts[:0]
    return starts[np.unique(np.linspace(0, len(starts) - 1, _MOST_TRIALS).astype(int))]


def _find_peaks(trace: np.ndarray, kind: str, sfreq: float) -> np.ndarray:
    """Give the samples of the blinks or the heartbeats, as MNE finds them."""
    if not np.ptp(trace):
        return np.empty(0, int)
    info = mne.create_info([kind], sfreq, kind)
    missing = max(round(_FILTER_SECONDS * sfreq) - len(trace), 0)
    mirrored = np.pad(trace - trace.mean(), (0, missing), "symmetric")
    raw = mne.io.RawArray(mirrored[None], info, verbose="error")
    if kind == "eog":
        events = mne.preprocessing.find_eog_events(raw, verbose="error")
    else:
        options = {"h_freq": min(35.0, 0.4 * sfreq), "verbose": "error"}
        events = mne.preprocessing.find_ecg_events(raw, **options)[0]
    peaks = np.reshape(events, (-1, 3))[:, 0].astype(int)
    return peaks[peaks < len(trace)]
