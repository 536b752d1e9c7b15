"""Faults, calibration and spectra of a recording."""

from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..cleaning.quality.calibration import Calibration
from ..cleaning.quality.check import RecordingCheck
from ..physics.points import fit_sphere
from ..sensors.geometry import group_channels, read_geometry
from ..sensors.picks import pick_named
from . import canvas

_CHECK_SIZE, _CALIBRATION_SIZE = (8.5, 6.5), (11, 5)
_MOST_LABELS = 40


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
    calibration: Calibration, info: mne.Info, axes: Sequence[Axes] | None, show: bool
) -> Figure:
    """Draw the changes in a user's axes or in a pyplot figure."""
    figure, panels = canvas.prepare_axes(axes, 2, _CALIBRATION_SIZE)
    _draw_changes(figure, panels, calibration, info)
    return canvas.finish(figure, show)


def draw_calibration(calibration: Calibration, info: mne.Info) -> Figure:
    """Draw the changes for a report."""
    figure, grid = canvas.make_grid(1, 2, _CALIBRATION_SIZE)
    _draw_changes(figure, list(grid[0]), calibration, info)
    return figure


def _flatten_channels(info: mne.Info) -> tuple[np.ndarray, np.ndarray]:
    """Give each channel's place on the map, and that with a sensor's axes set apart."""
    geometry = read_geometry(info)
    center, radius = fit_sphere(geometry.positions)
    places = canvas.flatten(geometry.positions - (center if radius < 0.4 else 0))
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
    located = [fault for fault in check.faults if fault.ch_names]
    labels: dict[int, list[str]] = {}
    for kind, style in zip(
        dict.fromkeys(f.kind for f in located), styles, strict=False
    ):
        faults = [fault for fault in located if fault.kind == kind]
        rows = [[check.info["ch_names"].index(n) for n in f.ch_names] for f in faults]
        label = kind.replace("gain", "wrong gain")
        x, y = apart[np.concatenate(rows)].T
        axes.scatter(x, y, s=45, label=label, zorder=3, **style)
        for own in rows if len(located) <= _MOST_LABELS else ():
            ends = [own[0], own[-1]] if np.ptp(places[own], axis=0).any() else own
            axes.plot(*places[ends].T, color=style["color"], lw=1)
            for row in ends:  # a sensor's axes share one label, a line each
                first = int(
                    np.linalg.norm(places - places[row], axis=1).round(2).argmin()
                )
                labels.setdefault(first, []).append(check.info["ch_names"][row])
    for row, names in labels.items():
        text = "\n".join(map(canvas.literal, dict.fromkeys(names)))
        axes.annotate(
            text, places[row], (0, 11), textcoords="offset points", ha="center", size=8
        )
    canvas.frame_flat_map(axes, 1.15 * np.linalg.norm(apart, axis=1).max())
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _draw_changes(
    figure: Figure, panels: list[Axes], calibration: Calibration, info: mne.Info
) -> None:
    apart = _flatten_channels(pick_named(info, calibration.ch_names))[1]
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
        canvas.frame_flat_map(panel, 1.15 * np.linalg.norm(apart, axis=1).max())
