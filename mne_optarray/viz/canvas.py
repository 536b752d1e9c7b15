"""Figures, their colours, and the views from which a head is seen."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 1}

# For each view: the head frame's directions to the right, up, and toward the viewer.
VIEWS = {
    "Left": np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]]),
    "Right": np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    "Front": np.array([[-1, 0, 0], [0, 0, 1], [0, 1, 0]]),
    "Back": np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "Top": np.eye(3),
    "Bottom": np.array([[-1, 0, 0], [0, 1, 0], [0, 0, -1]]),
}
_SIDES = {"Front": (0, 1), "Back": (0, -1), "L": (-1, 0), "R": (1, 0)}


def make_grid(
    n_rows: int, n_columns: int, size: tuple[float, float]
) -> tuple[Figure, np.ndarray]:
    """Make a grid of axes that never touches pyplot, and so needs no display."""
    figure = Figure(figsize=size, dpi=120, layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False)


def prepare_axes(
    axes: Axes | Sequence[Axes] | None,
    count: int,
    size: tuple[float, float],
    n_rows: int = 1,
) -> tuple[Figure, list[Axes]]:
    """Check a user's axes, or open a pyplot figure with rows of them."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(
            n_rows, count // n_rows, figsize=size, layout="constrained"
        )[1]
    row = list(np.ravel(np.asarray(axes, object)))
    if len(row) != count:
        raise ValueError(f"axes must hold {count} Matplotlib axes, got {len(row)}.")
    return row[0].figure, row


def finish(figure: Figure, show: bool) -> Figure:
    """Show a figure if asked, where the backend can."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure


def line_styles() -> Iterator[dict[str, Any]]:
    """Yield a colour and a marker for each of any number of series."""
    for color, marker in zip(cycle(PALETTE), cycle("os^Dv")):
        yield {"color": color, "marker": marker}


def tidy(axes: Axes) -> None:
    """Give a chart the package's light frame and grid."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)


def thin_log_ticks(axis: Axis) -> None:
    """Write plain numbers, with no minor ticks: they take longer than the curves."""
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 100 * low else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps, numticks=9))
    axis.set_major_formatter("{x:,.9g}")
    axis.set_minor_locator(NullLocator())


def literal(text: str, width: int = 24) -> str:
    """Wrap a user's text, and keep Matplotlib from reading it as mathematics."""
    return textwrap.fill(text, width).replace("$", r"\$")


def find_limits(extent: np.ndarray, view: str) -> tuple[float, float, float, float]:
    """Give the sides of a square about some points, of the same size in every view."""
    x, y, _ = (extent.min(axis=0) + extent.max(axis=0)) / 2 @ VIEWS[view].T
    half = 0.52 * np.ptp(extent, axis=0).max()
    return x - half, x + half, y - half, y + half


def frame_view(axes: Axes, extent: np.ndarray, view: str) -> None:
    """Show that square."""
    left, right, bottom, top = find_limits(extent, view)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    hide_frame(axes)


def hide_frame(axes: Axes) -> None:
    """Drop the ticks and the box, but not the labels."""
    axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False)


def frame_flat_map(axes: Axes, edge: float) -> None:
    """Name the sides of a flattened map, at some distance from its middle."""
    for text, (x, y) in _SIDES.items():
        axes.text(edge * x, edge * y, text, ha="center", va="center", size=9)
    axes.set(xlim=(-1.1 * edge, 1.1 * edge), ylim=(-1.1 * edge, 1.1 * edge))
    hide_frame(axes)


def flatten(spokes: np.ndarray) -> np.ndarray:
    """Project so that the distance from the middle is the angle from the top."""
    polar = np.arctan2(np.hypot(spokes[:, 0], spokes[:, 1]), spokes[:, 2])
    azimuth = np.arctan2(spokes[:, 1], spokes[:, 0])
    return polar[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)]
