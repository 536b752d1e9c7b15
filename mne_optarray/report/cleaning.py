"""The reports on a recording's faults, and on all that cleaning did to it."""

from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from pathlib import Path

import mne

from ..cleaning.averages import HIGH_PASS, Averages
from ..cleaning.quality.check import RecordingCheck
from ..cleaning.result import Cleaning, Details, read_details
from ..cleaning.stages.bursts import Burst
from ..cleaning.stages.lasting import NearSource
from ..cleaning.streaming import read_ahead
from ..cleaning.wording import name_place
from ..io.destinations import write_together
from ..io.outputs import save_recording, write_html
from ..viz.cleaning import draw_bursts, draw_views
from ..viz.quality import draw_calibration, draw_check
from ..viz.sources import draw_shares
from ..viz.transfer import draw_averages
from .pages import (
    add_references,
    open_report,
    render_alert,
    render_facts,
    render_figure,
    render_rows,
    render_table,
)


def make_check_report(check: RecordingCheck, title: str) -> mne.Report:
    """Report the faults, their evidence and their places."""
    report = open_report(title)
    report.add_html(_render_faults(check), "Faults", tags=("scores",))
    add_references(report)
    return report


def add_cleaning(report: mne.Report, cleaning: Cleaning) -> mne.Report:
    """Report what was changed, and what came of it."""
    details = read_details(cleaning)
    alerts = "".join(render_alert("warning", note) for note in cleaning.notes)
    sections = {
        "Summary": alerts + render_facts(cleaning.summary),
        "Averages": "".join(map(_render_averages, details.averages)),
        "Before and after": render_figure(
            draw_views(details.views),
            "Some channels in the middle of the recording, on two scales. The spectra "
            "are the median of the good channels, with 90% of them shaded.",
            "Traces and spectra",
        ),
        "Signal kept": _render_kept(cleaning, details),
        "Near sources and bursts": _render_near(cleaning, details),
        "Faults and calibration": _render_faults(cleaning.check)
        + _render_calibration(cleaning),
        "Methods, for a paper": f"<p>{escape(cleaning.methods)}</p>",
    }
    for heading, html in sections.items():
        if html:
            report.add_html(html, heading, tags=("cleaning",))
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


def _render_averages(averages: Averages) -> str:
    caption = (
        f"The average of {averages.n_trials} trials of {averages.kind} at every good "
        f"channel, above {HIGH_PASS:g} Hz and on one scale."
    )
    return render_figure(draw_averages(averages), caption, "Averages")


def _render_kept(cleaning: Cleaning, details: Details) -> str:
    if details.plan.recipe.spatial == "tsss":
        return ""
    anatomy = details.plan.model.anatomy
    return render_figure(
        draw_shares(cleaning.signal_kept, anatomy, "Kept (%)"),
        "The amplitude that a source keeps even in step with all interference, "
        "from the filter's matrices. What projectors take does not count, as source "
        "analysis allows for it.",
        "Signal kept",
    )


def _render_near(cleaning: Cleaning, details: Details) -> str:
    """List what lasts and the bursts, and draw when and where those were."""

    def describe(when: str, source: NearSource | Burst, kept: str) -> list[str]:
        return [when, name_place(source.position), f"{100 * source.left:.0f}", kept]

    rows = [describe("Throughout", source, "") for source in details.plan.near]
    for number, burst in enumerate(cleaning.bursts, start=1):
        when = f"{number}. From {burst.start:.1f} to {burst.stop:.1f} s"
        rows.append(describe(when, burst, f"{100 * burst.signal_kept:.0f}"))
    if not rows:
        return ""
    header = ["When", "Where", "Left in (%)", "Signal kept then (%)"]
    html = render_rows(header, *rows)
    if not cleaning.bursts:
        return html
    sensors = details.plan.model.geometry.positions
    figure = draw_bursts(cleaning.bursts, sensors, cleaning.raw.times[-1])
    caption = "When each burst came, and where its source lay beside the sensors."
    return render_figure(figure, caption, "Bursts") + html


def _render_calibration(cleaning: Cleaning) -> str:
    if not (cleaning.calibration and cleaning.calibration.n_patterns):
        return ""
    caption = "What calibration corrected in each channel, on the helmet from above."
    figure = draw_calibration(cleaning.calibration, cleaning.check.info)
    return render_figure(figure, caption, "Calibration")


def _render_faults(check: RecordingCheck) -> str:
    rows = [
        "".join(f"<td>{escape(text)}</td>" for text in (f.title, f.evidence, f.cure))
        for f in check.faults
    ]
    html = f"<p>{escape(str(check).splitlines()[0])}</p>"
    if rows:
        html += render_table("<th>Fault</th><th>Evidence</th><th>Cure</th>", rows)
    html += "".join(render_alert("info", note) for note in check.notes)
    if any(fault.ch_names for fault in check.faults):
        caption = "The helmet, flattened and seen from above. Each dot is a channel."
        html += render_figure(draw_check(check), caption, "Faults on the helmet")
    return html
