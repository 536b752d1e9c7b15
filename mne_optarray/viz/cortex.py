"""The cortex from outside and from the midline, with regions outlined."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import cycle
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.cm import ScalarMappable
from mne.transforms import apply_trans, invert_transform
from scipy import ndimage

from ..head.anatomy import Anatomy
from ..head.regions import BrainRegion
from ..sensors.gain import split_label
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
_OUTLINES = ((0, 0, 0), (255, 45, 175), (255, 127, 0), (0, 200, 255))


class Cortex(NamedTuple):
    """Both hemispheres as one surface, in the head frame."""

    vertices: np.ndarray
    triangles: tuple[np.ndarray, np.ndarray]
    n_left: int

    def mark(self, region: BrainRegion) -> np.ndarray:
        """Give 1 at a region's vertices, and 0 at the others."""
        marks = np.zeros(len(self.vertices))
        sides = np.split(marks, [self.n_left])
        for side, used in zip(sides, split_label(region.cortex), strict=True):
            side[used[used < len(side)]] = 1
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


def render_map(
    values: np.ndarray,
    colors: ScalarMappable,
    where: tuple[Anatomy, bool, str],
    regions: Sequence[BrainRegion],
) -> np.ndarray:
    """Paint a value for each vertex on a view of a cortex, with regions outlined."""
    picture = view_cortex(*where)
    image = picture.render(colors.to_rgba(picture.interpolate(values))[:, :3], 0.25)
    for region, color in zip(regions, cycle(_OUTLINES)):
        if region.subject == where[0].subject:
            image[_find_outline(*where, region)] = color
    return image


@lru_cache(maxsize=48)
def _find_outline(
    anatomy: Anatomy, is_dense: bool, view: str, region: BrainRegion
) -> np.ndarray:
    """Find the pixels of a region's edge. Deep ones show, dashed, in medial views."""
    picture, image = view_cortex(anatomy, is_dense, view), np.zeros((_SIZE, _SIZE))
    cortex = read_cortex(anatomy, anatomy.dense_src if is_dense else anatomy.src)
    image[picture.is_covered] = picture.interpolate(cortex.mark(region))
    edge, (side, halves) = _find_edge(image), VIEWS[view]
    if len(region.points) and len(halves) == 1:
        own = region.points[(region.points[:, 0] > 0) == halves[0]]
        x, y, _ = (place_points(own, anatomy) @ canvas.VIEWS[side].T).T
        is_hit = (
            np.histogram2d(y, x, _SIZE, (picture.limits[2:], picture.limits[:2]))[0] > 0
        )
        dashes = np.indices(edge.shape).sum(axis=0) % 9 < 6
        edge |= dashes & _find_edge(ndimage.binary_closing(is_hit, iterations=2))
    return edge


def _find_edge(image: np.ndarray) -> np.ndarray:
    inside = ndimage.gaussian_filter(image.astype(float), 1.5) > 0.5
    return ndimage.binary_dilation(inside) & ~ndimage.binary_erosion(inside)


def place_points(points: np.ndarray, anatomy: Anatomy) -> np.ndarray:
    """Bring a region's voxels to the head frame."""
    return apply_trans(invert_transform(anatomy.trans), anatomy.scale * points)
