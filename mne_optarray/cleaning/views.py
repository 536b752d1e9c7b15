"""Spectra and traces before and after cleaning, for the figures."""

from typing import NamedTuple

import numpy as np

from ..scene.spectra import read_spectra
from ..scene.survey import Survey
from ..sensors.geometry import read_geometry
from .parts import list_pieces

_N_TRACES, _N_SEGMENTS = 8, 40


class View(NamedTuple):
    """One recording's channels that read T, or else its others."""

    is_planar: bool
    frequencies: np.ndarray
    densities: np.ndarray  # (n_channels, n_frequencies), per root hertz
    ch_names: list[str]  # of the traces
    times: np.ndarray
    traces: np.ndarray


def take_view(survey: Survey) -> View:
    """Give the spectra, and some channels' samples from the middle of the recording."""
    geometry = read_geometry(survey.info)
    is_planar = bool(geometry.is_planar.all())
    names = np.array(geometry.ch_names)[geometry.is_planar == is_planar].tolist()
    spectra = read_spectra(survey.excerpts, names, _N_SEGMENTS)
    pieces = list_pieces(survey)
    start, stop = pieces[len(pieces) // 2]
    shown = names[:: -(-len(names) // _N_TRACES)]
    traces = survey.excerpts.get_data(shown, start, stop)
    return View(
        is_planar,
        spectra.frequencies,
        spectra.measure_density(),
        shown,
        survey.find_times(start, stop),
        traces - traces.mean(axis=1, keepdims=True),
    )


def measure_shielding(before: View, after: View) -> float:
    """Give the fall in the power of all channels and frequencies, in dB."""
    powers = [np.sum(view.densities**2) for view in (before, after)]
    return float(10 * np.log10(powers[0] / powers[1])) if all(powers) else np.nan
