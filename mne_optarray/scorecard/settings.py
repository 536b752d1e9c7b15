"""What an array is scored with: the options, the room and the measured noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np

from ..checks import (
    check_band,
    check_choice,
    check_count,
    check_field,
    check_moment,
    check_type,
)
from ..head.regions import RegionLike
from ..metrics.bands import USUAL_BAND, scale_background
from ..metrics.multipoles.parameters import MultipoleParameters
from ..metrics.rejection.room import ANGLE_ERROR, GAIN_ERROR, Room, RoomLike, read_room
from ..metrics.sensitivity.capacity import TOTAL_MOMENT
from ..metrics.sensitivity.localization import AMPLITUDE, N_AVERAGES
from ..sensors.coils import OPM_COILS, SENSOR_COILS
from ..sensors.geometry import read_geometry
from ..sensors.models import ModelLike, SensorModel
from ..sensors.noise import SQUID_NOISE
from ..sensors.own_noise import measure_own_noise
from ..sensors.picks import has_channels
from ..sensors.recordings import Band, Measured, read_measurements
from .catalog import EXTRAS
from .scores import Assumptions


@dataclass
class Settings:
    """The options of :func:`evaluate_array`, under the same names."""

    region: RegionLike | None = None
    sensor_model: ModelLike | None = None
    int_order: int | None = None
    ext_order: int | None = None
    room: RoomLike | Room = "typical"
    gain_error: float = GAIN_ERROR
    angle_error: float = ANGLE_ERROR
    clearance: float = 0.004
    opm_noise: float | None = None
    squid_noise: float = SQUID_NOISE
    source_moment: float | None = None
    parameters: MultipoleParameters | None = None
    extras: Sequence[str] = ()
    noise_cov: Measured | None = None
    band: Band | None = None
    n_averages: int = N_AVERAGES
    amplitude: float = AMPLITUDE

    def __post_init__(self) -> None:
        """Refuse what no array could be scored with, and settle what was left open."""
        check_field(self.squid_noise, "squid_noise")
        check_moment(self.amplitude, "amplitude")
        check_count(self.n_averages, "n_averages", 1, 10**9)
        if self.opm_noise is not None:
            check_field(self.opm_noise, "opm_noise")
        if self.parameters is not None:
            check_type(self.parameters, MultipoleParameters, "parameters")
        extras = [self.extras] if isinstance(self.extras, str) else self.extras
        self.extras = [check_choice(each, "Each of extras", EXTRAS) for each in extras]
        self.passband = band = check_band(self.band) or USUAL_BAND
        self.background = TOTAL_MOMENT * scale_background(band)
        if self.source_moment is not None:
            self.background = check_moment(self.source_moment, "source_moment")
        self.in_room = read_room(self.room, self.gain_error, self.angle_error, band)

    @property
    def regions(self) -> Sequence[RegionLike]:
        """The regions that are scored apart."""
        if isinstance(self.region, list | tuple):
            return self.region
        return [] if self.region is None else [self.region]

    @cached_property
    def all_noise(self) -> mne.Covariance | None:
        """The covariance of ``noise_cov`` in the band."""
        given = {"noise_cov": self.noise_cov}
        found = read_measurements(None, given, self.passband)
        return found["noise_cov"].cov if found else None

    def use_measured_noise(
        self, assumed: Assumptions, info: mne.Info, model: SensorModel | None
    ) -> Assumptions:
        """Put the sensors' measured noise in place of what was assumed."""
        if self.noise_cov is not None:
            levels = measure_own_noise(self.noise_cov, info, self.passband, "noise_cov")
            return _use_each_level(assumed, info, levels, "noise_cov")
        is_stated = model.is_noise_stated if model else self.opm_noise is not None
        if is_stated or not isinstance(self.room, mne.io.BaseRaw):
            return assumed
        room = self.room.info
        coils = {ch["ch_name"]: int(ch["coil_type"]) & 0xFFFF for ch in room["chs"]}
        is_own = has_channels(room, info)
        has_opms = assumed.opm_noise and set(coils.values()) & set(OPM_COILS)
        # A maker's typical figure gives way only to a measurement of that make.
        is_alike = model is None or model.name == "custom"
        if model is not None and model.sensor != "point":
            is_alike = SENSOR_COILS[model.sensor] in coils.values()
        if not (is_own or (has_opms and is_alike)):
            return assumed
        levels = measure_own_noise(self.room, room, self.passband, "empty room")
        if is_own and set(info["ch_names"]) <= set(levels):
            return _use_each_level(assumed, info, levels, "empty room")
        if not has_opms:
            return assumed
        level = float(np.median([levels[n] for n in levels if coils[n] in OPM_COILS]))
        axes = assumed.axis_noise and (level,) * len(assumed.axis_noise)
        return replace(
            assumed, opm_noise=level, axis_noise=axes, noise_source="empty room"
        )


def _use_each_level(
    assumed: Assumptions, info: mne.Info, by_name: dict[str, float], source: str
) -> Assumptions:
    geometry = read_geometry(info)
    levels = np.array([by_name[name] for name in geometry.ch_names])
    is_opm = np.isin(geometry.coil_types, OPM_COILS)
    return replace(
        assumed,
        opm_noise=float(np.median(levels[is_opm])) if is_opm.any() else None,
        squid_noise=None if is_opm.all() else float(np.median(levels[~is_opm])),
        axis_noise=None,
        noise_source=source,
        channel_noise=tuple(levels.tolist()),
    )
