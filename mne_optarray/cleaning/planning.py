"""One plan for some runs of an array, so that they can be joined afterwards."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_memory
from ..head.anatomy import resolve_anatomy
from ..head.conductors import forget_conductor
from ..head.forward import prepare_brain_forward
from ..sensors.events import Events, read_events
from ..sensors.gain import SourceValues
from ..sensors.picks import list_meg_names
from ..text import collect_warnings
from ..threads import map_threads, run_together
from . import wording
from .choosing import ROOM, Choice, choose_filters
from .components import FieldPart, list_parts
from .estimation.channels import check_channel_count, count_tuning_bytes
from .estimation.measurement import QUIETER
from .estimation.signal_loss import measure_kept
from .estimation.survey import Survey, survey_recording
from .preparing import plan_preparation, prepare
from .quality.calibration import Calibration, check_calibration_size
from .quality.check import make_check, pick_common_channels
from .quality.inspection import Inspection, inspect
from .result import Cleaning, Pictures
from .settings import Settings
from .stages.bursts import Burst
from .stages.preparation import Preparation
from .stages.spans import mend_spans
from .stages.spatial import (
    SpatialFilter,
    complete_filter,
    filter_checked,
    list_matrices,
)
from .stages.steps import Steps
from .tuning.wording import Grounds
from .views import View, Viewer, measure_shielding, take_view

STEPS = ("Reading", "Checking", "Calibrating", "Tuning", "Filtering")

Announce = Callable[[str], object]


class Digest(NamedTuple):
    """What is shown of one recording's survey, which is too large to keep."""

    before: View
    view_again: Viewer  # the same samples, once it is clean
    removed: tuple[FieldPart, ...]
    doubtful: tuple[FieldPart, ...]


class Plan(NamedTuple):
    """All that was decided. The runs go by name, and any empty room is ``ROOM``."""

    settings: Settings
    info: mne.Info  # of the channels that were checked
    unchecked: list[str]  # why others were not
    found: Inspection
    preparation: Preparation
    calibration: Calibration | None
    digests: dict[str, Digest]
    choice: Choice
    events: dict[str, Events]
    notes: list[str]


def check_limits(recordings: dict[str, mne.io.BaseRaw], is_copied: bool) -> None:
    """Refuse, before any sample is loaded, what some step could not take."""
    info = pick_common_channels(recordings)[0]
    check_channel_count(info)
    if ROOM in recordings:
        check_calibration_size(info)
    sizes = {
        name: 8.0
        * int(each.n_times)
        * each.info["nchan"]
        * (is_copied or not each.preload)
        for name, each in recordings.items()
    }
    n_bytes = (
        sizes.pop(ROOM, 0) + max(sizes.values()) + count_tuning_bytes(info["nchan"])
    )
    check_memory(
        n_bytes, "Cleaning", "Cut the recording into parts, or pick fewer channels."
    )


def plan_cleaning(
    recordings: dict[str, mne.io.BaseRaw],
    settings: Settings,
    announce: Announce = str,
    given_events: ArrayLike | None = None,
) -> Plan:
    """Survey the recordings, and decide on their excerpts. No samples are changed.

    ``given_events`` are those of a single run, in place of its own.
    """
    notes: list[str] = []
    with collect_warnings(notes), mne.use_log_level("warning"):
        announce("Reading")
        info, unchecked = pick_common_channels(recordings)
        runs = [name for name in recordings if name != ROOM]
        events = {name: read_events(recordings[name], given_events) for name in runs}
        share = (2.5 if settings.by_band else 1) / len(runs)
        tasks = [
            partial(
                survey_recording,
                each,
                info,
                settings.excerpt_seconds,
                1 if name == ROOM else share,
            )
            for name, each in recordings.items()
        ]
        head = partial(prepare_brain_forward, resolve_anatomy(settings.anatomy))
        surveys = dict(zip(recordings, run_together(*tasks, head), strict=False))
        surveys |= {name: replace(surveys[name], events=events[name]) for name in runs}
        announce("Checking")
        found = inspect(info, surveys)
        announce("Calibrating")
        preparation, calibration = plan_preparation(info, found, surveys)
        surveys = {name: prepare(surveys.pop(name), preparation) for name in recordings}
        announce("Tuning")
        first = preparation.describe(recordings[runs[0]].info)
        _mark_others_bad(first, preparation.after["ch_names"])
        choice = choose_filters(first, surveys, settings)
        parts = map_threads(lambda n: _digest(n, surveys.pop(n), choice), recordings)
        digests = dict(zip(recordings, parts, strict=True))
    # The temporal step takes some of the sensors' own noise, so that is to be expected.
    expected = [QUIETER] * bool(choice.temporal)
    notes += [note for note in choice.tuning.notes if note not in expected]
    return Plan(
        settings,
        info,
        unchecked,
        found,
        preparation,
        calibration,
        digests,
        choice._replace(surveys={}),
        events,
        notes,
    )


