"""Faults, calibration and spectra of a recording."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..cleaning.pipeline import Spectrum
from ..physics.points import fit_sphere
from ..quality.calibration import Calibration
from ..quality.check import RecordingCheck
from ..sensors.geometry import group_channels, read_geometry
from . import canvas
from .flat_map import flatten, frame_flat_map

_CHECK_SIZE, _CALIBRATION_SIZE = (8.5, 6.5), (11, 5)
_MOST_LABELS = 40
_TITLES = {"raw": "Recording", "empty_room": "Empty room"}


def plot_check(check: RecordingCheck, axes: Axes | None, show: bool) -> Figure:
    """Draw the faults in a user's axes or in a pyplot figure."""
    figure, (panel,) = canvas.prepare_axes(axes, 1, _CHECK_SIZE)
    _draw_faults(panel, check)
    return canvas.finish(figure, show)


def draw_check(check: RecordingCheck) -> Figure:
    """Draw the faults for a report."""
    figure, grid = canvas.make_grid(1, 1, _CHECK_SIZE)
    _draw_faults(grid[0, 0], check)
    return figure


def plot_calibration(
    calibration: Calibration, axes: Sequence[Axes] | None, show: bool
) -> Figure:
    """Draw the changes in a user's axes or in a pyplot figure."""
    figure, panels = canvas.prepare_axes(axes, 2, _CALIBRATION_SIZE)
    _draw_changes(figure, panels, calibration)
    return canvas.finish(figure, show)


def draw_calibration(calibration: Calibration) -> Figure:
    """Draw the changes for a report."""
    figure, grid = canvas.make_grid(1, 2, _CALIBRATION_SIZE)
    _draw_changes(figure, list(grid[0]), calibration)
    return figure


def draw_spectra(spectra: Mapping[str, Spectrum], is_planar: bool) -> Figure:
    """Draw each recording's spectrum before and after, and the shielding."""
    figure, grid = canvas.make_grid(1, len(spectra) + 1, (4 * len(spectra) + 4, 3.75))
    *panels, last = grid[0]
    factor, unit = (1e13, "fT/cm") if is_planar else (1e15, "fT")
    for panel, (name, spectrum), style in zip(
        panels, spectra.items(), ("-", "--"), strict=False
    ):
        for label, values, color in (
            ("Before", spectrum.before, canvas.PALETTE[1]),
            ("After", spectrum.after, canvas.PALETTE[0]),
        ):
            low, middle, high = factor * np.quantile(values, [0.05, 0.5, 0.95], axis=0)
            panel.fill_between(
                spectrum.frequencies, low, high, color=color, alpha=0.2, lw=0
            )
            panel.loglog(spectrum.frequencies, middle, color=color, label=label)
        panel.set(title=_TITLES[name], ylabel=f"Field ({unit}/√Hz)")
        panel.sharey(panels[0])
        ratio = np.sum(spectrum.before**2, axis=0) / np.sum(spectrum.after**2, axis=0)
        last.semilogx(
            spectrum.frequencies,
            10 * np.log10(ratio),
            "k",
            ls=style,
            lw=1,
            label=_TITLES[name],
        )
    last.set(title="Shielding", ylabel="Fall in power (dB)")
    last.set_ylim(bottom=min(last.get_ylim()[0], 0))
    for panel in grid[0]:
        panel.set_xlabel("Frequency (Hz)")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.legend(frameon=False)
        canvas.tidy(panel)
    return figure


def _flatten_channels(info: mne.Info) -> tuple[np.ndarray, np.ndarray]:
    """Give each channel's place on the map, and that with a sensor's axes set apart."""
    geometry = read_geometry(info)
    center, radius = fit_sphere(geometry.positions)
    places = flatten(geometry.positions - (center if radius < 0.4 else 0))
    sensors, apart = group_channels(geometry.positions), places.copy()
    for sensor in np.flatnonzero(np.bincount(sensors) > 1):
        rows = np.flatnonzero(sensors == sensor)
        turns = (
            2 * np.pi * np.argsort(np.argsort(geometry.name_ranks[rows])) / len(rows)
        )
        apart[rows] += 0.06 * np.c_[np.sin(turns), np.cos(turns)]
    return places, apart


def _draw_faults(axes: Axes, check: RecordingCheck) -> None:
    places, apart = _flatten_channels(check.info)
    axes.scatter(apart[:, 0], apart[:, 1], s=14, color="0.75", lw=0, label="sound")
    styles = canvas.line_styles()
    for kind, style in zip(
        dict.fromkeys(f.kind for f in check.faults), styles, strict=False
    ):
        faults = [fault for fault in check.faults if fault.kind == kind]
        rows = [[check.info["ch_names"].index(n) for n in f.ch_names] for f in faults]
        label = kind.replace("gain", "wrong gain")
        x, y = apart[np.concatenate(rows)].T
        axes.scatter(x, y, s=45, label=label, zorder=3, **style)
        for own in rows if len(check.faults) <= _MOST_LABELS else ():
            ends = [own[0], own[-1]] if np.ptp(places[own], axis=0).any() else own[:1]
            axes.plot(*places[ends].T, color=style["color"], lw=1)
            for row in ends:
                name = canvas.literal(check.info["ch_names"][row])
                axes.annotate(
                    name,
                    places[row],
                    (0, 11),
                    textcoords="offset points",
                    ha="center",
                    size=8,
                )
    frame_flat_map(axes, 1.15 * np.linalg.norm(apart, axis=1).max())
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _draw_changes(figure: Figure, panels: list[Axes], calibration: Calibration) -> None:
    apart = _flatten_channels(calibration._info)[1]
    changes = 100 * (calibration.gains - 1)
    most = max(np.abs(changes).max(), 1.0)
    for panel, values, label, colors, limits in (
        (panels[0], changes, "Error of gain (%)", "RdBu_r", (-most, most)),
        (
            panels[1],
            calibration.angles,
            "Error of axis (degrees)",
            "viridis",
            (0, max(calibration.angles.max(), 1)),
        ),
    ):
        dots = panel.scatter(
            apart[:, 0],
            apart[:, 1],
            c=values,
            s=36,
            cmap=colors,
            clim=limits,
            ec="0.4",
            lw=0.3,
        )
        figure.colorbar(dots, ax=panel, label=label, shrink=0.7)
        frame_flat_map(panel, 1.15 * np.linalg.norm(apart, axis=1).max())
