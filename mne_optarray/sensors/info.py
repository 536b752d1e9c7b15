"""Building an ``Info`` from positions and orientations."""

from collections import Counter
from collections.abc import Sequence
from copy import deepcopy

import mne
import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike

from ..checks import (
    MAX_CHANNELS,
    check_choice,
    check_count,
    check_positions,
    check_size,
    check_type,
    check_vectors,
    list_names,
)
from ..physics.points import normalize, spiral_directions, tangent_axes
from .coils import SENSOR_COILS, choose_coil
from .origin import find_enclosed_center

_SFREQ = 1000.0
_TYPICAL_HEAD_CENTER = np.array([0.0, 0.0, 0.04])


@verbose
def make_array_info(
    pos: ArrayLike,
    ori: ArrayLike,
    *,
    ch_names: Sequence[str] | None = None,
    sensor: str = "point",
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Make a virtual array of magnetometers from positions and orientations.

    Parameters
    ----------
    pos : array-like, shape (n_channels, 3)
        Positions in the head frame, in m. The axes of a sensor share a position.
    ori : array-like, shape (n_channels, 3)
        Sensitive axes. Their signs are kept and their lengths are ignored.
    ch_names : list of str | None
        Unique names. The default is ``CH001``, ``CH002`` and so on.
    sensor : "point" | "quspin" | "fieldline" | "kernel"
        The coil type. MNE draws topomaps of multi-axis sensors only for the last three.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        The array, sampled at 1000 Hz, with an identity ``dev_head_t``. Its head
        shape is a sphere concentric with the sensors (about ``(0, 0, 0.04)`` if
        they do not curve around a head), so that MNE's ``origin="auto"`` works.
    """
    positions = check_positions(pos, "pos")
    info = build_info(positions, check_vectors(ori, "ori"), ch_names, sensor)
    center = find_enclosed_center(positions)
    center = _TYPICAL_HEAD_CENTER if center is None else center
    return place_on_head(info, spherical_head_shape(center, positions))


def build_info(
    positions: np.ndarray,
    axes: np.ndarray,
    ch_names: Sequence[str] | None,
    sensor: str,
) -> mne.Info:
    """Make the channels of an array that is not yet on a head."""
    check_size(len(positions), MAX_CHANNELS, "channels", "An array")
    coil_type = SENSOR_COILS[check_choice(sensor, "sensor", SENSOR_COILS)]
    if ch_names is None:
        ch_names = [f"CH{index + 1:03d}" for index in range(len(positions))]
    if not len(positions) == len(axes) == len(ch_names):
        raise ValueError(
            "pos, ori and ch_names need one entry a channel, got "
            f"{len(positions)}, {len(axes)} and {len(ch_names)}."
        )
    names = [str(name) for name in ch_names]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"Channel names must be unique: rename {list_names(repeated)}."
        )
    empty = ~(positions.any(axis=1) & axes.any(axis=1))
    if empty.any():
        raise ValueError(
            f"The position or orientation of {list_names(np.array(names)[empty])} is "
            "zero, which MNE takes for missing. Leave out channels that have none."
        )
    axes = normalize(axes)
    info = mne.create_info(names, _SFREQ, "mag")
    locs = np.hstack([positions, *tangent_axes(axes), axes])
    for channel, loc in zip(info["chs"], locs, strict=True):
        channel.update(loc=loc.copy(), coil_type=coil_type)
    info["dev_head_t"] = None
    return info


def build_multi_axis_info(
    positions: np.ndarray, normals: np.ndarray, n_axes: int, sensor: str | None
) -> mne.Info:
    """Give each sensor a normal (Z), then an uphill (Y) and a level (X) channel."""
    n_axes = check_count(n_axes, "n_axes", 1, 3)
    level, uphill = tangent_axes(normals)
    axes = np.stack([normals, uphill, level], axis=1)[:, :n_axes].reshape(-1, 3)
    names = [
        f"S{index + 1:03d}-{axis}"
        for index in range(len(positions))
        for axis in "ZYX"[:n_axes]
    ]
    return build_info(
        np.repeat(positions, n_axes, axis=0), axes, names, choose_coil(sensor, n_axes)
    )


def copy_info(info: mne.Info) -> mne.Info:
    """Copy an ``Info``. That of a forward has only channels, and gets the rest."""
    check_type(info, mne.Info, "info")
    if "sfreq" in info:
        return info.copy()
    whole = mne.create_info(info["ch_names"], _SFREQ)
    for blank, channel in zip(whole["chs"], info["chs"], strict=True):
        blank.update(deepcopy(channel))
    whole["bads"] = list(info["bads"])
    whole["dev_head_t"] = deepcopy(info["dev_head_t"])
    return whole


def place_on_head(
    info: mne.Info,
    head_shape: mne.channels.DigMontage,
    matrix: np.ndarray | None = None,
) -> mne.Info:
    """Set the digitisation and ``dev_head_t`` (by default the identity) in place."""
    # A new montage would wipe the positions of any electrodes.
    if not {"eeg", "seeg", "ecog", "dbs"} & set(info.get_channel_types()):
        info.set_montage(head_shape, verbose=False)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", matrix)
    return info


def spherical_head_shape(
    center: np.ndarray, positions: np.ndarray
) -> mne.channels.DigMontage:
    """Digitise a sphere within the sensors, of a size that MNE takes for a head."""
    nearest = np.linalg.norm(positions - center, axis=1).min()
    radius = float(np.clip(0.9 * nearest, 0.051, 0.095))
    return mne.channels.make_dig_montage(
        nasion=[0, radius, 0],
        lpa=[-radius, 0, 0],
        rpa=[radius, 0, 0],
        hsp=center + radius * spiral_directions(100, lowest=0.0),
        coord_frame="head",
    )