def follow_plan(
    plan: Plan, name: str, raw: mne.io.BaseRaw, room: mne.io.BaseRaw | None
) -> Cleaning:
    """Clean in place the run of that name and any empty room, and say what was done."""
    choice, notes = plan.choice, list(plan.notes)
    if not raw.preload:  # its samples need the room
        forget_conductor()
    with collect_warnings(notes), mne.use_log_level("warning"):
        given = {"raw": raw} | ({} if room is None else {ROOM: room})
        check = make_check(given, plan.found.keep(name), plan.info, plan.unchecked)
        spatial = _assemble(plan, choice.steps)
        if not (bursts := _filter(plan, name, raw, spatial)):
            spatial = _assemble(
                plan, None
            )  # there was no evidence that this step helps
        digests = {"raw": plan.digests[name]}
        if room is not None:
            _filter(plan, ROOM, room, _assemble(plan, choice.steps))
            digests[ROOM] = plan.digests[ROOM]
        views = {
            key: (digest.before, digest.view_again(given[key]))
            for key, digest in digests.items()
        }
    _, _, removed, doubtful = plan.digests[name]
    kept = _measure_kept(spatial, choice.grounds)
    events = wording.describe_events(plan.events[name], choice, spatial)
    return Cleaning(
        raw,
        room,
        check,
        plan.calibration,
        choice.tuning,
        spatial,
        removed,
        doubtful,
        tuple(bursts),
        kept,
        measure_shielding(*views["raw"]),
        wording.summarize(
            check, plan.calibration, choice, bursts, (removed, doubtful), kept, events
        ),
        (
            *notes,
            *events.warnings,
            *wording.warn_of_loss(choice, list_matrices(spatial), kept),
        ),
        wording.write_methods(check, plan.calibration, choice, bursts, kept),
        Pictures(
            views, choice.grounds.model.anatomy, choice.grounds.model.geometry.positions
        ),
    )


def _measure_kept(spatial: SpatialFilter, grounds: Grounds) -> SourceValues:
    """Give what the temporal step and the filter keep; by band, the lowest."""
    model, weights, kept = (
        grounds.model,
        grounds.scene.weights,
        grounds.model.blank.copy(),
    )
    by_band = [measure_kept(model, weights, each) for each in list_matrices(spatial)]
    kept.data[:, 0] = np.min(by_band, axis=0)
    return kept


def _assemble(plan: Plan, steps: Steps | None) -> SpatialFilter:
    choice = plan.choice
    temporal = choice.temporal.matrix if choice.temporal else None
    return complete_filter(
        choice.tuning.filter, plan.preparation, steps, temporal, choice.bands
    )


def _filter(
    plan: Plan, name: str, raw: mne.io.BaseRaw, spatial: SpatialFilter
) -> list[Burst]:
    """Write a recording's samples, and give its bursts."""
    _mark_others_bad(raw.info, spatial.ch_names)
    mend_spans(raw.load_data(), plan.found.spans[name])
    return filter_checked(spatial, raw, plan.events.get(name, {}))


def _digest(name: str, survey: Survey, choice: Choice) -> Digest:
    spatial, best = choice.tuning.filter, choice.tuning.best
    survey = survey.pick(spatial.ch_names)
    if name == ROOM:
        return Digest(*take_view(survey), (), ())
    cleared, step = choice.surveys[name].pick(spatial.ch_names), choice.temporal
    matrix = spatial.matrix @ step.matrix if step else spatial.matrix
    removed, doubtful = list_parts(
        cleared, choice.first_scene, matrix, best, bool(step)
    )
    return Digest(*take_view(survey), removed, doubtful)


def _mark_others_bad(info: mne.Info, good: list[str]) -> None:
    others = [name for name in list_meg_names(info) if name not in good]
    info["bads"] = list(dict.fromkeys([*info["bads"], *others]))
