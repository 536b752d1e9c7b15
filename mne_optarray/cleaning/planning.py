"""One plan for the runs of a session, so that they can be joined afterwards."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import mne
import numpy as np

from ..head.anatomy import resolve_anatomy
from ..head.forward import prepare_brain_forward
from ..sensors.events import Events
from ..sensors.noise import keep_good_channels
from ..sensors.picks import list_meg_names, pick_named
from ..text import collect_warnings
from ..threads import map_threads, run_together
from .brain import model_brain
from .chain import Chain
from .components import FieldPart, list_parts
from .fitting import Fit, Fitter
from .preparing import Preparation, plan_preparation
from .quality.check import name_recordings, pick_common_channels
from .quality.dropouts import Span
from .quality.inspection import Inspection, inspect
from .quality.spans import mend_spans
from .quality.survey import Survey, survey_recording
from .safeguard import Measured, Refusal, choose_safely, measure_fit
from .session import Session
from .settings import Settings
from .stages.regression import check_regressors, list_references

STEPS = ("Reading", "Checking", "Calibrating", "Tuning", "Filtering")
# A filter for each band needs this many times the samples of one for all.
_MORE_BY_BAND = 2.5

Announce = Callable[[str], object]


class Findings(NamedTuple):
    """What was found in a session's samples, and what is done about it."""

    session: Session
    settings: Settings
    events: dict[str, Events]
    info: mne.Info  # of the channels that were checked
    unchecked: list[str]  # why others were not
    faults: Inspection
    preparation: Preparation

    def list_spans(self, name: str | None) -> list[Span]:
        """Give the spans to mend in a run, or with no name in the empty room."""
        return self.faults.list_spans(name) * self.settings.plan.repair

    def mend(self, name: str | None) -> mne.io.BaseRaw:
        """Give that recording as a stream with its spans mended."""
        raw = self.session.aligned.raw if name is None else self.session.runs[name]
        return mend_spans(raw, self.list_spans(name))

    def prepare(self, name: str | None) -> Chain:
        """Give it repaired and calibrated too."""
        names, repairs, _ = self.preparation
        chain = Chain(self.mend(name), names, np.ones(len(names), bool))
        chain.mark_bad([n for n in list_meg_names(chain.holder) if n not in names])
        return repairs.mend(chain) if repairs.is_changed.any() else chain

    def list_prepared(self) -> dict[str, mne.io.BaseRaw]:
        """Give every run in that state."""
        return {name: self.prepare(name).finish() for name in self.session.runs}


class Plan(NamedTuple):
    """All that was decided. The dictionaries have an entry for each run."""

    findings: Findings
    fit: Fit
    band: tuple[float, float]  # that it was fitted to
    measured: dict[str, Measured]
    refusals: list[Refusal]
    parts: dict[str, tuple[tuple[FieldPart, ...], tuple[FieldPart, ...]]]
    notes: list[str]


def plan_cleaning(
    session: Session, settings: Settings, announce: Announce = str
) -> Plan:
    """Survey the recordings, fit a recipe to their excerpts, and measure it."""
    notes: list[str] = []
    with collect_warnings(notes), mne.use_log_level("warning"), session.limit_threads():
        findings, fitter = survey_session(session, settings, announce)
        announce("Tuning")
        runs = findings.list_prepared()
        if settings.is_auto:
            fit, measured, refusals = choose_safely(fitter, settings.plan, runs)
        else:
            fit, refusals = fitter.fit(settings.plan), []
            measured = measure_fit(fitter, fit, runs)
        found = map_threads(partial(_list_parts, fit), fit.runs.values())
    return Plan(
        findings,
        fit._replace(runs={}),
        fitter.band,
        measured,
        refusals,
        dict(zip(fit.runs, found, strict=True)),
        [*session.aligned.notes, *notes, *fit.tuned.tuning.notes],
    )


def survey_session(
    session: Session, settings: Settings, announce: Announce = str
) -> tuple[Findings, Fitter]:
    """Find the faults and calibrate, and give the way to fit recipes to the result."""
    announce("Reading")
    plan, given = settings.plan, name_recordings(session.runs, session.aligned.raw)
    info, unchecked = pick_common_channels(given)
    for raw in session.runs.values():
        check_regressors(raw, plan.regressors)
    references = list_references(list(given.values())) if plan.references else []
    share = (_MORE_BY_BAND if settings.is_by_band else 1) / len(session.runs)

    def survey(raw: mne.io.BaseRaw) -> Survey:
        own = 1 if raw is session.aligned.raw else share
        found = survey_recording(raw, info, settings.excerpt_seconds, own)
        others = [n for n in (*references, *plan.regressors) if n in raw.ch_names]
        return found.add_regressors(raw, others)

    head = partial(prepare_brain_forward, resolve_anatomy(settings.anatomy))
    tasks = [partial(survey, raw) for raw in given.values()]
    *found, events, _ = run_together(*tasks, session.read_events, head)
    runs = {n: replace(found.pop(0), events=events[n]) for n in session.runs}
    room = found.pop() if found else None
    announce("Checking")
    faults = inspect(info, name_recordings(runs, room))
    announce("Calibrating")
    recorded = room
    if session.room is not None and session.room is not session.aligned.raw:
        names = [n for n in info["ch_names"] if n not in session.aligned.predicted]
        own = pick_named(session.room.info, names)
        recorded = survey_recording(session.room, own, settings.excerpt_seconds)
    preparation = plan_preparation(
        info, faults, name_recordings(runs, room), recorded, plan
    )
    del recorded  # so that each survey is freed once it has been prepared
    runs = {name: preparation.prepare(runs.pop(name)) for name in session.runs}
    room = room and preparation.prepare(room)
    findings = Findings(session, settings, events, info, unchecked, faults, preparation)
    first = findings.prepare(next(iter(runs))).holder
    model = model_brain(keep_good_channels(first), None, settings.anatomy)
    return findings, Fitter(first, model, runs, room, references, settings)


def _list_parts(
    fit: Fit, survey: Survey
) -> tuple[tuple[FieldPart, ...], tuple[FieldPart, ...]]:
    tuning, _, first, step, _ = fit.tuned
    matrix = tuning.filter.matrix @ step.matrix if step else tuning.filter.matrix
    return list_parts(survey, first.scorer.scene, matrix, tuning.best, bool(step))
