"""Wens's curves, with arrays marked on them."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..checks import check_type
from ..metrics.multipoles.even_arrays import (
    SpatialResolution,
    compute_resolution,
    make_theory,
)
from . import canvas

_SIZE = (11, 4.4)
# The radius ratios of Table 1: functional and anatomical, cryogenic and on the scalp.
_PUBLISHED_RATIOS = (2.28, 1.79, 1.39, 1.10)


def plot_resolution(
    results: SpatialResolution | Mapping[str, SpatialResolution],
    *,
    axes: Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw the dimension and the index against the sensors, and the spectrum.

    Parameters
    ----------
    results : SpatialResolution | dict of str to SpatialResolution
        Results for single arrays, from :func:`compute_array_resolution` or
        :func:`compute_resolution`. One alone is set among the paper's radius ratios.
    axes : sequence of matplotlib.axes.Axes | None
        Three axes to draw in. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, like Figs. 4, 5 and B.1 of Wens (2023).
    """
    named = results if isinstance(results, Mapping) else {"Even arrays": results}
    for result in named.values():
        check_type(result, SpatialResolution, "Each of results")
    if not named or any(np.ndim(result.index) for result in named.values()):
        raise ValueError("results must hold one or more results, each for one array.")
    figure, row = canvas.prepare_axes(axes, 3, _SIZE)
    _draw_panels(figure, row, named)
    return canvas.finish(figure, show)


def compare_resolution(results: Mapping[str, SpatialResolution]) -> Figure:
    """Draw the three panels for a report."""
    figure, grid = canvas.make_grid(1, 3, _SIZE)
    _draw_panels(figure, list(grid[0]), results)
    return figure


def _draw_panels(
    figure: Figure, row: list[Axes], results: Mapping[str, SpatialResolution]
) -> None:
    fewest, most = (pick(r.n_sensors for r in results.values()) for pick in (min, max))
    counts = np.geomspace(min(5, fewest), max(2500, 2 * most), 200)
    degrees = np.linspace(0, 1.4 * max(r.index for r in results.values()) + 3, 200)
    # Arrays at one distance share a curve, so each lies thinner on those before it.
    lines = [
        {"color": style["color"], "lw": width, "ls": dashes}
        for style, width, dashes in zip(
            canvas.line_styles(),
            np.linspace(min(len(results), 3) + 0.5, 1.2, len(results)),
            cycle(["-", "--", ":"]),
        )
    ]
    for result, line in zip(results.values(), lines, strict=True):
        _draw_array(row, result, counts, degrees, line)
    if len(results) == 1:
        _draw_published(row[1], next(iter(results.values())), counts)
    for axes, label in zip(
        row, ("Signal-space dimension", "Resolution index"), strict=False
    ):
        axes.set(xscale="log", xlabel="Sensors", ylabel=label)
        axes.xaxis.set_major_formatter("{x:g}")
    row[2].set(xlabel="Multipole degree", ylabel="Share of the sensitivity")
    for axes in row:
        axes.set_ylim(bottom=0)
        canvas.tidy(axes)
    row[2].xaxis.set_major_locator(MaxNLocator(integer=True))
    handles = [
        Line2D([], [], label=canvas.literal(str(name), 30), **line)
        for name, line in zip(results, lines, strict=True)
    ]
    marks: list[tuple[str, dict[str, Any]]] = [
        ("An even array of this size", {"marker": "o"}),
        ("Start of high density", {"marker": "|", "ms": 12, "mew": 2}),
    ]
    if any(result.array_dimension is not None for result in results.values()):
        marks.append(("Its real geometry", {"marker": "*", "ms": 12, "mfc": "w"}))
    handles += [
        Line2D([], [], c="k", ls="", label=text, **mark) for text, mark in marks
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)


def _draw_array(
    row: list[Axes],
    result: SpatialResolution,
    counts: np.ndarray,
    degrees: np.ndarray,
    line: dict[str, Any],
) -> None:
    color = line["color"]
    curve = _vary(result, counts, result.radius_ratio)
    for axes, name in zip(row, ("dimension", "index"), strict=False):
        axes.plot(counts, getattr(curve, name), **line)
        axes.plot(result.n_sensors, getattr(result, name), "o", color=color)
        if counts[0] <= result.transition_count <= counts[-1]:
            corner = _vary(result, result.transition_count, result.radius_ratio)
            axes.plot(
                corner.n_sensors, getattr(corner, name), "|", c=color, ms=12, mew=2
            )
    if result.array_dimension is not None:
        row[0].plot(
            result.n_sensors, result.array_dimension, "*", c=color, ms=12, mfc="w"
        )
    # The area is that over all degrees, not only those that are drawn.
    whole = np.linspace(0, 20 / np.log(result.radius_ratio), 2000)
    theory = make_theory(result.radius_ratio, 1.0, result.sensor_type)
    shown, at_index, everywhere = (
        np.exp(theory.log_sensitivity(x)) for x in (degrees, result.index, whole)
    )
    area = np.trapezoid(everywhere, whole)
    row[2].plot(degrees, shown / area, **line)
    row[2].plot(result.index, at_index / area, "o", color=color, clip_on=False)


def _draw_published(axes: Axes, result: SpatialResolution, counts: np.ndarray) -> None:
    top = 2.2 * axes.get_ylim()[1]
    labels: dict[tuple[float, float], list[str]] = {}
    for ratio in _PUBLISHED_RATIOS:
        index = _vary(result, counts, ratio).index
        axes.plot(counts, index, color="0.6", lw=0.8, ls="--", zorder=1)
        last = np.flatnonzero(index <= max(0.93 * top, index[0]))[-1]
        labels.setdefault((counts[last], index[last]), []).append(f"{ratio:.2f}")
    for place, ratios in labels.items():  # at low density the curves coincide
        axes.text(
            *place, f"r = {', '.join(ratios)}", c="0.4", size=8, ha="right", va="bottom"
        )
    axes.set_ylim(top=top)


def _vary(
    result: SpatialResolution, counts: np.ndarray, ratio: float
) -> SpatialResolution:
    return compute_resolution(counts, ratio, result.multipole_snr, result.sensor_type)
