"""What every report is built from. Users' text stays text."""

import base64
import io
from collections.abc import Mapping
from html import escape

import mne
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .. import __version__
from ..checks import check_type
from ..references import REFERENCES

_NARROW_STYLE = """@media (max-width: 800px) {
  #toc {display: none}
  #content {width: 100%; margin-left: 0}
  .accordion-body {padding: .5rem}
  table.optarray {font-size: .8rem}
  table.optarray td, table.optarray th {padding: .2rem .3rem}
  table.optarray td.lead-cell {min-width: 8rem}
}"""


def open_report(title: str, report: mne.Report | None = None) -> mne.Report:
    """Start an empty report, unless the user has one."""
    if report is None:
        report = mne.Report(title=title, verbose=False)
    check_type(report, mne.Report, "report")
    report.add_custom_css(_NARROW_STYLE)
    return report


def add_figure(
    report: mne.Report, figure: Figure, heading: str, caption: str, text: str = ""
) -> None:
    """Add a figure as a section of its own."""
    html = render_figure(figure, caption, text or heading)
    report.add_html(html, heading, tags=("figures",))


def render_figure(figure: Figure, caption: str, text: str) -> str:
    """Render a figure as a picture, in half the time that ``mne.Report`` takes for it.

    ``text`` is what the figure says, for those who search the page or cannot see it.
    """
    stream = io.BytesIO()
    Image.fromarray(render(figure)).save(stream, "png", compress_level=3)
    return (
        '<figure class="figure mx-auto d-block"><img class="figure-img img-fluid '
        f'mx-auto my-0 d-block" alt="{escape(text)}" src="data:image/png;'
        f'base64,{base64.b64encode(stream.getvalue()).decode()}"><figcaption '
        f'class="figure-caption text-center">{escape(caption)}</figcaption></figure>'
    )


def render(figure: Figure) -> np.ndarray:
    """Give a figure's pixels, (height, width, 3)."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def add_references(report: mne.Report, *papers: str) -> None:
    """End a report with its papers and the package's version."""
    items = "".join(f"<li>{escape(REFERENCES[paper])}</li>" for paper in papers)
    credit = f"<p>Computed with mne_optarray {__version__}.</p>"
    report.add_html(f"<ul>{items}</ul>{credit}", "References", tags=("methods",))


def render_rows(header: list[str], *rows: list[str]) -> str:
    """Render a table of texts, with all columns but the first to the right."""

    def render(cells: list[str], tag: str) -> str:
        rest = (f'<{tag} class="text-end">{escape(c)}</{tag}>' for c in cells[1:])
        return f"<{tag} class=lead-cell>{escape(cells[0])}</{tag}>{''.join(rest)}"

    return render_table(render(header, "th"), [render(row, "td") for row in rows])


def render_facts(facts: Mapping[str, str]) -> str:
    """Render a table of topics and their texts."""
    rows = [
        f'<th class="text-nowrap">{escape(topic)}</th><td>{escape(text)}</td>'
        for topic, text in facts.items()
    ]
    return render_table("", rows)


def render_alert(kind: str, text: str) -> str:
    """Render a note, of the kind "info" or "warning"."""
    return f'<div class="alert alert-{kind} py-1 mb-1 small">{escape(text)}</div>'


def render_table(header: str, rows: list[str]) -> str:
    """Render a table from rows of cells that are already HTML."""
    head = f"<thead><tr>{header}</tr></thead>" if header else ""
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        "<style>.optarray td, .optarray th {padding: .25rem .6rem} "
        ".optarray td.small, .optarray td.lead-cell {min-width: 11rem}</style>"
        '<div class="table-responsive"><table class="optarray table table-hover">'
        f"{head}<tbody>{body}</tbody></table></div>"
    )
