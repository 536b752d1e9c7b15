"""Dense rectangular patches."""

from collections.abc import Callable
from functools import partial

import mne
import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike

from ..checks import check_count, check_length, check_point
from ..head.anatomy import Anatomy
from ..head.shape import HeadShape
from ..physics.points import normalize
from ..sensors.info import build_multi_axis_info, place_on_head, spherical_head_shape

Surface = Callable[[np.ndarray], np.ndarray]  # from rays to points

_MAX_SIDE = 70
_TOO_LARGE = "Use a smaller shape or spacing"


@verbose
def make_patch_array(
    anatomy: Anatomy | None = None,
    *,
    shape: tuple[int, int] = (7, 8),
    spacing: tuple[float, float] = (0.015, 0.013),
    radius: float | None = None,
    direction: ArrayLike = (0.0, 0.0, 1.0),
    offset: float = 0.0065,
    n_axes: int = 1,
    sensor: str | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Lay a rectangular grid of sensors on the scalp or on a sphere.

    Distances run along the surface. They are exact within each row and down the
    middle column; elsewhere the curvature shifts the rows a little.

    Parameters
    ----------
    anatomy : Anatomy | None
        The head. None is the fsaverage template. Not for use with ``radius``.
    shape : tuple of int
        The sensors in a row, and the rows. Rows follow each other from back to front
        (from bottom to top for a patch that faces forward or backward).
    spacing : tuple of float
        The distance within a row and between rows, in m.
    radius : float | None
        Lay the patch on a sphere of this radius about the head origin, in m. The
        paper uses 0.102.
    direction : array-like, shape (3,)
        Where the middle of the patch lies, as seen from the centre of the head or
        sphere. The default is the top.
    offset : float
        The distance from the scalp, in m. Not used with ``radius``.
    n_axes : 1 | 2 | 3
        The channels of each sensor, as for :func:`make_scalp_array`.
    sensor : "point" | "quspin" | "fieldline" | "kernel" | None
        The coil type, as for :func:`make_scalp_array`.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        The array, with an identity ``dev_head_t`` and a digitised head shape.

    References
    ----------
    Nugent, Benitez Andonegui, Holroyd and Robinson (2022). On-scalp
    magnetocorticography with optically pumped magnetometers: simulated performance
    in resolving simultaneous sources. Neuroimage Rep. 2, 100093.
    """
    if np.shape(shape) != (2,) or np.shape(spacing) != (2,):
        raise ValueError(
            f"shape and spacing must be pairs, got {shape!r} and {spacing!r}."
        )
    across, along = (
        _centered_steps(
            check_count(count, "shape", 1, _MAX_SIDE), check_length(step, "spacing")
        )
        for count, step in zip(shape, spacing, strict=True)
    )
    frame = _make_frame(check_point(direction, "direction"))
    if radius is not None:
        if anatomy is not None:
            raise ValueError("Give anatomy (for the scalp) or radius, not both.")
        sphere = partial(np.multiply, check_length(radius, "radius"))
        positions = _lay_grid(sphere, frame, across, along)
        normals = normalize(positions)
        head_shape = spherical_head_shape(np.zeros(3), positions)
    else:
        head = HeadShape(anatomy)
        wall = partial(head.wall, offset=check_length(offset, "offset", or_zero=True))
        positions = _lay_grid(wall, frame, across, along)
        if n_off := np.sum(~head.is_over_cap(positions)):
            raise ValueError(
                f"{n_off} sensor(s) of the patch would lie on the face, ears or neck. "
                f"{_TOO_LARGE}, or a higher direction."
            )
        normals = head.mesh.nearest(positions).normal
        head_shape = head.digitize()
    info = build_multi_axis_info(positions, normals, n_axes, sensor)
    return place_on_head(info, head_shape)


def _centered_steps(count: int, step: float) -> np.ndarray:
    return step * (np.arange(count) - (count - 1) / 2)


def _make_frame(direction: np.ndarray) -> np.ndarray:
    """Make the axes along a row, across the rows, and out of the patch."""
    if not direction.any():
        raise ValueError("direction must not be zero. The top is (0, 0, 1).")
    outward = normalize(direction)
    guide = [0.0, 1.0, 0.0] if abs(outward[1]) < 0.9 else [0.0, 0.0, 1.0]
    row = normalize(np.cross(guide, outward))
    return np.array([row, np.cross(outward, row), outward])


def _lay_grid(
    surface: Surface, frame: np.ndarray, across: np.ndarray, along: np.ndarray
) -> np.ndarray:
    """Lay the rows on circles of latitude, which never crowd each other."""

    def locate(longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        u, v = np.broadcast_arrays(longitude, latitude)
        rays = np.c_[np.cos(v) * np.sin(u), np.sin(v), np.cos(v) * np.cos(u)]
        return surface(rays @ frame)

    angles = np.linspace(-np.pi / 2, np.pi / 2, 361)
    rows = []
    for latitude in _walk(angles, locate(0.0, angles), along):
        longitudes = _walk(angles, locate(angles, latitude), across)
        rows.append(locate(longitudes, latitude))
    return np.vstack(rows)


def _walk(angles: np.ndarray, curve: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Find the angles at signed distances along a curve from its middle."""
    arc = np.r_[0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum()]
    arc -= arc[len(arc) // 2]
    if distances[0] < arc[0] or distances[-1] > arc[-1]:
        raise ValueError(f"The patch would wrap past a hemisphere. {_TOO_LARGE}.")
    return np.interp(distances, arc, angles)
