"""Weak sources that are added to a recording, to see what a filter keeps of them.

Each probe has up to three time courses. One is noise at all frequencies, and is its
own. The two others are those that a fitted filter is most apt to cancel: a response
that looks like the recording's average at its events, and a wave in step with its
strongest spectral line.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np
from scipy import fft, linalg, signal

from ...physics.points import normalize
from ...physics.subspaces import principal_axes
from ...sensors.events import Events, list_common_kinds
from ...sensors.noise import make_projector
from ...sensors.stretches import (
    RUN,
    cut_range,
    list_stretches,
    list_trial_starts,
)
from ..brain import BrainModel
from ..quality.dropouts import Span
from ..quality.sensor_noise import estimate_sensor_noise
from ..quality.spectra import find_floor
from ..quality.survey import Survey

_LOWEST = 0.1  # frequency that is measured, in Hz
MOST_PROBES = 12
# The noise rises as 1 / f below this frequency (Hz), so that the few slow waves stand
# above what a fit to the faster ones makes of a movement.
_KNEE = 10.0
# The noise repeats after this time, in s.
_PERIOD = 128.0
# A locked probe lasts from this long before its event to this long after it, in s.
_BEFORE, _AFTER = 0.2, 0.8
# A steady probe follows this much on each side of a line, in Hz.
_LINE_WIDTH = 1.5
# The direction of each part from the middle of the skull: right, forward and up.
_PARTS = {
    "frontal": (0.5, 0.8, 0.3),
    "central": (0.6, 0.0, 0.8),
    "temporal": (1.0, 0.0, -0.3),
    "parietal": (0.5, -0.6, 0.6),
    "occipital": (0.3, -1.0, 0.0),
}


class ProbeSources(NamedTuple):
    """Sources all over the part of the brain that an array sees."""

    fields: np.ndarray  # (n_channels, n_probes), for a moment of 1 A m
    positions: np.ndarray  # (n_probes, 3), in the head frame, in m
    moments: np.ndarray  # (n_probes, 3), their directions
    regions: list[str]


class Line(NamedTuple):
    """A line of the spectrum, and the mixture of the channels that reads it."""

    frequency: float
    reader: np.ndarray  # which gives it an RMS of 1


@dataclass(frozen=True)
class ProbeSignals:
    """The probes of one run."""

    sources: ProbeSources
    moments: np.ndarray  # of each, in A m
    fields: np.ndarray  # (n_channels, n_probes), as they are added
    ch_names: list[str]
    sfreq: float
    band: tuple[float, float]
    noise: np.ndarray  # one period of the first probe's
    waveforms: dict[str, np.ndarray]  # by kind of event
    line: Line | None
    events: Events
    silences: tuple[Span, ...]  # in which a channel records nothing

    def scale(self, factor: float) -> "ProbeSignals":
        """Give the same probes, so many times as strong."""
        return replace(self, moments=factor * self.moments, fields=factor * self.fields)

    def list_courses(self, raw: mne.io.BaseRaw) -> np.ndarray:
        """Give each probe's noise, and then the locked and the steady course.

        The probes' noises are delayed copies of one, which leaves them uncorrelated
        under any filter.
        """
        count, period = self.fields.shape[1], len(self.noise)
        courses, times = np.zeros((count + 2, raw.n_times)), np.arange(raw.n_times)
        for probe in range(count):
            courses[probe] = self.noise[(times + probe * period // count) % period]
        for kind, waveform in self.waveforms.items():
            for start in self.events[kind] - round(_BEFORE * self.sfreq):
                inside = times[max(start, 0) : max(start + len(waveform), 0)]
                courses[count, inside] += waveform[inside - start]
        if self.line:
            courses[-1] = _follow_line(raw, self.ch_names, self.line)
        for span in (span for span in self.silences if not span.ch_name):
            courses[:, span.start : span.stop] = 0
        return courses

    def add(self, raw: mne.io.BaseRaw, courses: np.ndarray) -> mne.io.BaseRaw:
        """Add the probes to a loaded recording, in place."""
        rows = _find_rows(raw, self.ch_names)
        for start, stop in cut_range(0, raw.n_times, RUN // len(rows)):
            own, (locked, steady) = courses[:-2, start:stop], courses[-2:, start:stop]
            added = self.fields @ (own + locked + steady)
            for span in (span for span in self.silences if span.ch_name):
                ends = np.maximum([span.start - start, span.stop - start], 0)
                added[self.ch_names.index(span.ch_name or ""), slice(*ends)] = 0
            raw[rows, start:stop] = raw.get_data(rows, start, stop) + added
        return raw


def _choose_sources(model: BrainModel) -> ProbeSources:
    """Take well-seen sources that lie as far apart as they can."""
    fields, places = model.fields[:, : model.n_stated], model.places[: model.n_stated]
    strengths = np.linalg.norm(model.weights * fields, axis=0)
    is_seen = strengths > 0.25 * np.quantile(strengths, 0.95)
    chosen, gaps = [], np.ones(len(places))
    # Their fields must stay easy to tell apart.
    for _ in range(np.clip(len(fields) // 4, 2, MOST_PROBES)):
        # Of the sources at one place, the strongest wins.
        chosen.append(np.argmax(is_seen * gaps * strengths**0.2))
        gaps = np.minimum(gaps, np.linalg.norm(places - places[chosen[-1]], axis=1))
    columns = np.array(list(dict.fromkeys(chosen)))
    regions = [_name_region(spoke) for spoke in places[columns] - model.center]
    return ProbeSources(
        fields[:, columns], places[columns], model.moments[columns], regions
    )


def _name_region(spoke: np.ndarray) -> str:
    """Name roughly where a source lies, by its direction from the skull's middle."""
    x, y, z = spoke
    if z < -0.04:
        return "cerebellum" if y < 0 else "base of the brain"
    part = max(
        _PARTS, key=lambda name: normalize(np.array(_PARTS[name])) @ [abs(x), y, z]
    )
    return f"{'left' if x < 0 else 'right'} {part} cortex"


