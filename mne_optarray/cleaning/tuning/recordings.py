"""Tuning on the samples of a participant, and not only on their covariance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from ...sensors.noise import is_projected
from ...sensors.recordings import Band, find_common_band
from ..estimation.admission import MARGIN
from ..estimation.brain import BrainModel
from ..estimation.cross_spectra import DRIFT, CrossSpectra
from ..estimation.residuals import Residuals, take_residuals
from ..estimation.surroundings import reduce_head
from ..estimation.survey import Survey
from ..stages.steps import Steps
from .inputs import Inputs
from .result import FilterTuning
from .search import Request, tune_inputs
from .temporal_step import TemporalStep, try_temporal_step
from .wording import Grounds


class Cleared(NamedTuple):
    """Some runs' excerpts with no bursts, and the way to remove those from a run."""

    residuals: Residuals
    steps: Steps | None


class Tuned(NamedTuple):
    """A spatial filter, and any temporal step before it."""

    tuning: FilterTuning
    grounds: Grounds
    step: TemporalStep | None
    first_grounds: Grounds  # those of the recording before that step


def choose_band(info: mne.Info, sources: Sequence[object], asked: Band | None) -> Band:
    """Take the band that was asked for, or else all but the sensors' own drift."""
    recorded = [each.info for each in sources if isinstance(each, mne.io.BaseRaw)]
    highest = min(each["lowpass"] for each in recorded)
    usual = (DRIFT if highest >= 2 * DRIFT else 0.0, highest)
    band = find_common_band(info if "sfreq" in info else None, recorded, asked or usual)
    assert band is not None
    return band


def tune_spectra(
    inputs: Inputs,
    model: BrainModel,
    request: Request,
    spectra: CrossSpectra,
    band: Band,
    *,
    with_lower: bool,
    may_step: bool,
) -> Tuned:
    """Tune a spatial filter, and again after the temporal step if that is admitted."""
    fitting = spectra.weigh(band, with_lower=with_lower)
    plain, grounds = tune_inputs(inputs.with_data(fitting), model, request)
    if not (step := may_step and try_temporal_step(spectra, band, plain, grounds)):
        return Tuned(plain, grounds, None, grounds)
    fitting = spectra.transform(step.matrix).weigh(band, with_lower=with_lower)
    after = tune_inputs(inputs.with_data(fitting), model, request, step)
    # The step's rival was as mild as it is. One that projects metal out may do better.
    score = "source_snr" if request.goal == "source" else "snr"
    if getattr(plain.best, score) > getattr(after[0].best, score) + MARGIN:
        return Tuned(plain, grounds, None, grounds)
    return Tuned(*after, step, grounds)


def clear_bursts(runs: Sequence[Survey], model: BrainModel, may_clear: bool) -> Cleared:
    """Remove the bursts from the excerpts, and part these by their events."""
    names = model.geometry.ch_names
    own_std = np.median([run.measure_own_noise() for run in runs], axis=0)
    # Projectors give the brain's fields an external look, which would count against it.
    if not may_clear or not own_std.all() or is_projected(runs[0].info["projs"], names):
        return Cleared(take_residuals(runs), None)
    steps = Steps(True, False, names, reduce_head(model), model.dev_head_t, own_std)
    runs = [replace(run, excerpts=run.excerpts.copy()) for run in runs]
    for run in runs:
        steps.apply(run.excerpts, run.list_own_events())
    return Cleared(take_residuals(runs), steps)
