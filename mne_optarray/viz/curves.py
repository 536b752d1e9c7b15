"""Curves of an array's quality against the size of a model."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..checks import MAX_ORDER, check_count, check_fraction
from ..metrics.rejection.attenuation import compute_attenuation, summarize_attenuation
from ..metrics.sampling.variance_explained import (
    LeadFieldSpectrum,
)
from ..physics.harmonics import count_moments
from ..sensors.gain import read_gain
from . import canvas

Curves = Mapping[str, Mapping[int, tuple[float, float]]]


def plot_attenuation(
    forwards: mne.Forward | Mapping[str, mne.Forward],
    *,
    max_order: int = 6,
    axes: Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw the brain signal lost against the external order that is projected out.

    Parameters
    ----------
    forwards : mne.Forward | dict of str to mne.Forward
        The lead fields by name, such as those of one, two and three axes.
    max_order : int
        The highest order. A curve ends sooner if its array runs out of channels.
    axes : sequence of matplotlib.axes.Axes | None
        Two axes, for the median source and the worst 2.5%. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, like Fig. 2 of Tierney et al. (2022).
    """
    max_order = check_count(max_order, "max_order", 1, MAX_ORDER)
    curves = {}
    for name, forward in _name_forwards(forwards).items():
        n_channels = len(read_gain(forward)[0])
        higher = [o for o in range(2, max_order + 1) if count_moments(o) < n_channels]
        maps = {o: compute_attenuation(forward, ext_order=o) for o in (1, *higher)}
        curves[name] = summarize_attenuation(maps)
    figure, row = canvas.prepare_axes(axes, 2, (10, 3.6))
    draw_attenuation(row, curves)
    _add_legend(row[0], list(curves))
    return canvas.finish(figure, show)


def plot_variance_explained(
    forwards: mne.Forward | Mapping[str, mne.Forward],
    *,
    max_order: int = 15,
    variance: float = 0.99,
    source_fraction: float = 0.95,
    origin: ArrayLike | str = "auto",
    axes: Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw the variance left unexplained, by internal order and by eigenvectors.

    A curve crosses the dashed line at the sufficient order or rank.

    Parameters
    ----------
    forwards : mne.Forward | dict of str to mne.Forward
        The lead fields by name.
    max_order : int
        The highest order. A curve ends sooner if its array runs out of channels.
    variance : float
        The explained fraction at which to draw the line.
    source_fraction : float
        The fraction of the sources that do at least as well as the curve.
    origin : array-like, shape (3,) | "auto"
        As in :func:`compute_variance_explained`.
    axes : sequence of matplotlib.axes.Axes | None
        Two axes to draw in. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, like Fig. 3 of Tierney et al. (2022).
    """
    max_order = check_count(max_order, "max_order", 1, MAX_ORDER)
    allowed = 1 - check_fraction(variance, "variance")
    fraction = check_fraction(source_fraction, "source_fraction")
    lowest = max(allowed / 10, 1e-8)
    curves = {}
    for name, forward in _name_forwards(forwards).items():
        spectrum = LeadFieldSpectrum(forward, None)
        harmonics = islice(spectrum.harmonics(origin), max_order)
        curves[name] = [
            _trace_unexplained(spectrum, steps, fraction, lowest)
            for steps in (harmonics, spectrum.eigenvectors())
        ]
    figure, row = canvas.prepare_axes(axes, 2, (10, 3.6))
    for pair, style in zip(curves.values(), canvas.line_styles(), strict=False):
        row[0].plot(1 + np.arange(len(pair[0])), pair[0], **style)
        row[1].plot(1 + np.arange(len(pair[1])), pair[1], color=style["color"])
    _add_legend(row[0], list(curves))
    for panel, label in zip(row, ("Internal order", "Eigenvectors"), strict=True):
        panel.axhline(allowed, **canvas.GUIDE)
        panel.set(xlabel=label, yscale="log", ylim=(lowest, 1.2))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
        canvas.tidy(panel)
    row[0].set_ylabel(f"Unexplained, at most,\nin {100 * fraction:g}% of sources")
    return canvas.finish(figure, show)


def _name_forwards(
    forwards: mne.Forward | Mapping[str, mne.Forward],
) -> dict[str, mne.Forward]:
    # A Forward is itself a dict.
    if isinstance(forwards, mne.Forward):
        return {"": forwards}
    if not isinstance(forwards, Mapping) or not forwards:
        raise TypeError(
            "forwards must be a Forward or a dict of at least one, by name, got "
            f"{type(forwards).__name__}."
        )
    return {str(name): forward for name, forward in forwards.items()}


def _trace_unexplained(
    spectrum: LeadFieldSpectrum,
    steps: Iterator[np.ndarray],
    sources: float,
    lowest: float,
) -> list[float]:
    curve = []
    for explained in spectrum.accumulate(steps):
        left = np.quantile(1 - explained, sources, method="inverted_cdf")
        curve.append(max(float(left), lowest / 2))
        if left < lowest:
            break
    return curve


def _add_legend(axes: Axes, names: list[str]) -> None:
    if any(names):
        lines = axes.lines[-len(names) :]
        axes.legend(lines, [canvas.literal(name) for name in names], frameon=False)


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
