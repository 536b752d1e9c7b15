"""A recording in short windows, each as its cosine coefficients in a band."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import fft

from ...sensors.noise import PLANAR_NOISE_RATIO
from ...sensors.recordings import Band
from ...sensors.stretches import RUN, list_stretches
from ...threads import map_threads
from ..chain import Chain
from ..quality.sensor_noise import QUIETEST, estimate_sensor_noise

# Artefacts are sought in this band, in Hz. Below it, the sensors' own drift hides them.
USUAL_BAND = (2.0, 100.0)
# What lasts in a long recording is measured on about so many windows.
_MOST_WINDOWS = 240


@dataclass(frozen=True)
class Windows:
    """The way to cut a recording up. White noise stays white in the coefficients."""

    info: mne.Info
    asked: Band | None = None

    @cached_property
    def band(self) -> Band:
        """The frequencies that are asked for, as far as the recording has them."""
        recorded = (self.info["highpass"], self.info["lowpass"])
        low, high = np.clip(self.asked or USUAL_BAND, *recorded).tolist()
        if high <= low and self.asked:
            raise ValueError(
                f"The band {self.asked[0]:g} to {self.asked[1]:g} Hz lies outside the "
                f"recording, which has {recorded[0]:g} to {recorded[1]:g} Hz. Give a "
                "band within that."
            )
        return (low, high) if high > low else recorded

    @cached_property
    def step(self) -> int:
        """So many samples are averaged first."""
        return max(int(self.info["sfreq"] / (2 * self.band[1])), 1)

    @cached_property
    def length(self) -> int:
        """The samples of a window: half a second, or what resolves the band."""
        low, high = self.band
        seconds = max(0.5, 1 / max(low, 0.2), 4 / (high - low))
        return self.step * max(round(seconds * self.info["sfreq"] / self.step), 4)

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal columns for the band, which have no offset and no slope."""
        width = self.length // self.step
        frequencies = np.arange(width) * self.info["sfreq"] / (2 * self.length)
        is_used = (frequencies >= 0.99 * self.band[0]) & (frequencies <= self.band[1])
        is_used[:2] = False
        cosines = fft.idct(np.eye(width), norm="ortho", axis=0)[:, is_used]
        trends = np.vander(np.arange(width), 2)
        return np.linalg.qr(np.c_[trends, cosines])[0][:, 2:]

    @property
    def share(self) -> float:
        """The power of samples in the band, over that of their coefficients."""
        return self.basis.shape[1] / len(self.basis)

    def list_starts(self, raw: mne.io.BaseRaw) -> np.ndarray:
        """Give the first sample of each window that avoids the bad spans."""
        starts = [
            np.arange(first, last - self.length + 1, self.length)
            for first, last in list_stretches(raw)
        ]
        return np.concatenate([np.empty(0, int), *starts])

    def sample_starts(self, raw: mne.io.BaseRaw) -> np.ndarray:
        """Give those of some windows from all over a long recording."""
        starts = self.list_starts(raw)
        # At even gaps, they could all miss an artefact that repeats.
        order = np.argsort(np.arange(len(starts)) * np.sqrt(2) % 1)
        return np.sort(starts[order[:_MOST_WINDOWS]])

    def read(self, chain: Chain, starts: np.ndarray) -> np.ndarray:
        """Give windows of a chain's output, (n_windows, n_channels, n_coefficients)."""
        mean = np.full(self.step, 1 / self.step)

        def transform(run: np.ndarray) -> np.ndarray:
            samples = chain.read_inputs(int(run[0]), int(run[-1]) + self.length)
            slower = samples.reshape(len(samples), -1, self.step) @ mean
            inputs = slower.reshape(-1, len(self.basis)) @ self.basis
            mixed = chain.mix(inputs.reshape(len(samples), -1))
            return mixed.reshape(len(mixed), len(run), -1).swapaxes(0, 1)

        # Neighbours are read at once, as MNE decodes a whole buffer for any part of it.
        most = max(RUN // 2 // (self.length * chain.holder["nchan"]), 1)
        is_first = np.diff(starts, prepend=-np.inf) != self.length
        is_first[::most] = True
        runs = np.split(starts, np.flatnonzero(is_first))[1:]
        return np.vstack(map_threads(transform, runs))

    def measure(self, chain: Chain, n_parts: int = 3) -> "Background | None":
        """Give what all parts of a recording have; None if it is too short.

        That is the harmonic mean of their covariances, 3 (A^-1 + B^-1 + C^-1)^-1 for
        thirds. It keeps a pattern only as far as the quietest part has it.
        """
        starts = self.sample_starts(chain.inst)
        n_channels, n_samples = len(chain.ch_names), len(starts) * self.basis.shape[1]
        if len(starts) < n_parts or n_samples < 3 * n_channels:
            return None
        weights = list_weights(chain.holder, chain.ch_names)
        windows = weights * self.read(chain, starts)
        parts = [np.hstack(list(part)) for part in np.array_split(windows, n_parts)]
        covariances = [part @ part.T / part.shape[1] for part in parts]
        noise = estimate_sensor_noise(np.mean(covariances, axis=0)) ** 2
        noise *= n_samples / (n_samples - n_channels)
        # In a simulation with no noise, the faintest trace would count as loud.
        noise = np.maximum(noise, QUIETEST**2 * self.info["sfreq"] / (2 * self.step))
        # The loading keeps a part that has few samples from emptying the mean.
        loading, unit = np.diag(noise), float(np.median(noise))
        precision = np.mean([np.linalg.inv(c + loading) for c in covariances], axis=0)
        lasting = np.linalg.inv(precision) - loading
        return Background(lasting / unit, noise / unit, np.sqrt(unit), n_samples)


class Background(NamedTuple):
    """What lasts in the weighted channels, in units of a usual one's own noise."""

    covariance: np.ndarray
    noise: np.ndarray  # the variance of each channel's own
    unit: float  # the RMS of that noise in a coefficient, in T
    n_samples: float

    def passed(self, matrix: np.ndarray) -> np.ndarray:
        """Give the covariance after a spatial filter."""
        return matrix @ self.covariance @ matrix.T


def high_pass(samples: np.ndarray, cutoff: float, sfreq: float) -> np.ndarray:
    """Filter as a Butterworth filter of order 2 does forward and backward.

    The sine transform continues the samples by a point reflection at each end.
    """
    count = samples.shape[-1]
    rest = samples - np.linspace(samples[..., 0], samples[..., -1], count, axis=-1)
    frequencies = np.arange(1, count - 1) * sfreq / (2 * (count - 1))
    sines = fft.dst(rest[..., 1:-1], 1) / (1 + (cutoff / frequencies) ** 4)
    rest[..., 1:-1] = fft.idst(sines, 1)
    return rest


def list_weights(info: mne.Info, ch_names: list[str]) -> np.ndarray:
    """Give the column of factors that make 1 fT/cm count as 1 fT."""
    kinds = dict(zip(info["ch_names"], (c["unit"] for c in info["chs"]), strict=True))
    is_planar = [[kinds[name] == FIFF.FIFF_UNIT_T_M] for name in ch_names]
    return np.where(is_planar, 1 / PLANAR_NOISE_RATIO, 1.0)
