"""The reports on a recording's faults, and on all that cleaning did to it."""

from html import escape

import mne

from ..cleaning.pipeline import Cleaning
from ..quality.check import RecordingCheck
from ..viz.quality import draw_calibration, draw_check, draw_spectra
from .pages import (
    add_figure,
    add_references,
    open_report,
    render_alert,
    render_facts,
    render_table,
)
from .tuning import add_comparison


def make_check_report(check: RecordingCheck, title: str) -> mne.Report:
    """Report the faults, their evidence and their places."""
    report = open_report(title)
    _add_faults(report, check)
    add_references(report)
    return report


def make_cleaning_report(
    cleaning: Cleaning, title: str, notes: list[str]
) -> mne.Report:
    """Report what was changed and why, and what came of it."""
    report = open_report(title)
    alerts = "".join(render_alert("warning", note) for note in notes)
    report.add_html(
        render_facts(summarize(cleaning)) + alerts, "What was changed", tags=("scores",)
    )
    if spectra := {n: s for n, s in cleaning.spectra.items() if s.frequencies.size}:
        add_figure(
            report,
            draw_spectra(
                spectra,
                bool(cleaning.tuning._grounds.channels.geometry.is_planar.all()),
            ),
            "Spectra before and after the filter",
            "The median of the good channels, with 90% of them shaded. "
            "Shielding is the fall in their total power. Sensor noise and the brain's "
            "own signal stay, so it is small wherever there was little interference.",
        )
    _add_faults(report, cleaning.check)
    if cleaning.calibration and cleaning.calibration.n_patterns:
        caption = "What was corrected in each channel, on the helmet seen from above."
        figure = draw_calibration(cleaning.calibration)
        add_figure(report, figure, "Calibration", caption)
    add_comparison(report, cleaning.tuning)
    add_references(report, "Tierney 2022", "Tierney 2024")
    return report


def summarize(cleaning: Cleaning) -> dict[str, str]:
    """Say in a few sentences what each step did."""
    faults = cleaning.check.faults
    groups = {
        "Mended": [f for f in faults if f._mend],
        "Marked bad": [f for f in faults if not f._mend and not f.spans],
        "Annotated": [f for f in faults if f.spans],
    }
    facts = {
        topic: "; ".join(fault.title for fault in group) + "."
        for topic, group in groups.items()
        if group
    }
    skipped = "None: it takes an empty room, and no applied projectors."
    return (facts or {"Faults": "None was found."}) | {
        "Calibration": str(cleaning.calibration or skipped),
        "Filter": cleaning.tuning.verdict,
    }


def _add_faults(report: mne.Report, check: RecordingCheck) -> None:
    rows = [
        "".join(f"<td>{escape(text)}</td>" for text in (f.title, f.evidence, f.cure))
        for f in check.faults
    ]
    table = render_table("<th>Fault</th><th>Evidence</th><th>Cure</th>", rows)
    lead = f"<p>{escape(str(check).splitlines()[0])}</p>"
    notes = "".join(render_alert("info", note) for note in check.notes)
    report.add_html(lead + table * bool(rows) + notes, "Faults", tags=("scores",))
    if rows:
        caption = (
            "The helmet, flattened and seen from above, with a dot for each channel."
        )
        add_figure(report, draw_check(check), "Faults on the helmet", caption)
