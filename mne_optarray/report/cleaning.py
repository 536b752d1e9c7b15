"""The reports on a recording's faults, and on all that cleaning did to it."""

from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from pathlib import Path

import mne

from ..cleaning.averages import HIGH_PASS
from ..cleaning.quality.check import RecordingCheck
from ..cleaning.result import Cleaning, Details, read_details
from ..cleaning.stages.bursts import Burst
from ..cleaning.stages.lasting import NearSource
from ..cleaning.streaming import read_ahead
from ..cleaning.wording import name_place
from ..io.destinations import write_together
from ..io.outputs import save_recording, write_html
from ..viz.cleaning import draw_averages, draw_bursts, draw_views
from ..viz.quality import draw_calibration, draw_check
from ..viz.sources import draw_shares
from .pages import (
    add_figure,
    add_references,
    open_report,
    render_alert,
    render_facts,
    render_rows,
)


def make_check_report(check: RecordingCheck, title: str) -> mne.Report:
    """Report the faults, their evidence and their places."""
    report = open_report(title)
    _add_faults(report, check, "Faults")
    add_references(report)
    return report


def add_cleaning(report: mne.Report, cleaning: Cleaning) -> mne.Report:
    """Report what was changed, and what came of it."""
    details = read_details(cleaning)
    alerts = "".join(render_alert("warning", note) for note in cleaning.notes)
    summary = alerts + render_facts(cleaning.summary)
    report.add_html(summary, "Summary", tags=("cleaning",))
    for averages in details.averages:
        caption = (
            f"The average of {averages.n_trials} trials of {averages.kind} at every "
            f"good channel, above {HIGH_PASS:g} Hz and on one scale."
        )
        add_figure(report, draw_averages(averages), "Average", caption, "Averages")
    add_figure(
        report,
        draw_views(details.views),
        "Before and after",
        "Some channels in the middle of the recording, on two scales. The spectra are "
        "the median of the good channels, with 90% of them shaded.",
    )
    if details.plan.recipe.spatial != "tsss":
        add_figure(
            report,
            draw_shares(cleaning.signal_kept, details.plan.model.anatomy, "Kept (%)"),
            "Signal kept",
            "The amplitude that a source keeps even in step with all interference, "
            "from the filter's matrices. What projectors take does not count, as "
            "source analysis allows for it.",
        )
    _add_near(report, cleaning, details)
    section = "Faults and calibration"
    _add_faults(report, cleaning.check, section)
    if cleaning.calibration and cleaning.calibration.n_patterns:
        figure = draw_calibration(cleaning.calibration, cleaning.check.info)
        caption = "What calibration corrected in each channel, seen from above."
        add_figure(report, figure, "Calibration", caption, section)
    methods = f"<p>{escape(cleaning.methods)}</p>"
    report.add_html(methods, "Methods, for a paper", tags=("cleaning",))
    return report


def write_cleaning(
    cleaning: Cleaning,
    title: str,
    paths: Mapping[str, Path],
    inputs: Mapping[Path, tuple[int, int]],
    overwrite: bool,
) -> None:
    """Write the recordings, the filter and the report that have a path: all or none."""
    writers: dict[str, Callable[[Path], object]] = {
        "report": lambda path: write_html(
            path, add_cleaning(open_report(title), cleaning)
        ),
        "filter": cleaning.filter.save,
        "raw": partial(_save_stream, cleaning.raw),
        "empty_room": partial(_save_stream, cleaning.empty_room),
    }
    write_together({paths[name]: writers[name] for name in paths}, inputs, overwrite)


def _save_stream(raw: mne.io.BaseRaw, path: Path) -> None:
    with read_ahead(raw) as stream:
        save_recording(stream, path)


def _add_near(report: mne.Report, cleaning: Cleaning, details: Details) -> None:
    """List what lasts and the bursts, and draw when and where those were."""

    def describe(when: str, source: NearSource | Burst, kept: str) -> list[str]:
        return [when, name_place(source.position), f"{100 * source.left:.0f}", kept]

    section = "Near sources and bursts"
    rows = [describe("Throughout", source, "") for source in details.plan.near]
    for number, burst in enumerate(cleaning.bursts, start=1):
        when = f"{number}. From {burst.start:.1f} to {burst.stop:.1f} s"
        rows.append(describe(when, burst, f"{100 * burst.signal_kept:.0f}"))
    if cleaning.bursts:
        sensors = details.plan.model.geometry.positions
        figure = draw_bursts(cleaning.bursts, sensors, cleaning.raw.times[-1])
        caption = "When each burst came, and where its source lay beside the sensors."
        add_figure(report, figure, "Bursts", caption, section)
    if rows:
        html = render_rows(
            ["When", "Where", "Left in (%)", "Signal kept then (%)"], *rows
        )
        report.add_html(html, "Each source", tags=("cleaning",), section=section)


def _add_faults(report: mne.Report, check: RecordingCheck, section: str) -> None:
    html = f"<p>{escape(str(check).splitlines()[0])}</p>"
    if rows := [[fault.title, fault.evidence, fault.cure] for fault in check.faults]:
        html += render_rows(["Fault", "Evidence", "Cure"], *rows)
    html += "".join(render_alert("info", note) for note in check.notes)
    report.add_html(html, "Findings", tags=("cleaning",), section=section)
    if any(fault.ch_names for fault in check.faults):
        caption = "The helmet, flattened and seen from above. Each dot is a channel."
        add_figure(report, draw_check(check), "On the helmet", caption, section)
