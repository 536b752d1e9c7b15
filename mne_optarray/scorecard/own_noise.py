"""The sensor noise that the user measured, in place of the assumed one."""

from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from ..checks import DefaultNoise
from ..physics.subspaces import principal_axes
from ..physics.variance_components import fit_floor
from ..sensors.coils import OPM_COILS, SENSOR_COILS
from ..sensors.geometry import Geometry
from ..sensors.models import SensorModel
from ..sensors.noise import PLANAR_NOISE_RATIO, align_covariance, make_projector
from ..sensors.picks import find_unplaced_channels
from ..sensors.recordings import Band, Measured, find_common_band, read_measurements
from .scores import Assumptions

_FEWEST_SAMPLES = 20


class SensorNoise(NamedTuple):
    """Each good channel's noise in T per root hertz; planar ones count per cm."""

    source: str  # "empty room" or "noise_cov"
    levels: dict[str, float]
    coil_types: dict[str, int]

    @property
    def opm_level(self) -> float | None:
        """The median over the OPMs, if there are any."""
        names = [name for name, coil in self.coil_types.items() if coil in OPM_COILS]
        return float(np.median([self.levels[n] for n in names])) if names else None


def measure_sensor_noise(
    measured: Measured, info: mne.Info, band: Band, source: str
) -> SensorNoise:
    """Take what no other channel shares, by factor analysis, for some channels.

    A recording is taken in Hann-tapered segments, so its drift stays out of the band.
    A covariance must be of that band already.
    """
    cov, _, n_samples = read_measurements(None, {source: measured}, band)[source]
    if isinstance(measured, mne.io.BaseRaw):
        band = find_common_band(None, [measured.info], band) or band
    bads = [*info["bads"], *cov["bads"], *find_unplaced_channels(info)]
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=bads)
    chs = [info["chs"][pick] for pick in picks]
    names = [ch["ch_name"] for ch in chs]
    is_planar = np.array(info.get_channel_types(picks)) == "grad"
    units = np.where(is_planar, PLANAR_NOISE_RATIO, 1.0)
    matrix = align_covariance(cov, names, source) / np.outer(units, units)
    variances = np.diag(matrix)
    if np.count_nonzero(matrix) > len(matrix):
        variances = _fit_own_variances(matrix, cov["projs"], names, n_samples, source)
    levels = np.sqrt(variances / (band[1] - band[0])).tolist()
    coils = {ch["ch_name"]: int(ch["coil_type"]) & 0xFFFF for ch in chs}
    return SensorNoise(source, dict(zip(names, levels, strict=True)), coils)


def _fit_own_variances(
    matrix: np.ndarray, projs: list, names: list[str], n_samples: float, source: str
) -> np.ndarray:
    view = principal_axes(make_projector(projs, names))[1].T
    rank = len(principal_axes(matrix, 1e-13)[0])
    if rank < max(0.75 * min(len(view), n_samples), min(len(view), _FEWEST_SAMPLES)):
        raise ValueError(
            f"The {source} has rank {rank} for {len(matrix)} channels, so their own "
            "noise cannot be told. Use a longer recording, as it was before SSS."
        )
    fit = fit_floor(view @ matrix @ view.T, view, n_samples)
    # Each loud pattern's time course takes one degree of freedom from the rest.
    return fit.own / (1 - fit.patterns.shape[1] / n_samples)


def use_channel_noise(
    assumed: Assumptions, noise: SensorNoise, geometry: Geometry
) -> Assumptions:
    """Give each channel the noise that was measured on it."""
    levels = np.array([noise.levels[name] for name in geometry.ch_names])
    is_opm = np.isin(geometry.coil_types, OPM_COILS)
    opm, squid = (
        float(np.median(levels[mask])) if mask.any() else None
        for mask in (is_opm, ~is_opm)
    )
    return replace(
        assumed,
        opm_noise=opm,
        squid_noise=squid,
        axis_noise=None,
        noise_source=noise.source,
        channel_noise=tuple(levels.tolist()),
    )


def use_room_noise(
    assumed: Assumptions, noise: SensorNoise, model: SensorModel | None, default: float
) -> Assumptions:
    """Give the room's median to OPMs whose noise the user has not stated.

    A maker's typical figure gives way only to a measurement of that maker's sensors.
    """
    level = noise.opm_level
    if level is None or assumed.opm_noise is None:
        return assumed
    if model is None:
        is_open = isinstance(default, DefaultNoise)
    else:
        coil = SENSOR_COILS[model.sensor]
        is_alike = model.sensor != "point" and coil in noise.coil_types.values()
        is_open = isinstance(model.noise[0], DefaultNoise) and (
            is_alike or model.name == "custom"
        )
    if not is_open:
        return assumed
    axes = assumed.axis_noise and (level,) * len(assumed.axis_noise)
    return replace(assumed, opm_noise=level, axis_noise=axes, noise_source=noise.source)
