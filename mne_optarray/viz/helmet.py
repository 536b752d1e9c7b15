"""The helmet to print, and the map by which to fill it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from ..head.anatomy import Anatomy
from ..head.shape import HeadShape
from ..helmet.solid import HelmetSolid, read_holders
from . import canvas
from .layout import SKIN
from .raster import take_picture

_PLASTIC = np.array([0.34, 0.7, 0.91])


def draw_helmet(helmet: HelmetSolid, anatomy: Anatomy) -> Figure:
    """Draw the solid on its head from five sides, and alone from below."""
    figure, grid = canvas.make_grid(2, 3, (12, 8.4))
    for axes, view in zip(grid.ravel(), canvas.VIEWS, strict=True):
        paint_helmet(axes, helmet, anatomy, view)
        axes.set_title("From below" if view == "Bottom" else view)
    return figure


def paint_helmet(axes: Axes, helmet: HelmetSolid, anatomy: Anatomy, view: str) -> None:
    """Draw one of those views."""
    vertices, triangles = helmet.vertices, helmet.triangles
    scalp, count = anatomy.scalp, len(vertices)
    points = np.vstack([vertices, scalp["rr"]])
    if view != "Bottom":
        triangles = np.vstack([triangles, scalp["tris"] + count])
    extent = points[:count] if view in ("Top", "Bottom") else points
    picture = take_picture(points, triangles, view, extent, 480)
    colors = np.where(picture.corners[:, :1] < count, _PLASTIC, SKIN)
    # Steps in depth are darkened, or holders that face the viewer would not show.
    depths = np.zeros(picture.is_covered.shape)
    depths[picture.is_covered] = picture.interpolate(points @ canvas.VIEWS[view][2])
    steps = np.hypot(*np.gradient(depths))[picture.is_covered]
    bends = np.abs(ndimage.laplace(depths))[picture.is_covered]
    edges = np.clip(np.maximum(steps / 0.01, bends / 0.0012), 0, 0.6)
    picture.paint(axes, colors * (1 - edges[:, None]), 0.5)


def draw_assembly(helmet: HelmetSolid, anatomy: Anatomy) -> Figure:
    """Draw each holder with its label and its direction, and the markers."""
    figure, grid = canvas.make_grid(1, 1, (11, 11))
    axes, center = grid[0, 0], HeadShape(anatomy).center
    sockets, half, markers = read_holders(helmet)
    corners = np.array([[-1, -1], [1, -1], [1, 0.7], [0, 1.3], [-1, 0.7]]) * half
    size = 8 * min(1, 64 / len(helmet.labels)) ** 0.3
    for place, frame, label in zip(*sockets[:2], helmet.labels, strict=True):
        outline = canvas.flatten(place - center + corners @ frame[:2])
        axes.fill(*outline.T, fc=(*_PLASTIC, 0.35), ec=canvas.PALETTE[0], lw=0.8)
        axes.plot(*outline[2:].T, color=canvas.PALETTE[0], lw=2.5)
        x, y = canvas.flatten((place - center)[None])[0]
        axes.text(x, y, canvas.literal(label, 12), size=size, ha="center", va="center")
    flat = canvas.flatten(np.vstack([markers, sockets.positions]) - center)
    axes.plot(*flat[: len(markers)].T, "o", color=canvas.PALETTE[1], ms=7)
    for name, spot in zip(helmet.markers, flat, strict=False):
        axes.annotate(name, spot, (6, 4), textcoords="offset points", size=8)
    canvas.frame_flat_map(axes, np.linalg.norm(flat, axis=1).max() + 0.2)
    return figure
