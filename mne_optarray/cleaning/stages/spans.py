"""Mending and annotating the passing faults of a recording, in place."""

from collections import defaultdict
from collections.abc import Iterable

import mne
import numpy as np

from ...sensors.events import merge_events, read_events
from ...sensors.stretches import merge_ranges
from ..estimation.dropouts import Span

_SAME_FAULT = 0.25  # spans of one kind are one annotation if this near, in s


def mend_spans(raw: mne.io.BaseRaw, spans: Iterable[Span]) -> None:
    """Bridge lost samples, subtract the steps that last, and annotate every span."""
    by_kind: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for span in spans:
        if span.kind == "blank" or span.ch_name not in (None, *raw.ch_names):
            continue
        by_kind[span.kind].append((span.start, span.stop))
        if span.kind in ("non-finite", "gap"):
            _bridge(raw, span)
        elif span.step:
            row = raw.ch_names.index(span.ch_name)
            raw[row, span.jump :] = raw[row, span.jump :][0] - span.step
    sfreq = raw.info["sfreq"]
    for kind, ranges in by_kind.items():
        starts, stops = (
            np.transpose(merge_ranges(ranges, round(_SAME_FAULT * sfreq))) / sfreq
        )
        raw.annotations.append(raw.first_time + starts, stops - starts, f"BAD_{kind}")


def count_covered_events(raw: mne.io.BaseRaw, spans: Iterable[Span]) -> tuple[int, int]:
    """Count the events near some spans, and all: those of triggers and annotations.

    An event is near if MNE's default epoch, from -0.2 to 0.5 s, would meet a span.
    """
    times, sfreq = merge_events(read_events(raw)), raw.info["sfreq"]
    is_near = np.zeros(len(times), bool)
    for span in (span for span in spans if span.kind != "blank"):
        is_near |= (times > span.start - 0.5 * sfreq) & (
            times < span.stop + 0.2 * sfreq
        )
    return int(is_near.sum()), len(times)


def _bridge(raw: mne.io.BaseRaw, span: Span) -> None:
    """Put a straight line where samples are not numbers."""
    names = [span.ch_name] if span.ch_name else "meg"
    around = slice(max(span.start - 1, 0), span.stop + 1)
    samples = raw[names, around][0]
    for row in samples[:]:
        if (is_lost := ~np.isfinite(row)).any():
            kept = np.flatnonzero(~is_lost)
            row[is_lost] = (
                np.interp(np.flatnonzero(is_lost), kept, row[kept]) if kept.size else 0
            )
    raw[names, around] = samples
