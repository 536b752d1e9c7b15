"""Choosing one recipe for many sessions, from a sample of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from ..text import collect_warnings
from .estimation.admission import MARGIN, MAY_LOSE
from .planning import survey_session
from .recipe import Recipe
from .safeguard import choose_safely, measure_fit
from .session import Session
from .settings import Settings
from .tuning.named import Method
from .tuning.recordings import read_score

# What most labs use. One that is fitted to the participants must beat these clearly.
_USUAL = (Method("hfc", ext_order=2), Method("hfc", ext_order=1), Method())


class _Trial(NamedTuple):
    """A recipe on one session."""

    score: float  # the goal's SNR in dB
    is_safe: bool


def choose_common_recipe(
    sessions: Sequence[Session], settings: Settings, may_use_room: bool
) -> Recipe:
    """Give the recipe with the best mean SNR, of those that are safe for all.

    The candidates are each session's own choice, and the usual filters. A session's
    excerpts are large, so they are taken anew for each of the two passes.
    """
    plain = replace(settings.plan, references=False, bursts=False, temporal=False)
    with collect_warnings([]), mne.use_log_level("warning"):
        own = [_choose_own(session, settings) for session in sessions]
        # Bursts come and go, and their removal does nothing where there are none.
        has_bursts = any(recipe.bursts for recipe in own)
        own += [replace(r, method=m) for r in (*own[:1], plain) for m in _USUAL]
        recipes = [
            replace(recipe, bursts=has_bursts)
            for recipe in own
            if may_use_room or recipe.method.projector_origin != "empty room"
        ]
        recipes = list(
            dict.fromkeys([*recipes, *(replace(plain, method=m) for m in _USUAL)])
        )
        trials = [_try_recipes(session, settings, recipes) for session in sessions]
    scores = {
        recipe: np.mean([t.score for t in column]) - MARGIN * _count_fitted(recipe)
        for recipe, column in zip(recipes, zip(*trials, strict=True), strict=True)
        if all(trial.is_safe for trial in column)
    }
    if not scores:
        raise ValueError(
            "No one recipe suits all sampled sessions. Name one, or use 'auto'."
        )
    return max(scores, key=lambda recipe: scores[recipe])


def _count_fitted(recipe: Recipe) -> int:
    """Count the stages whose scores gain from the samples that they were fitted to."""
    return recipe.references + recipe.temporal + recipe.method.is_fitted


def _choose_own(session: Session, settings: Settings) -> Recipe:
    findings, fitter = survey_session(session, settings)
    return choose_safely(fitter, settings.plan, findings.list_prepared())[0].recipe


def _try_recipes(
    session: Session, settings: Settings, recipes: list[Recipe]
) -> list[_Trial]:
    findings, fitter = survey_session(session, settings)
    trials = []
    for recipe in recipes:
        try:
            fit = fitter.fit(recipe)
        except ValueError:  # this session cannot take it, which rules it out
            trials.append(_Trial(-np.inf, False))
            continue
        best = fit.tuned.tuning.best
        is_safe = best.worst_loss <= MAY_LOSE["spatial"]
        if settings.goal == "source" and not best.is_projector:
            is_safe &= not best.displaces_sources
        if is_safe and recipe.is_fitted:
            measured = measure_fit(fitter, fit, findings.list_prepared())
            is_safe = not any(each.failures for each in measured.values())
        trials.append(_Trial(read_score(fit.tuned.tuning), bool(is_safe)))
    return trials
