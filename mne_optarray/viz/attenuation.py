"""Attenuation against external order."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import canvas

Curves = Mapping[str, Mapping[int, tuple[float, float]]]


def compare_attenuation(curves: Curves) -> Figure:
    """Draw the curves for a report."""
    figure, grid = canvas.make_grid(1, 2, (11, 3.6))
    draw_attenuation(list(grid[0]), curves)
    labels = [canvas.literal(name) for name in curves]
    figure.legend(grid[0, 0].lines, labels, loc="outside right upper", frameon=False)
    return figure


def draw_attenuation(row: Sequence[Axes], curves: Curves) -> None:
    """Draw each array's median and worst-affected attenuation at each order."""
    orders = sorted({order for curve in curves.values() for order in curve})
    for column, title in enumerate(["Median source", "Worst 2.5% of sources"]):
        for curve, style in zip(curves.values(), canvas.line_styles(), strict=False):
            values = [pair[column] for pair in curve.values()]
            row[column].plot(list(curve), values, **style)
        row[column].set(title=title, xlabel="External order removed", xticks=orders)
        canvas.tidy(row[column])
    row[1].sharey(row[0])
    row[0].autoscale(axis="y")
    row[0].set_ylabel("Change in brain signal (dB)")
