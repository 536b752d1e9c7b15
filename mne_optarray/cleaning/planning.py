"""Fitting a recipe's stages to the runs of a session, so that they can be joined."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from ..head.anatomy import Anatomy
from ..sensors.noise import is_projected, keep_good_channels
from ..sensors.picks import list_meg_names
from ..sensors.provenance import make_projection
from ..text import collect_warnings
from ..threads import limit_blas, map_threads
from .brain import BrainModel, model_brain
from .chain import Chain, Stage
from .quality.fault import ROOM
from .recipe import Recipe
from .session import Mended, Session, mend_session
from .stages.bound import Ledger
from .stages.bursts import BurstRemoval
from .stages.lasting import NearSource, remove_lasting
from .stages.matrix import BoundedMatrix, SpatialMatrix, Step
from .stages.movement import fit_movement
from .stages.named import make_named_stage, make_projection_stage
from .stages.regression import (
    Regression,
    check_regressors,
    fit_references,
    fit_regressors,
    list_references,
    place_references,
)
from .stages.room import list_harmonics, project_out, remove_room, span_by_unit
from .stages.spatial import SpatialFilter, make_filter
from .stages.windows import Background, Windows

STEPS = ("Checking", "Calibrating", "Fitting", "Filtering")


class Plan(NamedTuple):
    """All that was fitted to a session."""

    mended: Mended
    recipe: Recipe  # without what the default could not take
    model: BrainModel
    filter: SpatialFilter
    after_room: Ledger  # before the near sources were removed
    ledger: Ledger  # at the end, but for bursts
    background: Background | None
    near: list[NearSource]
    notes: list[str]


def plan_cleaning(
    session: Session,
    recipe: Recipe,
    anatomy: Anatomy | None,
    announce: Callable[[str], object] = str,
) -> Plan:
    """Check, repair and calibrate the recordings, and fit each stage."""
    notes = list(session.aligned.notes)
    with collect_warnings(notes), mne.use_log_level("warning"), limit_blas():
        for raw in session.runs.values():
            check_regressors(raw, recipe.regressors)
        mended = mend_session(session, recipe, announce)
        announce("Fitting")
        plan = _fit_stages(mended, recipe, anatomy)
    return plan._replace(notes=notes)


def _fit_stages(mended: Mended, recipe: Recipe, anatomy: Anatomy | None) -> Plan:
    """Fit the stages in turn. Each may take a part of what the bound has left."""
    session = mended.session
    runs = [mended.start(name) for name in session.runs]
    room = mended.start(ROOM) if session.room is not None else None
    info = keep_good_channels(runs[0].holder)
    model, windows = model_brain(info, anatomy), Windows(info, recipe.band)
    ledger = Ledger.open(model)
    recipe, references = _suit_recipe(recipe, info, session)

    regression = None
    if references:
        regression, ledger = fit_references(
            model, ledger, windows, names=references, runs=runs, room=room
        )
    is_known = regression and (
        room or place_references(runs[0].holder, references, model)
    )
    unfitted = [*([] if is_known else references), *recipe.regressors]
    regressed = [regression.apply(run) for run in runs] if regression else runs
    if regression and room:
        room = regression.apply(room)
    background = _measure(windows, regressed)
    of_room = Windows(room.holder, recipe.band).measure(room, 1) if room else None

    left = background if regression else None
    named = None
    if recipe.spatial != "room":
        named = make_named_stage(recipe, info, model, of_room)
    is_sss = recipe.spatial in ("sss", "tsss")
    opened = ledger

    def remove_spatial(opened: Ledger, near: np.ndarray) -> Ledger:
        """Enter the spatial filter, and projectors for some near sources' fields."""
        if named is None:
            return remove_room(model, opened, near, left, of_room)
        if is_sss:  # which changes every field, so the others go before it
            blind = opened.project(list_harmonics(model, opened))
        else:
            own = model.weights * named.matrix / model.weights.T
            blind = replace(opened, projector=own, matrix=own @ opened.matrix)
        return project_out(model, blind, near)

    ledger = after_room = remove_spatial(opened, np.empty((info["nchan"], 0)))

    movement, near = None, list[NearSource]()
    if background is None:
        recipe, unfitted = _drop_fitted(recipe, unfitted), []
    elif unfitted:
        more, ledger = fit_regressors(
            model,
            ledger,
            windows,
            names=unfitted,
            runs=regressed,
            background=background,
        )
        regression = _join(regression, more)
    if recipe.temporal and not is_projected(info["projs"], info["ch_names"]):
        movement, ledger = fit_movement(model, ledger, runs)
    first: list[Stage] = [stage for stage in (movement, regression) if stage]
    if movement or unfitted:
        background = _measure(windows, [_apply(first, run) for run in runs])
    if recipe.temporal and background:
        # A room that is fitted anew gets only what the other stages have left.
        charged = replace(opened, in_step=ledger.in_step)

        def restart(fields: np.ndarray, bend: np.ndarray) -> Ledger:
            return remove_spatial(charged.charge(bend), fields)

        ledger, near = remove_lasting(
            model, ledger, background, None if is_sss else restart
        )
    if recipe.bursts:
        first.append(BurstRemoval.prepare(model, ledger))

    weights = model.weights
    last: list[Stage]
    if named is None or (isinstance(named, SpatialMatrix) and not is_sss):
        last = [_make_last_stage(recipe, info, weights, ledger, named)]
    else:
        step = np.eye(len(weights)) - after_room.matrix + ledger.matrix
        last = [Step(step * weights.T / weights)] if recipe.temporal else []
        last.append(named)
        matrix = weights * named.matrix / weights.T @ step
        ledger = replace(ledger, projector=np.eye(len(step)), matrix=matrix)
    if mended.repairs.is_changed.any():
        first.insert(0, mended.repairs)
    left_out = [n for n in list_meg_names(runs[0].holder) if n not in mended.ch_names]
    spatial = make_filter([*first, *last], model, background, left_out, str(recipe))
    return Plan(
        mended=mended,
        recipe=recipe,
        model=model,
        filter=spatial,
        after_room=after_room,
        ledger=ledger,
        background=background,
        near=near,
        notes=[],
    )


