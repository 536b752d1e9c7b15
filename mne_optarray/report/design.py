"""The report that sets a design beside what it started from."""

from collections.abc import Mapping

import mne
from matplotlib.figure import Figure

from ..head.anatomy import Anatomy
from ..scorecard.catalog import SCORES, Score
from ..scorecard.design_scores import Design
from ..text import align_columns
from ..viz.amplification import compare_amplification
from ..viz.layout import compare_layouts
from .pages import add_references, open_report, render_alert, render_facts, render_rows

_ROWS = {
    "n_sensors": SCORES["n_sensors"],
    "n_channels": SCORES["n_channels"],
    "closest": Score("Closest sensors", "m", None, "", 1),
    "noise_amplification_max": SCORES["noise_amplification_max"],
    "noise_amplification_mean": SCORES["noise_amplification_mean"],
    "information_capacity": SCORES["information_capacity"],
}


def format_designs(designs: Mapping[str, Design]) -> str:
    """Lay the scores out as plain text."""
    return align_columns(_tabulate(designs))


def make_design_report(
    designs: Mapping[str, Design],
    anatomy: Anatomy,
    figure: tuple[str, Figure, str],
    settings: Mapping[str, str],
    notes: list[str],
) -> mne.Report:
    """Report the scores, a figure of the search, the layouts and the settings."""
    report = open_report("MEG array design")
    alerts = "".join(render_alert("info", note) for note in notes)
    report.add_html(
        render_rows(*_tabulate(designs)) + alerts, "Scores", tags=("scores",)
    )
    figures = [
        figure,
        (
            "Sensors on the head",
            compare_layouts({name: (d.info, anatomy) for name, d in designs.items()}),
            "The sensors on the near side of the head, with their sensitive axes.",
        ),
    ]
    maps = {
        n: (d.amplification, d.sensors) for n, d in designs.items() if d.amplification
    }
    if maps and min(len(result.values) for result, _ in maps.values()) > 1000:
        caption = (
            "The largest value in each direction, seen from above. Dots are sensors."
        )
        figures.append(("Noise amplification", compare_amplification(maps), caption))
    for heading, drawing, caption in figures:
        report.add_figure(drawing, heading, caption=caption, tags=("figures",))
    report.add_html(render_facts(settings), "Settings", tags=("methods",))
    add_references(report, "Zhdanov 2023")
    return report


def _tabulate(designs: Mapping[str, Design]) -> list[list[str]]:
    rows = [["", *designs, "Better"]]
    for key, score in _ROWS.items():
        cells = [
            score.format(design.values[key]) if key in design.values else "n/a"
            for design in designs.values()
        ]
        rows.append([score.heading, *cells, score.better or ""])
    return rows
