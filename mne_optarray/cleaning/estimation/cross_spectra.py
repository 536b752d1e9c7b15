"""A recording's covariance by band, split into what a filter may be fitted to or not.

A regression on k time courses takes from any other signal the share k / n of its
amplitude, where n counts the independent values. More exactly, it takes from each band
that band's leverage, tr(C_b C^-1) / n_b, where C is the sum of the bands' covariances
C_b. It takes far more of a signal that keeps step with those time courses. So a fit
gets neither the part that is locked to the events nor the lines of the spectrum, and it
gets a band only with a weight that bounds its leverage (as in Mallows's regression).
"""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from scipy import ndimage

from ...sensors.recordings import Band, choose_segment_seconds
from ...sensors.stretches import (
    list_segments,
    multiply_spectra,
    select_bins,
    transform_segment,
)
from ...threads import map_threads
from ..quality.sensor_noise import invert_covariance

# Below this (Hz) an OPM mostly records its own drift, which should not steer a filter.
DRIFT = 2.0
EDGES = (0.75, DRIFT, 4.0, 8.0, 14.0, 25.0, 45.0, 90.0)
# The share of a band's amplitude that a fit may take by chance.
MOST_LEVERAGE = 0.03
# A frequency is a line if it holds, beyond its neighbours, this share of a pattern.
_LINE, _N_PEELS = 0.05, 4
# The mains reach this far on each side of a harmonic, in Hz.
_MAINS_WIDTH = 1.5
# A pattern is locked, or is a line, if it has this many times its power by chance.
_BEYOND_CHANCE = 10.0
# The two halves take turns, in so many blocks in all.
_N_BLOCKS = 8


class Unfitted(NamedTuple):
    """Covariances from which only an artefact's physical model may be removed."""

    regular: np.ndarray  # of what is locked to the events, and of the lines
    slow: np.ndarray  # of what the weights have left out, and of any lower bands
    n_slow_patterns: int  # that the recording is long enough to fit to that


class FittingData(NamedTuple):
    """The covariance to fit to, in all and in two halves, and what it leaves out."""

    whole: np.ndarray
    halves: np.ndarray  # (2 or 0, n_channels, n_channels)
    n_samples: float  # the independent ones
    unfitted: Unfitted


class CrossSpectra(NamedTuple):
    """Covariances of the shape (n_bands, n_channels, n_channels), in SI units."""

    lows: np.ndarray  # each band's lowest frequency, in Hz
    irregular: np.ndarray  # with a first axis for two halves, of which it is the sum
    locked: np.ndarray
    lines: np.ndarray
    counts: np.ndarray  # each band's independent values in the irregular part
    line_counts: np.ndarray  # and those in its lines
    halves: np.ndarray  # the share of the samples that each half has
    coverage: float  # the share of the whole recordings that was measured
    spent: float  # the share of the samples that the locked part took

    def transform(self, matrix: np.ndarray) -> "CrossSpectra":
        """Give the cross-spectra of some mixtures of the channels."""
        irregular, locked, lines = (
            matrix @ part @ matrix.T
            for part in (self.irregular, self.locked, self.lines)
        )
        return self._replace(irregular=irregular, locked=locked, lines=lines)

    def select(self, band: Band) -> np.ndarray:
        """Tell which bands lie between two of the edges."""
        return (self.lows >= band[0]) & (self.lows < band[1])

    def sum_halves(self, weights: np.ndarray) -> np.ndarray:
        """Give each half's irregular covariance; none if a half has no samples."""
        sums = np.tensordot(weights, self.irregular, (0, 1))
        return sums / self.halves[:, None, None] if self.halves.all() else sums[:0]

    def find_locked(self, is_used: np.ndarray) -> np.ndarray:
        """Give the covariance of what is locked to the events beyond chance."""
        rest = (self.irregular.sum(axis=0) + self.lines)[is_used].sum(axis=0)
        return _exceed(self.locked[is_used].sum(axis=0), self.spent * rest)

    def find_lines(self, is_used: np.ndarray) -> np.ndarray:
        """Give that of the lines, without the other noise at their frequencies."""
        shares = self.line_counts / np.maximum(self.counts, 1)
        rest = np.tensordot(shares * is_used, self.irregular.sum(axis=0), 1)
        return _exceed(self.lines[is_used].sum(axis=0), rest)

    def weigh_for(self, regressors: slice) -> np.ndarray:
        """Give the covariance that a regression on some channels may be fitted to."""
        bands, counts = (
            x[self.counts > 0] for x in (self.irregular.sum(0), self.counts)
        )
        weights = _bound_leverage(
            bands[:, regressors, regressors], counts / self.coverage
        )
        return np.tensordot(weights, bands, 1)

    def weigh(self, band: Band, *, with_lower: bool) -> FittingData:
        """Give what may be fitted in a band. The filter may have to hold below it."""
        bands, is_used = self.irregular.sum(axis=0), self.select(band)
        is_heard = self.select((0, band[1])) if with_lower else is_used
        n_values = (self.counts + self.line_counts)[is_used].sum()
        if not n_values:
            raise ValueError(
                f"The recording is too short to resolve {band[0]:g} to {band[1]:g} Hz. "
                "Use a wider band, or a longer recording."
            )
        # A narrow band that a line fills has its noise from the bands around it.
        is_filled = self.counts[is_used].sum() < n_values / 4
        is_fitted = self.select((DRIFT, np.inf)) if is_filled else is_used.copy()
        is_fitted &= self.counts > 0
        weights = np.zeros(len(bands))
        weights[is_fitted] = _bound_leverage(
            bands[is_fitted], self.counts[is_fitted] / self.coverage
        )
        unfitted = Unfitted(
            self.find_locked(is_heard) + self.find_lines(is_heard),
            np.tensordot(is_heard * (1 - weights), bands, 1),
            # Movement fills only a part of the lowest band, so a third of it counts.
            int(MOST_LEVERAGE * self.counts[is_heard][0] / self.coverage / 3),
        )
        n_samples = weights @ self.counts
        weights *= (
            n_values / n_samples / (1 - self.spent)
        )  # white noise keeps its level
        whole = np.tensordot(weights, bands, 1)
        return FittingData(whole, self.sum_halves(weights), n_samples, unfitted)