def _suit_recipe(
    recipe: Recipe, info: mne.Info, session: Session
) -> tuple[Recipe, list[str]]:
    """Give the recipe as this session can take it, and the references to use."""
    if recipe.is_default and info.get("maxshield"):  # which only SSS undoes
        recipe = replace(recipe, spatial="sss", int_order=8, ext_order=3)
    shortest = min(raw.duration for raw in session.recordings.values())
    if recipe.st_duration and recipe.st_duration > shortest:
        raise ValueError(
            f"The recipe's temporal SSS has a window of {recipe.st_duration:g} s, and "
            f"a recording lasts only {shortest:.3g} s. Use a shorter window."
        )
    references = []
    if recipe.references and not is_projected(info["projs"], info["ch_names"]):
        references = list_references(list(session.recordings.values()))
    if recipe.references and not references and not recipe.is_default:
        raise ValueError(
            "The recipe has the stage references, but no sound channel of the type "
            "'ref_meg' is in all recordings, or projectors are applied. Set that type, "
            "or leave the stage out."
        )
    return replace(recipe, references=bool(references)), references


def _drop_fitted(recipe: Recipe, unfitted: list[str]) -> Recipe:
    """Leave out the stages that a recording is too short for, unless they are named."""
    is_fitted = unfitted or recipe.bursts or recipe.temporal
    if recipe.regressors or (is_fitted and not recipe.is_default):
        raise ValueError(
            f"The recording is too short to fit the recipe {recipe} to. Use a longer "
            "one, a wider band, or a recipe such as hfc:2."
        )
    references = recipe.references and not unfitted
    return replace(recipe, references=references, bursts=False, temporal=False)


def _measure(windows: Windows, runs: list[Chain]) -> Background | None:
    """Give the mean of what lasts in each run."""
    if not (found := [each for each in map_threads(windows.measure, runs) if each]):
        return None
    unit = float(np.mean([each.unit for each in found]))
    covariances = [each.covariance * (each.unit / unit) ** 2 for each in found]
    return Background(
        covariance=np.mean(covariances, axis=0),
        noise=np.mean([each.noise for each in found], axis=0),
        unit=unit,
        n_samples=sum(each.n_samples for each in found),
    )


def _apply(stages: list[Stage], chain: Chain) -> Chain:
    for stage in stages:
        chain = stage.apply(chain)
    return chain


def _join(first: Regression | None, second: Regression) -> Regression:
    if first is None:
        return second
    names = [*first.regressors, *second.regressors]
    unique = list(dict.fromkeys(names))
    sums = np.equal.outer(names, unique)
    return Regression(np.c_[first.weights, second.weights] @ sums, unique)


def _make_last_stage(
    recipe: Recipe,
    info: mne.Info,
    weights: np.ndarray,
    ledger: Ledger,
    named: SpatialMatrix | None,
) -> SpatialMatrix | BoundedMatrix:
    """Give all that a ledger has projected out and subtracted, as one stage."""
    earlier = named or make_projection_stage(info, [], "")
    added = earlier.matrix - ledger.projector * weights.T / weights
    vectors = span_by_unit(added, is_planar=weights[:, 0] != 1).T
    projs = [
        make_projection(vector, info["ch_names"], f"Interference {number:02d}")
        for number, vector in enumerate(vectors, start=1)
    ]
    stage = make_projection_stage(
        info, [*(named.projs if named else ()), *projs], recipe.label
    )
    if np.allclose(ledger.matrix, ledger.projector, atol=1e-9):
        return stage
    return BoundedMatrix(ledger.matrix * weights.T / weights, recipe.label, stage.projs)
