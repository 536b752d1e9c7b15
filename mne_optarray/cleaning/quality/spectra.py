"""A recording's covariance in each band of frequencies."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import mne
import numpy as np
from scipy import ndimage

from ...sensors.stretches import (
    list_segments,
    multiply_spectra,
    select_bins,
    transform_segment,
)
from ...threads import map_threads

_EDGES = (0.0, 4.0, 10.0, 25.0, 70.0, 200.0, np.inf)
_MOST_LINES = 8


class BandCovariance(NamedTuple):
    """A covariance, its independent samples, and its frequencies in words."""

    matrix: np.ndarray
    n_samples: float
    label: str


@dataclass(frozen=True, eq=False)
class Spectra:
    """Tapered spectra of segments, with the shape (n_segments, n_channels, n_bins)."""

    values: np.ndarray
    frequencies: np.ndarray
    ch_names: list[str]

    def pick(self, ch_names: list[str], most: int) -> "Spectra":
        """Keep some channels, and no more than so many segments."""
        rows = [self.ch_names.index(name) for name in ch_names]
        values = self.values[:: len(self.values) // (most + 1) + 1]
        values = values if ch_names == self.ch_names else values[:, rows]
        return Spectra(values, self.frequencies, ch_names)

    @cached_property
    def power(self) -> np.ndarray:
        """Each channel's variance in each bin."""
        return _average_power(self.values)

    @cached_property
    def _stands_out(self) -> np.ndarray:
        return self.power > 20 * find_floor(self.power)

    def measure_density(self, filters: np.ndarray | None = None) -> np.ndarray:
        """Give the density per root hertz of each channel, or of each filter."""
        if not self.values.size or len(self.frequencies) < 2:
            return np.empty((len(self.ch_names if filters is None else filters), 0))
        power = self.power if filters is None else _average_power(self.values, filters)
        return np.sqrt(power / np.diff(self.frequencies)[0])

    def covariance(self, bins: np.ndarray) -> np.ndarray:
        """Give the covariance in some bins."""
        return multiply_spectra(list(self.values), bins) / len(self.values)

    def count_samples(self, bins: np.ndarray) -> float:
        """Count the independent samples: a taper halves them, overlap undoes that."""
        return float(max(len(self.values) + 1, 2) * bins.sum())

    def find_lines(self, *, local: bool) -> np.ndarray:
        """Tell by channel and bin where there is a line; perhaps one that few have."""
        is_few = (self._stands_out.mean(axis=0) < 0.5) | (not local)
        is_line = self._stands_out & (self.frequencies > 5) & is_few
        return ndimage.binary_dilation(is_line, np.ones((1, 7), bool))

    def split_bands(self) -> list[BandCovariance]:
        """Give each spectral line a band of its own, and divide up the rest."""
        if not self.values.size:
            return []
        typical = np.median(self.power, axis=0)
        (smooth,) = find_floor(typical[None])
        lines, count = ndimage.label(ndimage.binary_dilation(typical > 8 * smooth))
        bands = [lines == number + 1 for number in range(count)]
        bands = sorted(bands, key=lambda bins: -typical[bins].sum())[:_MOST_LINES]
        rest = np.digitize(self.frequencies, _EDGES) * ~np.any(bands, axis=0)
        rest *= ~self.find_lines(local=True).any(axis=0)  # these are not the room's
        bands += [rest == number for number in np.unique(rest[rest > 0])]
        return [
            BandCovariance(
                self.covariance(bins),
                self.count_samples(bins),
                "{:.0f} to {:.0f} Hz".format(*self.frequencies[bins][[0, -1]]),
            )
            for bins in bands
        ]


def _average_power(values: np.ndarray, filters: np.ndarray | None = None) -> np.ndarray:
    """Average over the segments, of which only one is copied at a time."""
    parts = (np.ascontiguousarray(segment).view(float) for segment in values)
    total = sum(
        np.square(part if filters is None else filters @ part) for part in parts
    )
    return (total[:, ::2] + total[:, 1::2]) / len(values)  # type: ignore[index]


def find_floor(powers: np.ndarray) -> np.ndarray:
    """Give each row's running median, which SciPy finds far sooner row by row."""
    return np.array([ndimage.median_filter(row, 21, mode="reflect") for row in powers])


def choose_segments(
    raw: mne.io.BaseRaw, most: int, seconds: float
) -> list[tuple[int, int]]:
    """Give ranges from all over a recording; fewer, if their spectra would be large."""
    segments = list_segments(raw, length := round(seconds * raw.info["sfreq"]))
    most = min(most, max(int(2e7 / raw.info["nchan"] / length), 8))
    return segments[:: len(segments) // (most + 1) + 1]


def transform_segments(
    raw: mne.io.BaseRaw, ch_names: list[str], segments: list[tuple[int, int]]
) -> Spectra:
    """Transform ranges of one length, but none that holds a gap."""
    length = segments[0][1] - segments[0][0] if segments else 0
    if length < 16:
        return Spectra(np.empty((0, len(ch_names), 0), complex), np.empty(0), ch_names)
    picks = [raw.ch_names.index(name) for name in ch_names]
    frequencies = np.fft.rfftfreq(length, 1 / raw.info["sfreq"])
    bins = (frequencies > raw.info["highpass"]) & (frequencies <= raw.info["lowpass"])
    values = np.empty((len(segments), len(ch_names), bins.sum()), complex)

    def fill(number: int) -> bool:
        samples = raw.get_data(picks, *segments[number], verbose=False)
        if is_finite := bool(np.isfinite(samples.sum())):
            values[number] = select_bins(transform_segment(samples), bins)
        return is_finite

    is_whole = map_threads(fill, range(len(segments)))
    return Spectra(
        values if all(is_whole) else values[is_whole], frequencies[bins], ch_names
    )