def measure_cross_spectra(
    residuals: Sequence[mne.io.BaseRaw],
    locked: Sequence[mne.io.BaseRaw],
    band: Band,
    spent: float,
    coverage: float,
) -> CrossSpectra:
    """Measure some runs up to the top of a band, given their two parts."""
    info, sfreq = residuals[0].info, residuals[0].info["sfreq"]
    longest = round(choose_segment_seconds(band) * sfreq)
    firsts = [list_segments(raw, longest)[:1] for raw in residuals]
    length = max(stop - start for first in firsts for start, stop in first)
    frequencies = np.fft.rfftfreq(length, 1 / sfreq)
    bins = (frequencies >= min(info["highpass"], band[0])) & (frequencies <= band[1])
    frequencies = frequencies[bins]
    lows = np.unique([0, band[0], *(edge for edge in EDGES if edge < band[1])])
    numbers = np.digitize(frequencies, lows) - 1

    def transform(raws: Sequence[mne.io.BaseRaw]) -> list[np.ndarray]:
        segments = [
            (raw, start)
            for raw in raws
            for start, stop in list_segments(raw, length)
            if stop - start == length
        ]
        # Unlike many small arrays, one goes back to the system when it is freed.
        spectra = np.empty((len(segments), info["nchan"], len(frequencies)), complex)

        def fill(number: int) -> None:
            raw, start = segments[number]
            samples = raw.get_data(None, start, start + length)
            spectra[number] = select_bins(transform_segment(samples), bins)

        map_threads(fill, range(len(segments)))
        return list(spectra)

    def sum_bands(spectra: list[np.ndarray], is_used: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(lows), info["nchan"], info["nchan"]))
        for number in np.unique(numbers[is_used]) if spectra else ():
            sums[number] = multiply_spectra(spectra, is_used & (numbers == number))
        return sums / count

    count = len(spectra := transform(residuals))
    mains = [info["line_freq"]] if info["line_freq"] else []
    is_line = find_lines(spectra, frequencies, mains) > 0
    turns = np.arange(count) * _N_BLOCKS // max(count, _N_BLOCKS) % 2
    halves = [
        [s for s, t in zip(spectra, turns, strict=True) if t == h] for h in (0, 1)
    ]
    irregular = np.array([sum_bands(half, ~is_line) for half in halves])
    lines = sum_bands(spectra, is_line)
    del spectra, halves
    # A taper halves a segment's independent values, and the overlap undoes that.
    counts, line_counts = (
        np.bincount(numbers, is_counted, len(lows)) * (count + 1) * (1 - spent)
        for is_counted in (~is_line, is_line)
    )
    return CrossSpectra(
        lows,
        irregular,
        sum_bands(transform(locked), np.ones_like(is_line)),
        lines,
        counts,
        line_counts,
        np.bincount(turns, minlength=2) / count,
        coverage,
        spent,
    )


