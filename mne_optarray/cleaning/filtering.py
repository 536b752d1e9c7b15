"""Following a plan for one run, and gathering the result."""

from dataclasses import replace

import mne
import numpy as np

from ..sensors.gain import SourceValues
from ..text import collect_warnings
from .averages import average_events, measure_artefacts
from .chain import Chain
from .estimation.signal_loss import measure_kept
from .methods import write_methods
from .planning import Plan
from .quality.check import make_check
from .quality.rooms import blank_predicted
from .recipe import Recipe
from .result import Cleaning, Pictures
from .stages.bursts import BurstRemoval
from .stages.regression import Regression
from .stages.spatial import SpatialFilter, filter_checked, list_matrices, replace_stages
from .views import measure_shielding, take_views
from .wording import Outcome, list_warnings, summarize


def follow_plan(plan: Plan, name: str) -> Cleaning:
    """Clean the run of that name and any empty room. Both are given as streams."""
    findings, fit, notes = plan.findings, plan.fit, list(plan.notes)
    session, events, model = findings.session, findings.events[name], fit.tuner.model
    with collect_warnings(notes), mne.use_log_level("warning"), session.limit_threads():
        faults = findings.faults.keep(name)
        given = (session.runs[name], session.aligned.raw, faults, findings.info)
        check = make_check(*given, findings.unchecked, events)
        recipe = replace(fit.recipe, bursts=bool(fit.bursts))
        chain = filter_checked(_assemble(plan, recipe), findings.mend(name), events)
        # With none in this run, there is no evidence that the stage helps.
        recipe = replace(recipe, bursts=fit.recipe.bursts or bool(chain.bursts))
        before, raw, room = findings.prepare(name), chain.finish(), _clean_room(plan)
        pairs = [(before.finish(), raw)]
        if room is not None:
            pairs.append((findings.prepare(None).finish(), room))
        views = [take_views(*pair, chain.ch_names) for pair in pairs]
        averages = average_events(before, chain, events, fit.tuner.channels)
        artefacts = measure_artefacts(before, chain, views[0][1])
    spatial, measured = _assemble(plan, recipe), plan.measured.get(name)
    kept, shielding = _measure_kept(plan, spatial), measure_shielding(*views[0])
    outcome = Outcome(
        plan, name, recipe, check, spatial, chain.bursts, kept, shielding, artefacts
    )
    return Cleaning(
        raw,
        None if room is None else blank_predicted(room, session.aligned.predicted),
        check,
        findings.preparation.calibration,
        fit.tuned.tuning,
        spatial,
        *plan.parts[name],
        chain.bursts,
        kept,
        shielding,
        summarize(outcome),
        (*notes, *list_warnings(outcome)),
        write_methods(outcome),
        str(recipe),
        measured.transfer if measured else None,
        Pictures(views, averages, measured, model.anatomy, model.geometry.positions),
    )


def _assemble(
    plan: Plan, recipe: Recipe, ch_names: list[str] | None = None
) -> SpatialFilter:
    """Make the filter, with only those regressors that are among any ``ch_names``."""
    repairs = plan.findings.preparation.repairs
    stages = [repairs] * bool(repairs.is_changed.any())
    for stage in plan.fit.stages:
        if isinstance(stage, Regression) and ch_names:
            stage = stage.keep(ch_names)
        if recipe.bursts or not isinstance(stage, BurstRemoval):
            stages.append(stage)
    return replace_stages(plan.fit.tuned.tuning.filter, stages, str(recipe))


def _clean_room(plan: Plan) -> mne.io.BaseRaw | None:
    """Clean it alike for all runs: of bursts too, if their excerpts had any."""
    if (room := plan.findings.session.aligned.raw) is None:
        return None
    recipe = replace(plan.fit.recipe, bursts=plan.fit.has_bursts)
    spatial = _assemble(plan, recipe, room.ch_names)
    chain: Chain = filter_checked(spatial, plan.findings.mend(None), {})
    return chain.finish()


def _measure_kept(plan: Plan, spatial: SpatialFilter) -> SourceValues:
    """Give what the temporal step and the filter keep; by band, the lowest."""
    model, weights = plan.fit.tuner.model, plan.fit.tuned.context.scene.weights
    kept = model.blank.copy()
    by_band = [measure_kept(model, weights, each) for each in list_matrices(spatial)]
    kept.data[:, 0] = np.min(by_band, axis=0)
    return kept
