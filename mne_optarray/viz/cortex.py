"""The cortex from outside and from the midline, with regions outlined."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from mne.transforms import apply_trans, invert_transform
from scipy import ndimage

from ..head.anatomy import Anatomy
from ..head.regions import BrainRegion
from . import canvas
from .raster import Picture, take_picture

# For each view: where it is from, and the hemispheres in it.
VIEWS = {
    "Left": ("Left", (0, 1)),
    "Right": ("Right", (0, 1)),
    "Top": ("Top", (0, 1)),
    "Bottom": ("Bottom", (0, 1)),
    "Left, medial": ("Right", (0,)),
    "Right, medial": ("Left", (1,)),
}
_SIZE = 300
_OUTLINES = ("black", "#FF2DAF", "#FF7F00", "#00C8FF")


class Cortex(NamedTuple):
    """Both hemispheres as one surface, in the head frame."""

    vertices: np.ndarray
    triangles: tuple[np.ndarray, np.ndarray]
    n_left: int

    def mark(self, region: BrainRegion) -> np.ndarray:
        """Give 1 at a region's vertices, and 0 at the others."""
        marks, label = np.zeros(len(self.vertices)), region.label
        halves = (
            ()
            if label is None
            else (label.lh, label.rh)
            if label.hemi == "both"
            else (label,)
        )
        for half in halves:
            side = marks[: self.n_left] if half.hemi == "lh" else marks[self.n_left :]
            side[half.vertices[half.vertices < len(side)]] = 1
        return marks


def read_cortex(anatomy: Anatomy, src: mne.SourceSpaces) -> Cortex:
    """Join the triangles between a head's sources."""
    left, right = src
    vertices = np.vstack([left["rr"], right["rr"]])
    vertices = apply_trans(invert_transform(anatomy.trans), vertices)
    return Cortex(
        vertices, (left["use_tris"], right["use_tris"] + left["np"]), left["np"]
    )


@lru_cache(maxsize=12)
def view_cortex(anatomy: Anatomy, is_dense: bool, view: str) -> Picture:
    """Take a picture that any map on that cortex can be painted on."""
    cortex = read_cortex(anatomy, anatomy.dense_src if is_dense else anatomy.src)
    side, halves = VIEWS[view]
    triangles = np.vstack([cortex.triangles[half] for half in halves])
    return take_picture(cortex.vertices, triangles, side, cortex.vertices, _SIZE)


def outline_regions(
    axes: Axes,
    anatomy: Anatomy,
    is_dense: bool,
    view: str,
    regions: Sequence[BrainRegion],
) -> None:
    """Draw each region's edge. Deep structures show through the medial views."""
    picture = view_cortex(anatomy, is_dense, view)
    for index, region in enumerate(regions):
        if region.subject != anatomy.subject:
            continue
        color, image = _OUTLINES[index % len(_OUTLINES)], np.zeros((_SIZE, _SIZE))
        cortex = read_cortex(anatomy, anatomy.dense_src if is_dense else anatomy.src)
        image[picture.is_covered] = picture.interpolate(cortex.mark(region))
        _draw_edge(axes, image, picture, color, "solid")
        side, halves = VIEWS[view]
        if len(region.points) and len(halves) == 1:
            own = region.points[(region.points[:, 0] > 0) == halves[0]]
            x, y, _ = (place_points(own, anatomy) @ canvas.VIEWS[side].T).T
            ranges = (picture.limits[2:], picture.limits[:2])
            is_hit = np.histogram2d(y, x, _SIZE, ranges)[0] > 0
            _draw_edge(
                axes,
                ndimage.binary_closing(is_hit, iterations=2),
                picture,
                color,
                "dashed",
            )


def place_points(points: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    """Bring a region's voxels to the head frame."""
    return apply_trans(invert_transform(anatomy.trans), anatomy.scale * points)


def _draw_edge(
    axes: Axes, image: np.ndarray, picture: Picture, color: str, style: str
) -> None:
    image = ndimage.gaussian_filter(image.astype(float), 1.5)
    if image.min() < 0.5 < image.max():
        axes.contour(
            image,
            [0.5],
            colors=color,
            linewidths=0.9,
            linestyles=style,
            extent=picture.limits,
        )
