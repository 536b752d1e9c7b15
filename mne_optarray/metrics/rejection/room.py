"""The room that an array is scored in, and how well the array is calibrated."""

from functools import partial
from typing import NamedTuple, TypeAlias

import mne
import numpy as np

from ...checks import check_choice, check_interference
from ...physics.harmonics import count_moments
from ...physics.interference import distant_moment_std
from ...sensors.basis import integrate_basis
from ...sensors.coils import OPM_COILS
from ...sensors.geometry import Geometry, read_geometry
from ...sensors.noise import align_covariance, is_projected, keep_good_channels
from ...sensors.picks import pick_named
from ...sensors.recordings import Band, read_measurements
from ...simulation.errors import ErrorDraw, SensorErrors
from ..bands import USUAL_BAND, scale_drift, scale_room

RoomLike: TypeAlias = str | float | mne.io.BaseRaw

# The RMS of each component of the field from 2 to 102 Hz, in T.
LEVELS = {"quiet": 3e-13, "typical": 3e-12, "moving": 3e-11}
GAIN_ERROR, ANGLE_ERROR = 0.01, 1.0
# Higher degrees hold less than 1e-10 of a room's power.
_ORDER = 6


class Room(NamedTuple):
    """Distant interference, and the errors with which the sensors read it."""

    name: str  # one of LEVELS, "given" or "measured"
    level: float  # the RMS of each component of the uniform field, in T
    gradient: float  # a factor on all higher degrees, which is 1 unless it was measured
    gain_error: float
    angle_error: float  # in degrees
    at_squids: float = 1.0  # the share of the level that is not a head's movement

    def describe(self) -> str:
        """Put it in words."""
        kind = {
            "given": "a room",
            "measured": "your own room,",
            "moving": "a room where the participant moves,",
        }.get(self.name, f"a {self.name} room")
        return f"{kind} with {1e12 * self.level:.3g} pT RMS"

    def describe_errors(self) -> str:
        """Put the errors of calibration in words."""
        return f"{100 * self.gain_error:g}% and {self.angle_error:g}°"


class RoomFields(NamedTuple):
    """What one array reads of a room, for each tesla of the room's level."""

    basis: np.ndarray  # (n_channels, n_moments), the external fields
    spreads: np.ndarray  # (n_moments,), the standard deviation along each
    leak: np.ndarray  # (n_channels,), the standard deviation that errors add


def read_room(
    room: RoomLike | Room,
    gain_error: float,
    angle_error: float,
    band: Band = USUAL_BAND,
) -> Room:
    """Check the arguments that describe a room, and give its level in a band."""
    if isinstance(room, Room):
        return room
    SensorErrors(gain_error, angle_error)
    make = partial(Room, gain_error=float(gain_error), angle_error=float(angle_error))
    if isinstance(room, mne.io.BaseRaw):
        level, gradient = _measure_room(room, band)
        return make("measured", level=level, gradient=gradient)
    if isinstance(room, str):
        name = check_choice(room, "room", LEVELS)
        still = min(LEVELS[name], LEVELS["typical"])
        moving = np.sqrt(LEVELS[name] ** 2 - still**2) * scale_drift(band)
        still *= scale_room(band)
        level = float(np.hypot(still, moving))
        return make(name, level=level, gradient=1.0, at_squids=still / level)
    return make("given", level=check_interference(room, "room"), gradient=1.0)


def read_room_fields(room: Room, geometry: Geometry, origin: np.ndarray) -> RoomFields:
    """Give the room at an array. A SQUID system stands still while a head moves.

    Errors of calibration let a part of the room through any filter. As they are unknown
    and drift, that part counts as noise of each channel's own.
    """
    spreads = _list_spreads(room.gradient, _ORDER)
    if not np.isin(geometry.coil_types, OPM_COILS).any():
        spreads *= room.at_squids
    tilted = tilt_sensors(geometry, origin, room.angle_error)
    basis, true = (integrate_basis(g, origin, 0, _ORDER) for g in (geometry, tilted))
    leak = ((true - basis) ** 2 + (room.gain_error * basis) ** 2) @ spreads**2
    # What a gradiometer reads of a uniform field is rounding error.
    basis[geometry.is_gradiometer, :3] = 0
    return RoomFields(basis, spreads, np.sqrt(leak))


def tilt_sensors(geometry: Geometry, origin: np.ndarray, angle: float) -> Geometry:
    """Tilt each sensor by some degrees, in a seeded random direction."""
    draw = ErrorDraw(geometry, origin, np.random.default_rng(0))
    return draw.displace(SensorErrors(angle_error=angle))


def _list_spreads(gradient: float, order: int) -> np.ndarray:
    spreads = distant_moment_std(order)
    spreads[3:] *= gradient
    return spreads


def _measure_room(raw: mne.io.BaseRaw, band: Band) -> tuple[float, float]:
    """Fit a uniform field and its gradients to an empty room, less its noise."""
    cov = read_measurements(None, {"room": raw}, band)["room"].cov
    info = keep_good_channels(raw.info, room=cov)
    geometry = read_geometry(info)
    names = np.array(geometry.ch_names)[~geometry.is_gradiometer].tolist()
    if len(names) < 2 * count_moments(2) or is_projected(info["projs"], names):
        raise ValueError(
            f"The room's recording needs {2 * count_moments(2)} good magnetometers "
            f"with no projectors applied, and has {len(names)} magnetometer(s). Use it "
            "as it was recorded, or give the room as a level."
        )
    geometry = read_geometry(pick_named(info, names))
    basis = integrate_basis(geometry, geometry.positions.mean(axis=0), 0, 2)
    basis *= _list_spreads(1.0, 2)
    matrix, fit = align_covariance(cov, names, "room"), np.linalg.pinv(basis)
    rest = np.eye(len(names)) - basis @ fit
    noise = np.trace(rest @ matrix) / np.trace(rest)
    powers = np.maximum(np.diag(fit @ (matrix - noise * np.eye(len(names))) @ fit.T), 0)
    uniform, gradients = np.sqrt([powers[:3].mean(), powers[3:].mean()]).tolist()
    # A room that has only gradients still needs a level to scale them by.
    level = max(uniform, gradients / 100)
    return level, gradients / level if level else 1.0
