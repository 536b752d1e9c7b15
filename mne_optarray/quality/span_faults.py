"""Faults that come and go: dead or railed stretches, steps and bursts."""

from collections import defaultdict
from collections.abc import Iterator

import mne
import numpy as np

from ..sensors.stretches import RUN, cut_range, list_stretches
from .fault import MARK_BAD, Fault

# Ranges of samples, by the kind of fault and the channel's row.
Spans = dict[tuple[str, int], list[tuple[int, int]]]

# A channel that is faulty for more than this share of the time is bad as a whole.
_MOSTLY = 0.1
# A window is odd if a channel's own changes have this many times their usual RMS, or if
# one of them is this many times that RMS.
_BURST, _JUMP = 4.0, 12.0
# A channel that never moves is railed, not dead, if it reads more than this, in T.
_LOWEST_RAIL = 5e-10
_WINDOW, _MOST_AT_ONCE = 0.1, 6


def find_stuck_spans(raw: mne.io.BaseRaw, picks: list[int]) -> Spans:
    """Find where a channel is not finite, or holds one value."""
    spans: Spans = defaultdict(list)
    shortest = max(round(0.02 * raw.info["sfreq"]), 10)
    held: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
    top, bottom = np.full(len(picks), -np.inf), np.full(len(picks), np.inf)
    for start, data in _read_runs(raw, picks, overlap=2):
        if not np.isfinite(data.sum()):
            is_lost = ~np.isfinite(data)
            for row in np.flatnonzero(is_lost.any(axis=1)).tolist():
                spans["non-finite", row] += (start + _find_runs(is_lost[row])).tolist()
            data[is_lost] = np.nan
        top = np.fmax(top, np.fmax.reduce(data, axis=1))
        bottom = np.fmin(bottom, np.fmin.reduce(data, axis=1))
        is_same = data[:, 1:] == data[:, :-1]
        is_same = is_same[:, 1:] & is_same[:, :-1]
        for row in np.flatnonzero(is_same.any(axis=1)).tolist():
            runs = _find_runs(is_same[row])
            values = data[row, runs[:, 0]]
            is_kept = np.diff(runs)[:, 0] >= shortest // 2
            is_kept |= (values == top[row]) | (values == bottom[row])
            held[row] += [
                (start + a, start + b + 2, value)
                for (a, b), value in zip(
                    runs[is_kept].tolist(), values[is_kept], strict=True
                )
            ]
    for row, found in held.items():
        is_alive = top[row] > bottom[row] or abs(top[row]) > _LOWEST_RAIL
        ends = {top[row], bottom[row]} - {0.0} if is_alive else set()
        rails = _merge([(a, b) for a, b, value in found if value in ends], 0)
        if sum(b - a for a, b in rails) >= 10:
            spans["railed", row] = rails
        flats = _merge([(a, b) for a, b, value in found if value not in ends], -1)
        if flats := [(a, b) for a, b in flats if b - a >= shortest]:
            spans["flat", row] = flats
    return spans


