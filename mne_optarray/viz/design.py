"""The progress of a design."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..design.history import DesignHistory
from . import canvas

_SIZE = (10, 3.5)
_ERRORS = {
    "localization_error": "Localisation error",
    "error_after_rejection": "Error in the room",
}


def plot_history(
    history: DesignHistory, axes: Sequence[Axes] | None, show: bool
) -> Figure:
    """Draw the convergence in a user's axes or in a pyplot figure."""
    figure, row = canvas.prepare_axes(axes, 2, _SIZE)
    _draw_history(row, history)
    return canvas.finish(figure, show)


def draw_history(history: DesignHistory) -> Figure:
    """Draw the convergence for a report."""
    figure, grid = canvas.make_grid(1, 2, _SIZE)
    _draw_history(list(grid[0]), history)
    return figure


def _draw_history(row: list[Axes], history: DesignHistory) -> None:
    styles, name = canvas.line_styles(), history.criterion
    second, heading = history.capacity, "Information capacity (bits/sample)"
    if history.error is not None:
        second = 100 * history.error / history.error[0]
        heading = f"{_ERRORS[name]} (% of the start)"
    title = {"noise_amplification": "The maximum", "mean_amplification": "The mean"}
    row[name not in title].set_title(f"{title.get(name, 'This')} was optimised")
    for axes, values, label in (
        (row[0], history.max, "Maximum"),
        (row[0], history.mean, "Mean"),
        (row[1], second, None),
    ):
        axes.plot(history.iterations, values, label=label, ms=4, **next(styles))
    if np.isfinite(history.max).any():
        row[0].set_yscale("log")
        is_narrow = history.max.max() < 300 * history.mean.min()
        row[0].yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if is_narrow else (1,))
        )
        row[0].yaxis.set_major_formatter("{x:g}")
        row[0].yaxis.set_minor_formatter(NullFormatter())
        row[0].legend(frameon=False)
    for axes, values, label in (
        (row[0], history.max, "Noise amplification (ratio)"),
        (row[1], second, heading),
    ):
        axes.set(xlabel="Iteration", ylabel=label)
        canvas.tidy(axes)
        if not np.isfinite(values).any():
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "Not defined", ha="center", transform=axes.transAxes)