def _exceed(covariance: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Keep the generalised eigenvectors of a covariance that stand out from chance."""
    if not (covariance.any() and chance.any()):
        return covariance
    whitener = np.linalg.cholesky(_invert(chance)).T
    ratios, axes = np.linalg.eigh(whitener @ covariance @ whitener.T)
    is_kept = ratios > _BEYOND_CHANCE
    patterns = np.linalg.solve(whitener, axes[:, is_kept] * np.sqrt(ratios[is_kept]))
    return patterns @ patterns.T


def find_lines(
    spectra: list[np.ndarray], frequencies: np.ndarray, mains: Sequence[float]
) -> np.ndarray:
    """Find the frequencies at which a response could keep step with an artefact.

    They stand out in leverage, which finds a faint pattern as well as a loud one. It
    gives by how much, and zero for other frequencies. The harmonics of the ``mains``
    are no lines, as no experiment is run at them.
    """
    is_fast, n_channels = frequencies >= DRIFT, len(spectra[0])
    is_line, is_mains = np.zeros((2, len(frequencies)), bool)
    heights = np.zeros(len(frequencies))
    for base in mains:
        harmonics = base * np.maximum(np.round(frequencies / base), 1)
        is_mains |= np.abs(frequencies - harmonics) <= _MAINS_WIDTH
    # A line that is switched on and off has skirts, which show once its peak is gone.
    for _ in range(_N_PEELS if len(spectra) >= _N_BLOCKS else 0):
        if len(spectra) * np.sum(is_left := is_fast & ~is_line) < 2 * n_channels:
            break
        leverage = _measure_leverage(spectra, is_left)
        usual = ndimage.median_filter(leverage[~is_line], 21, mode="nearest")
        # By chance it varies as a chi-square, whose terms a few loud patterns dominate.
        chance = 5 * usual / np.sqrt(len(spectra) * min(n_channels, 20))
        excess, is_peak = leverage[~is_line] - usual, is_left & ~is_mains
        is_peak[~is_line] &= excess > np.maximum(_LINE, chance)
        if not is_peak.any():
            break
        wider = is_line | (is_fast & ndimage.binary_dilation(is_peak, iterations=2))
        if (wider == is_fast).all():  # nothing would be left to measure the noise on
            break
        heights[is_peak], is_line = excess[is_peak[~is_line]], wider
    return np.maximum(heights, _LINE) * is_line


def _measure_leverage(spectra: list[np.ndarray], bins: np.ndarray) -> np.ndarray:
    """Give each frequency's power, whitened by the covariance of some."""
    whitener = np.linalg.cholesky(_invert(multiply_spectra(spectra, bins))).T
    whitener = whitener.astype(np.float32)  # enough to tell which frequencies stand out

    def measure(each: np.ndarray) -> np.ndarray:
        whitened = whitener @ each.astype(np.complex64, order="C").view(np.float32)
        return np.einsum("cf,cf->f", whitened, whitened)

    return np.reshape(sum(map_threads(measure, spectra)), (-1, 2)).sum(axis=1)


def _bound_leverage(bands: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Give each band the largest weight, up to 1, that keeps its leverage low.

    The leverages add up to the number of channels. So in a short recording, the most
    that can be asked is that no band has much more than its share.
    """
    limit = max(MOST_LEVERAGE, 2 * bands.shape[1] / counts.sum())
    weights = np.ones(len(bands))
    for _ in range(30):
        precision = _invert(np.tensordot(weights, bands, 1))
        leverages = weights * np.tensordot(bands, precision, 2) / counts
        if leverages.max() < 1.1 * limit:
            break
        weights = np.minimum(weights * limit / np.maximum(leverages, 1e-300), 1)
        weights /= weights.max()
    return weights


def _invert(covariance: np.ndarray) -> np.ndarray:
    """Invert, whatever the channels' units."""
    scale = np.outer(*[np.sqrt(np.maximum(np.diag(covariance), 1e-300))] * 2)
    return invert_covariance(covariance / scale) / scale