def sample_changes(
    raw: mne.io.BaseRaw, picks: list[int], skipped: np.ndarray
) -> np.ndarray:
    """Gather changes from sample to sample over the recording, without rare jumps."""
    ranges = [
        part for stretch in list_stretches(raw) for part in cut_range(*stretch, 500)
    ]
    ranges = ranges[:: len(ranges) // max(60, len(picks) // 10) + 1]
    changes = np.hstack(
        [
            np.diff(raw.get_data(picks, a, b, verbose=False))[
                :, ~(skipped[a + 1 : b] | skipped[a : b - 1])
            ]
            for a, b in ranges
        ]
    )
    if not changes.size:
        return changes
    is_wild = np.abs(changes) > 12 * np.median(np.abs(changes), axis=1, keepdims=True)
    is_rare = is_wild.any(axis=0) & (is_wild.mean(axis=0) < 0.1)
    return changes[:, ~is_rare] if is_rare.mean() < 0.3 else changes


def find_odd_spans(
    raw: mne.io.BaseRaw, picks: list[int], precision: np.ndarray, skipped: np.ndarray
) -> Spans:
    """Find where a few channels change in a way that the others do not predict.

    ``precision`` is that of the changes. Whatever many channels see is no fault.
    """
    width = max(round(_WINDOW * raw.info["sfreq"]), 20)
    starts, powers, peaks = [], [], []
    for start, data in _read_runs(raw, picks, overlap=1):
        changes = np.diff(data)
        lost = skipped[start : start + data.shape[1]]
        changes[:, lost[1:] | lost[:-1]] = 0
        squares = np.square(precision @ changes)
        edges = np.arange(0, max(squares.shape[1] - width // 2, 1), width)
        if squares.size:
            sizes = np.diff(np.r_[edges, squares.shape[1]])
            starts.append(start + np.c_[edges, edges + sizes + 1])
            powers.append(np.add.reduceat(squares, edges, axis=1) / sizes)
            peaks.append(np.maximum.reduceat(squares, edges, axis=1))
    power, peak, windows = np.hstack(powers), np.hstack(peaks), np.vstack(starts)
    is_used = power.any(axis=0)
    usual = (
        np.quantile(power[:, is_used], 0.3, axis=1, keepdims=True)
        if is_used.any()
        else 1.0
    )
    is_odd = (power > _BURST**2 * usual) | (peak > _JUMP**2 * usual)
    spans: Spans = defaultdict(list)
    for start, stop in windows[is_odd.any(axis=0)].tolist():
        changes = np.diff(raw.get_data(picks, start, stop, verbose=False))
        changes[:, skipped[start + 1 : stop] | skipped[start : stop - 1]] = 0
        for row in _blame(precision @ changes, precision, np.ravel(usual)):
            spans["noisy", row].append((start, stop))
    return spans


def describe_spans(
    raw: mne.io.BaseRaw, ch_names: list[str], spans: Spans, precision: np.ndarray | None
) -> list[Fault]:
    """Give a fault for each channel and kind. A burst may prove a step or a hum."""
    sfreq, faults = raw.info["sfreq"], []
    picks = [raw.ch_names.index(name) for name in ch_names]
    usable = sum(stop - start for start, stop in list_stretches(raw))
    for (kind, row), found in spans.items():
        by_kind: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
        for start, stop in _merge(found, round(0.25 * sfreq)):
            own, step = kind, 0.0
            if precision is not None:
                own, step = _classify(
                    raw, picks, precision[row] / precision[row, row], start, stop
                )
            by_kind[own].append((start, stop, step))
        for own, events in by_kind.items():
            total = sum(stop - start for start, stop, _ in events)
            evidence = (
                f"{_SIGNS[own]} for {total / sfreq:.3g} s in {len(events)} span(s), "
                f"first at {events[0][0] / sfreq:.2f} s."
            )
            if total > _MOSTLY * usable:
                faults.append(Fault(own, [ch_names[row]], evidence, MARK_BAD))
                continue
            times = tuple((start / sfreq, stop / sfreq) for start, stop, _ in events)
            cure = _CURES.get(own, "Annotate the spans as bad.")
            steps = tuple(step for *_, step in events)
            faults.append(
                Fault(own, [ch_names[row]], evidence, cure, times, _steps=steps)
            )
    return faults


_SIGNS = {
    "non-finite": "Its samples are not numbers",
    "flat": "It holds one value",
    "railed": "It stays at the end of its range",
    "noisy": "It has far more noise of its own than usual",
    "humming": "It has a loud tone of its own",
    "stepping": "It alone jumps to another level",
}
_CURES = {
    "non-finite": "Bridge the spans, and annotate them as bad.",
    "stepping": "Subtract the steps, and annotate their spans as bad.",
}


def _blame(residues: np.ndarray, precision: np.ndarray, usual: np.ndarray) -> list[int]:
    """Name the few channels without which a window is usual, or none."""
    blamed: list[int] = []
    rest = residues
    while len(blamed) <= _MOST_AT_ONCE:
        squares = rest**2 / usual[:, None]
        if squares.mean(axis=1).max() < _BURST**2 / 4 and squares.max() < _JUMP**2 / 3:
            return blamed
        blamed.append(int(np.argmax(np.sum(rest**2, axis=1) / np.diag(precision))))
        inner = precision[np.ix_(blamed, blamed)]
        rest = (
            residues
            - precision[:, blamed] @ np.linalg.lstsq(inner, residues[blamed])[0]
        )
    return []


def _classify(
    raw: mne.io.BaseRaw, picks: list[int], unmixing: np.ndarray, start: int, stop: int
) -> tuple[str, float]:
    """Tell a step from a hum or a burst, by the channel's own part around a span."""
    margin = max(round(0.05 * raw.info["sfreq"]), 10)
    first = max(start - margin, 0)
    last = min(stop + margin, raw.n_times, start + 20_000)
    own = unmixing @ raw.get_data(picks, first, last, verbose=False)
    own = own[np.isfinite(own)]
    step = float(np.median(own[-margin:]) - np.median(own[:margin]))
    if abs(step) > 0.5 * np.ptp(own) and last > stop:
        return "stepping", step
    power = np.abs(np.fft.rfft((own - own.mean()) * np.hanning(len(own)))) ** 2
    is_tone = (
        len(power) > 50
        and np.convolve(power, np.ones(5), "same")[5:].max() > 0.7 * power.sum()
    )
    return "humming" if is_tone else "noisy", 0.0


def _read_runs(
    raw: mne.io.BaseRaw, picks: list[int], overlap: int
) -> Iterator[tuple[int, np.ndarray]]:
    for first, last in list_stretches(raw):
        for start, stop in cut_range(first, last, max(RUN // len(picks), 1000)):
            yield (
                start,
                raw.get_data(picks, start, min(stop + overlap, last), verbose=False),
            )


def _find_runs(mask: np.ndarray) -> np.ndarray:
    """Give the start and the stop of each run of true values, as rows."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _merge(ranges: list[tuple[int, int]], gap: int) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(map(tuple, ranges)):
        if merged and start <= merged[-1][1] + gap:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return merged