def make_signals(
    raw: mne.io.BaseRaw,
    survey: Survey,
    events: Events,
    model: BrainModel,
    highest: float,
    rng: np.random.Generator,
) -> ProbeSignals:
    """Give each probe a field that is as long as a channel's own noise."""
    sources = _choose_sources(model)
    info, names, weights = survey.info, model.geometry.ch_names, model.weights[:, 0]
    # An Info's projectors have taken their part of the brain's field too.
    fields = make_projector(info["projs"], names) @ sources.fields
    moments = _measure_noise(survey, weights) / np.linalg.norm(
        model.weights * sources.fields, axis=0
    )
    period = min(round(_PERIOD * info["sfreq"]), survey.n_usable)
    # A recording says nothing of a wave that is longer than itself.
    slowest = float(np.floor(100 * info["sfreq"] / period)) / 100
    band = (max(_LOWEST, slowest, info["highpass"]), min(info["lowpass"], highest))
    frequencies = fft.rfftfreq(period, 1 / info["sfreq"])
    is_used = (frequencies >= band[0]) & (frequencies < band[1])
    spectrum = is_used * np.exp(2j * np.pi * rng.random(len(frequencies)))
    noise = fft.irfft(spectrum * color_probes(frequencies), period)
    silences = [
        span
        for span in survey.spans
        if span.kind in ("flat", "railed", "gap", "blank")
        if span.ch_name in (None, *names)
    ]
    return ProbeSignals(
        sources=sources,
        moments=moments,
        fields=fields * moments,
        ch_names=names,
        sfreq=info["sfreq"],
        band=band,
        noise=noise / (noise.std() or 1),
        waveforms=_shape_responses(raw, events, model),
        line=_find_line(survey, band),
        events=events,
        silences=tuple(silences),
    )


def color_probes(frequencies: np.ndarray) -> np.ndarray:
    """Give the amplitude of the probes' noise at each frequency."""
    return np.hypot(1, _KNEE / np.maximum(frequencies, _LOWEST))


def _measure_noise(survey: Survey, weights: np.ndarray) -> float:
    """Give the RMS of a usual channel's white noise, from what no other predicts.

    That is taken of the changes from sample to sample, which know no drift.
    """
    info, changes = survey.info, np.diff(survey.excerpts.get_data(stop=5000))
    phases = 2 * np.pi * np.linspace(info["highpass"], info["lowpass"]) / info["sfreq"]
    own = estimate_sensor_noise(np.atleast_2d(np.cov(weights[:, None] * changes)))
    return float(np.median(own) / np.sqrt(np.mean(2 - 2 * np.cos(phases))))


def _shape_responses(
    raw: mne.io.BaseRaw, events: Events, model: BrainModel
) -> dict[str, np.ndarray]:
    """Give each kind of event the waveforms that repeat in its average, and a wave.

    Those are the average's principal components, each weighted by how well the odd and
    the even trials agree on it.
    """
    sfreq, names = raw.info["sfreq"], model.geometry.ch_names
    before, length = round(_BEFORE * sfreq), round((_BEFORE + _AFTER) * sfreq)
    lags = (np.arange(length) - before) / sfreq
    wave = normalize((0.15 - lags) * np.exp(-(((lags - 0.15) / 0.06) ** 2) / 2))
    stretches, responses = list_stretches(raw), {}
    for kind in list_common_kinds(events):
        starts = list_trial_starts(stretches, events[kind], before, length)
        waveform = wave / 3
        if len(starts) >= 4:
            odd, even = (
                model.weights * _average(raw, names, starts[half::2], length)
                for half in (0, 1)
            )
            patterns, _, shapes = linalg.svd(odd + even, full_matrices=False)
            first, second = (patterns[:, :3].T @ x for x in (odd, even))
            agreement = np.vecdot(first, second)
            agreement /= np.maximum(
                np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1), 1e-300
            )
            waveform = waveform + np.maximum(agreement, 0) ** 2 @ _orient(shapes[:3])
        responses[kind] = np.sqrt(length) * normalize(waveform)
    return responses


