"""The parts of a recording that can be used, read a little at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import mne
import numpy as np
from scipy import fft

from ..threads import map_threads

# Samples are read in runs of about this many values.
RUN = 2_000_000
# A channel that is faulty for more than this share of the time is bad as a whole.
MOSTLY = 0.1
_COLUMNS = 1000


def list_annotated_channels(raw: mne.io.BaseRaw) -> list[str]:
    """Name the channels that have bad spans of their own for much of the time."""
    seconds: Counter[str] = Counter()
    for note in raw.annotations:
        if note["description"].upper().startswith("BAD"):
            seconds.update(dict.fromkeys(note.get("ch_names", ()), note["duration"]))
    longest = MOSTLY * raw.n_times / raw.info["sfreq"]
    # What covers most of the channels is a bad span, not a bad channel.
    names = [str(name) for name, total in seconds.items() if total > longest]
    return names if 2 * len(names) < raw.info["nchan"] else []


def list_stretches(raw: mne.io.BaseRaw) -> list[tuple[int, int]]:
    """Give the ranges of samples between bad spans and the joins of runs.

    A span does not count if it is only for channels that are bad as a whole.
    """
    annotations = raw.annotations
    left_out = {*raw.info["bads"], *list_annotated_channels(raw)}
    is_break = [
        text.upper().startswith(("BAD", "EDGE"))
        and not (names and left_out.issuperset(names))
        for text, names in zip(
            annotations.description, annotations.ch_names, strict=True
        )
    ]
    onsets = annotations.onset[is_break] - raw.first_time
    ends = np.c_[onsets, onsets + annotations.duration[is_break]] * raw.info["sfreq"]
    stretches, start = [], 0
    for first, last in np.clip(np.round(ends), 0, raw.n_times).astype(int).tolist():
        stretches.append((start, first))
        start = max(start, last)
    return [(a, b) for a, b in [*stretches, (start, int(raw.n_times))] if b > a]


def cut_range(start: int, stop: int, longest: int) -> Iterator[tuple[int, int]]:
    """Cut a range into the fewest equal parts that are no longer than a limit."""
    count = -(-(stop - start) // longest)
    edges = [
        start + part * (stop - start) // max(count, 1) for part in range(count + 1)
    ]
    yield from pairwise(map(int, edges))


def find_independent_share(info: mne.Info) -> float:
    """Give the share of the samples that are independent, which filters lower."""
    return float(min((info["lowpass"] - info["highpass"]) / (info["sfreq"] / 2), 1))


def find_runs(mask: np.ndarray) -> np.ndarray:
    """Give the start and the stop of each run of true values, as rows."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def merge_ranges(ranges: Iterable[Sequence[int]], gap: int) -> list[tuple[int, int]]:
    """Join the ranges that are no farther apart than a gap."""
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(map(tuple, ranges)):
        if merged and start <= merged[-1][1] + gap:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return merged


def list_segments(raw: mne.io.BaseRaw, length: int) -> list[tuple[int, int]]:
    """Give usable ranges of one length that overlap by half; shorter if need be."""
    stretches = list_stretches(raw)
    sizes = np.sort([stop - start for start, stop in stretches] or [0])[::-1]
    # No longer than lets most of the samples take part.
    length = min(length, sizes[np.searchsorted(np.cumsum(sizes), 0.75 * sizes.sum())])
    return [
        (first, first + length)
        for start, stop in stretches
        if stop - start >= length
        for first in np.linspace(
            start, stop - length, -(-2 * (stop - start) // length) - 1
        )
        .astype(int)
        .tolist()
    ]


def transform_segment(samples: np.ndarray) -> np.ndarray:
    """Give the tapered spectrum, whose squares add up to each channel's variance."""
    count = samples.shape[1]
    ramp, taper = np.linspace(-1, 1, count), np.hanning(count + 2)[1:-1]
    # The trend is fitted under the taper, or a loud line would leak into it.
    trends = np.array(
        [taper / taper.sum(), taper * ramp / max(float(taper @ ramp**2), 1e-30)]
    )
    rest = samples @ trends.T @ np.array([np.ones(count), ramp])
    np.subtract(samples, rest, out=rest)
    rest *= taper * np.sqrt(2 / (count * taper @ taper))
    return fft.rfft(rest, overwrite_x=True)


def select_bins(spectra: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Give the frequencies of a mask, with no copy if they are in a row."""
    runs = find_runs(bins)
    return (
        spectra[:, slice(*runs[0])]
        if len(runs) == 1
        else spectra.compress(bins, axis=1)
    )


def multiply_spectra(segments: Sequence[np.ndarray], bins: np.ndarray) -> np.ndarray:
    """Give the covariance that some frequencies hold, summed over some segments."""
    # A product of few columns is slow for its size, so segments are joined.
    step = -(-_COLUMNS // max(bins.sum(), 1))
    starts = np.arange(0, len(segments), step)

    def multiply(some: np.ndarray) -> np.ndarray:
        total = np.zeros((len(segments[0]),) * 2)
        for start in some:
            chosen = [
                select_bins(each, bins) for each in segments[start : start + step]
            ]
            parts = np.ascontiguousarray(np.hstack(chosen)).view(float)
            total += parts @ parts.T
        return total

    return np.sum(map_threads(multiply, np.array_split(starts, min(len(starts), 4))), 0)


def list_trial_starts(
    stretches: Sequence[tuple[int, int]], onsets: np.ndarray, before: int, length: int
) -> np.ndarray:
    """Give the first sample of each trial that lies within a stretch."""
    starts, (firsts, lasts) = onsets - before, np.reshape(stretches, (-1, 2)).T
    is_inside = (starts[:, None] >= firsts) & (starts[:, None] + length <= lasts)
    return starts[is_inside.any(axis=1)]
