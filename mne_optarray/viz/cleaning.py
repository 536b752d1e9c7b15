"""A recording before and after cleaning, and the parts that were taken out of it."""

import textwrap
from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from ..cleaning.components import FieldPart
from ..cleaning.stages.bursts import Burst
from ..cleaning.views import View
from ..physics.points import fit_sphere, neighbor_distances, normalize
from ..sensors.gain import SourceValues
from ..sensors.geometry import find_radial_channels, group_channels, read_geometry
from . import canvas
from .flat_map import flatten, frame_flat_map

_TITLES = ("Recording", "Empty room")
_STAGES = (("Before", canvas.PALETTE[1]), ("After", canvas.PALETTE[0]))
_N_PIXELS, _N_COLUMNS, _MOST_NUMBERED = 56, 400, 30


def plot_cleaning(
    before: View,
    after: View,
    kept: SourceValues,
    axes: Sequence[Axes] | None,
    show: bool,
) -> Figure:
    """Draw the traces, the spectra and what sources keep, for ``Cleaning.plot``."""
    figure, panels = canvas.prepare_axes(axes, 4, (11, 8), 2)
    _draw_traces(panels[:2], before, after)
    _draw_densities(panels[2], before, after)
    panels[3].hist(100 * kept.data[:, 0], bins=44, range=(0, 110), color=_STAGES[1][1])
    panels[3].set(xlabel="Power of a source's field that is kept (%)", ylabel="Sources")
    canvas.tidy(panels[3])
    return canvas.finish(figure, show)


def draw_traces(before: View, after: View) -> Figure:
    """Draw some channels before and after, for a report."""
    figure, grid = canvas.make_grid(1, 2, (11, 4))
    _draw_traces(list(grid[0]), before, after)
    return figure


def draw_spectra(views: Sequence[tuple[View, View]]) -> Figure:
    """Draw each recording's spectrum before and after, and the shielding."""
    figure, grid = canvas.make_grid(1, len(views) + 1, (4 * len(views) + 4, 3.75))
    *panels, last = grid[0]
    for panel, pair, title, style in zip(
        panels, views, _TITLES, ("-", "--"), strict=False
    ):
        panel.sharey(panels[0])  # first, or the limits would stay the first panel's
        _draw_densities(panel, *pair)
        panel.set_title(title)
        before, after = (np.sum(view.densities**2, axis=0) for view in pair)
        fall = 10 * np.log10(before / after)
        last.semilogx(pair[0].frequencies, fall, "k", ls=style, lw=1, label=title)
    last.set(title="Shielding", ylabel="Fall in power (dB)")
    last.set_ylim(bottom=min(last.get_ylim()[0], 0))
    _label_frequencies(last)
    last.legend(frameon=False)
    return figure


def draw_parts(parts: Sequence[FieldPart]) -> Figure:
    """Draw a row for each part: its evidence, field map, spectrum and time course."""
    row, painter = 2.15, _MapPainter(parts[0].pattern.info)
    height = row * len(parts)
    # Placed by hand, as the automatic layout would take longer than all the drawing.
    figure = Figure(figsize=(11, height), dpi=100)
    for index, part in enumerate(parts):
        bottom = height - row * (index + 1)
        places = (
            (0.0, 0.1, 0.15, 1.5),
            (0.27, 0.45, 0.24, 1.05),
            (0.59, 0.45, 0.4, 1.05),
        )
        flat, spectrum, course = (
            figure.add_axes((left, (bottom + up) / height, width, tall / height))
            for left, up, width, tall in places
        )
        top = (bottom + row - 0.05) / height
        figure.text(0.005, top, part.label, weight="bold", size=10, va="top")
        text = textwrap.fill(part.evidence, 170)
        figure.text(0.005, top - 0.2 / height, text, size=8.5, va="top")
        painter.paint(flat, part.pattern.data[:, 0])
        if part.spectrum.size:
            _draw_spectrum(spectrum, part.frequencies, 1e15 * part.spectrum)
        spectrum.set_ylabel("fT/√Hz")
        _draw_line(course, part.times, 1e12 * part.time_course, _STAGES[0][1])
        course.set(xlabel="Time (s)", ylabel="pT", xlim=part.times[[0, -1]])
        course.locator_params(axis="y", nbins=3)
        course.locator_params(axis="x", nbins=4)
        for panel in (spectrum, course):
            panel.spines[["top", "right"]].set_visible(False)
            panel.tick_params(labelsize=8)
            panel.xaxis.label.set_fontsize(8)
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
            panel.plot(*spot, "o", color=color, ms=6 * (panel is not line))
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


class _MapPainter:
    """Paints the outward field on the flattened helmet."""

    def __init__(self, info: mne.Info) -> None:
        geometry = read_geometry(info)
        center, radius = fit_sphere(geometry.positions)
        spokes = geometry.positions - (center if radius < 0.4 else 0)
        slants = np.vecdot(normalize(spokes), geometry.axes)
        sensors, is_planar = (
            group_channels(geometry.positions),
            geometry.is_planar.all(),
        )
        rows = find_radial_channels(
            geometry, sensors, slants, planar_too=bool(is_planar)
        )
        # A sensor whose outward axis is bad has only sideways ones left.
        is_outward = np.abs(slants[rows]) > 0.5
        self._rows = rows[is_outward] if is_outward.sum() >= 3 else rows
        self._signs = np.where(slants[self._rows] < 0, -1, 1)
        self._places = flatten(spokes[self._rows])
        self._edge = 1.1 * np.linalg.norm(self._places, axis=1).max()
        steps = np.linspace(-self._edge, self._edge, _N_PIXELS)
        pixels = np.reshape(np.meshgrid(steps, steps), (2, -1)).T
        spread = RBFInterpolator(
            self._places, np.eye(len(self._rows)), kernel="linear", smoothing=1e-6
        )
        self._matrix = spread(pixels)
        reach = (
            np.quantile(neighbor_distances(self._places), 0.9)
            if len(self._rows) > 1
            else 1
        )
        self._matrix[KDTree(self._places).query(pixels)[0] > 1.1 * reach] = np.nan

    def paint(self, axes: Axes, field: np.ndarray) -> None:
        values = self._signs * field[self._rows]
        image = (self._matrix @ values).reshape(_N_PIXELS, _N_PIXELS)
        most, extent = np.abs(values).max(), (-self._edge, self._edge) * 2
        axes.imshow(
            image,
            "RdBu_r",
            vmin=-most,
            vmax=most,
            extent=extent,
            origin="lower",
            interpolation="bilinear",
        )
        axes.plot(*self._places.T, "k.", ms=1)
        frame_flat_map(axes, 1.12 * self._edge)


def _find_unit(view: View) -> tuple[float, str]:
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


def _draw_spectrum(panel: Axes, frequencies: np.ndarray, density: np.ndarray) -> None:
    """Draw logarithms on plain axes, as dozens of logarithmic ones would be slow."""
    x, y = np.log10(frequencies), np.log10(np.maximum(density, 1e-5 * density.max()))
    panel.plot(x, y, "k", lw=1)
    across = np.arange(np.ceil(x[0]), x[-1] + 1e-9)
    up = np.arange(np.floor(y.min()), np.ceil(y.max()) + 1)
    panel.set_xticks(across, [f"{10**tick:g}" for tick in across])
    panel.set_yticks(up, [f"{10**tick:g}" for tick in up])
    panel.set_xlabel("Frequency (Hz)")
