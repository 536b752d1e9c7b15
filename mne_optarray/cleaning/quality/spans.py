"""Mending and annotating the passing faults of a recording."""

from collections import defaultdict
from collections.abc import Iterable

import mne
import numpy as np

from ...sensors.stretches import merge_ranges
from ..streaming import StreamedRaw, read_samples
from .dropouts import Span

_SAME_FAULT = 0.25  # spans of one kind are one annotation if this near, in s
# MNE's default epoch reaches this far before and after its event, in s.
_BEFORE, _AFTER = 0.2, 0.5


def mend_spans(raw: mne.io.BaseRaw, spans: Iterable[Span]) -> StreamedRaw:
    """Bridge lost samples, subtract the steps that last, and annotate every span."""
    spans = [
        s for s in spans if s.kind != "blank" and s.ch_name in (None, *raw.ch_names)
    ]
    lost = [span for span in spans if span.kind in ("non-finite", "gap")]
    steps = [(raw.ch_names.index(s.ch_name), s) for s in spans if s.step]

    def read(start: int, stop: int) -> np.ndarray:
        samples = read_samples(raw, start, stop)
        for span in lost:
            if span.start < stop and span.stop > start:
                _bridge(samples, start, raw, span)
        for row, span in steps:
            samples[row, max(span.jump - start, 0) :] -= span.step
        return samples

    mended, sfreq = StreamedRaw(raw, read), raw.info["sfreq"]
    by_kind: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for span in spans:
        by_kind[span.kind].append((span.start, span.stop))
    for kind, ranges in by_kind.items():
        merged = merge_ranges(ranges, round(_SAME_FAULT * sfreq))
        starts, stops = np.transpose(merged) / sfreq
        mended.annotations.append(
            raw.first_time + starts, stops - starts, f"BAD_{kind}"
        )
    return mended


def count_covered_events(
    onsets: np.ndarray, sfreq: float, spans: Iterable[Span]
) -> int:
    """Count the events, given in samples, whose default epoch would meet a span."""
    is_near = np.zeros(len(onsets), bool)
    for span in (span for span in spans if span.kind != "blank"):
        first, last = span.start - _AFTER * sfreq, span.stop + _BEFORE * sfreq
        is_near |= (onsets > first) & (onsets < last)
    return int(is_near.sum())


def _bridge(samples: np.ndarray, start: int, raw: mne.io.BaseRaw, span: Span) -> None:
    """Put a straight line where the samples of a span are not numbers."""
    rows = (
        np.array([raw.ch_names.index(span.ch_name)])
        if span.ch_name
        else mne.pick_types(raw.info, meg=True, ref_meg=True, exclude=[])
    )
    ends = (max(span.start - 1, 0), min(span.stop, raw.n_times - 1))
    first, last = (raw.get_data(rows, at, at + 1) for at in ends)
    first = np.where(np.isfinite(first), first, np.where(np.isfinite(last), last, 0))
    last = np.where(np.isfinite(last), last, first)
    times = np.arange(max(span.start, start), min(span.stop, start + samples.shape[1]))
    line = first + (last - first) * (times - ends[0]) / max(ends[1] - ends[0], 1)
    part = np.ix_(rows, times - start)
    samples[part] = np.where(np.isfinite(samples[part]), samples[part], line)
