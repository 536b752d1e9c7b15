"""Spectra and traces before and after cleaning, for the figures."""

from typing import NamedTuple

import mne
import numpy as np

from ..sensors.geometry import read_geometry
from ..sensors.picks import pick_named
from ..sensors.stretches import cut_range, list_stretches
from .quality.spectra import choose_segments, transform_segments

# The spectra are of at most so many segments, and the traces of one, of these lengths.
_N_SEGMENTS, _SECONDS, _SHOWN_SECONDS = 8, 4.0, 10.0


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
    are_all = bool(is_planar.all())
    return np.array(ch_names)[is_planar == are_all].tolist(), are_all


def take_views(
    before: mne.io.BaseRaw, after: mne.io.BaseRaw, ch_names: list[str]
) -> tuple[View, View]:
    """View the same samples of a recording, and of the clean one."""
    names, is_planar = pick_shown(after.info, ch_names)
    segments = choose_segments(after, _N_SEGMENTS, _SECONDS)
    longest = round(_SHOWN_SECONDS * after.info["sfreq"])
    shown = names[:: -(-len(names) // 8)]
    pieces = [p for ends in list_stretches(after) for p in cut_range(*ends, longest)]
    start, stop = pieces[len(pieces) // 2]

    def look(raw: mne.io.BaseRaw) -> View:
        spectra = transform_segments(raw, names, segments)
        densities, traces = spectra.measure_density(), raw.get_data(shown, start, stop)
        is_counted = spectra.frequencies[: densities.shape[1]] >= min(
            1, raw.info["lowpass"] / 2
        )
        # Taking out the trend halves the slowest wave, so that is not drawn.
        return View(
            is_planar=is_planar,
            frequencies=spectra.frequencies[1:],
            densities=densities[:, 1:],
            power=float(np.sum(densities[:, is_counted] ** 2)),
            ch_names=shown,
            times=np.arange(start, stop) / raw.info["sfreq"],
            traces=traces - traces.mean(axis=1, keepdims=True),
        )

    return look(before), look(after)


def measure_shielding(before: View, after: View) -> float:
    """Give the fall in the power of all channels, in dB."""
    if not (before.power and after.power):
        return np.nan
    return float(10 * np.log10(before.power / after.power))
