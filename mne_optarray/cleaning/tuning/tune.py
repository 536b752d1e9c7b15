"""Choosing the filter for a recording."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from numpy.typing import ArrayLike

from ...checks import (
    check_choice,
    check_count,
    check_field,
    check_fraction,
    check_interference,
    check_positions,
)
from ...head.anatomy import Anatomy
from ...physics.harmonics import count_moments
from ...sensors.events import read_events
from ...sensors.info import copy_info
from ...sensors.noise import NOISE_STD
from ...sensors.recordings import Measured
from ..brain import BrainModel, model_brain, model_forward
from ..recipe import HIGHEST_ORDER
from ..transfer.measuring import compute_signal_transfer
from .candidate import GOALS, PROJECTED, FilterCandidate, Ranking, find_usual
from .inputs import Inputs, read_inputs
from .projectors import score_amm, score_hfc, score_patterns
from .result import Context, FilterTuning
from .scene import Levels, estimate_scene
from .scoring import Scorer
from .sss import Separator
from .sss_search import search_sss
from .temporal import SPARE, score_temporal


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
    int_orders: Iterable[int] = range(1, 14),
    ext_orders: Iterable[int] = range(7),
    origins: ArrayLike | None = None,
    brain_signal: float = 300e-15,
    interference: float = 3e-12,
    gain_error: float = 0.01,
    noise_std: float = NOISE_STD,
    events: ArrayLike | None = None,
    verbose: bool | str | int | None = None,
) -> FilterTuning:
    r"""Find the spatial filter that recovers a recording's brain signal best.

    It compares signal-space separation (SSS), extended SSS, harmonic field correction
    (HFC), the adaptive multipole model (AMM), projectors from the empty room, and no
    filtering. Each is a linear map :math:`P`. Let :math:`N` be the covariance of all
    that is not brain. A source with the field :math:`g` is read by the filter
    :math:`f = P g`, and in an average of :math:`k` trials has the SNR

    .. math:: k \frac{(f^T P g)^2}{f^T P N P^T f}.

    The filters are ranked by its mean in dB over the brain. One that takes most of the
    brain's field must gain 3 dB more, and one that would move fitted dipoles by over
    0.35 mm comes after all that do not.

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
        What you will analyse. None is ``"source"``. ``"sensor"`` ranks the same filters
        by the power of the brain's signal over that of all errors in the channels.
    n_averages : int
        The trials that will be averaged. Averaging lowers the noise but not the lost
        signal, so it calls for a milder filter.
    band : tuple of float | None
        The frequencies to tune for, in Hz, if recordings are given. None takes the band
        that they have in common; from 2 Hz up if ``data_cov`` is one.
    temporal : bool
        Whether MNE's temporal SSS is compared too, at several ``st_duration`` and
        ``st_correlation``. It needs the recording itself, as ``info`` or ``data_cov``.
        It can cancel a response that goes with an artefact, so if it is the best, the
        result's ``transfer`` gives what it keeps.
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
        comes from 1 to 3 m away. A planar gradiometer has 1 fT/cm for each fT.
    gain_error : float
        The assumed spread of the channels' gains, as a fraction. A measured room holds
        the true errors already.
    events : array-like, shape (n_events, 3) | None
        The events of ``data_cov``, if that is a ``Raw``. None takes its own annotations
        and triggers. Only ``transfer`` uses them.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows the verdict.

    Returns
    -------
    result : FilterTuning
        The scores, the best filter, and the arguments for
        :func:`mne.preprocessing.maxwell_filter`.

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
    goal = check_choice(goal or "source", "goal", GOALS)
    check_count(n_averages, "n_averages", 1, 10**9)
    levels = Levels(
        brain=check_field(brain_signal, "brain_signal"),
        noise_std=check_field(noise_std, "noise_std"),
        interference=check_interference(interference),
        gain_error=check_fraction(gain_error, "gain_error", or_zero=True),
    )
    orders = (
        _check_orders(int_orders, "int_orders", 1),
        _check_orders(ext_orders, "ext_orders", 0),
    )
    places = (
        None if origins is None else check_positions(np.atleast_2d(origins), "origins")
    )
    if isinstance(data_cov, mne.io.BaseRaw):
        read_events(data_cov, [] if events is None else events)  # which checks them
    elif events is not None:
        raise ValueError("events need the samples. Pass the Raw as data_cov.")
    if forward is not None and anatomy is not None:
        raise ValueError("Give forward or anatomy, not both: a forward has its head.")
    inputs = read_inputs(copy_info(info), noise_cov, data_cov, band)
    good = inputs.channels.info
    model = (
        model_brain(good, anatomy) if forward is None else model_forward(good, forward)
    )
    scene = estimate_scene(model, levels, inputs.room, inputs.data)
    scorer = Scorer(scene, model, n_averages)
    candidates, ranking = _compare(
        inputs=inputs,
        model=model,
        scorer=scorer,
        goal=goal,
        orders=orders,
        origins=places,
        temporal=temporal,
    )
    assumptions = scene.assumptions
    if inputs.band:
        assumptions["Band"] = f"{inputs.band[0]:g} to {inputs.band[1]:g} Hz."
    result = FilterTuning(
        candidates=tuple(sorted(candidates, key=ranking)),
        assumptions=assumptions,
        notes=(*inputs.cautions, *scene.cautions),
        goal=goal,
        n_averages=n_averages,
        _context=Context(ranking, model, forward),
    )
    if result.best.st_duration and inputs.raw:
        minute = inputs.raw.copy().crop(0, min(60, inputs.raw.times[-1]))
        minute.info["bads"] = result.bads
        if events is not None:
            events = np.asarray(events)
            events = events[events[:, 0] <= minute.last_samp]
        transfer = compute_signal_transfer(
            minute, result.apply, events=events, anatomy=anatomy, rng=0, verbose="error"
        )
        result = replace(result, transfer=transfer)
    for note in result.notes:
        warn(note)
    logger.info(result.verdict)
    return result


