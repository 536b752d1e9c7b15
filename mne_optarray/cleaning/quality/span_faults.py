"""Faults that come and go, in words."""

from collections import defaultdict

from ...sensors.stretches import MOSTLY, merge_ranges
from .dropouts import Span
from .fault import MARK_BAD, Fault
from .survey import Survey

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
