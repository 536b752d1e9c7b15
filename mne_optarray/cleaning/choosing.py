"""Choosing the steps in time and the spatial filter, on the excerpts of some runs."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np

from ..filters.bands import Bands
from ..filters.steps import Steps
from ..physics.subspaces import project_out
from ..scene.brain import BrainModel, model_brain
from ..scene.surroundings import reduce_head
from ..scene.survey import Survey
from ..sensors.basis import external_subspace
from ..sensors.noise import is_projected, keep_good_channels
from ..threads import map_threads, run_together
from ..tuning.cross_validation import MARGIN
from ..tuning.result import FilterTuning
from ..tuning.tune import tune_inputs
from ..tuning.wording import Grounds
from .measuring import DRIFT, measure_surveys
from .settings import Settings

# The steps are judged where most analyses look, up to this frequency, in Hz.
_HIGHEST = 45.0
# A spatial filter that puts this share of the sources at risk is not the milder choice.
_HARSH = 0.1
_EDGES = (4.0, 8.0, 14.0, 25.0, 45.0, 90.0)
# A band is joined to the next unless it has so many samples for each channel.
_SAMPLES_PER_CHANNEL = 4


class Choice(NamedTuple):
    """What to do to prepared samples, and what that rests on."""

    steps: Steps
    surveys: dict[str, Survey]  # as they are after the steps
    tuning: FilterTuning
    grounds: Grounds
    gain: float  # of the temporal step, in dB; NaN if it is not taken
    by_band: tuple[tuple[FilterTuning, Grounds], ...] = ()
    edges: tuple[float, ...] = ()

    @property
    def bands(self) -> Bands | None:
        """The filter of each band, if there are any."""
        matrices = [tuning.filter.matrix for tuning, _ in self.by_band]
        return Bands(np.array(self.edges), np.array(matrices)) if matrices else None


def choose_filters(
    info: mne.Info, surveys: dict[str, Survey], settings: Settings
) -> Choice:
    """Choose for the prepared surveys of some runs, and of any ``empty_room``."""
    model = model_brain(keep_good_channels(info), None, settings.anatomy)
    names, runs = (
        model.geometry.ch_names,
        [s for n, s in surveys.items() if n != "empty_room"],
    )
    own_std = np.median([survey.measure_own_noise() for survey in runs], axis=0)
    idle = Steps(False, False, names, reduce_head(model), model.dev_head_t, own_std)
    # Projectors give the brain's fields an external look, which would count against it.
    may_step = own_std.all() and not is_projected(info["projs"], names)
    steps = idle._replace(has_bursts=bool(settings.bursts and may_step))
    surveys = _take_steps(surveys, steps)
    tries_temporal = bool(settings.temporal and may_step and model.geometry.has_axes)
    choice, stepped = run_together(
        lambda: _tune(info, surveys, steps, model, settings),
        lambda: _take_steps(surveys, idle._replace(has_temporal=tries_temporal)),
    )
    if tries_temporal:
        smooth = external_subspace(model.geometry, np.ones(len(names)), 2)
        # It must beat the spatial filter alone, or else HFC where that filter is harsh.
        matrix = _find_matrix(choice, names)
        if choice.tuning.best.at_risk >= _HARSH:
            matrix = project_out(smooth, np.eye(len(names)))
        powers = map_threads(partial(_measure_power, matrix=matrix), [surveys, stepped])
        if (gain := powers[0] - powers[1]) > MARGIN:
            steps = steps._replace(has_temporal=True)
            choice = _tune(info, stepped, steps, model, settings)._replace(gain=gain)
    return _tune_bands(info, choice, model, settings) if settings.by_band else choice


def _take_steps(surveys: dict[str, Survey], steps: Steps) -> dict[str, Survey]:
    stepped = dict(surveys)
    for name, survey in surveys.items():
        if name != "empty_room" and (steps.has_bursts or steps.has_temporal):
            excerpts = survey.excerpts.copy()
            if steps.apply(excerpts) or steps.has_temporal:
                stepped[name] = replace(survey, excerpts=excerpts)
    return stepped


def _tune(
    info: mne.Info,
    surveys: dict[str, Survey],
    steps: Steps,
    model: BrainModel,
    settings: Settings,
) -> Choice:
    inputs = measure_surveys(info, surveys, settings.band)
    return Choice(steps, surveys, *tune_inputs(inputs, model, settings.request), np.nan)


def _find_matrix(choice: Choice, names: list[str]) -> np.ndarray:
    spatial = choice.tuning.filter
    return (
        spatial.matrix @ np.eye(len(names))[[names.index(n) for n in spatial.ch_names]]
    )


def _measure_power(surveys: dict[str, Survey], matrix: np.ndarray) -> float:
    """Give the runs' power behind a spatial filter, in dB."""
    power = 1e-300
    for spectra in (s.spectra for name, s in surveys.items() if name != "empty_room"):
        if spectra.values.size:
            bins = (spectra.frequencies >= DRIFT) & (spectra.frequencies <= _HIGHEST)
            power += np.vdot(matrix @ spectra.covariance(bins), matrix)
    return float(10 * np.log10(power))


def _tune_bands(
    info: mne.Info, choice: Choice, model: BrainModel, settings: Settings
) -> Choice:
    """Tune for each band under the same rules, but without the slow SSS and AMM."""
    seconds = sum(
        s.seconds for name, s in choice.surveys.items() if name != "empty_room"
    )
    narrowest = _SAMPLES_PER_CHANNEL * len(model.geometry) / (2 * seconds)
    edges = [max(info["highpass"], DRIFT / 2)]
    for edge in _EDGES:
        if edges[-1] + narrowest <= edge <= info["lowpass"] / 1.25 - narrowest:
            edges.append(edge)
    if len(edges) == 1:
        mne.utils.warn(
            "The recording is too short to tune by band, so one filter serves all."
        )
        return choice
    request = replace(settings.request, int_orders=(), ext_orders=range(4))

    def tune(band: tuple[float, float]) -> tuple[FilterTuning, Grounds]:
        inputs = measure_surveys(info, choice.surveys, band, band[0] == edges[0])
        return tune_inputs(inputs, model, request)

    tunings = tuple(map_threads(tune, pairwise([*edges, info["lowpass"]])))
    return choice._replace(by_band=tunings, edges=tuple(edges[1:]))
