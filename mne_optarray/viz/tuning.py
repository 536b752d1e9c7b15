"""The scores of the candidate filters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..cleaning.tuning.candidate import (
    METHOD_NAMES,
    MOST_DISPLACEMENT,
    PROJECTED,
    FilterCandidate,
)
from ..cleaning.tuning.result import FilterTuning
from . import canvas

_SIZE = (11, 7.5)
_STYLES = dict(zip(METHOD_NAMES, canvas.line_styles(), strict=False))
_SCORE_NAMES = {"snr": "Output SNR (dB)", "source_snr": "Source SNR (dB)"}
_BEST: dict[str, Any] = {
    "marker": "*",
    "s": 230,
    "facecolors": "w",
    "edgecolors": "k",
    "zorder": 5,
}
_DEFAULT: dict[str, Any] = {
    "marker": "X",
    "s": 90,
    "facecolors": "k",
    "edgecolors": "w",
    "zorder": 4,
}
# The SNR's colours span this many dB below the best.
_SPAN = 10.0


def plot_tuning(
    result: FilterTuning, axes: Sequence[Axes] | None, show: bool
) -> Figure:
    """Draw the four panels in a user's axes or in a pyplot figure."""
    figure, panels = canvas.prepare_axes(axes, 4, _SIZE, n_rows=2)
    _draw_panels(figure, panels, result)
    return canvas.finish(figure, show)


def draw_tuning(result: FilterTuning) -> Figure:
    """Draw the four panels for a report."""
    figure, grid = canvas.make_grid(2, 2, _SIZE)
    _draw_panels(figure, list(grid.ravel()), result)
    return figure


