"""Choosing the filter for a recording."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from numpy.typing import ArrayLike

from ...checks import (
    check_band,
    check_choice,
    check_count,
    check_field,
    check_fraction,
    check_interference,
    check_positions,
)
from ...head.anatomy import Anatomy
from ...sensors.events import Events, read_events
from ...sensors.info import copy_info
from ...sensors.noise import NOISE_STD
from ...sensors.recordings import Band, Measured
from ..brain import model_brain
from ..estimation.residuals import measure_runs
from ..estimation.scene import Levels
from ..quality.survey import survey_recording
from ..stages.amm import HIGHEST_ORDER
from ..transfer.probing import probe_process
from .building import run_temporal_sss
from .candidate import PROJECTED
from .choice import GOALS
from .inputs import read_inputs
from .recordings import (
    choose_band,
    clear_bursts,
    describe_drift,
    prepare_bursts,
    tune_spectra,
)
from .result import FilterTuning
from .search import EXT_ORDERS, INT_ORDERS, LEVELS, Request, Tuner
from .temporal import (
    DURATIONS,
    USUAL_BAND,
    Excerpts,
    describe_shortage,
    explain_choice,
    list_plain_settings,
    list_regular_courses,
    measure_response_error,
    score_temporal,
    survey_windows,
)

# With less time than this (s), a recording counts as its plain covariance.
_SHORTEST = 4.0


@verbose
def tune_maxwell_filter(
    info: mne.Info | mne.io.BaseRaw,
    forward: mne.Forward | None = None,
    noise_cov: Measured | None = None,
    data_cov: Measured | None = None,
    *,
    goal: str | None = None,
    n_averages: int = 1,
    band: tuple[float, float] | None = None,
    temporal: bool = False,
    anatomy: Anatomy | None = None,
    int_orders: Iterable[int] = INT_ORDERS,
    ext_orders: Iterable[int] = EXT_ORDERS,
    origins: ArrayLike | None = None,
    brain_signal: float = LEVELS.brain,
    sensor_noise: float = NOISE_STD,
    interference: float = LEVELS.interference,
    gain_error: float = LEVELS.gain_error,
    noise_std: float | None = None,
    events: ArrayLike | None = None,
    verbose: bool | str | int | None = None,
) -> FilterTuning:
    r"""Find the spatial filter that recovers a recording's brain signal best.

    It compares signal-space separation (SSS), extended SSS, harmonic field correction
    (HFC) and no filtering. With a goal it also tries the adaptive multipole model
    (AMM), projectors from measured interference (SSP), and the Wiener filter. Each is a
    linear map :math:`P`. With the covariances :math:`B` of the brain signal and
    :math:`N` of all noise, its output SNR in an average of :math:`k` trials is

    .. math:: \frac{\mathrm{tr}\,B}{\mathrm{tr}\,(P-I)B(P-I)^T + \mathrm{tr}\,PNP^T/k}.

    A pattern of the recording counts as interference only on evidence that it is not
    the brain's. A filter that is fitted to the recording must beat the best other one
    by 1 dB, on half of the data when it is fitted to the other half. It could cancel a
    response that goes with an artefact, so give the ``Raw`` with its events, and not a
    covariance, in which the two can no longer be parted.

    Parameters
    ----------
    info : mne.Info | mne.io.Raw
        The recording. Only its channels, projectors and head position are read: pass
        a ``Raw`` as ``data_cov`` too, to have its samples used.
    forward : mne.Forward | None
        The lead field. None computes it on ``anatomy``.
    noise_cov : mne.Covariance | mne.io.Raw | None
        The empty room, which extended SSS needs. None takes the noise from
        ``data_cov`` or, lacking that too, from the levels below.
    data_cov : mne.Covariance | mne.io.Raw | None
        The data with the subject. None takes equal, independent sources of the size
        ``brain_signal``.
    goal : "source" | "sensor" | None
        What you will do with the data. ``"source"`` takes the filter that gives sources
        the highest SNR, among those that leave MNE's dipole fits, minimum norm and
        beamformers unbiased. ``"sensor"`` takes the highest output SNR of all filters.
        None takes the highest output SNR of SSS, extended SSS, HFC and no filter, but
        never a setting that displaces sources by more than 0.35 mm. With a goal, every
        source must keep 0.93 of the amplitude that HFC of order 2 would leave it, apart
        from what it shares with an artefact that was located.
    n_averages : int
        The trials that will be averaged. Averaging lowers the noise but not the lost
        signal, so it calls for a milder filter.
    band : tuple of float | None
        The frequencies to tune for, in Hz, if recordings are given. None takes the band
        that they have in common; from 2 Hz up if ``data_cov`` is one.
    temporal : bool
        Whether to choose the settings of MNE's temporal SSS instead: its orders,
        ``st_duration`` and ``st_correlation``. It needs the recording itself, as
        ``info`` or ``data_cov``, and scores ``band`` or else 2 to 45 Hz. What a setting
        takes of a response to the events counts against it, and the result's
        ``transfer`` gives what the best one keeps.
    anatomy : Anatomy | None
        The head, if there is no ``forward``. None is the fsaverage template, which is
        shrunk or seated anew if it does not fit the recording.
    int_orders, ext_orders : iterable of int
        The orders to try, up to 20, as far as the channels allow. HFC takes the
        external ones, and AMM both.
    origins : array-like, shape (n_origins, 3) | None
        The origins to try, in the head frame (the device frame if there is no
        ``dev_head_t``), in m. None searches for the best.
    brain_signal, noise_std, interference : float
        The RMS fields that stand in for what was not measured, in T. The interference
        comes from 1 to 3 m away. The noise is 100 fT if None, and a planar gradiometer
        has 1 fT/cm for each fT.
    gain_error : float
        The assumed spread of the channels' gains, as a fraction. A measured room holds
        the true errors already.
    events : array-like, shape (n_events, 3) | None
        The events of ``data_cov``, if that is a ``Raw``. None takes its own annotations
        and triggers. No filter is fitted to what is locked to them.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows the verdict.

    Returns
    -------
    result : FilterTuning
        The scores, the best filter, and the arguments for
        :func:`mne.preprocessing.maxwell_filter`.

    Other Parameters
    ----------------
    sensor_noise : float
        The older spelling of ``noise_std``.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.
    """
    if temporal and data_cov is None:
        data_cov = info
    if temporal and not isinstance(data_cov, mne.io.BaseRaw):
        raise TypeError(
            "temporal=True needs the samples. Pass a Raw as info or data_cov."
        )
    info = info.info if isinstance(info, mne.io.BaseRaw) else info
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an Info or a Raw, got {type(info).__name__}.")
    if noise_std is not None:
        if sensor_noise != NOISE_STD:
            raise ValueError("noise_std and sensor_noise are the same. Give only one.")
        sensor_noise = check_field(noise_std, "noise_std")
    request = Request(
        None if goal is None else check_choice(goal, "goal", GOALS),
        n_averages,
        Levels(
            check_field(brain_signal, "brain_signal"),
            check_field(sensor_noise, "sensor_noise"),
            check_interference(interference),
            check_fraction(gain_error, "gain_error", or_zero=True),
        ),
        _check_orders(int_orders, "int_orders", 1),
        _check_orders(ext_orders, "ext_orders", 0),
        None if origins is None else check_positions(np.atleast_2d(origins), "origins"),
    )
    info = copy_info(info)
    if not isinstance(data_cov, mne.io.BaseRaw):
        if events is not None:
            raise ValueError("events need the samples. Pass the Raw as data_cov.")
        inputs = read_inputs(info, noise_cov, data_cov, band)
        model = model_brain(inputs.channels.info, forward, anatomy)
        tuner = Tuner(inputs, model, request)
        return _announce(tuner.choose(tuner.estimate())[0])
    tune = _tune_temporal if temporal else _tune_recording
    given = (info, forward, noise_cov, data_cov, read_events(data_cov, events))
    return _announce(tune(*given, check_band(band), anatomy, request))


def _tune_recording(
    info: mne.Info,
    forward: mne.Forward | None,
    room: Measured | None,
    raw: mne.io.BaseRaw,
    events: Events,
    asked: Band | None,
    anatomy: Anatomy | None,
    request: Request,
) -> FilterTuning:
    """Tune on those parts of a recording that a filter may be fitted to."""
    # A taper would waste too much of a recording that holds no response anyway.
    is_short = not events and raw.n_times < _SHORTEST * raw.info["sfreq"]
    band = choose_band(info, [raw, room], asked)
    is_whole = is_short or isinstance(room, mne.Covariance)
    inputs = read_inputs(info, room, raw, asked if is_whole else band)
    model = model_brain(inputs.channels.info, forward, anatomy)
    tuner = Tuner(inputs, model, request)
    if is_short:
        return tuner.choose(tuner.estimate())[0]
    survey = replace(survey_recording(raw, inputs.channels.info), events=events)
    fitting = measure_runs([survey], band).weigh(band, with_lower=asked is None)
    result, context = tuner.choose(tuner.estimate(fitting))
    notes = [] if asked else describe_drift(survey, context, band)
    assumptions = result.assumptions | {"Band": f"{band[0]:g} to {band[1]:g} Hz."}
    return replace(result, assumptions=assumptions, notes=(*result.notes, *notes))


def _tune_temporal(
    info: mne.Info,
    forward: mne.Forward | None,
    room: Measured | None,
    raw: mne.io.BaseRaw,
    events: Events,
    band: Band | None,
    anatomy: Anatomy | None,
    request: Request,
) -> FilterTuning:
    """Estimate the brain's signal with our steps, and score temporal SSS by that."""
    is_whole = band is None and isinstance(room, mne.Covariance)
    band = choose_band(info, [raw, room], band or USUAL_BAND)
    inputs = read_inputs(info, room, raw, None if is_whole else band)
    channels = inputs.channels
    if problem := describe_shortage(len(channels.geometry)) or (
        channels.is_projected and f"{PROJECTED}. Use it as it was before."
    ):
        raise ValueError(problem)
    model = model_brain(channels.info, forward, anatomy)
    survey = replace(survey_windows(raw, channels), events=events)
    bursts = prepare_bursts([survey], model)
    cleared = survey if isinstance(bursts, str) else clear_bursts(survey, bursts)
    tuner = Tuner(inputs, model, replace(request, goal="sensor", int_orders=()))
    spectra = measure_runs([cleared], band)
    own, context, _, step, _ = tune_spectra(
        tuner, spectra, band, with_lower=False, with_step=True
    )
    matrix = own.filter.matrix @ step.matrix if step else own.filter.matrix
    expected, unexplained = (
        matrix @ cleared.excerpts.get_data(),
        10 ** (-own.best.snr / 10),
    )
    rng = np.random.default_rng(0)
    regular = list_regular_courses(survey, model, rng)
    plain = list_plain_settings(
        context, request.int_orders, request.ext_orders, request.origins
    )
    scored, others = score_temporal(
        Excerpts(survey.excerpts, expected, unexplained, regular),
        channels,
        context.scene.weights,
        plain,
        [c for c in own.candidates if c.method in ("hfc", "none") or c.is_default],
        band,
    )
    if not scored:
        raise ValueError(
            "MNE would run no temporal SSS here: the orders are too high for the "
            f"channels, or no stretch of the recording lasts {min(DURATIONS):g} s. "
            "Use lower orders."
        )
    # For sources, a setting that displaces them comes after all that do not.
    n_trials = max([request.n_averages, *map(len, events.values())])
    scored.sort(
        key=lambda c: (
            request.goal == "source" and c.displaces_sources,
            measure_response_error(c, n_trials),
        )
    )
    transfer = probe_process(
        survey.excerpts,
        survey.origins,
        lambda each: run_temporal_sss(each, scored[0], channels),
        survey,
        model,
        rng,
    )
    others.sort(key=lambda c: -np.nan_to_num(c.snr, nan=-np.inf))
    context = context._replace(fallback=explain_choice(scored))
    return FilterTuning(
        (*scored, *others),
        {**own.assumptions, "Interference": "As it is in the samples."},
        own.notes,
        request.goal,
        request.n_averages,
        context,
        transfer,
    )


def _announce(result: FilterTuning) -> FilterTuning:
    for note in result.notes:
        warn(note)
    logger.info(result.verdict)
    return result


def _check_orders(orders: Iterable[int], name: str, lowest: int) -> list[int]:
    values = list(islice(orders, 1000)) if isinstance(orders, Iterable) else [orders]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one order.")
    return sorted(
        {
            check_count(order, f"Each of {name}", lowest, HIGHEST_ORDER)
            for order in values
        }
    )
