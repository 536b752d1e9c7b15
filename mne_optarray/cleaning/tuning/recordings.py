"""Tuning on the samples of a participant, and not only on their covariance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from ...sensors.noise import is_projected
from ...sensors.recordings import Band, find_common_band
from ...sensors.stretches import list_stretches
from ..brain import BrainModel
from ..chain import Chain
from ..estimation.admission import MARGIN
from ..estimation.cross_spectra import DRIFT, CrossSpectra
from ..estimation.scene import in_femtotesla
from ..estimation.signal_loss import weigh_map
from ..estimation.source_models import reduce_head
from ..quality.survey import Survey
from ..stages.bursts import BurstRemoval, is_fast_enough
from ..stages.temporal import TemporalStep
from .named import Method
from .result import FilterTuning
from .search import Estimate, Tuner
from .temporal_step import fit_temporal_step, try_temporal_step
from .wording import TuningContext

# Slow signal is worth a warning if the whole has this many times the band's power.
_MOSTLY_SLOW = 3.0


class Tuned(NamedTuple):
    """A spatial filter, and any temporal step before it."""

    tuning: FilterTuning
    context: TuningContext
    first: Estimate  # of the recording before that step
    step: TemporalStep | None = None
    step_gain: float = np.nan  # in dB, on held-out data, if the step was chosen


def choose_band(info: mne.Info, sources: Sequence[object], asked: Band | None) -> Band:
    """Take the band that was asked for, or else all but the sensors' own drift."""
    recorded = [each.info for each in sources if isinstance(each, mne.io.BaseRaw)]
    highest = min(each["lowpass"] for each in recorded)
    usual = (DRIFT if highest >= 2 * DRIFT else 0.0, highest)
    band = find_common_band(info if "sfreq" in info else None, recorded, asked or usual)
    assert band is not None
    return band


def tune_spectra(
    tuner: Tuner,
    spectra: CrossSpectra,
    band: Band,
    *,
    with_lower: bool,
    with_step: bool,
    method: Method | None = None,
    may_fit: bool = True,
) -> Tuned:
    """Tune a spatial filter, and again after the temporal step if that is admitted.

    With a named ``method`` nothing is chosen, and ``with_step`` takes the step.
    """
    first = tuner.estimate(spectra.weigh(band, with_lower=with_lower))

    def tune_after(step: TemporalStep, gain: float = np.nan) -> Tuned:
        fitting = spectra.transform(step.matrix).weigh(band, with_lower=with_lower)
        chosen = tuner.choose(tuner.estimate(fitting, step), method, may_fit)
        return Tuned(*chosen, first, step, gain)

    if method and with_step:
        return tune_after(fit_temporal_step(tuner, first.scorer, spectra, band))
    plain = Tuned(*tuner.choose(first, method, may_fit), first)
    if not with_step:
        return plain
    step, gain = try_temporal_step(tuner, first.scorer, spectra, band, plain.tuning)
    if step is None:
        return plain
    # The step's rival was as mild as it is. One that projects metal out may do better.
    after = tune_after(step, gain)
    return (
        plain if read_score(plain.tuning) > read_score(after.tuning) + MARGIN else after
    )


def describe_drift(survey: Survey, context: TuningContext, band: Band) -> list[str]:
    """Warn if what HFC leaves below the band that was scored outweighs that band."""
    scene, hfc = context.scene, context.channels.usual_hfc
    weighted, raw = scene.weights[:, None] * hfc, survey.excerpts
    parts = [
        np.var(weighted @ raw.get_data(None, *ends), axis=1)
        for ends in list_stretches(raw)
    ]
    whole = np.average(
        np.sum(parts, axis=1), weights=np.diff(list_stretches(raw)).ravel()
    )
    seen = weigh_map(hfc, scene.weights)
    scored = np.vdot(seen @ (scene.noise + scene.brain), seen)
    if whole < _MOSTLY_SLOW * scored:
        return []
    return [
        f"The scores hold from {band[0]:g} Hz up. Below that, HFC leaves "
        f"{in_femtotesla(np.sqrt((whole - scored) / len(hfc)))} of drift, so with no "
        f"high-pass the SNR is about {10 * np.log10(whole / scored):.0f} dB lower, or "
        "more."
    ]


def read_score(tuning: FilterTuning) -> float:
    """Give the SNR that the best filter has for its goal, in dB."""
    return tuning.best.source_snr if tuning.goal == "source" else tuning.best.snr


def prepare_bursts(runs: Sequence[Survey], model: BrainModel) -> BurstRemoval | str:
    """Give the stage that removes bursts from some runs, or the reason for none."""
    info, own_std = (
        runs[0].info,
        np.median([r.measure_own_noise() for r in runs], axis=0),
    )
    if is_projected(info["projs"], model.geometry.ch_names):
        return "projectors have been applied, which give the brain an external look"
    if not own_std.all():
        return "the recording is too short to measure each channel's own noise"
    if not is_fast_enough(info):
        return "the recording has been filtered to too low a band"
    skull, is_placed, cortex = reduce_head(model)
    return BurstRemoval(skull, cortex, model.dev_head_t, own_std, is_placed)


def clear_bursts(survey: Survey, stage: BurstRemoval, copy: bool = True) -> Survey:
    """Give the survey with no bursts in its excerpts. It is the same if it has none."""
    raw = survey.excerpts
    chain = stage.apply(Chain.start(raw, raw.ch_names, survey.list_own_events()))
    if not chain.bursts:
        return survey
    raw = raw.copy() if copy else raw
    for start, pattern, course in chain.subtractions:
        stop = start + len(course)
        raw[:, start:stop] = raw.get_data(None, start, stop) - np.outer(pattern, course)
    return replace(survey, excerpts=raw)
