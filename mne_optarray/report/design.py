"""The report that sets a design beside what it started from."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure

from ..design.capacity import scale_signal
from ..head.anatomy import Anatomy
from ..head.forward import make_brain_forward
from ..metrics.capacity import count_bits
from ..metrics.noise_amplification import (
    NoiseAmplification,
    compute_noise_amplification,
)
from ..physics.points import neighbor_distances
from ..sensors.gain import Label
from ..sensors.geometry import read_geometry
from ..sensors.noise import NOISE_STD, channel_noise
from ..sensors.text import align_columns
from ..viz.amplification import compare_amplification
from ..viz.layout import compare_layouts
from .catalog import SCORES, Score
from .pages import add_references, open_report, render_alert, render_facts, render_rows

_ROWS = {
    "n_sensors": SCORES["n_sensors"],
    "n_channels": SCORES["n_channels"],
    "closest": Score("Closest sensors", "m", None, "", 1),
    "noise_amplification_max": SCORES["noise_amplification_max"],
    "noise_amplification_mean": SCORES["noise_amplification_mean"],
    "information_capacity": SCORES["information_capacity"],
}


class Design(NamedTuple):
    """An array with the scores that a design can aim at."""

    info: mne.Info
    sensors: np.ndarray
    values: dict[str, float]
    amplification: NoiseAmplification | None


def score_design(
    info: mne.Info,
    sensors: np.ndarray,
    anatomy: Anatomy,
    label: Label | None,
    **expansion: Any,
) -> Design:
    """Score an array afresh, with the metrics' own functions and the full BEM."""
    geometry = read_geometry(info)
    values = {"n_sensors": float(len(sensors)), "n_channels": float(len(geometry))}
    if len(sensors) > 1:
        values["closest"] = neighbor_distances(sensors).min()
    amplification = None
    with suppress(ValueError):  # too few channels, or a rank-deficient basis
        amplification = compute_noise_amplification(info, **expansion)
        values["noise_amplification_max"] = amplification.max
        values["noise_amplification_mean"] = amplification.mean
    with suppress(ValueError):  # a helmet volume that cuts into the head
        signal = scale_signal(make_brain_forward(info, anatomy), label, None, NOISE_STD)
        signal /= channel_noise(geometry, None)[:, None]
        values["information_capacity"] = count_bits(signal)
    return Design(info, sensors, values, amplification)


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
