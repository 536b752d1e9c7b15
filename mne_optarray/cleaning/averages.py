"""What a cleaning does to the averages at events, at blinks and at heartbeats."""

from typing import NamedTuple

import mne
import numpy as np

from ..physics.subspaces import column_space, project_out
from ..sensors.basis import external_subspace
from ..sensors.events import Events, list_common_kinds
from ..sensors.stretches import list_stretches, list_trial_starts
from .chain import Chain
from .planning import Plan
from .stages.outside import Surroundings
from .stages.windows import high_pass
from .views import View, pick_shown

# An average is shown over this window, in s, and above this frequency, in Hz.
_WINDOW, HIGH_PASS = (-0.2, 0.8), 2.0
# It is of at most so many trials.
_MOST_TRIALS = 100


class Averages(NamedTuple):
    """One kind of event's averages, (n_channels, n_times), high-passed."""

    kind: str
    n_trials: int
    is_planar: bool
    times: np.ndarray
    hfc: np.ndarray
    after: np.ndarray
    outside: float  # the share of the last one's amplitude from outside the head


class Artefact(NamedTuple):
    """What is left of the blinks or of the heartbeat."""

    kind: str  # "eog" or "ecg"
    n_found: int
    over_usual: float  # its peak over the clean channels' RMS from 1 to 45 Hz


def average_events(
    before: Chain, after: Chain, events: Events, plan: Plan
) -> list[Averages]:
    """Average the commonest kinds of event after HFC 2, and after the cleaning."""
    found, sfreq, model = [], before.holder["sfreq"], plan.model
    shown, is_planar = pick_shown(before.holder, before.ch_names)
    rows, weights = np.isin(before.ch_names, shown), model.weights
    first, last = (round(time * sfreq) for time in _WINDOW)
    margin = round(sfreq / HIGH_PASS / 2)
    length = last - first + 2 * margin
    for kind in list_common_kinds(events)[:2]:
        starts = _choose_trials(after, events[kind], first - margin, last + margin)
        if not len(starts):
            continue
        halves = [
            [chain.average(starts[half::2], length) for half in (0, 1)]
            for chain in (before, after)
        ]
        passed = high_pass(np.array(halves), min(HIGH_PASS, sfreq / 4), sfreq)
        plain, clean = passed[..., margin:-margin]
        harmonics = external_subspace(model.geometry, 1 / weights[:, 0], 2)
        hfc = project_out(harmonics, weights * plain.mean(axis=0)) / weights
        found.append(
            Averages(
                kind=kind,
                n_trials=len(starts),
                is_planar=is_planar,
                times=np.arange(first, last) / sfreq,
                hfc=hfc[rows],
                after=clean.mean(axis=0)[rows],
                outside=_measure_outside(
                    weights * plain, weights * clean, len(starts), plan
                ),
            )
        )
    return found


def _measure_outside(
    before: np.ndarray, after: np.ndarray, n_trials: int, plan: Plan
) -> float:
    """Give the share of a clean average left of locked sources outside the head.

    What is left of them is the part that looks like the brain. So they are located in
    the average before their removal. It is given for the odd and the even trials, and
    only what both have is locked.
    """
    if plan.background is None:
        return 0.0
    ledger, unit = plan.after_room, plan.background.unit
    around = Surroundings.model(plan.model, ledger, plan.background.noise)
    passed = ledger.matrix @ before
    seen = np.sqrt(n_trials) / unit * passed.mean(axis=0)
    loud = around.find_loud(seen @ seen.T / seen.shape[1], seen.shape[1])
    if not loud.size:
        return 0.0
    factor, usual = around.split(loud).outside, around.usual
    outside = factor @ factor.T
    total = outside + usual + np.sum(loud**2) * ledger.unit_brain
    inside = passed - outside @ np.linalg.solve(total, passed)
    odd, even = (
        after - plan.ledger.matrix @ np.linalg.pinv(ledger.matrix, 1e-6) @ inside
    )
    return float(np.sqrt(max(np.vdot(odd, even), 0) / np.sum(after.mean(axis=0) ** 2)))


def measure_artefacts(after: Chain, clean: View) -> list[Artefact]:
    """Follow the field that goes with the first good EOG channel, and with the ECG.

    That field is the regression of the MEG's average on the electrode's own. Its power
    is the product of the odd and the even trials' estimates, to which noise adds none.
    """
    raw, found = after.inst, []
    rows = np.isin(after.ch_names, pick_shown(raw.info, after.ch_names)[0])
    is_usual = (clean.frequencies >= 1) & (clean.frequencies <= 45)
    spectrum = np.mean(clean.densities[:, is_usual] ** 2, axis=0)
    usual = np.sqrt(np.trapezoid(spectrum, clean.frequencies[is_usual]))
    for kind, seconds in (("eog", 0.4), ("ecg", 0.1)):
        picks = mne.pick_types(raw.info, meg=False, **{kind: True})
        if not len(picks) or not usual:
            continue
        stop = min(raw.n_times, round(600 * raw.info["sfreq"]))  # which has enough
        trace = raw.get_data(picks[:1], 0, stop)[0]
        reach = round(seconds * raw.info["sfreq"])
        onsets = _find_peaks(np.nan_to_num(trace), kind, raw.info["sfreq"])
        starts = _choose_trials(after, onsets[onsets < stop - reach], -reach, reach)
        if not len(starts):
            found.append(Artefact(kind, 0, np.nan))
            continue
        wave = np.nanmean(
            [trace[start : start + 2 * reach] for start in starts], axis=0
        )
        wave = project_out(column_space(np.vander(np.arange(len(wave)), 2)), wave)
        wave *= np.ptp(wave) / (wave @ wave)
        odd, even = (
            after.average(starts[half::2], 2 * reach)[rows] @ wave for half in (0, 1)
        )
        left = np.sqrt(max(odd @ even, 0.0) / rows.sum())
        found.append(Artefact(kind, len(onsets), left / usual))
    return found


def _choose_trials(
    chain: Chain, onsets: np.ndarray, first: int, last: int
) -> np.ndarray:
    """Give the first samples of some usable trials, or none if they are too few."""
    starts = list_trial_starts(list_stretches(chain.inst), onsets, -first, last - first)
    if len(starts) < 4:
        return starts[:0]
    return starts[np.unique(np.linspace(0, len(starts) - 1, _MOST_TRIALS).astype(int))]


def _find_peaks(trace: np.ndarray, kind: str, sfreq: float) -> np.ndarray:
    """Give the samples of the blinks or the heartbeats, as MNE finds them."""
    if not np.ptp(trace):
        return np.empty(0, int)
    info = mne.create_info([kind], sfreq, kind)
    # MNE's filters last up to 20 s, so a shorter trace is mirrored.
    missing = max(round(20 * sfreq) - len(trace), 0)
    mirrored = np.pad(trace - trace.mean(), (0, missing), "symmetric")
    raw = mne.io.RawArray(mirrored[None], info, verbose="error")
    if kind == "eog":
        events = mne.preprocessing.find_eog_events(raw, verbose="error")
    else:
        options = {"h_freq": min(35.0, 0.4 * sfreq), "verbose": "error"}
        events = mne.preprocessing.find_ecg_events(raw, **options)[0]
    peaks = np.reshape(events, (-1, 3))[:, 0].astype(int)
    return peaks[peaks < len(trace)]
