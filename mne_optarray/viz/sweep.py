"""The table of a sweep, as curves."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..sweeps.grid import COLUMNS
from . import canvas
from .labels import describe

if TYPE_CHECKING:
    from pandas import DataFrame

_DASHES = ("-", "--", ":", "-.")


def plot_sweep(
    table: "DataFrame",
    x: str | None = None,
    *,
    hue: str | Sequence[str] | None = None,
    axes: Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw a panel for each metric of a sweep.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of :func:`sweep`, or some of its rows.
    x : str | None
        The column along the x axis, such as ``"n_channels"``. None is the first.
    hue : str | sequence of str | None
        The columns that tell curves apart. None is all other parameters that vary; with
        ``x="n_channels"``, all but the first.
    axes : sequence of matplotlib.axes.Axes | None
        Axes for each metric. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure. Failed cells are left out.
    """
    parameters = [name for name in table.columns if name not in COLUMNS]
    x = x or [*parameters, "n_channels"][0]
    if hue is None:
        others = parameters[1:] if x == "n_channels" else parameters
        hue = [
            name
            for name in others
            if name != x and table[name].astype(str).nunique() > 1
        ]
    hues = [hue] if isinstance(hue, str) else list(hue)
    if unknown := {x, *hues, "metric", "value"} - set(table.columns):
        raise ValueError(
            f"table has no column {min(unknown)!r}. It has {list(table.columns)}."
        )
    table = table[table["value"].notna()]
    if table.empty:
        raise ValueError("table has no values to draw. See its error column.")
    labels = [
        ", ".join(f"{name} = {row[name]}" for name in hues)
        for _, row in table.iterrows()
    ]
    table = table.assign(_curve=labels)
    styles = dict(zip(dict.fromkeys(labels), canvas.line_styles(), strict=False))
    panels = table.groupby("metric", sort=False)
    n_rows = -(-len(panels) // 3) if len(panels) % 3 == 0 else 1 + (len(panels) == 4)
    size = (4.4 * len(panels) / n_rows + 0.6, 3.5 * n_rows + 0.4)
    figure, row = canvas.prepare_axes(axes, len(panels), size, n_rows)
    x_label, factor = describe(x)
    for panel, (metric, rows) in zip(row, panels, strict=True):
        dashes = dict(zip(rows["statistic"].unique(), cycle(_DASHES), strict=False))
        for (curve, statistic), part in rows.groupby(["_curve", "statistic"]):
            part = part.sort_values(x)
            panel.plot(
                part[x], part["value"], ls=dashes[statistic], ms=3, **styles[curve]
            )
        if len(dashes) > 1:
            lines = [Line2D([], [], color="k", ls=dash) for dash in dashes.values()]
            panel.legend(
                lines,
                map(canvas.literal, dashes),
                frameon=False,
                ncols=3,
                loc="lower center",
                bbox_to_anchor=(0.5, 1),
            )
        panel.set(xlabel=x_label, ylabel=describe(metric)[0])
        if factor != 1 and table[x].dtype.kind == "f":
            panel.xaxis.set_major_formatter(lambda value, _: f"{factor * value:g}")
        canvas.tidy(panel)
    if hues:
        lines = [
            Line2D([], [], label=canvas.literal(c, 60), **s) for c, s in styles.items()
        ]
        figure.legend(handles=lines, loc="outside lower center", ncols=4, frameon=False)
    return canvas.finish(figure, show)
