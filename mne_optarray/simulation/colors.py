"""The spectra of a real room, brain and sensor."""

from collections.abc import Callable

import numpy as np
from scipy import fft

# Gives the factor on a white series' amplitude at each frequency, in Hz.
Color = Callable[[np.ndarray], np.ndarray]

# The frequency (Hz) and the RMS, as a share of the room's, of each line: a building's
# vibration, a fan, and the mains with their harmonics.
_LINES = ((7.3, 0.25), (23.5, 0.25), (50.0, 0.5), (100.0, 0.1), (150.0, 0.2))


def color_brain(frequencies: np.ndarray) -> np.ndarray:
    """Fall as 1/f in power from 1 Hz, pass 1 near 10 Hz, and add alpha there."""
    alpha = 3 * np.exp(-((frequencies - 10) ** 2) / 2)
    return np.sqrt(10 / np.maximum(frequencies, 1) + alpha)


def color_sensor(frequencies: np.ndarray) -> np.ndarray:
    """Rise below 3 Hz, as an OPM's own noise does."""
    return np.hypot(1, 3 / np.maximum(frequencies, 0.3))


def color_room(frequencies: np.ndarray) -> np.ndarray:
    """Fall as 1/f in power from 0.5 Hz, with the power that the lines leave."""
    powers = 1 / np.maximum(frequencies, 0.5)
    return np.sqrt((1 - sum(rms**2 for _, rms in _LINES)) * powers / powers.mean())


def tint(series: np.ndarray, color: Color | None, sfreq: float) -> np.ndarray:
    """Give white series, along the last axis, a spectrum."""
    if color is None:
        return series
    count = series.shape[-1]
    return fft.irfft(fft.rfft(series) * color(fft.rfftfreq(count, 1 / sfreq)), count)


def draw_lines(
    n_moments: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give the moments of a room's lines, as columns, and their waveforms."""
    lines = [line for line in _LINES if line[0] < sfreq / 2]
    frequencies, sizes = np.reshape(lines, (-1, 2)).T
    phases = 2 * np.pi * np.outer(frequencies, np.arange(n_times) / sfreq)
    moments = rng.normal(size=(n_moments, 2 * len(lines))) * np.tile(sizes, 2)
    return moments, np.vstack([np.sin(phases), np.cos(phases)])


def limit_bandwidth(data: np.ndarray, bandwidths: np.ndarray, sfreq: float) -> None:
    """Give each channel, in place, a first-order response of some bandwidth."""
    from scipy import signal

    for samples, bandwidth in zip(data, bandwidths, strict=True):
        # One pole, whose delay is that of the analogue response at low frequencies.
        memory = 1 / (1 + 2 * np.pi * bandwidth / sfreq)
        start = [memory * samples[0]]
        samples[:] = signal.lfilter([1 - memory], [1, -memory], samples, zi=start)[0]
