"""Attenuation against external order."""

from collections.abc import Mapping
from itertools import cycle

from matplotlib.figure import Figure

from . import canvas


def compare_attenuation(
    curves: Mapping[str, Mapping[int, tuple[float, float]]],
) -> Figure:
    """Draw each array's median and worst-affected attenuation at each order."""
    figure, grid = canvas.make_grid(1, 2, (11, 3.6))
    orders = sorted({order for curve in curves.values() for order in curve})
    for column, title in enumerate(["Median source", "Worst 2.5% of sources"]):
        axes = grid[0, column]
        for curve, color, marker in zip(
            curves.values(), cycle(canvas.PALETTE), cycle("os^Dv")
        ):
            values = [pair[column] for pair in curve.values()]
            axes.plot(list(curve), values, color=color, marker=marker)
        axes.set(title=title, xlabel="External order removed", xticks=orders)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.3)
    grid[0, 1].sharey(grid[0, 0])
    grid[0, 0].autoscale(axis="y")
    grid[0, 0].set_ylabel("Change in brain signal (dB)")
    labels = [canvas.literal(name) for name in curves]
    figure.legend(grid[0, 0].lines, labels, loc="outside right upper", frameon=False)
    return figure
