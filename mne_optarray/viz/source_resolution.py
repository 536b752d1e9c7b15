"""Independent source resolution, its sweeps and the error budget."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..metrics.separation.isr import SourceResolution
from ..metrics.separation.tolerances import ErrorBudget, IsrSweep
from . import canvas
from .labels import describe


def plot_source_resolution(
    result: SourceResolution, frame: np.ndarray, axes: Sequence[Axes] | None, show: bool
) -> Figure:
    """Draw the correlations, and the image as seen along the frame's third axis."""
    figure, row = canvas.prepare_axes(axes, 3, (12, 3.5))
    matrix = row[0].imshow(result.correlation, vmin=0, vmax=1)
    figure.colorbar(matrix, ax=row[0], label="Absolute correlation")
    row[0].set(xlabel="True source", ylabel="Rebuilt source")
    for axis in (row[0].xaxis, row[0].yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    shown = slice(max(20_000 // result.correlation.size, 1))
    distances, correlations = 1000 * result.distances[shown], result.correlations[shown]
    row[1].scatter(
        distances, correlations, s=4, alpha=0.3, lw=0, color=canvas.PALETTE[0]
    )
    row[1].set(
        xlabel="Distance between sources (mm)",
        ylabel="Absolute correlation",
        ylim=(0, 1.02),
    )
    row[1].set_title(f"ISR {result.isr:.2f} ± {result.isr_std:.2f}")
    canvas.tidy(row[1])
    middle = result.image_points.mean(axis=0)
    x, y, _ = 1000 * frame @ (result.image_points - middle).T
    image: ScalarMappable
    if len(x) == 61**2:
        image = row[2].pcolormesh(
            *(v.reshape(61, 61) for v in (x, y, result.image)), shading="nearest"
        )
    else:
        image = row[2].scatter(x, y, c=result.image, s=45, lw=0)
    figure.colorbar(image, ax=row[2], label="Beamformer SNR (ratio)")
    x, y, _ = 1000 * frame @ (result.positions[0] - middle).T
    row[2].scatter(x, y, s=70, facecolors="none", edgecolors=canvas.PALETTE[4], lw=0.9)
    row[2].set(
        xlabel="Across (mm)",
        ylabel="Along (mm)",
        aspect="equal",
        title="Rings mark the sources",
    )
    return canvas.finish(figure, show)


def plot_isr_sweep(sweep: IsrSweep, axes: Sequence[Axes] | None, show: bool) -> Figure:
    """Draw the ISR and the SNR against the parameter."""
    figure, row = canvas.prepare_axes(axes, 2, (10, 3.5))
    _draw_band(row[0], sweep, [result.isrs for result in sweep.results])
    _draw_band(row[1], sweep, [result.snrs.mean(axis=1) for result in sweep.results])
    row[0].set(ylabel="ISR", ylim=(0, 1))
    row[1].set(ylabel="Beamformer SNR (ratio)", ylim=(0, None))
    return canvas.finish(figure, show)


def plot_error_budget(
    budget: ErrorBudget, axes: Sequence[Axes] | None, show: bool
) -> Figure:
    """Draw the ISR against each error, up to a few times its limit."""
    figure, row = canvas.prepare_axes(axes, 3, (11, 3.4))
    units = ("%", "°", " mm")
    for panel, unit, (name, sweep) in zip(
        row, units, budget.sweeps.items(), strict=True
    ):
        _draw_band(panel, sweep, [result.isrs for result in sweep.results])
        limit = describe(name)[1] * getattr(budget, name)
        panel.axhline(budget.isr, **canvas.GUIDE)
        panel.axvline(limit, color=canvas.PALETTE[1])
        panel.set(ylim=(0, 1), title=f"At most {limit:.2g}{unit}")
        panel.set_xlim(
            0, min(3.5 * limit or np.inf, describe(name)[1] * sweep.values[-1])
        )
    row[0].set_ylabel("ISR")
    return canvas.finish(figure, show)


def _draw_band(axes: Axes, sweep: IsrSweep, samples: list[np.ndarray]) -> None:
    label, factor = describe(sweep.parameter)
    x = factor * sweep.values
    mean = np.mean(samples, axis=1)
    spread = np.std(samples, axis=1)
    axes.plot(x, mean, "o-", ms=4, color=canvas.PALETTE[0])
    axes.fill_between(
        x, mean - spread, mean + spread, color=canvas.PALETTE[0], alpha=0.2, lw=0
    )
    axes.set_xlabel(label)
    canvas.tidy(axes)
