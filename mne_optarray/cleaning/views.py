"""Spectra and traces before and after cleaning, for the figures."""

from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from ..sensors.geometry import read_geometry
from ..sensors.picks import pick_named
from ..sensors.stretches import cut_range, list_segments, list_stretches
from ..threads import map_threads
from .quality.spectra import choose_segments, transform_segments
from .quality.survey import Survey, take_sample

_N_SEGMENTS = 40
# Below this frequency (Hz), the spectra come from segments that are ten times as long.
_SLOW = 2.5


class View(NamedTuple):
    """One recording's channels that read T, or else its others."""

    is_planar: bool
    frequencies: np.ndarray
    densities: np.ndarray  # (n_channels, n_frequencies), per root hertz
    power: float  # of all channels, from 1 Hz up
    ch_names: list[str]  # of the traces
    times: np.ndarray
    traces: np.ndarray


def pick_shown(info: mne.Info, ch_names: list[str]) -> tuple[list[str], bool]:
    """Name those that read T or else all, and tell if they are planar gradiometers."""
    is_planar = read_geometry(pick_named(info, ch_names)).is_planar
    return np.array(ch_names)[is_planar == is_planar.all()].tolist(), bool(
        is_planar.all()
    )


def take_views(
    before: mne.io.BaseRaw, after: mne.io.BaseRaw, ch_names: list[str]
) -> tuple[View, View]:
    """View the same samples of a recording, and of the clean one."""
    names, is_planar = pick_shown(after.info, ch_names)
    first, second = map_threads(
        lambda raw: _look(take_sample(raw, names), is_planar), (before, after)
    )
    return first, second


def measure_shielding(before: View, after: View) -> float:
    """Give the fall in the power of all channels, in dB."""
    if not (before.power and after.power):
        return np.nan
    return float(10 * np.log10(before.power / after.power))


def _look(sample: Survey, is_planar: bool) -> View:
    raw, names = sample.excerpts, sample.info["ch_names"]
    longest, shown = round(10 * raw.info["sfreq"]), names[:: -(-len(names) // 8)]
    pieces = [p for ends in list_stretches(raw) for p in cut_range(*ends, longest)]
    traces = raw.get_data(shown, *(middle := pieces[len(pieces) // 2]))
    fast = transform_segments(raw, names, choose_segments(raw, _N_SEGMENTS))
    frequencies, densities = fast.frequencies, fast.measure_density()
    power = float(np.sum(densities**2))
    long = list_segments(raw, longest)[:_N_SEGMENTS]
    if len(long) > 1 and long[0][1] - long[0][0] > _SLOW * raw.info["sfreq"]:
        lower, slow = _measure_slow(raw, long)
        is_fast = frequencies >= _SLOW
        frequencies = np.r_[lower, frequencies[is_fast]]
        densities = np.c_[slow, densities[:, is_fast]]
    traces -= traces.mean(axis=1, keepdims=True)
    times = sample.find_times(*middle)
    return View(is_planar, frequencies, densities, power, shown, times, traces)


def _measure_slow(
    raw: mne.io.BaseRaw, segments: list[tuple[int, int]]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the few slow frequencies and their densities, by a direct transform."""
    count = segments[0][1] - segments[0][0]
    step = raw.info["sfreq"] / count
    bins = np.arange(int(raw.info["highpass"] / step) + 1, int(np.ceil(_SLOW / step)))
    waves = np.exp(2j * np.pi * np.outer(np.arange(count) / count, bins))
    taper = np.hanning(count + 2)[1:-1, None]
    # To take the trend out of each wave is to take it out of the samples.
    waves = (
        signal.detrend((taper * waves).view(float), axis=0) if len(bins) else waves.real
    )
    powers = np.array([(raw.get_data(None, *ends) @ waves) ** 2 for ends in segments])
    powers = powers[np.isfinite(powers).all(axis=(1, 2))]
    total = (powers[..., ::2] + powers[..., 1::2]).sum(axis=0) / max(len(powers), 1)
    return step * bins, np.sqrt(2 * total / (count * np.sum(taper**2) * step))
