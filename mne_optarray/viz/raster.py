"""Pictures of surfaces, pixel by pixel. They draw far faster than polygons do."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..physics.mesh import face_normals
from . import canvas


class Picture(NamedTuple):
    """What a square of pixels shows of a surface."""

    is_covered: np.ndarray  # (size, size), with the lowest row first
    corners: np.ndarray  # the vertices of the triangle at each covered pixel
    weights: np.ndarray  # and their shares in it
    facing: np.ndarray  # the cosine between that triangle and the view
    limits: tuple[float, float, float, float]

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """Give the value at each covered pixel, from those at the vertices."""
        return np.vecdot(values[self.corners], self.weights)

    def render(self, colors: np.ndarray, shading: float) -> np.ndarray:
        """Give an image, from one colour or one for each covered pixel."""
        image = np.full((*self.is_covered.shape, 3), 255, np.uint8)
        image[self.is_covered] = (
            255.5 * colors * (1 - shading * (1 - self.facing[:, None]))
        )
        return image

    def show(self, axes: Axes, image: np.ndarray) -> None:
        """Put such an image in its place."""
        axes.imshow(image, origin="lower", extent=self.limits)
        canvas.hide_frame(axes)

    def paint(self, axes: Axes, colors: np.ndarray, shading: float) -> None:
        """Render and show."""
        self.show(axes, self.render(colors, shading))


def take_picture(
    vertices: np.ndarray,
    triangles: np.ndarray,
    view: str,
    extent: np.ndarray,
    size: int,
) -> Picture:
    """Find the nearest triangle at each pixel of a square about some points."""
    left, right, bottom, _ = limits = canvas.find_limits(extent, view)
    seen = vertices @ canvas.VIEWS[view].T
    normals = face_normals(seen, triangles)
    front = normals[:, 2] > 1e-16
    triangles, normals = triangles[front], normals[front]
    corners = ((seen[:, :2] - [left, bottom]) * size / (right - left) - 0.5)[triangles]
    owners, x, y = _list_pixels(corners, size)
    # The shares of the second and third corner are linear in the pixel's place.
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).T
    across, up = x - corners[:, 0, 0][owners], y - corners[:, 0, 1][owners]
    second, third = (across * a[owners] + up * b[owners] for a, b in inverse)
    first = 1 - second - third
    inside = np.flatnonzero(np.minimum(np.minimum(first, second), third) > -1e-9)
    owners, pixels = owners[inside], (y * size + x)[inside]
    weights = np.array([first[inside], second[inside], third[inside]])
    heights = np.sum(seen[triangles.T, 2].take(owners, axis=1) * weights, axis=0)
    nearest, shown = np.full(size * size, -np.inf), np.full(size * size, -1)
    np.maximum.at(nearest, pixels, heights)  # the z-buffer
    is_seen = heights == nearest[pixels]
    shown[pixels[is_seen]] = np.flatnonzero(is_seen)
    shown = shown[is_covered := shown >= 0]
    facing = normals[:, 2] / np.linalg.norm(normals, axis=1)
    return Picture(
        is_covered.reshape(size, size),
        triangles[owners[shown]],
        weights.T[shown],
        facing[owners[shown]],
        limits,
    )


def _list_pixels(corners: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """List the pixels in each triangle's bounding box: its number, and x and y."""
    by_corner = np.ascontiguousarray(corners.swapaxes(0, 1))
    low = np.clip(np.ceil(np.minimum.reduce(by_corner)), 0, size).astype(int)
    high = np.clip(np.floor(np.maximum.reduce(by_corner)) + 1, 0, size).astype(int)
    widths, heights = (high - low).T
    counts = widths * heights
    owners = np.repeat(np.arange(len(corners)), counts)
    steps = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[owners]
    rows, columns = np.divmod(steps, widths[owners])
    return owners, low[:, 0][owners] + columns, low[:, 1][owners] + rows