def _orient(shapes: np.ndarray) -> np.ndarray:
    """Give each row a positive peak, as the sign of a singular vector is arbitrary."""
    peaks = np.take_along_axis(shapes, np.abs(shapes).argmax(1)[:, None], 1)
    return shapes * np.sign(peaks)


def _average(
    raw: mne.io.BaseRaw, ch_names: list[str], starts: np.ndarray, length: int
) -> np.ndarray:
    """Give an average that begins and ends at zero."""
    mean = np.mean(
        [np.nan_to_num(raw.get_data(ch_names, s, s + length)) for s in starts[:100]],
        axis=0,
    )
    ends = [part.mean(axis=1) for part in np.array_split(mean, 10, axis=1)[::9]]
    return (
        mean - np.linspace(ends[0], ends[1], length, axis=1)
    ) * signal.windows.tukey(length, 0.2)


def _find_line(survey: Survey, band: tuple[float, float]) -> Line | None:
    """Find the line that stands out most, apart from the mains.

    The spectra are whitened, which finds a faint pattern as well as a loud one.
    """
    spectra = survey.spectra
    frequencies, (n_segments, n_channels, _) = spectra.frequencies, spectra.values.shape
    is_used = frequencies > max(band[0], 2.0) + _LINE_WIDTH
    is_used &= frequencies < band[1] - _LINE_WIDTH
    if n_segments < 8 or n_segments * is_used.sum() < 2 * n_channels:
        return None
    std = np.sqrt(spectra.power[:, is_used].sum(axis=1, keepdims=True))
    variances, axes = principal_axes(spectra.covariance(is_used) / (std * std.T))
    whitener = (axes / np.sqrt(variances) / std).T
    leverage = np.sum(spectra.measure_density(whitener) ** 2, axis=0)
    (usual,) = find_floor(leverage[None])
    # By chance it varies as a chi-square, whose terms a few loud patterns dominate.
    chance = 5 * usual / np.sqrt(n_segments * min(n_channels, 20))
    heights = (leverage - usual - np.maximum(chance, 0.05)) * is_used
    heights[1:] *= np.diff(leverage) > 0  # slow movement falls, but a line rises
    for mains in (
        [survey.info["line_freq"]] if survey.info["line_freq"] else [50.0, 60.0]
    ):
        harmonics = mains * np.maximum(np.round(frequencies / mains), 1)
        heights[np.abs(frequencies - harmonics) <= _LINE_WIDTH + 1] = 0
    if heights.max() <= 0:
        return None
    peak = frequencies[heights.argmax()]
    is_near = np.abs(frequencies - peak) <= _LINE_WIDTH
    own, rest = spectra.covariance(is_near), spectra.covariance(~is_near)
    std = np.sqrt(np.diag(rest))
    own, rest = (part / np.outer(std, std) for part in (own, rest))
    # The generalised eigenvector that has the most power in the line (Cohen 2017).
    reader = linalg.eigh(own, rest + 1e-10 * np.eye(len(std)))[1][:, -1]
    return Line(float(peak), reader / std / np.sqrt(reader @ own @ reader))


def _follow_line(raw: mne.io.BaseRaw, ch_names: list[str], line: Line) -> np.ndarray:
    sfreq, rows = raw.info["sfreq"], _find_rows(raw, ch_names)
    edges = line.frequency + _LINE_WIDTH * np.array([-1, 1])
    sections = signal.butter(2, edges, "bandpass", fs=sfreq, output="sos")
    course = np.zeros(raw.n_times)
    for first, last in list_stretches(raw):
        runs = cut_range(first, last, RUN // len(rows))
        read = np.concatenate(
            [line.reader @ raw.get_data(rows, *ends) for ends in runs]
        )
        padding = min(round(sfreq), len(read) - 1)
        course[first:last] = signal.sosfiltfilt(
            sections, np.nan_to_num(read), padlen=padding
        )
    # It has all its power at one frequency, so it is made fainter than the noise.
    return course / 3


def _find_rows(raw: mne.io.BaseRaw, ch_names: list[str]) -> list[int]:
    return [raw.ch_names.index(name) for name in ch_names]
