"""Choosing the steps in time and the spatial filter, on the excerpts of some runs."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np

from ..sensors.noise import keep_good_channels
from ..sensors.recordings import Band
from ..threads import map_threads
from .estimation.brain import model_brain
from .estimation.cross_spectra import DRIFT, EDGES, CrossSpectra
from .estimation.following import Following, find_following
from .estimation.scene import Scene
from .estimation.survey import Survey
from .settings import Settings
from .stages.bands import Bands
from .stages.steps import Steps
from .tuning.inputs import read_inputs
from .tuning.recordings import choose_band, clear_bursts, tune_spectra
from .tuning.result import FilterTuning
from .tuning.search import tune_inputs
from .tuning.temporal_step import TemporalStep
from .tuning.wording import Grounds

ROOM = "empty_room"
# A band is joined to the next unless it has so many samples for each channel.
_SAMPLES_PER_CHANNEL = 4


class Choice(NamedTuple):
    """What to do to prepared samples, and what that rests on."""

    steps: Steps | None
    surveys: dict[str, Survey]  # as they are with no bursts
    tuning: FilterTuning
    grounds: Grounds
    first_scene: Scene  # the recording's, before any temporal step
    temporal: TemporalStep | None
    band: Band  # that was tuned for
    has_locked: bool  # whether the events were enough to fit a response to
    following: Following | None  # an artefact that is locked to them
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
    runs = {n: s.pick(model.geometry.ch_names) for n, s in surveys.items() if n != ROOM}
    room = surveys[ROOM].excerpts if ROOM in surveys else None
    residuals, steps = clear_bursts(list(runs.values()), model, settings.bursts)
    band = choose_band(
        info, [survey.excerpts for survey in surveys.values()], settings.band
    )
    spectra = residuals.measure(band)
    cleared = {
        name: replace(survey, excerpts=excerpts)
        for (name, survey), excerpts in zip(runs.items(), residuals.join(), strict=True)
    }
    del residuals
    inputs = read_inputs(info, room, None, band, is_checked=True)
    options = {"with_lower": settings.band is None, "may_step": settings.temporal}
    tuning, grounds, step, first = tune_spectra(
        inputs, model, settings.request, spectra, band, **options
    )
    # The lowest band has too few values to tell an average from chance.
    locked = spectra.find_locked(spectra.select((EDGES[0], np.inf)))
    following = (
        find_following(locked, first.scene, first.list_sources())
        if locked.any()
        else None
    )
    choice = Choice(
        steps,
        cleared,
        tuning,
        grounds,
        first.scene,
        step,
        band,
        bool(spectra.spent),
        following,
    )
    if not (edges := settings.by_band and _choose_edges(spectra, band)):
        return choice
    stepped = spectra.transform(step.matrix) if step else spectra
    # The slow SSS and AMM are left out.
    request = replace(settings.request, int_orders=(), ext_orders=range(4))

    def tune(own: Band) -> tuple[FilterTuning, Grounds]:
        inputs = read_inputs(info, room, None, own, is_checked=True)
        fitting = stepped.weigh(own, with_lower=own[0] == band[0])
        return tune_inputs(inputs.with_data(fitting), model, request, step)

    by_band = map_threads(tune, pairwise([band[0], *edges, band[1]]))
    return choice._replace(by_band=tuple(by_band), edges=edges)


def _choose_edges(spectra: CrossSpectra, band: Band) -> tuple[float, ...]:
    """Give the edges between bands that each have enough samples."""
    fewest, edges = _SAMPLES_PER_CHANNEL * spectra.locked.shape[1], [band[0]]
    counts = spectra.counts + spectra.line_counts
    for edge in (edge for edge in EDGES if DRIFT < edge <= band[1] / 1.25):
        sides = ((edges[-1] * (len(edges) > 1), edge), (edge, band[1]))
        if min(counts[spectra.select(side)].sum() for side in sides) >= fewest:
            edges.append(edge)
    if len(edges) == 1:
        mne.utils.warn(
            "The recording is too short to tune by band, so one filter serves all."
        )
    return tuple(edges[1:])
