"""Discrimination and aliasing."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..design.sensor_count import SensorCount
from ..metrics.sampling.aliasing import Aliasing
from ..metrics.separation.discrimination import (
    THRESHOLD,
    Discrimination,
    describe_radius,
)
from . import canvas


def plot_discrimination(
    result: Discrimination, axes: Axes | None, show: bool
) -> Figure:
    """Draw each group's mean curve with its standard error."""
    figure, (panel,) = canvas.prepare_axes(axes, 1, (6, 4))
    radii = 1000 * result.radii
    for (group, radius), style in zip(
        result.radius_by_group.items(), canvas.line_styles(), strict=False
    ):
        curves = result.free_energy[result.groups == group]
        mean, error = curves.mean(axis=0), curves.std(axis=0) / np.sqrt(len(curves))
        reach = describe_radius(radius, result.radii)
        panel.plot(
            radii, mean, ms=4, label=f"{group.capitalize()} sources: {reach}", **style
        )
        panel.fill_between(
            radii, mean - error, mean + error, color=style["color"], alpha=0.2, lw=0
        )
    panel.axhline(THRESHOLD, label="20 times less likely", **canvas.GUIDE)
    if panel.get_ylim()[0] < -100:  # strong sources would flatten the crossing
        panel.set_yscale("symlog", linthresh=10)
        panel.set_ylim(top=2)
        panel.yaxis.set_major_formatter("{x:g}")
    panel.locator_params("x", integer=True)
    panel.set(
        xlabel="Radius of the void (mm)", ylabel="Free energy, ring less base model"
    )
    panel.legend(frameon=False)
    canvas.tidy(panel)
    return canvas.finish(figure, show)


def plot_sensor_count(result: SensorCount, axes: Axes | None, show: bool) -> Figure:
    """Draw the trials of the search."""
    figure, (panel,) = canvas.prepare_axes(axes, 1, (6, 4))
    radii, color = 1000 * result.radii, canvas.PALETTE[0]
    reached = np.isfinite(radii)
    panel.plot(result.counts[reached], radii[reached], "o-", color=color)
    top = 1.1 * max([*radii[reached], 1000 * result.discrimination])
    if not reached.all():
        missed = result.counts[~reached]
        panel.plot(
            missed,
            np.full(len(missed), top),
            "^",
            c=color,
            mfc="w",
            label="Not reached",
        )
    answer = (
        f"reached by {result.n_sensors} sensors" if result.n_sensors else "not reached"
    )
    panel.axhline(
        1000 * result.discrimination, label=f"Wanted, {answer}", **canvas.GUIDE
    )
    panel.set(xlabel="Sensors", ylabel="Discrimination (mm)", ylim=(0, 1.05 * top))
    panel.legend(frameon=False, loc="lower left")
    canvas.tidy(panel)
    return canvas.finish(figure, show)


def plot_aliasing(result: Aliasing, axes: Sequence[Axes] | None, show: bool) -> Figure:
    """Draw the rank curve, and the aliasing by eigenmode and by source."""
    figure, row = canvas.prepare_axes(axes, 3, (11, 3.4))
    modes, color = 1 + np.arange(len(result.by_mode)), canvas.PALETTE[0]
    row[0].plot(modes, 100 * result.rank_curve[: len(modes)], color=color)
    row[0].set(xlabel="Rank of the lead field", ylabel="Variance explained (%)")
    row[1].plot(modes, 100 * result.by_mode, ".", color=color)
    mean = f"Weighted mean: {100 * result.aliased:.1f}%"
    row[1].axhline(100 * result.aliased, label=mean, **canvas.GUIDE)
    row[1].set(xlabel="Eigenmode", ylabel="Aliased variance (%)", ylim=(0, None))
    row[1].legend(frameon=False)
    shares = 100 * result.by_source.data[:, 0]
    row[2].hist(shares[np.isfinite(shares)], 40, color=color)
    row[2].set(xlabel="Aliased variance (%)", ylabel="Sources")
    for panel in row:
        canvas.tidy(panel)
    return canvas.finish(figure, show)
