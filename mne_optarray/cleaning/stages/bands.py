"""A spatial filter for each band of frequencies."""

from typing import NamedTuple

import mne
import numpy as np
from scipy import fft

from ...sensors.stretches import cut_range
from ...threads import count_threads

# One band fades into the next from this factor below their edge to as far above it.
# So gentle a crossover does not ring after a spike.
_FADE = 2**0.4
# The samples that a block needs around it, in periods of the lowest edge.
_N_PERIODS, _BLOCK_SECONDS = 8, 20.0


class Bands(NamedTuple):
    """Rising edges in Hz, and a matrix for below, between and above them."""

    edges: np.ndarray  # (n_bands - 1,)
    matrices: np.ndarray  # (n_bands, n_channels, n_channels)

    def weigh(self, frequencies: np.ndarray) -> np.ndarray:
        """Give each band's share of each frequency. The shares add up to 1."""
        octaves = np.log(np.maximum(frequencies, 1e-9) / self.edges[:, None]) / np.log(
            _FADE
        )
        above = (1 + np.sin(np.pi / 2 * np.clip(octaves, -1, 1))) / 2
        ones = np.ones((1, len(frequencies)))
        return -np.diff(np.vstack([ones, above, 0 * ones]), axis=0)

    def filter(
        self, samples: np.ndarray, sfreq: float, ends: tuple[int, int] = (0, 0)
    ) -> np.ndarray:
        """Filter samples, of which so many at each end are only the context."""
        count, margin = samples.shape[1], self._count_margin(sfreq)
        # The lowest band takes the trend, and mirroring continues the rest smoothly.
        trend = np.linspace(samples[:, 0], samples[:, -1], count, axis=1)
        padding = (margin - ends[0], margin - ends[1])
        padded = np.pad(
            samples - trend, ((0, 0), padding), "reflect", reflect_type="odd"
        )
        fade = np.sin(np.pi / 2 * np.arange(margin // 4) / (margin // 4)) ** 2
        padded[:, : len(fade)] *= fade
        padded[:, -len(fade) :] *= fade[::-1]
        length = fft.next_fast_len(padded.shape[1], real=True)
        spectra = fft.rfft(padded, length, workers=count_threads())
        output = np.zeros_like(spectra)
        for matrix, shares in zip(
            self.matrices, self.weigh(fft.rfftfreq(length, 1 / sfreq)), strict=True
        ):
            if (used := np.flatnonzero(shares)).size:
                bins = slice(used[0], used[-1] + 1)
                output[:, bins] += (
                    matrix @ (spectra[:, bins] * shares[bins]).view(float)
                ).view(complex)
        whole = fft.irfft(output, length, workers=count_threads())
        kept = whole[:, margin : margin + count - sum(ends)]
        return kept + self.matrices[0] @ trend[:, ends[0] : count - ends[1]]

    def filter_raw(
        self, raw: mne.io.BaseRaw, rows: list[int], stretches: list[tuple[int, int]]
    ) -> None:
        """Filter each range of a recording on its own, in place and block by block."""
        sfreq = raw.info["sfreq"]
        margin = self._count_margin(sfreq)
        for first, last in stretches:
            behind = np.empty((len(rows), 0))
            for start, stop in cut_range(
                first, last, max(round(_BLOCK_SECONDS * sfreq), 4 * margin)
            ):
                samples = np.hstack(
                    [behind, raw[rows, start : min(stop + margin, last)][0]]
                )
                ends = (behind.shape[1], min(margin, last - stop))
                behind = samples[:, : samples.shape[1] - ends[1]][:, -margin:]
                raw[rows, start:stop] = self.filter(samples, sfreq, ends)

    def _count_margin(self, sfreq: float) -> int:
        return max(round(_N_PERIODS * sfreq / self.edges[0]), 8)
