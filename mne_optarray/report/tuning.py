"""The report on the filters for a recording."""

from html import escape
from pathlib import Path

import mne

from ..cleaning.tuning.candidate import FilterCandidate
from ..cleaning.tuning.result import FilterTuning
from ..cleaning.tuning.wording import HEADINGS, describe_row
from ..viz.transfer import draw_transfer
from ..viz.tuning import draw_tuning
from .pages import (
    add_figure,
    add_references,
    render_alert,
    render_facts,
    render_rows,
)

_MEANING = (
    "Source SNR is that of a typical 10 nA·m source, with the channels combined for "
    "it. Output SNR is the brain signal's power over that of all errors in the "
    "channels: the signal lost, the interference left and the sensor noise. Amplitude "
    "kept is that of the median source at the sensors. Displacement is how far the "
    "filter moves it in a dipole fit. Noise gain is the factor on white noise."
)


def add_tuning(
    report: mne.Report, result: FilterTuning, proj_file: Path | None = None
) -> mne.Report:
    """Report the advice, its code, the scores and what they rest on."""
    alerts = "".join(render_alert("warning", note) for note in result.notes)
    report.add_html(
        f'<p class="lead">{escape(result.verdict)}</p>{alerts}'
        f'<pre class="bg-light p-2">{escape(result.to_script(proj_file))}</pre>',
        "Advice",
        tags=("scores",),
    )
    if result.transfer:
        figure, caption = draw_transfer(result.transfer), str(result.transfer)
        add_figure(report, figure, "What probe sources keep", caption)
    report.add_html(
        _render_candidates(result.shortlist) + f'<p class="small">{_MEANING}</p>',
        "The best of each method",
        tags=("scores",),
    )
    add_figure(
        report,
        draw_tuning(result),
        "All candidates",
        f"{len(result.candidates)} filters were scored. Those that MNE refuses "
        "for their condition number are left out, and the worst lie beyond the axes.",
    )
    report.add_html(render_facts(result.assumptions), "Assumptions", tags=("methods",))
    add_references(report, "Tierney 2022", "Tierney 2024")
    return report


def _render_candidates(candidates: tuple[FilterCandidate, ...]) -> str:
    rows = []
    for candidate in candidates:
        origin = ", ".join(f"{1000 * value:z.0f}" for value in candidate.origin or ())
        rows.append([*describe_row(candidate), origin])
    return render_rows([*HEADINGS, "Origin (mm)"], *rows)
