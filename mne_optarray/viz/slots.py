"""A helmet's slots by name."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from ..design.job import Slots
from ..head.anatomy import Anatomy
from ..head.regions import BrainRegion
from ..head.shape import HeadShape
from . import canvas
from .cortex import place_points, read_cortex
from .raster import take_picture

_REGION, _GREY = np.array([0.9, 0.62, 0.0]), np.full(3, 0.86)


def draw_slots(slots: Slots, anatomy: Anatomy, region: BrainRegion | None) -> Figure:
    """Draw the slots on a flat map and from both sides, over any region."""
    figure = Figure(figsize=(11, 7.25), dpi=120, layout="constrained")
    panels = figure.subplot_mosaic(
        [["flat", "Left"], ["flat", "Right"]], width_ratios=(2, 1)
    )
    center, points = HeadShape(anatomy).center, _list_points(region, anatomy)
    flat = canvas.flatten(slots.places - center)
    x, y = canvas.flatten(points - center).T
    panels["flat"].scatter(x, y, s=45, color=_REGION, lw=0, alpha=0.3)
    _draw_names(panels["flat"], flat, slots, np.ones(len(flat), bool), 7)
    panels["flat"].add_patch(Circle((0, 0), np.pi / 2, fill=False, ec="0.8", ls="--"))
    canvas.frame_flat_map(
        panels["flat"], 1.1 * max(np.linalg.norm(flat, axis=1).max(), np.pi / 2)
    )
    panels["flat"].set_title("Flattened, from above")
    for view in ("Left", "Right"):
        _draw_side(panels[view], view, slots, anatomy, region)
    marker: dict[str, Any] = {"marker": "o", "ls": "", "ms": 9}
    handles: list = [Line2D([], [], color=canvas.PALETTE[0], label="Sensor", **marker)]
    if not slots.is_filled.all():
        handles.append(Line2D([], [], mfc="w", mec="0.5", label="Empty slot", **marker))
    if region is not None:
        handles.append(
            Patch(color=tuple(_REGION), label=canvas.literal(region.name, 60))
        )
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _list_points(region: BrainRegion | None, anatomy: Anatomy) -> np.ndarray:
    if region is None:
        return np.empty((0, 3))
    points = place_points(region.points[::20], anatomy)
    if region.cortex is None:
        return points
    cortex = read_cortex(anatomy, anatomy.src)
    on_cortex = cortex.vertices[cortex.mark(region) > 0]
    return np.vstack([points, on_cortex[:: len(on_cortex) // 2000 + 1]])


def _draw_side(
    axes: Axes, view: str, slots: Slots, anatomy: Anatomy, region: BrainRegion | None
) -> None:
    turn = canvas.VIEWS[view]
    extent = np.vstack([slots.places, anatomy.inner_skull["rr"]])
    if anatomy.has_cortex:
        cortex = read_cortex(anatomy, anatomy.src)
        picture = take_picture(
            cortex.vertices, np.vstack(cortex.triangles), view, extent, 420
        )
        marks = (
            np.zeros(len(cortex.vertices)) if region is None else cortex.mark(region)
        )
        picture.paint(
            axes,
            np.where(picture.interpolate(marks)[:, None] > 0.5, _REGION, _GREY),
            0.3,
        )
    if region is not None:
        deep = place_points(region.points[::20], anatomy) @ turn.T
        deep = deep[deep[:, 2] > 0]
        axes.scatter(deep[:, 0], deep[:, 1], s=12, color=_REGION, lw=0)
    seen = slots.places @ turn.T
    # Towards the outline the slots crowd together, and their names would overlap.
    is_facing = seen[:, 2] > 0.55 * seen[:, 2].max()
    is_dot = slots.is_filled & (seen[:, 2] > 0.02) & ~is_facing
    axes.scatter(seen[is_dot, 0], seen[is_dot, 1], s=14, color=canvas.PALETTE[0], lw=0)
    _draw_names(axes, seen[:, :2], slots, is_facing & (seen[:, 2] > 0.02), 5.5)
    canvas.frame_view(axes, 1.08 * extent - 0.08 * extent.mean(axis=0), view)
    axes.set_title(view)


def _draw_names(
    axes: Axes, places: np.ndarray, slots: Slots, is_shown: np.ndarray, size: float
) -> None:
    size *= min(1, 100 / len(places)) ** 0.4
    for is_filled, face, edge in (
        (False, "w", "0.5"),
        (True, canvas.PALETTE[0], "none"),
    ):
        rows = np.flatnonzero(is_shown & (slots.is_filled == is_filled))
        style = {"boxstyle": "round,pad=0.25", "fc": face, "ec": edge, "lw": 0.6}
        for row in rows.tolist():
            axes.text(
                places[row, 0],
                places[row, 1],
                canvas.literal(slots.names[row], 12),
                size=size,
                color="w" if is_filled else "0.3",
                ha="center",
                va="center",
                bbox=style,
                in_layout=False,
            )
