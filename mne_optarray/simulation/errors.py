"""Sensor errors: the one model that every metric and simulation uses."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from mne.utils import verbose
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from ..checks import check_fraction, check_length, check_positive
from ..head.shape import check_on_head
from ..physics.points import normalize
from ..sensors.geometry import (
    Geometry,
    find_radial_channels,
    group_channels,
    locate_sensors,
    read_geometry,
)
from ..sensors.origin import resolve_origin


@dataclass(frozen=True)
class SensorErrors:
    """The sizes of the errors that the analysis does not know of."""

    gain_error: float = 0.0  # the spread of each channel's gain
    angle_error: float = 0.0  # the tilt of each sensor, in degrees
    position_error: float = 0.0  # the shift of each sensor, in m
    crosstalk: float = 0.0  # between the closest two sensors

    def __post_init__(self) -> None:
        """Refuse sizes that are negative or in the wrong unit."""
        check_fraction(self.gain_error, "gain_error", or_zero=True)
        check_fraction(self.crosstalk, "crosstalk", or_zero=True)
        _check_movement(self.angle_error, self.position_error, "_error")

    @property
    def moves_sensors(self) -> bool:
        """Whether the true geometry differs from the nominal."""
        return bool(self.angle_error or self.position_error)


class ErrorDraw:
    """One array's random errors, at any size.

    They go by channel name and are drawn in the head frame, so neither the order of
    the channels nor the device frame changes them.
    """

    def __init__(
        self, geometry: Geometry, origin: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._geometry, self._sensors = geometry, group_channels(geometry.positions)
        self._centers = locate_sensors(geometry.positions)[self._sensors]
        self.outward = normalize(self._centers - origin)
        draws = rng.normal(size=(len(geometry), 7))[geometry.name_ranks]
        self._gains = draws[:, 0]
        # Each sensor takes the draw and the axis of its most radial channel.
        slants = np.vecdot(self.outward, geometry.axes)
        leaders = find_radial_channels(geometry, self._sensors, slants, planar_too=True)
        leaders = leaders[self._sensors]
        self._shifts = normalize(draws[leaders, 1:4])
        main, turns = normalize(geometry.axes[leaders]), draws[leaders, 4:]
        self._turns = normalize(
            turns - main * np.sum(turns * main, axis=1, keepdims=True)
        )

    def move(
        self,
        rows: np.ndarray,
        points: np.ndarray,
        errors: SensorErrors,
        gap: float = 0.0,
    ) -> np.ndarray:
        """Move points, each of which belongs to the channel in ``rows``."""
        centers = self._centers[rows]
        shifts = errors.position_error * self._shifts[rows] + gap * self.outward[rows]
        return centers + shifts + self.turn(rows, points - centers, errors)

    def turn(
        self, rows: np.ndarray, vectors: np.ndarray, errors: SensorErrors
    ) -> np.ndarray:
        """Turn vectors, each of which belongs to the channel in ``rows``."""
        turns = np.radians(errors.angle_error) * self._turns[rows]
        return Rotation.from_rotvec(turns).apply(vectors)

    def displace(self, errors: SensorErrors, gap: float = 0.0) -> Geometry:
        """Give the true geometry."""
        geometry, channels = self._geometry, np.arange(len(self._geometry))
        rows = np.repeat(channels, np.diff(geometry.bounds))
        return replace(
            geometry,
            positions=self.move(channels, geometry.positions, errors, gap),
            axes=self.turn(channels, geometry.axes, errors),
            points=self.move(rows, geometry.points, errors, gap),
            weighted_normals=self.turn(rows, geometry.weighted_normals, errors),
        )

    def mix(self, fields: np.ndarray, errors: SensorErrors) -> np.ndarray:
        """Give what the channels report of fields, a row for each channel."""
        if errors.crosstalk and self._sensors.any():
            geometry = self._geometry
            distances = cdist(self._centers, self._centers)
            distances[self._sensors[:, None] == self._sensors] = np.inf
            # A sensor's coil acts along its axis, and only on channels of its own kind.
            coupling = (distances.min() / distances) ** 3 * (
                geometry.axes @ geometry.axes.T
            )
            coupling *= geometry.is_planar[:, None] == geometry.is_planar
            fields = fields + errors.crosstalk * coupling @ fields
        return (1 + errors.gain_error * self._gains[:, None]) * fields

    def displace_info(
        self, info: mne.Info, errors: SensorErrors, gap: float = 0.0
    ) -> mne.Info:
        """Copy the ``Info`` that this was drawn for, with the true geometry."""
        info = info.copy()
        by_name = {channel["ch_name"]: channel for channel in info["chs"]}
        channels = [by_name[name] for name in self._geometry.ch_names]
        to_head = info["dev_head_t"] or mne.transforms.Transform("meg", "head")
        to_device, rows = invert_transform(to_head), np.arange(len(channels))
        frames = np.array([channel["loc"][3:] for channel in channels]).reshape(-1, 3)
        frames = self.turn(
            rows.repeat(3), apply_trans(to_head, frames, move=False), errors
        )
        frames = apply_trans(to_device, frames, move=False).reshape(-1, 9)
        positions = apply_trans(to_device, self.displace(errors, gap).positions)
        for channel, loc in zip(channels, np.c_[positions, frames], strict=True):
            channel["loc"] = loc
        return info


@verbose
def perturb_array(
    info: mne.Info,
    *,
    position: float = 0.0,
    angle: float = 0.0,
    gap: float = 0.0,
    coreg_shift: float = 0.0,
    coreg_angle: float = 0.0,
    origin: ArrayLike | str = "auto",
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Give the true geometry of an array whose sensors are not quite where it says.

    Each sensor moves as a rigid body, with all its axes. Errors of gain and crosstalk
    are not geometry: :func:`simulate_recording` and :func:`compute_isr` add those.

    Parameters
    ----------
    info : mne.Info
        The nominal array. Bad and non-MEG channels stay as they are.
    position : float
        The distance that each sensor shifts, in a random direction, in m.
    angle : float
        The tilt of each sensor's most radial axis, to a random side, in degrees.
    gap : float
        The distance that each sensor moves away from the origin, in m.
    coreg_shift, coreg_angle : float
        Move the whole array rigidly, as an error of coregistration does: by this
        distance in m, and this angle in degrees about the head frame's origin, each in
        a random direction. It changes ``dev_head_t``.
    origin : array-like, shape (3,) | "auto"
        The centre of the head, as in :func:`compute_multipole_basis`.
    rng : int | numpy.random.Generator | None
        The seed.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        A copy with the sensors moved.

    References
    ----------
    Nugent, Benitez Andonegui, Holroyd and Robinson (2022). On-scalp
    magnetocorticography with optically pumped magnetometers: simulated performance
    in resolving simultaneous sources. Neuroimage Rep. 2, 100093. Sections 2.3 and 2.4.
    """
    _check_movement(angle, position, "")
    gap, geometry = check_length(gap, "gap", or_zero=True), read_geometry(info)
    center = resolve_origin(origin, info, geometry.positions)
    check_coregistration(coreg_shift, coreg_angle)
    generator = np.random.default_rng(rng)
    draw = ErrorDraw(geometry, center, generator)
    info = draw.displace_info(info, SensorErrors(0.0, angle, position), gap)
    if coreg_shift or coreg_angle:
        check_on_head(info)
        shift, axis = normalize(generator.normal(size=(2, 3)))
        move = np.eye(4)
        move[:3, :3] = Rotation.from_rotvec(
            coreg_angle * axis, degrees=True
        ).as_matrix()
        move[:3, 3] = coreg_shift * shift
        moved = move @ info["dev_head_t"]["trans"]
        info["dev_head_t"] = mne.transforms.Transform("meg", "head", moved)
    return info


def check_coregistration(shift: float, angle: float) -> None:
    """Refuse a rigid error that is in the wrong unit, or no longer small."""
    _check_shift(shift, "coreg_shift")
    if check_positive(angle, "coreg_angle", or_zero=True) > 30:
        raise ValueError(f"coreg_angle must be at most 30 degrees, got {angle}.")


def _check_movement(angle: float, position: float, suffix: str) -> None:
    if check_positive(angle, f"angle{suffix}", or_zero=True) > 180:
        raise ValueError(
            f"angle{suffix} is in degrees and must be at most 180, got {angle}."
        )
    _check_shift(position, f"position{suffix}")


def _check_shift(shift: float, name: str) -> None:
    if check_positive(shift, name, or_zero=True) > 0.05:
        raise ValueError(
            f"{name} is in metres and must be at most 0.05, got {shift}. For "
            f"{shift:g} mm, pass {shift / 1000:g}."
        )
