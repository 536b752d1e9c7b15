"""Sensors on the head."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..head.anatomy import Anatomy
from ..head.shape import HeadShape, check_on_head
from ..sensors.geometry import Geometry, read_geometry
from . import canvas
from .raster import take_picture

_VIEWS = ("Left", "Front", "Back", "Top")
SKIN = np.array([0.92, 0.9, 0.88])
_AXIS_LENGTH = 0.013
_NORMAL_COLOR, _TANGENT_COLOR = canvas.PALETTE[1], canvas.PALETTE[0]


def plot_array(
    info: mne.Info,
    anatomy: Anatomy | None = None,
    *,
    axes: Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw the sensors and their axes on the head, from four sides.

    Parameters
    ----------
    info : mne.Info
        The array, on the head. Its good MEG channels are drawn.
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    axes : sequence of matplotlib.axes.Axes | None
        Four axes to draw in. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    geometry = read_geometry(info)
    check_on_head(info)
    head = HeadShape(anatomy)
    figure, row = canvas.prepare_axes(axes, len(_VIEWS), (11, 3.4))
    _draw_rows(figure, [row], [(geometry, head)])
    return canvas.finish(figure, show)


def compare_layouts(
    arrays: Mapping[str, tuple[mne.Info, Anatomy]],
) -> Figure:
    """Draw a row of views for each array, all at one scale."""
    figure, grid = canvas.make_grid(len(arrays), 4, (11, 2.6 * len(arrays) + 0.6))
    pairs = [
        (read_geometry(info), HeadShape(anatomy)) for info, anatomy in arrays.values()
    ]
    _draw_rows(figure, grid.tolist(), pairs)
    for axes, name in zip(grid[:, 0], arrays, strict=True):
        axes.set_ylabel(canvas.literal(name))
    return figure


def _draw_rows(
    figure: Figure, rows: list[list[Axes]], pairs: list[tuple[Geometry, HeadShape]]
) -> None:
    parts = [head.mesh.vertices for _, head in pairs]
    parts += [array.positions + _AXIS_LENGTH * array.axes for array, _ in pairs]
    parts += [array.positions for array, _ in pairs]
    extent, pictures = np.vstack(parts), {}
    for row, (geometry, head) in zip(rows, pairs, strict=True):
        for axes, view in zip(row, _VIEWS, strict=True):
            mesh, key = head.mesh, (head.anatomy, view)
            if key not in pictures:
                pictures[key] = take_picture(
                    mesh.vertices, mesh.triangles, view, extent, 330
                )
            pictures[key].paint(axes, SKIN, 0.4)
            _draw_sensors(axes, geometry, head, view)
            canvas.frame_view(axes, extent, view)
    for axes, view in zip(rows[0], _VIEWS, strict=True):
        axes.set_title(view)
    handles = [
        Line2D([], [], color="k", marker="o", ms=3, ls="", label="Sensor"),
        Line2D(
            [],
            [],
            color=_NORMAL_COLOR,
            marker="o",
            ms=5,
            label="Axis normal to the scalp",
        ),
        Line2D([], [], color=_TANGENT_COLOR, label="Axis along the scalp"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)


def _draw_sensors(axes: Axes, geometry: Geometry, head: HeadShape, view: str) -> None:
    outward = head.mesh.nearest(geometry.positions).normal
    slant = np.sum(outward * geometry.axes, axis=1)
    is_normal = np.abs(slant) > np.sqrt(0.5)
    # An axis that points into the head is drawn outward, where it can be seen.
    directions = geometry.axes * np.where(is_normal & (slant < 0), -1, 1)[:, None]
    near = outward @ canvas.VIEWS[view][2] > -0.15
    ends = geometry.positions + _AXIS_LENGTH * directions
    lines = np.stack([geometry.positions, ends], axis=1)[near] @ canvas.VIEWS[view].T
    colors = np.where(is_normal[near], _NORMAL_COLOR, _TANGENT_COLOR).tolist()
    axes.add_collection(LineCollection(list(lines[..., :2]), colors=colors, lw=1.1))
    # A normal axis that faces the viewer has no length, so it also rings its sensor.
    rings, dots = lines[is_normal[near], 0, :2].T, lines[:, 0, :2].T
    size = 28 * min(1, 200 / len(geometry)) ** 0.5
    axes.scatter(rings[0], rings[1], s=size, c=_NORMAL_COLOR, linewidths=0, zorder=3)
    axes.scatter(dots[0], dots[1], s=size / 4, c="k", linewidths=0, zorder=3)
