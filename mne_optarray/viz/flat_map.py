"""The head flattened, as seen from above."""

import numpy as np
from matplotlib.axes import Axes

from . import canvas

_SIDES = {"Front": (0, 1), "Back": (0, -1), "L": (-1, 0), "R": (1, 0)}


def frame_flat_map(axes: Axes, edge: float) -> None:
    """Name the sides of a flattened map, at some distance from its middle."""
    for text, (x, y) in _SIDES.items():
        axes.text(edge * x, edge * y, text, ha="center", va="center", size=9)
    axes.set(xlim=(-1.1 * edge, 1.1 * edge), ylim=(-1.1 * edge, 1.1 * edge))
    canvas.hide_frame(axes)


def flatten(spokes: np.ndarray) -> np.ndarray:
    """Project so that the distance from the middle is the angle from the top."""
    polar = np.arctan2(np.hypot(spokes[:, 0], spokes[:, 1]), spokes[:, 2])
    azimuth = np.arctan2(spokes[:, 1], spokes[:, 0])
    return polar[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)]
