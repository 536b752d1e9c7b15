"""The score that ranks arrays, against the room's level or the sensors' noise."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from ..scorecard.catalog import ERROR
from ..scorecard.scores import FACTORS
from ..scorecard.verdict import Entry, rank_entries
from . import canvas

_LABELS = {"room": "Room (pT RMS)", "noise": "Sensor noise (fT/√Hz)"}


def compare_curves(parts: Mapping[str, Sequence[Entry]], kind: str) -> Figure:
    """Draw a panel for each part of the brain, by "room" or by "noise"."""
    n_rows, n_columns = (len(parts) + 2) // 3, min(len(parts), 3)
    size = (max(3.7 * n_columns, 7), 3 * n_rows + 0.5)
    figure, grid = canvas.make_grid(n_rows, n_columns, size)
    names = [entry.array.name for entry in next(iter(parts.values()))]
    styles, lines = dict(zip(names, canvas.line_styles(), strict=False)), {}
    for axes, (title, entries) in zip(grid.ravel(), parts.items(), strict=False):
        for entry in rank_entries(entries):
            name = entry.array.name
            lines[name] = _draw_curve(axes, entry, kind, styles[name])
        axes.set(xscale="log", yscale="log", xlabel=_LABELS[kind])
        axes.set(title=canvas.literal(title, 32), ylabel="Error after rejection (mm)")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        if kind == "noise":
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
        canvas.tidy(axes)
    for axes in grid.ravel()[len(parts) :]:
        axes.set_visible(False)
    shown = [name for name in names if name in lines]
    figure.legend(
        [lines[name] for name in shown],
        [canvas.literal(name) for name in shown],
        loc="outside lower center",
        ncols=4,
        frameon=False,
    )
    return figure


def _draw_curve(axes: Axes, entry: Entry, kind: str, style: dict) -> Line2D:
    """Draw one array's curve with a dot at what was assumed, or else a level line."""
    assumed, error = entry.array.assumptions, 1000 * entry.part.values[ERROR]
    if kind not in entry.part.curves:
        return axes.axhline(error, color=style["color"], ls="--")
    here = 1e12 * assumed.room.level
    if kind == "noise":
        here = 1e15 * (assumed.opm_noise or assumed.squid_noise or 0)
    axes.plot(here, error, **style)
    errors = 1000 * entry.part.curves[kind]
    return axes.plot(here * FACTORS[kind][:-1], errors[:-1], markevery=[], **style)[0]
