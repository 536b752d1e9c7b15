"""Spectra and traces before and after cleaning, for the figures."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import mne
import numpy as np

from ..sensors.geometry import read_geometry
from .components import list_pieces
from .estimation.spectra import choose_segments, transform_segments
from .estimation.survey import Survey

_N_TRACES, _N_SEGMENTS = 8, 40


class View(NamedTuple):
    """One recording's channels that read T, or else its others."""

    is_planar: bool
    frequencies: np.ndarray
    densities: np.ndarray  # (n_channels, n_frequencies), per root hertz
    ch_names: list[str]  # of the traces
    times: np.ndarray
    traces: np.ndarray


Viewer = Callable[[mne.io.BaseRaw], View]


def take_view(survey: Survey) -> tuple[View, Viewer]:
    """View the excerpts, and give the way to view the same samples of the recording."""
    geometry = read_geometry(survey.info)
    is_planar = bool(geometry.is_planar.all())
    names = np.array(geometry.ch_names)[geometry.is_planar == is_planar].tolist()
    pieces = list_pieces(survey)
    middle = pieces[len(pieces) // 2]
    ranges = [middle, *choose_segments(survey.excerpts, _N_SEGMENTS)]
    look = partial(_look, is_planar, names, survey.find_times(*middle))
    return look(ranges, survey.excerpts), partial(look, survey.find_origins(ranges))


def _look(
    is_planar: bool,
    names: list[str],
    times: np.ndarray,
    ranges: list[tuple[int, int]],
    raw: mne.io.BaseRaw,
) -> View:
    """Give some channels' samples in the first range, and the spectra of the others."""
    shown = names[:: -(-len(names) // _N_TRACES)]
    traces = raw.get_data([raw.ch_names.index(name) for name in shown], *ranges[0])
    spectra = transform_segments(raw, names, ranges[1:])
    return View(
        is_planar,
        spectra.frequencies,
        spectra.measure_density(),
        shown,
        times,
        traces - traces.mean(axis=1, keepdims=True),
    )


def measure_shielding(before: View, after: View) -> float:
    """Give the fall in the power of all channels and frequencies, in dB."""
    powers = [np.sum(view.densities**2) for view in (before, after)]
    return float(10 * np.log10(powers[0] / powers[1])) if all(powers) else np.nan
