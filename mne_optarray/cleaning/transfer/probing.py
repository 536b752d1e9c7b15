"""Running a process with the probes and without them."""

from collections.abc import Callable
from fractions import Fraction

import mne
import numpy as np
from scipy import fft

from ...head.bem_gain import BemGain
from ...sensors.events import Events
from ...sensors.geometry import read_geometry
from ...sensors.stretches import find_independent_share, list_stretches
from ..brain import BrainModel
from ..quality.survey import Survey
from .gains import SignalTransfer, estimate_transfer, make_reader, measure_doubt
from .probe_signals import MOST_PROBES, ProbeSources, make_signals

Process = Callable[[mne.io.BaseRaw], mne.io.BaseRaw]

# The length of a probe's field, over a channel's noise. Faint probes change no
# decision, and louder ones stand above rounding, and above a fit that is chaotic, as
# ICA's can be.
_STRENGTHS = (0.003, 0.3, 10.0)
# The next strength is tried if the standard error is larger than this.
GOOD_ENOUGH = 0.05


def probe_process(
    raw: mne.io.BaseRaw,
    process: Process,
    survey: Survey,
    events: Events,
    model: BrainModel,
    rng: np.random.Generator,
) -> SignalTransfer:
    """Measure a process on the run that was surveyed."""
    if survey.n_usable * find_independent_share(survey.info) < 20 * MOST_PROBES:
        raise ValueError(
            "The recording is too short to measure a transfer on. Use a longer one."
        )
    names, sfreq = model.geometry.ch_names, raw.info["sfreq"]
    output = _run(process, _load_copy(raw))
    rate = output.info["sfreq"]
    # MNE rounds the first sample's number when it resamples, but not its time.
    start = output.first_samp - int(np.round(raw.first_samp * (rate / sfreq)))
    if start < 0 or start / rate + output.duration > raw.duration + 2 / min(
        rate, sfreq
    ):
        raise ValueError(
            "The output has times that the recording lacks. The process may resample "
            "or crop it, but must keep its first_samp true."
        )
    usual = make_signals(raw, survey, events, model, highest=rate / 2, rng=rng)
    courses = usual.list_courses(raw)
    reader = make_reader(
        output.info, _move_fields(output.info, raw.info, model, usual.sources), names
    )
    plain, stretches = reader.read(output), list_stretches(output)
    if not stretches:
        raise ValueError("All of the output is annotated as bad. Keep some of it.")
    del output
    tried = []
    for strength in _STRENGTHS:
        signals = usual.scale(strength)
        output = _run(process, signals.add(_load_copy(raw), courses))
        if output.n_times != plain.shape[1] or set(reader.ch_names) - {
            *output.ch_names
        }:
            continue
        change = reader.read(output) - plain
        del output
        transfer = estimate_transfer(
            change=change,
            courses=_resample(courses, rate / sfreq, start, plain.shape[1]),
            stretches=stretches,
            sfreq=rate,
            signals=signals,
            sensitivity=reader.sensitivity,
        )
        tried.append(transfer)
        if measure_doubt(transfer) <= GOOD_ENOUGH:
            break
    if not tried:
        raise ValueError(
            "The process gives other channels or another length on each call. Fix its "
            "random seed, and its bad channels."
        )
    return min(tried, key=measure_doubt)


def _load_copy(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    return raw.copy().load_data(verbose=False)


def _run(process: Process, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    if not isinstance(output := process(raw), mne.io.BaseRaw):
        raise TypeError(
            f"process must return a Raw, got {type(output).__name__}. If it works in "
            "place, return the recording that it was given."
        )
    return output


def _move_fields(
    output: mne.Info, info: mne.Info, model: BrainModel, sources: ProbeSources
) -> np.ndarray:
    """Give the probes' fields as an output has them: SSS can move the head."""
    before, after = info["dev_head_t"], output["dev_head_t"]
    if not (before and after) or np.allclose(
        before["trans"], after["trans"], atol=1e-6
    ):
        return sources.fields
    moved, anatomy = model.info.copy(), model.anatomy
    moved["dev_head_t"] = after
    conductor = BemGain(anatomy.bem, anatomy.trans, sources.positions)
    return np.vecdot(conductor.compute(read_geometry(moved)), sources.moments)


def _resample(courses: np.ndarray, ratio: float, start: int, count: int) -> np.ndarray:
    """Give ``count`` samples at another rate, from the sample ``start`` on."""
    if ratio != 1:
        # Only a whole number of samples at both rates keeps the times exact.
        exact = Fraction(ratio).limit_denominator(courses.shape[1])
        periods = courses.shape[1] // exact.denominator + 1
        spectra = ratio * fft.rfft(courses, periods * exact.denominator)
        courses = fft.irfft(spectra, periods * exact.numerator)
    part = courses[:, start : start + count]
    return np.pad(part, ((0, 0), (0, count - part.shape[1])))
