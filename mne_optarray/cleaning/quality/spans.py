"""Describing, mending and annotating the passing faults of a recording."""

from collections import defaultdict
from collections.abc import Iterable

import mne
import numpy as np

from ...sensors.stretches import MOSTLY, merge_ranges
from ..streaming import StreamedRaw, read_samples
from .dropouts import Span
from .fault import MARK_BAD, Fault
from .survey import Survey

_SAME_FAULT = 0.25  # spans of one kind are one annotation if this near, in s
# MNE's default epoch reaches this far before and after its event, in s.
_BEFORE, _AFTER = 0.2, 0.5
_SIGNS = {
    "non-finite": "Its samples are not numbers",
    "flat": "It holds one value",
    "railed": "It stays at the end of its range",
    "noisy": "It has far more noise of its own than usual",
    "humming": "It has a loud tone of its own",
    "stepping": "It alone jumps to another level",
    "gap": "They record nothing",
    "jump": "Many jump to another level at once",
}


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


def describe_spans(survey: Survey) -> list[Fault]:
    """Give a fault for each channel and kind."""
    groups: dict[tuple[str, str | None], list[Span]] = defaultdict(list)
    for span in survey.spans:
        if span.kind != "blank":
            groups[span.kind, span.ch_name].append(span)
    sfreq, faults = survey.info["sfreq"], []
    for (kind, name), spans in groups.items():
        ranges = merge_ranges([(s.start, s.stop) for s in spans], round(0.25 * sfreq))
        total = sum(span.stop - span.start for span in spans)
        evidence = (
            f"{_SIGNS[kind]} for {total / sfreq:.3g} s in {len(ranges)} span(s), "
            f"first at {ranges[0][0] / sfreq:.2f} s."
        )
        if name and total > MOSTLY * survey.n_usable:
            faults.append(Fault(kind, [name], evidence, MARK_BAD))
            continue
        cure, n_steps = "Annotate the spans as bad.", sum(s.step != 0 for s in spans)
        if kind == "non-finite":
            cure = "Bridge the spans, and annotate them as bad."
        elif n_steps:
            cure = (
                f"Subtract the {n_steps} lasting step(s), and annotate the spans as "
                "bad."
            )
        times = tuple((start / sfreq, stop / sfreq) for start, stop in ranges)
        is_mended = kind == "non-finite" or n_steps > 0
        faults.append(
            Fault(
                kind, [name] if name else [], evidence, cure, times, is_mended=is_mended
            )
        )
    return faults
