"""Reading the probes out of a filter's output.

Let d be the change that the probes make to the output, G their fields and P the
output's projectors. Each probe is read by its matched filter, z_k = (P g_k)' d /
|P g_k|^2, as an inverse would read it. The crosstalk between the probes is found by
regressing z on their noises over all frequencies, and is undone. The gain in a band is
then the regression coefficient of z_k on the probe's own noise there, which is the H1
estimate of a transfer function (Bendat and Piersol 2010). Its standard error is the
jackknife's, HC3 of MacKinnon and White (1985), since a slow band has few values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np
from scipy import fft, signal

from ...sensors.geometry import read_geometry
from ...sensors.noise import channel_noise, make_projector
from ...sensors.picks import pick_named
from ...sensors.stretches import RUN, cut_range
from .probe_signals import ProbeSignals, color_probes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EDGES = (0.25, 0.5, 1, 2, 4, 8, 13, 20, 30, 45, 70, 100, 150, 250, 500, 1000)
# A band is joined to the next unless it has so many independent frequencies.
_FEWEST_BINS = 4
# Each stretch fades in and out over this time, in s, so that drift stays in its band.
_FADE = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class SignalTransfer:
    """What a filter keeps of weak sources, from :func:`compute_signal_transfer`.

    Every gain is a share of the amplitude, as an inverse would see it: 1 is all of it.
    What the output's projectors take is left out, and is in ``sensitivity``. Printing
    the result gives a summary.

    Attributes
    ----------
    freqs : ndarray, shape (n_freqs,)
        The mean frequency of the probes in each band, in Hz.
    edges : ndarray, shape (n_freqs + 1,)
        The edges of the bands, in Hz.
    gain, gain_error : ndarray, shape (n_probes, n_freqs)
        What is kept of ongoing activity, and the standard error of that.
    locked, locked_error : ndarray, shape (n_probes,)
        The same for a response to the events. It has the waveform of the recording's
        own average, which is the hardest to keep. All probes share it, so the error
        counts what they do to each other's figures. It is NaN with no events.
    steady, steady_error : ndarray, shape (n_probes,)
        The same for a response in step with the strongest line of the spectrum, apart
        from the mains. It is NaN if there is none.
    steady_freq : float
        The frequency of that line, in Hz.
    sensitivity : ndarray, shape (n_probes,)
        The share of each probe's amplitude that the projectors leave at the sensors. A
        source that has little is harder to see, but its estimate is not biased.
    positions : ndarray, shape (n_probes, 3)
        The places of the probes in the head frame, in m.
    regions : list of str
        Roughly where each lies.
    """

    freqs: np.ndarray
    edges: np.ndarray
    gain: np.ndarray
    gain_error: np.ndarray
    locked: np.ndarray
    locked_error: np.ndarray
    steady: np.ndarray
    steady_error: np.ndarray
    steady_freq: float
    sensitivity: np.ndarray
    positions: np.ndarray
    regions: list[str]

    def __repr__(self) -> str:
        """Count the probes, and give the range of the median one's gain."""
        typical = np.median(self.gain, axis=0)
        return (
            f"<SignalTransfer | {len(self.gain)} probes, {self.edges[0]:g} to "
            f"{self.edges[-1]:.4g} Hz, "
            f"gain {typical.min():z.2f} to {typical.max():z.2f}>"
        )

    def __str__(self) -> str:
        """Give the median and the worst probe, where each is worst."""
        band = int(np.median(self.gain, axis=0).argmin())
        low, high = self.edges[band : band + 2]
        is_flat = np.ptp(np.median(self.gain, axis=0)) < 0.005
        worst = f"its worst band ({low:g} to {high:.4g} Hz)"
        where = "every band" if is_flat else worst
        text = (
            f"Of {len(self.gain)} probe sources from {self.edges[0]:g} to "
            f"{self.edges[-1]:.4g} Hz, the median one keeps "
            f"{_state(self.gain[:, band], self.gain_error[:, band])} of its amplitude "
            f"in {where}, and the worst one {self.gain.min():z.0%} in any."
        )
        if np.isfinite(self.locked).all():
            kept = _state(self.locked, self.locked_error)
            text += f" A response to the events keeps {kept}."
        if np.isfinite(self.steady).all():
            kept = _state(self.steady, self.steady_error)
            text += (
                f" One in step with the line at {self.steady_freq:g} Hz keeps {kept}."
            )
        return text

    def plot(
        self,
        *,
        label: str | None = None,
        axes: "Sequence[Axes] | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Draw what is kept by frequency, and by place.

        Parameters
        ----------
        label : str | None
            The filter's name in the legend.
        axes : sequence of matplotlib.axes.Axes | None
            Two axes to draw in. Give the same ones again to compare filters. None makes
            a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ...viz.transfer import plot_transfer

        return plot_transfer(self, label, axes, show)


class ProbeReader(NamedTuple):
    """The probes' matched filters, behind the projectors of an output."""

    filters: np.ndarray  # (n_probes, n_channels)
    ch_names: list[str]
    sensitivity: np.ndarray

    def read(self, raw: mne.io.BaseRaw) -> np.ndarray:
        """Give (n_probes, n_times)."""
        rows = [raw.ch_names.index(name) for name in self.ch_names]
        runs = cut_range(0, raw.n_times, RUN // len(rows))
        with np.errstate(invalid="ignore"):
            return np.hstack(
                [self.filters @ raw.get_data(rows, *ends) for ends in runs]
            )


def make_reader(
    output: mne.Info, fields: np.ndarray, ch_names: list[str]
) -> ProbeReader:
    """Give the filters for those of the probes' channels that are good in an output."""
    is_left = np.isin(ch_names, list(set(output["ch_names"]) - set(output["bads"])))
    if not is_left.any():
        raise ValueError(
            "The process leaves none of the good MEG channels. It must keep their "
            "names."
        )
    names = np.array(ch_names)[is_left].tolist()
    weights = 1 / channel_noise(read_geometry(pick_named(output, names)), None)[:, None]
    # An inverse also applies the projectors that are still waiting.
    projector = make_projector([p | {"active": True} for p in output["projs"]], names)
    whole, seen = weights * fields[is_left], weights * (projector @ fields[is_left])
    powers = np.maximum(np.sum(seen**2, axis=0), 1e-12 * np.sum(whole**2, axis=0))
    filters = (weights * seen / powers).T @ projector
    return ProbeReader(filters, names, np.sqrt(powers) / np.linalg.norm(whole, axis=0))


def estimate_transfer(
    change: np.ndarray,
    courses: np.ndarray,
    stretches: Sequence[tuple[int, int]],
    sfreq: float,
    signals: ProbeSignals,
    sensitivity: np.ndarray,
) -> SignalTransfer:
    """Regress what the probes changed, (n_probes, n_times), on their time courses."""
    count, change = len(change), change / signals.moments[:, None]
    spectra, frequencies = _transform(np.vstack([change, courses]), stretches, sfreq)
    edges = _choose_edges(frequencies, signals.band)
    is_used = (frequencies >= edges[0]) & (frequencies < edges[-1])
    frequencies, spectra = frequencies[is_used], spectra[:, is_used]
    found, noises, regular = np.split(spectra, [count, 2 * count])
    regular = regular[is_there := regular.any(axis=1)]
    readings = _undo_crosstalk(found, np.vstack([noises, regular]), frequencies)
    gain, errors = np.empty((2, count, len(edges) - 1))
    rest, centers = readings[0].copy(), np.empty(len(edges) - 1)
    for number, band in enumerate(pairwise(edges)):
        bins = slice(*np.searchsorted(frequencies, band))
        powers = np.sum(np.abs(noises[:, bins]) ** 2, axis=0)
        centers[number] = np.average(frequencies[bins], weights=powers)
        tried = [
            _fit_band(r[:, bins], noises[:, bins], regular[:, bins]) for r in readings
        ]
        gain[:, number], errors[:, number] = min(tried, key=lambda x: np.median(x[1]))
        rest[:, bins] -= tried[0][0][:, None] * noises[:, bins]
    fits = np.full((count, 2, 2), np.nan)
    if is_there.any():
        fits[:, :, is_there] = [_regress(values, regular) for values in rest]
    excess = fits[:, 0] - np.max(gain - errors, axis=1, keepdims=True)
    fits[:, 1] = np.hypot(fits[:, 1], _estimate_interplay(excess, sensitivity))
    return SignalTransfer(
        freqs=centers,
        edges=edges,
        gain=gain,
        gain_error=errors,
        locked=fits[:, 0, 0],
        locked_error=fits[:, 1, 0],
        steady=fits[:, 0, 1],
        steady_error=fits[:, 1, 1],
        steady_freq=signals.line.frequency if signals.line else np.nan,
        sensitivity=sensitivity,
        positions=signals.sources.positions,
        regions=signals.sources.regions,
    )


def measure_doubt(transfer: SignalTransfer) -> float:
    """Give the standard error of the median probe, in the band where it is largest."""
    return float(np.median(transfer.gain_error, axis=0).max())


def _state(gains: np.ndarray, errors: np.ndarray) -> str:
    return f"{np.median(gains):z.0%} (± {np.median(errors):.0%})"


def _transform(
    series: np.ndarray, stretches: Sequence[tuple[int, int]], sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    """Join the stretches with no trends and no edges, and give their spectra."""
    is_lost, parts = ~np.isfinite(series).all(axis=0), []
    for start, stop in stretches:
        part = signal.detrend(np.where(is_lost[start:stop], 0, series[:, start:stop]))
        fade = min(2 * _FADE * sfreq / (stop - start), 0.5)
        parts.append(part * signal.windows.tukey(stop - start, fade))
    joined = np.hstack(parts)
    return fft.rfft(joined), fft.rfftfreq(joined.shape[1], 1 / sfreq)


def _choose_edges(frequencies: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    edges, least = [band[0]], _FEWEST_BINS * frequencies[min(1, len(frequencies) - 1)]
    for edge in _EDGES:
        if min(edge - edges[-1], band[1] - edge) >= least and 1.1 * edge < band[1]:
            edges.append(edge)
    return np.array([*edges, band[1]], float)


def _undo_crosstalk(
    found: np.ndarray, courses: np.ndarray, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rid each probe's reading of the others in two ways, and leave its own part.

    To unmix the readings is exact under any filter in time, but magnifies the noise if
    a filter makes the probes alike. To subtract the others' noises never does that.
    """
    design, read = (_as_real(x / color_probes(frequencies)) for x in (courses, found))
    mixing = np.linalg.lstsq(design.T, read.T)[0][: len(found)].T
    unmixing = np.linalg.pinv(mixing, 1e-3)
    own = np.maximum(np.diag(unmixing @ mixing), 1e-12)
    others = (mixing - np.diag(np.diag(mixing))) @ courses[: len(found)]
    return (np.diag(mixing) / own)[:, None] * unmixing @ found, found - others


def _fit_band(found: np.ndarray, noises: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """Give each probe's gain for its own noise, and below that the standard errors."""
    fits = [
        _regress(values, np.vstack([noise, regular]))
        for values, noise in zip(found, noises, strict=True)
    ]
    return np.array(fits)[:, :, 0].T


def _estimate_interplay(excess: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """Give the RMS that the other probes add to a reading of a course that all share.

    Each probe bends a fitted filter, and all read the result. A field's sign is
    arbitrary, so that raises a reading as often as it lowers one, while cancellation
    only lowers. So its size is the root semivariance of the ``excess`` over each
    probe's highest gain, (n_probes, n_courses), taken at the sensors.
    """
    above = np.maximum(excess, 0) * sensitivity[:, None]
    return np.sqrt(2 * np.mean(above**2, axis=0)) / sensitivity[:, None]


def _regress(values: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the real coefficients of some spectra, and their standard errors."""
    y, x = _as_real(values), _as_real(design)
    solver = np.linalg.pinv(x.T, 1e-6)
    residuals = y - (slopes := solver @ y) @ x
    leverages = np.minimum(np.sum(solver * x, axis=0), 0.9)
    return slopes, np.sqrt(solver**2 @ (residuals / (1 - leverages)) ** 2)


def _as_real(spectra: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(spectra).view(float)
