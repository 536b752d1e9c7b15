"""The scores of the candidate filters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..tuning.candidate import METHOD_NAMES, FilterCandidate
from ..tuning.result import FilterTuning
from ..tuning.scoring import PROJECTED
from . import canvas

_SIZE = (11, 7.5)
_STYLES = dict(zip(METHOD_NAMES, canvas.line_styles(), strict=False))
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
# The SNR's colours span this many dB below the best SSS.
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
    _draw_orders(figure, panels[0], usable, result)
    lowest = min(result.best.snr - 15, *(c.snr - 1 for c in result.shortlist[:2]))
    if np.isfinite(result.default.snr):
        lowest = min(lowest, result.default.snr - 1)
    for panel, x, y in (
        (panels[1], "signal_loss", "interference_left"),
        (panels[2], "noise_gain", "snr"),
        (panels[3], "condition", "snr"),
    ):
        _draw_scatter(panel, usable, result, x, y)
        if y == "snr":
            panel.set(ylabel="Output SNR (dB)", xscale="log")
            panel.set_ylim(lowest, max(candidate.snr for candidate in usable) + 2)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params(axis="x", which="minor", labelbottom=False)
    panels[1].set(xlabel="Brain signal lost (%)", ylabel="Interference left (dB)")
    panels[1].set_xlim(-3, 103)
    panels[2].set_xlabel("Gain of white noise")
    panels[2].set_xticks([0.1, 0.3, 1, 3, 10])
    panels[3].set_xlabel("Condition number")
    handles = [
        Line2D([], [], linestyle="", label=METHOD_NAMES[method], **style)
        for method, style in _STYLES.items()
        if any(candidate.method == method for candidate in usable)
    ]
    refused = " (refused)" * bool(result.default.problem)
    handles += [
        Line2D([], [], ls="", marker="*", ms=13, mfc="w", mec="k", label="Best"),
        Line2D([], [], ls="", marker="X", c="k", label=f"MNE's defaults{refused}"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=6, frameon=False)


def _draw_orders(
    figure: Figure, axes: Axes, usable: list[FilterCandidate], result: FilterTuning
) -> None:
    """Map the best SNR of plain SSS at each pair of orders."""
    axes.set(xlabel="Internal order", ylabel="External order")
    axes.set_title(
        "Output SNR of plain SSS, at its best origin and regularisation", size=10
    )
    best: dict[tuple[int, int], float] = {}
    for candidate in usable:
        if candidate.method == "sss":
            orders = (candidate.int_order or 0, candidate.ext_order or 0)
            best[orders] = max(candidate.snr, best.get(orders, -np.inf))
    if not best:
        axes.text(
            0.5, 0.5, "MNE runs no setting", ha="center", transform=axes.transAxes
        )
        return
    n_int, n_ext = np.max([*best, (8, 3)], axis=0)
    image = np.full((n_ext + 1, n_int), np.nan)
    top = max(best.values())
    for (int_order, ext_order), snr in best.items():
        image[ext_order, int_order - 1] = snr
        color = "k" if snr > top - _SPAN / 3 else "w"
        text = f"{snr:z.{0 if snr <= -9.95 else 1}f}"
        axes.text(int_order, ext_order, text, c=color, ha="center", va="center", size=7)
    edges = (0.5 + np.arange(n_int + 1), np.arange(n_ext + 2) - 0.5)
    mesh = axes.pcolormesh(*edges, image, vmin=top - _SPAN, vmax=top)
    figure.colorbar(mesh, ax=axes, label="dB", extend="min")
    axes.scatter(8, 3.33, **_DEFAULT)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))


def _draw_scatter(
    axes: Axes, usable: list[FilterCandidate], result: FilterTuning, x: str, y: str
) -> None:
    def place(candidates: Sequence[FilterCandidate]) -> tuple[np.ndarray, np.ndarray]:
        return _show(candidates, x), _show(candidates, y)

    for method in ("esss", "sss", "hfc", "none"):
        is_crowd = method.endswith("sss")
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
    return 100 * values if name == "signal_loss" else values