def _compare(
    inputs: Inputs,
    model: BrainModel,
    scorer: Scorer,
    goal: str,
    orders: tuple[Sequence[int], Sequence[int]],
    origins: np.ndarray | None,
    temporal: bool,
) -> tuple[list[FilterCandidate], Ranking]:
    """Score every family of filters, the simplest first."""
    channels = inputs.channels
    plain = score_hfc(channels, scorer, sorted({2, *orders[1]}))
    ranking = Ranking(goal, channels, find_usual(plain))
    plain = [c for c in plain if (c.ext_order or 0) in (0, *orders[1])]
    amm = score_amm(channels, scorer, *orders)
    bases = [c for c in plain if (c.ext_order or 0) <= 3] + sorted(amm, key=ranking)[:2]
    patterns = score_patterns(channels, scorer, bases)
    separator = Separator(channels, scorer)
    sss = search_sss(channels, separator, model, orders, origins, rank=ranking)
    if temporal:
        sss += _try_temporal(inputs, sss, separator, scorer)
    return [*plain, *amm, *patterns, *sss], ranking


def _try_temporal(
    inputs: Inputs, sss: list[FilterCandidate], separator: Separator, scorer: Scorer
) -> list[FilterCandidate]:
    """Score temporal SSS at the first origin, at the orders that leave a residual."""
    raw, count = inputs.raw, len(inputs.channels.geometry)
    if inputs.channels.is_projected:
        raise ValueError(f"{PROJECTED}. Use it as it was before.")
    origin = sss[min(1, len(sss) - 1)].origin
    plain = [
        c
        for c in sss
        if c.method == "sss" and not c.problem and c.origin == origin
        if 1 <= (c.ext_order or 0) <= 3 and (c.int_order or 0) >= 4
        if count_moments(c.int_order or 0) + count_moments(c.ext_order or 0) + SPARE
        <= count
    ]
    assert raw is not None
    band = inputs.band or (raw.info["highpass"], raw.info["lowpass"])
    if not (scored := score_temporal(raw, band, plain, separator, scorer)):
        raise ValueError(
            "MNE would run no temporal SSS here: it needs about 40 good channels, "
            "orders that leave some to spare, and 4 s of samples. Tune without "
            "the temporal step."
        )
    return scored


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
