"""The hemisphere of Wens (2023) and the helmet of Zhdanov et al. (2023)."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import verbose
from numpy.typing import ArrayLike

from ..checks import MAX_SENSORS, check_count, check_length, check_point
from ..physics.points import golden_spiral, spiral_directions, unit_vectors
from ..sensors.info import (
    build_info,
    build_multi_axis_info,
    place_on_head,
    spherical_head_shape,
)

SKIRT_HEIGHT = 0.15
# The skirt is open between these azimuths, a right angle about +y.
OPENING = (np.pi / 4, 3 * np.pi / 4)


@verbose
def make_hemisphere_array(
    n_sensors: int,
    radius: float,
    *,
    n_axes: int = 1,
    sensor: str | None = None,
    center: ArrayLike = (0.0, 0.0, 0.0),
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Spread sensors evenly over an upper hemisphere, on a golden-angle spiral.

    Parameters
    ----------
    n_sensors : int
        The number of sensors, up to 5000.
    radius : float
        The radius, in m.
    n_axes : 1 | 2 | 3
        The channels of each sensor: radial (``-Z``), then polar (``-Y``) and
        azimuthal (``-X``).
    sensor : str | None
        The coil type, as for :func:`make_scalp_array`. It can also be ``"axial_grad"``,
        which is CTF's gradiometer, or ``"planar_grad"``, which is a pair of Neuromag's.
        Those are radial.
    center : array-like, shape (3,)
        The centre in the head frame, in m. The head origin lies between the ears, so
        to surround a real head use the ``origin`` that
        :func:`compute_anatomical_parameters` gives.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        The array, with an identity ``dev_head_t`` and a concentric head shape.

    References
    ----------
    Wens (2023). Exploring the limits of MEG spatial resolution with multipolar
    expansions. NeuroImage 270, 119953.
    """
    count = check_count(n_sensors, "n_sensors", 1, MAX_SENSORS)
    middle = check_point(center, "center")
    normals = spiral_directions(count, lowest=0.0)
    positions = middle + check_length(radius, "radius") * normals
    if sensor in ("axial_grad", "planar_grad"):
        check_count(n_axes, "n_axes of gradiometers", 1, 1)
        info = _build_gradiometers(positions, normals, sensor == "planar_grad")
    else:
        info = build_multi_axis_info(positions, normals, n_axes, sensor)
    return place_on_head(info, spherical_head_shape(middle, positions))


def _build_gradiometers(
    positions: np.ndarray, normals: np.ndarray, is_planar: bool
) -> mne.Info:
    count = 2 if is_planar else 1
    info = build_info(
        positions.repeat(count, 0), normals.repeat(count, 0), None, "point"
    )
    for index, channel in enumerate(info["chs"]):
        if not is_planar:
            channel["coil_type"] = FIFF.FIFFV_COIL_CTF_GRAD
            continue
        channel.update(coil_type=FIFF.FIFFV_COIL_VV_PLANAR_T1, unit=FIFF.FIFF_UNIT_T_M)
        if index % 2:  # the second of a pair is turned by a right angle
            channel["loc"][3:9] = np.r_[channel["loc"][6:9], -channel["loc"][3:6]]
    return info


@verbose
def make_helmet_array(
    n_sensors: int,
    radius: float = 0.15,
    *,
    n_axes: int = 1,
    sensor: str | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Spread sensors evenly over a hemisphere on a cylinder that is open at the face.

    The head origin is where the two join. The cylinder is 15 cm high at any radius,
    and its opening spans 90 degrees about +y.

    Parameters
    ----------
    n_sensors : int
        The number of sensors, up to 5000.
    radius : float
        The radius of the hemisphere and the cylinder, in m.
    n_axes : 1 | 2 | 3
        The channels of each sensor: the outward normal (``-Z``), the tangent that
        points uphill (``-Y``), and the level tangent (``-X``).
    sensor : "point" | "quspin" | "fieldline" | "kernel" | None
        The coil type, as for :func:`make_scalp_array`.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        The array, with an identity ``dev_head_t`` and a head shape about the origin.

    References
    ----------
    Zhdanov, Nurminen, Iivanainen and Taulu (2023). A minimum assumption approach to
    MEG sensor array design. Phys. Med. Biol. 68, 175030.
    """
    count = check_count(n_sensors, "n_sensors", 1, MAX_SENSORS)
    positions, normals = sample_helmet(count, check_length(radius, "radius"))
    info = build_multi_axis_info(positions, normals, n_axes, sensor)
    return place_on_head(info, spherical_head_shape(np.zeros(3), positions))


def sample_helmet(count: int, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Spread points and their normals over the helmet."""
    # A sphere and its cylinder have the same area per height: one spiral serves both.
    total, kept = count, np.empty(0, int)
    while len(kept) < count:
        heights, azimuths = golden_spiral(total, radius, -SKIRT_HEIGHT)
        turn = azimuths % (2 * np.pi)
        is_open = (heights < 0) & (turn > OPENING[0]) & (turn < OPENING[1])
        kept = np.flatnonzero(~is_open)[:count]
        total += count - len(kept)
    return _on_helmet(heights[kept], azimuths[kept], radius)


def sample_helmet_rim(count: int, radius: float) -> np.ndarray:
    """Put ``count`` points on each of the helmet's four edges, corners included."""
    right, left = OPENING
    corners = np.array(
        [
            (0, right),
            (0, left),
            (-SKIRT_HEIGHT, left),
            (-SKIRT_HEIGHT, right + 2 * np.pi),
            (0, right + 2 * np.pi),
        ]
    )
    path = np.linspace(corners[:-1], corners[1:], count, endpoint=False).reshape(-1, 2)
    return _on_helmet(path[:, 0], path[:, 1], radius)[0]


def _on_helmet(
    heights: np.ndarray, azimuths: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    normals = unit_vectors(np.maximum(heights, 0) / radius, azimuths)
    return np.c_[radius * normals[:, :2], heights], normals
