"""Measuring what any filter keeps of the brain, on the user's own recording."""

from collections.abc import Callable
from fractions import Fraction

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from numpy.typing import ArrayLike
from scipy import fft

from ...checks import check_memory, check_type
from ...head.anatomy import Anatomy
from ...head.bem_gain import BemGain
from ...sensors.events import Events, read_events
from ...sensors.geometry import read_geometry
from ...sensors.noise import keep_usable_channels
from ...sensors.stretches import find_independent_share, list_stretches
from ..brain import BrainModel, model_brain
from ..quality.survey import Survey, survey_recording
from .gains import SignalTransfer, estimate_transfer, make_reader, measure_doubt
from .probe_signals import MOST_PROBES, ProbeSources, make_signals

Process = Callable[[mne.io.BaseRaw], mne.io.BaseRaw]

# The length of a probe's field, over a channel's noise. Faint probes change no
# decision, and louder ones stand above rounding, and above a fit that is chaotic, as
# ICA's can be.
_STRENGTHS = (0.003, 0.3, 10.0)
# The next strength is tried if the standard error is larger than this.
GOOD_ENOUGH = 0.05


@verbose
def compute_signal_transfer(
    raw: mne.io.BaseRaw,
    process: Process,
    *,
    events: ArrayLike | None = None,
    anatomy: Anatomy | None = None,
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
) -> SignalTransfer:
    r"""Measure how much of the brain's signal a filter keeps, by place and frequency.

    Up to 12 weak probe sources are added to your recording. The process runs with them
    and without them, so anything that it fits to the data is fitted to the probes too.
    With the difference :math:`d` of the two outputs, a probe's field :math:`g` and time
    course :math:`s`, and the output's projectors :math:`P`, the gain in a band is

    .. math:: \frac{\langle (Pg)^T d, s\rangle}{\|Pg\|^2 \langle s, s\rangle}.

    So what a projector takes is no loss here, since an inverse allows for it. A delay
    is one. The probes are weak, and cannot show a filter that removes a source only
    because it is loud. Nor do they follow an artefact that has no events and no line in
    the spectrum.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is not changed. It takes 30 s to resolve the lowest band.
    process : callable
        A function from ``Raw`` to ``Raw``, which may change the copy that it is given.
        It may resample, crop and drop channels. It is called two to four times, and
        must give the same result for the same input, so fix any random seed.
    events : array-like, shape (n_events, 3) | None
        The events of the experiment. None takes the recording's own annotations and
        triggers.
    anatomy : Anatomy | None
        The participant's head. None is the fsaverage template.
    rng : int | numpy.random.Generator | None
        The seed of the probes' time courses.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows a summary.

    Returns
    -------
    transfer : SignalTransfer
        The share of the amplitude that is kept, with its standard error.

    References
    ----------
    Bendat and Piersol (2010). Random Data: Analysis and Measurement Procedures, 4th
    edition, chapter 6. Wiley.
    """
    check_type(raw, mne.io.BaseRaw, "raw")
    if not callable(process):
        raise TypeError(
            f"process must be a function from Raw to Raw, got {type(process).__name__}."
        )
    if not list_stretches(raw):
        raise ValueError("All of raw is annotated as bad. Use another recording.")
    n_bytes = 3 * 8.0 * int(raw.n_times) * raw.info["nchan"]
    check_memory(n_bytes, "Measuring the transfer", "Crop the recording.")
    with mne.use_log_level("warning"):
        survey = survey_recording(raw, info := keep_usable_channels(raw.info))
        survey.check_recorded("raw")
        # A dead channel records no probe, and that is not the filter's doing.
        info = keep_usable_channels(info, list(survey.lasting))
        transfer = probe_process(
            raw=raw,
            process=process,
            survey=survey.pick(info["ch_names"]),
            events=read_events(raw, events),
            model=model_brain(info, anatomy),
            rng=np.random.default_rng(rng),
        )
    if (doubt := measure_doubt(transfer)) > 3 * GOOD_ENOUGH:
        warn(
            f"The gains are uncertain by up to {doubt:.2g}. If the process has a "
            "random seed, fix it. Otherwise use a longer recording."
        )
    logger.info(str(transfer))
    return transfer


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
