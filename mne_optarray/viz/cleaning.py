"""A recording and its averages before and after cleaning, and its bursts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..cleaning.averages import Averages
from ..cleaning.stages.bursts import Burst
from ..cleaning.views import View
from . import canvas

_TITLES = ("Recording", "Empty room")
_STAGES = (("Before", canvas.PALETTE[1]), ("After", canvas.PALETTE[0]))
_N_COLUMNS, _MOST_NUMBERED = 400, 30


def plot_cleaning(
    before: View,
    after: View,
    kept: np.ndarray,
    axes: Sequence[Axes] | None,
    show: bool,
) -> Figure:
    """Draw the traces, the spectra and what sources keep, for ``Cleaning.plot``."""
    figure, panels = canvas.prepare_axes(axes, 4, (11, 8), 2)
    _draw_traces(panels[:2], before, after)
    _draw_densities(panels[2], before, after)
    lowest = min(100 * kept.min(), 85)
    panels[3].hist(100 * kept.clip(max=1), 40, range=(lowest, 100), color=_STAGES[1][1])
    panels[3].set(xlabel="Amplitude that is kept, at least (%)", ylabel="Sources")
    canvas.tidy(panels[3])
    return canvas.finish(figure, show)


def draw_views(views: Sequence[tuple[View, View]]) -> Figure:
    """Draw some channels before and after, and below them each recording's spectra."""
    views = [views[0], *(pair for pair in views[1:] if pair[0].densities.size)]
    has_spectra = bool(views[0][0].densities.size)
    figure, grid = canvas.make_grid(1 + has_spectra, 2, (11, 3.6 * (1 + has_spectra)))
    _draw_traces(list(grid[0]), *views[0])
    if not has_spectra:
        return figure
    grid[1, 1].sharey(grid[1, 0])  # first, or the limits would stay the first panel's
    for panel, pair, title in zip(grid[1], views, _TITLES, strict=False):
        _draw_densities(panel, *pair)
        panel.set_title(title)
    grid[1, 1].set_visible(len(views) > 1)
    return figure


def draw_averages(averages: Averages) -> Figure:
    """Draw every channel's average after HFC and after the cleaning, on one scale."""
    figure, grid = canvas.make_grid(1, 2, (11, 3.2))
    factor, unit = _find_unit(averages)
    parts = {
        "After HFC of order 2": averages.hfc,
        "After this cleaning": averages.after,
    }
    # What HFC leaves can dwarf the response, and may run off the scale.
    peak = np.abs(averages.after).max()
    limit = 1.1 * factor * np.clip(np.abs(averages.hfc).max(), peak, 3 * peak) or 1.0
    step = -(-len(averages.times) // _N_COLUMNS)

    def smooth(values: np.ndarray) -> np.ndarray:
        whole = values[..., : values.shape[-1] // step * step]
        return whole.reshape(*values.shape[:-1], -1, step).mean(axis=-1)

    times = smooth(averages.times)
    for panel, (title, data) in zip(grid[0], parts.items(), strict=True):
        # One line with gaps is far quicker than a line for each channel.
        rows = np.pad(factor * smooth(data), ((0, 0), (0, 1)), constant_values=np.nan)
        panel.plot(np.tile(np.r_[times, np.nan], len(rows)), rows.ravel(), "k", lw=0.3)
        panel.set(title=title, xlabel="Time (s)", xlim=times[[0, -1]])
        panel.set_ylim(-limit, limit)
        canvas.tidy(panel)
    grid[0, 0].set_ylabel(f"Field ({unit})")
    return figure


def draw_bursts(
    bursts: Sequence[Burst], sensors: np.ndarray, duration: float
) -> Figure:
    """Draw the bursts on a time line, and their places from two sides."""
    figure, grid = canvas.make_grid(1, 3, (11, 3.8))
    line, *views = grid[0]
    places = 100 * np.array([burst.position for burst in bursts])
    for number, (burst, place) in enumerate(zip(bursts, places, strict=True), start=1):
        color = canvas.PALETTE[number % len(canvas.PALETTE)]
        line.plot([burst.start, burst.stop], [1e12 * burst.rms] * 2, color=color, lw=5)
        spots = [(burst.start, 1e12 * burst.rms), place[:2], place[1:]]
        for panel, spot in zip(grid[0], spots, strict=True):
            panel.plot(*spot, "o", color=color, ms=0 if panel is line else 6)
            if len(bursts) <= _MOST_NUMBERED:
                panel.annotate(
                    str(number), spot, (4, 4), textcoords="offset points", size=8
                )
    line.set(
        xlabel="Time (s)", ylabel="RMS field (pT)", xlim=(0, duration), title="When"
    )
    line.set_ylim(0, 1.15e12 * max(burst.rms for burst in bursts))
    labels = ("Right (cm)", "Forward (cm)", "Up (cm)")
    for index, (panel, title) in enumerate(
        zip(views, ("From above", "From the right"), strict=True)
    ):
        panel.plot(*(100 * sensors[:, index : index + 2].T), ".", color="0.7", zorder=0)
        panel.set(xlabel=labels[index], ylabel=labels[index + 1], title=title)
        panel.set_aspect("equal", "datalim")
    for panel in grid[0]:
        canvas.tidy(panel)
    return figure


def _find_unit(view: View | Averages) -> tuple[float, str]:
    return (1e13, "fT/cm") if view.is_planar else (1e15, "fT")


def _draw_line(panel: Axes, times: np.ndarray, values: np.ndarray, color: str) -> None:
    """Draw many samples by their range in each pixel, which is far quicker."""
    if len(times) < 3 * _N_COLUMNS:
        panel.plot(times, values, color=color, lw=0.6)
        return
    starts = np.linspace(0, len(times), _N_COLUMNS, endpoint=False).astype(int)
    low, high = (end.reduceat(values, starts) for end in (np.minimum, np.maximum))
    panel.fill_between(times[starts], low, high, color=color, lw=0.5)


def _draw_traces(panels: list[Axes], *views: View) -> None:
    for panel, view, (title, color) in zip(panels, views, _STAGES, strict=True):
        factor, unit = _find_unit(view)
        gap = (
            float(f"{2 * factor * np.quantile(np.abs(view.traces), 0.999):.1g}") or 1.0
        )
        rows = -np.arange(len(view.traces))
        for row, trace in zip(rows, view.traces, strict=True):
            _draw_line(panel, view.times, factor * trace / gap + row, color)
        panel.set_yticks(rows, map(canvas.literal, view.ch_names), size=8)
        panel.set(xlabel="Time (s)", xlim=view.times[[0, -1]], ylim=(rows[-1] - 1, 1))
        panel.set_title(f"{title}: {gap:,.9g} {unit} from line to line")
        panel.spines[["top", "right"]].set_visible(False)


def _draw_densities(panel: Axes, *views: View) -> None:
    for view, (label, color) in zip(views, _STAGES, strict=True):
        factor, unit = _find_unit(view)
        low, middle, high = factor * np.quantile(
            view.densities, [0.05, 0.5, 0.95], axis=0
        )
        panel.fill_between(view.frequencies, low, high, color=color, alpha=0.2, lw=0)
        panel.loglog(view.frequencies, middle, color=color, label=label)
    panel.set_ylabel(f"Field ({unit}/√Hz)")
    canvas.thin_log_ticks(panel.yaxis)
    _label_frequencies(panel)
    panel.legend(frameon=False)


def _label_frequencies(panel: Axes) -> None:
    panel.set_xlabel("Frequency (Hz)")
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_locator(NullLocator())
    canvas.tidy(panel)