def _draw_panels(figure: Figure, panels: list[Axes], result: FilterTuning) -> None:
    usable = [c for c in result.candidates if c.problem in (None, PROJECTED)]
    best = result.best
    score = "source_snr" if result.goal == "source" else "snr"
    if best.method in ("sss", "esss", "tsss", "amm"):
        _draw_orders(figure, panels[0], usable, best, score)
    else:
        _draw_projectors(panels[0], usable, best, score)
    top = max(getattr(candidate, score) for candidate in usable)
    lowest = np.nanmin([getattr(best, score) - 15, getattr(result.default, score) - 1])
    if best.st_duration:
        _draw_limits(panels[1], usable, best, score)
    else:
        _draw_scatter(panels[1], usable, result, "signal_loss", "interference_left")
        panels[1].set(xlabel="Brain signal lost (%)", ylabel="Interference left (dB)")
        panels[1].set_xlim(-3, 103)
    for panel, x in ((panels[2], "noise_gain"), (panels[3], "displacement")):
        _draw_scatter(panel, usable, result, x, score)
        panel.set(ylabel=_SCORE_NAMES[score], ylim=(lowest, top + 2))
    panels[2].set(
        xlabel="Gain of white noise", xscale="log", xticks=[0.1, 0.3, 1, 3, 10]
    )
    panels[3].set_xscale("symlog", linthresh=0.1, linscale=0.3)
    panels[3].set(xlabel="Displacement of sources (mm)", xlim=(-0.03, 30))
    panels[3].axvline(1000 * MOST_DISPLACEMENT, **canvas.GUIDE)
    for panel in panels[2:]:
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
    handles = [
        Line2D([], [], linestyle="", label=METHOD_NAMES[method], **style)
        for method, style in _STYLES.items()
        if any(candidate.method == method for candidate in usable)
    ]
    refused = " (refused)" if result.default.problem else ""
    handles += [
        Line2D([], [], ls="", marker="*", ms=13, mfc="w", mec="k", label="Best"),
        Line2D([], [], ls="", marker="X", c="k", label=f"MNE's defaults{refused}"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=6, frameon=False)


def _draw_limits(
    axes: Axes, usable: list[FilterCandidate], best: FilterCandidate, score: str
) -> None:
    """Draw the score against the correlation limit, for each length of window."""
    curves: dict[float, list[tuple[float | None, float]]] = {}
    keys = ("int_order", "ext_order", "regularize", "origin")
    for c in usable:
        if c.st_duration and all(getattr(c, k) == getattr(best, k) for k in keys):
            point = (c.st_correlation, getattr(c, score))
            curves.setdefault(c.st_duration, []).append(point)
    for duration, style in zip(sorted(curves), canvas.line_styles(), strict=False):
        points = np.array(sorted(curves[duration]))
        axes.plot(*points.T, label=f"{duration:g} s", markersize=4, **style)
    axes.scatter(best.st_correlation or 0, getattr(best, score), **_BEST)
    axes.set(xlabel="Correlation limit", ylabel=_SCORE_NAMES[score])
    top = max(snr for points in curves.values() for _, snr in points)
    axes.set_ylim(min(top - _SPAN, getattr(best, score) - 1), top + 1)
    axes.set_title("Each window, at the advised orders", size=10)
    axes.legend(fontsize=8, frameon=False)
    canvas.tidy(axes)


def _draw_projectors(
    axes: Axes, usable: list[FilterCandidate], best: FilterCandidate, score: str
) -> None:
    """Draw the score against the external order, or against the added projectors."""
    setting = "n_projectors" if best.n_projectors else "ext_order"
    curves: dict[str, list[tuple[int, float]]] = {}
    for c in usable:
        if best.n_projectors and c.n_projectors and c.is_projector:
            base = c.label.rsplit(", ", 1)[0]
            curves.setdefault(base, []).append((c.n_projectors, getattr(c, score)))
        elif not best.n_projectors and c.method in ("hfc", "none"):
            curves.setdefault("HFC", []).append((c.ext_order or 0, getattr(c, score)))
    for (name, points), style in zip(
        curves.items(), canvas.line_styles(), strict=False
    ):
        axes.plot(*np.transpose(sorted(points)), label=name, markersize=4, **style)
    axes.scatter(getattr(best, setting) or 0, getattr(best, score), **_BEST)
    source = "Projectors from the empty room"
    axes.set(
        xlabel=source if best.n_projectors else "External order",
        ylabel=_SCORE_NAMES[score],
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize=8, frameon=False)
    canvas.tidy(axes)


def _draw_orders(
    figure: Figure,
    axes: Axes,
    usable: list[FilterCandidate],
    best: FilterCandidate,
    score: str,
) -> None:
    """Map the best method's highest score at each pair of orders."""
    axes.set(xlabel="Internal order", ylabel="External order")
    axes.set_title(
        f"{METHOD_NAMES[best.method]}, at its best for each pair of orders", size=10
    )
    highest: dict[tuple[int, int], float] = {}
    for candidate in usable:
        if candidate.method == best.method:
            orders = (candidate.int_order or 0, candidate.ext_order or 0)
            highest[orders] = max(
                getattr(candidate, score), highest.get(orders, -np.inf)
            )
    n_int, n_ext = np.max([*highest], axis=0)
    image, top = np.full((n_ext + 1, n_int), np.nan), max(highest.values())
    for (int_order, ext_order), snr in highest.items():
        image[ext_order, int_order - 1] = snr
        color = "k" if snr > top - _SPAN / 3 else "w"
        text = f"{snr:z.{0 if snr <= -9.95 else 1}f}"
        axes.text(int_order, ext_order, text, c=color, ha="center", va="center", size=7)
    edges = (0.5 + np.arange(n_int + 1), np.arange(n_ext + 2) - 0.5)
    mesh = axes.pcolormesh(*edges, image, vmin=top - _SPAN, vmax=top)
    figure.colorbar(mesh, ax=axes, label=_SCORE_NAMES[score], extend="min")
    axes.scatter(best.int_order or 0, (best.ext_order or 0) + 0.33, **_BEST)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))


def _draw_scatter(
    axes: Axes, usable: list[FilterCandidate], result: FilterTuning, x: str, y: str
) -> None:
    def place(candidates: Sequence[FilterCandidate]) -> tuple[np.ndarray, np.ndarray]:
        return _show(candidates, x), _show(candidates, y)

    for method in dict.fromkeys(["esss", *METHOD_NAMES]):
        is_crowd = method not in ("hfc", "none")
        size, alpha = (9, 0.45) if is_crowd else (45, 1.0)
        members = [candidate for candidate in usable if candidate.method == method]
        axes.scatter(*place(members), s=size, alpha=alpha, lw=0, **_STYLES[method])
    axes.scatter(*place([result.best]), **_BEST)
    axes.scatter(*place([result.default]), **_DEFAULT)
    canvas.tidy(axes)


def _show(candidates: Sequence[FilterCandidate], name: str) -> np.ndarray:
    values = np.array([getattr(candidate, name) for candidate in candidates])
    if name == "interference_left":
        return 10 * np.log10(np.maximum(values, 1e-15))
    return values * {"signal_loss": 100, "displacement": 1000}.get(name, 1)
