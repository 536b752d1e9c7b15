"""The reports on a recording's faults, and on all that cleaning did to it."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from html import escape
from itertools import takewhile
from pathlib import Path

import mne
import numpy as np

from ..cleaning.components import FieldPart
from ..cleaning.quality.check import RecordingCheck
from ..cleaning.result import Cleaning, read_pictures
from ..io.destinations import write_together
from ..io.outputs import save_recording, write_html
from ..viz.cleaning import draw_bursts, draw_parts, draw_spectra, draw_traces
from ..viz.quality import draw_calibration, draw_check
from ..viz.sources import draw_shares
from ..viz.transfer import draw_averages, draw_transfer
from .pages import (
    add_figure,
    add_references,
    open_report,
    render_alert,
    render_facts,
    render_table,
)
from .tuning import add_comparison

_PARTS_IN_A_FIGURE, _MOST_DOUBTFUL, _MOST_OF_ROOM = 12, 4, 3
_PARTS = (
    "Each map shows the outward field on the helmet, seen from above: red leaves the "
    "head and blue enters it. The curves are the part's RMS field over the channels."
)
_TRANSFER = (
    "Weak sources were added to the recording before any stage was fitted, and read "
    "from the output as an inverse would read them. HFC fits nothing, and keeps all. "
    "The bars are standard errors. The upright strokes show what the projectors leave "
    "at the sensors, which makes a source harder to see but does not bias it."
)


def make_check_report(check: RecordingCheck, title: str) -> mne.Report:
    """Report the faults, their evidence and their places."""
    report = open_report(title)
    _add_faults(report, check)
    add_references(report)
    return report


def add_cleaning(report: mne.Report, cleaning: Cleaning) -> mne.Report:
    """Report what was changed and why, and what came of it."""
    views, averages, measured, anatomy, sensors = read_pictures(cleaning)
    alerts = "".join(render_alert("warning", note) for note in cleaning.notes)
    report.add_html(
        alerts + render_facts(cleaning.summary), "What was changed", tags=("scores",)
    )
    if measured:
        figure = draw_transfer(measured.transfer, measured.hfc_sensitivity)
        add_figure(
            report, figure, "What probe sources keep", _TRANSFER, str(measured.transfer)
        )
    for each in averages:
        caption = (
            f"The average of {each.n_trials} trials at every good channel, each on a "
            "scale of its own. What was removed should look like no response."
        )
        add_figure(
            report,
            draw_averages(each),
            f"The average at {_name_plainly(each.kind)}",
            caption,
        )
    add_figure(
        report,
        draw_shares(cleaning.signal_kept, anatomy, "Kept (%)"),
        "Brain signal that is kept",
        "The share of the power of each source's field that passes the filter. It "
        "comes from the filter and the head model alone. Source analysis allows for "
        "what a projector takes, but a source that keeps little is harder to see.",
    )
    add_figure(
        report,
        draw_traces(*views[0]),
        "Traces before and after",
        "Some channels in the middle of the recording. Mind the two scales.",
    )
    if spectra := list(takewhile(lambda pair: pair[0].densities.size, views)):
        add_figure(
            report,
            draw_spectra(spectra),
            "Spectra before and after",
            "The median of the good channels, with 90% of them shaded. "
            "Shielding is the fall in their total power. Sensor noise and the brain's "
            "own signal stay, so it is small wherever there was little interference.",
        )
    if cleaning.bursts:
        _add_bursts(report, cleaning, sensors)
    _add_removed(report, cleaning.removed)
    _add_parts(
        report, _sort_parts(cleaning.doubtful)[:_MOST_DOUBTFUL], "Other loud patterns"
    )
    _add_faults(report, cleaning.check)
    if cleaning.calibration and cleaning.calibration.n_patterns:
        caption = "What was corrected in each channel, on the helmet seen from above."
        figure = draw_calibration(cleaning.calibration, cleaning.check.info)
        add_figure(report, figure, "Calibration", caption)
    add_comparison(report, cleaning.tuning)
    report.add_html(
        f"<p>{escape(cleaning.methods)}</p>", "Methods, for a paper", tags=("methods",)
    )
    return report


def write_cleaning(
    cleaning: Cleaning,
    title: str,
    paths: Mapping[str, Path],
    inputs: Sequence[Path],
    overwrite: bool,
) -> None:
    """Write the recordings, the filter and the report that have a path: all or none."""
    writers: dict[str, Callable[[Path], object]] = {
        "report": lambda path: write_html(
            path, add_cleaning(open_report(title), cleaning)
        ),
        "filter": cleaning.filter.save,
        "raw": partial(save_recording, cleaning.raw),
        "empty_room": partial(save_recording, cleaning.empty_room),
    }
    write_together({paths[name]: writers[name] for name in paths}, inputs, overwrite)


def _add_bursts(report: mne.Report, cleaning: Cleaning, sensors: np.ndarray) -> None:
    figure = draw_bursts(cleaning.bursts, sensors, cleaning.raw.times[-1])
    caption = (
        "When each burst was removed, and where its source lay beside the sensors."
    )
    add_figure(report, figure, "Bursts", caption)
    facts = {
        f"{number}. {burst.start:.1f} to {burst.stop:.1f} s": burst.evidence
        for number, burst in enumerate(cleaning.bursts, start=1)
    }
    report.add_html(
        render_facts(facts), "The evidence for each burst", tags=("scores",)
    )


def _name_plainly(kind: str) -> str:
    """Keep of a user's text what is safe in a heading, which MNE does not escape."""
    return re.sub(r"[^\w ./-]", "_", kind)


def _sort_parts(parts: Iterable[FieldPart]) -> list[FieldPart]:
    return sorted(parts, key=lambda part: -part.time_course.std())


def _add_removed(report: mne.Report, parts: Sequence[FieldPart]) -> None:
    """Draw each part, but only list the fainter ones of the empty room."""
    faint = _sort_parts(p for p in parts if p.kind == "room")[_MOST_OF_ROOM:]
    _add_parts(report, [p for p in parts if p not in faint], "What was removed")
    if faint:
        items = "".join(f"<li>{escape(str(part))}</li>" for part in faint)
        title = "The fainter patterns of the empty room"
        report.add_html(f'<ul class="small">{items}</ul>', title, tags=("scores",))


def _add_parts(report: mne.Report, parts: Sequence[FieldPart], heading: str) -> None:
    for start in range(0, len(parts), _PARTS_IN_A_FIGURE):
        some = parts[start : start + _PARTS_IN_A_FIGURE]
        title = heading + f", from part {start + 1}" * (start > 0)
        add_figure(report, draw_parts(some), title, _PARTS, " ".join(map(str, some)))


def _add_faults(report: mne.Report, check: RecordingCheck) -> None:
    rows = [
        "".join(f"<td>{escape(text)}</td>" for text in (f.title, f.evidence, f.cure))
        for f in check.faults
    ]
    table = render_table("<th>Fault</th><th>Evidence</th><th>Cure</th>", rows)
    lead = f"<p>{escape(str(check).splitlines()[0])}</p>"
    notes = "".join(render_alert("info", note) for note in check.notes)
    report.add_html(lead + table * bool(rows) + notes, "Faults", tags=("scores",))
    if any(fault.ch_names for fault in check.faults):
        caption = (
            "The helmet, flattened and seen from above, with a dot for each channel."
        )
        add_figure(report, draw_check(check), "Faults on the helmet", caption)
