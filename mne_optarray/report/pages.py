"""What every report is built from. Users' text stays text."""

from collections.abc import Mapping
from html import escape

import mne
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .. import __version__
from ..checks import check_type
from ..references import REFERENCES

_STYLE = """.optarray td, .optarray th {padding: .25rem .6rem}
.optarray td:has(.wide) {min-width: 11rem}
.optarray td:has(.number) {text-align: right; white-space: nowrap}
.optarray th:has(.over-numbers) {text-align: right}
.optarray tr:has(.title) td {background: #f1f3f5; font-weight: bold}
.optarray .title {display: block; width: 0; white-space: nowrap}
@media (max-width: 800px) {
  #toc {display: none}
  #content {width: 100%; margin-left: 0}
  .accordion-body {padding: .5rem}
  table.optarray {font-size: .8rem}
  table.optarray td, table.optarray th {padding: .2rem .3rem}
  table.optarray td:has(.wide) {min-width: 8rem}
}"""


class Html(str):
    """A table's cell that is HTML already."""


def open_report(title: str, report: mne.Report | None = None) -> mne.Report:
    """Start an empty report, unless the user has one."""
    if report is None:
        report = mne.Report(title=title, verbose=False)
    check_type(report, mne.Report, "report")
    report.add_custom_css(_STYLE)
    return report


def add_figure(
    report: mne.Report,
    figure: Figure,
    heading: str,
    caption: str,
    section: str | None = None,
) -> None:
    """Add a figure, as a section of its own or within one."""
    report.add_figure(
        render(figure),
        heading,
        caption=caption,  # which MNE escapes
        image_format="png",
        tags=("figures",),
        section=section,
    )


def render(figure: Figure) -> np.ndarray:
    """Give a figure's pixels. MNE's own rendering shears one of a fractional width."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def add_references(report: mne.Report, *papers: str) -> None:
    """End a report with its papers and the package's version."""
    items = "".join(f"<li>{escape(REFERENCES[paper])}</li>" for paper in papers)
    credit = f"<p>Computed with mne_optarray {__version__}.</p>"
    report.add_html(f"<ul>{items}</ul>{credit}", "References", tags=("methods",))


def render_rows(header: list[str], *rows: list[str]) -> str:
    """Render a table of texts. With an empty header, it has none."""
    names, *cells = (
        [cell if isinstance(cell, Html) else escape(cell) for cell in row]
        for row in (header, *rows)
    )
    frame = pd.DataFrame(cells, columns=names or None)
    html = frame.to_html(
        header=bool(header),
        index=False,
        escape=False,
        border=0,
        justify="left",
        classes="optarray table table-hover",
    )
    return f'<div class="table-responsive">{html}</div>'


def style_text(text: str, classes: str) -> Html:
    """Give a cell's text some CSS classes."""
    return Html(f'<span class="{classes}">{escape(text)}</span>')


def render_facts(facts: Mapping[str, str]) -> str:
    """Render a table of topics and their texts."""
    return render_rows([], *map(list, facts.items()))


def render_alert(kind: str, text: str) -> str:
    """Render a note, of the kind "info" or "warning"."""
    return f'<div class="alert alert-{kind} py-1 mb-1 small">{escape(text)}</div>'
