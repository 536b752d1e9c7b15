"""Artefacts in the part of a recording that no filter may be fitted to.

That part is locked to the events, or is a line of the spectrum, or is too slow for the
recording's length. Its patterns may hold any amount of brain signal, so an artefact in
it is known by its physical model alone, and all else counts as the brain's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ...physics.subspaces import column_space, principal_patterns
from .artefact_models import ArtefactModels
from .cross_spectra import Unfitted
from .evidence import (
    DOUBTFUL,
    Finding,
    NoiseFloor,
    judge_patterns,
    list_fields,
    list_places,
)
from .scene import Scene
from .source_models import SourceModels

# A pattern counts from this share of the floor's power in its own direction.
_AUDIBLE = 0.3
# The brain in such a pattern may have this many times the power of the background.
_ANY_AMOUNT = 100.0
# Two fits of one dipole lie within this distance, in m.
_SAME_PLACE = 0.03


class Modelled(NamedTuple):
    """Weighted patterns, as columns."""

    findings: tuple[Finding, ...]
    measured: np.ndarray  # the artefacts' patterns
    artefacts: np.ndarray  # as their models have them
    inseparable: np.ndarray  # those that could take a response along, and so stay
    misfits: np.ndarray  # what the models leave of them
    rest: np.ndarray  # of the regular part, such as a response


def model_unfitted(
    unfitted: Unfitted, scene: Scene, source_models: SourceModels
) -> Modelled:
    """Find the artefacts in the regular and in the slow part."""
    regular = model_artefacts(unfitted.regular, scene, source_models)
    slow = model_artefacts(
        unfitted.slow, scene, source_models, unfitted.n_slow_patterns
    )
    # What the models leave of a slow field is too slow to be fitted, or to be scored.
    return regular._replace(
        measured=np.c_[regular.measured, slow.artefacts],
        artefacts=np.c_[regular.artefacts, slow.artefacts],
    )


def model_artefacts(
    covariance: np.ndarray,
    scene: Scene,
    source_models: SourceModels,
    n_slow_patterns: int | None = None,
) -> Modelled:
    """Part a covariance in SI units into modelled artefacts and other loud patterns.

    That of the slow part comes with the number of patterns that may stay as measured. A
    sensor's own drift is slow too, so only smooth fields count there.
    """
    assert scene.floor is not None and scene.projector is not None
    kept = scene.projector
    view = column_space(kept.T).T if np.trace(kept) < len(kept) - 0.5 else kept
    lift, seeing = kept @ view.T, view * scene.weights
    floor = NoiseFloor(*(view @ part @ view.T for part in scene.floor))
    loud = floor.find_loud(seeing @ covariance @ seeing.T, _AUDIBLE)
    source_models = source_models._replace(room=scene.room_patterns)
    findings = judge_patterns(
        loud, floor, view, source_models, n_slow_patterns is not None
    )
    located, others, room, rest = (
        list_fields((f for f in findings if f.kind in kinds), len(view))
        for kinds in (("dipole",), ("smooth", "rough"), ("room",), (DOUBTFUL,))
    )
    others = principal_patterns(others)
    pure = measured = np.c_[located, others, room]
    is_separable = []
    if measured.size:
        places, allowed = list_places(findings), _ANY_AMOUNT * floor.loudest
        models = ArtefactModels(source_models, view)
        pure = models.purify(located, others, places, allowed, n_slow_patterns or 0)
        pure = np.c_[pure, models.purify_room(room, allowed)]
        is_separable = list(map(models.is_separable, places, located.T))
    is_gone = np.r_[is_separable, np.ones(others.shape[1] + room.shape[1])].astype(bool)
    return Modelled(
        tuple(f._replace(field=lift @ f.field, is_regular=True) for f in findings),
        lift @ measured,
        lift @ pure[:, is_gone],
        lift @ pure[:, ~is_gone],
        lift @ (measured - pure),
        lift @ rest,
    )


def add_modelled(scene: Scene, modelled: Modelled) -> Scene:
    """Give the scene of the whole recording."""
    findings, measured, artefacts, inseparable, misfits, rest = modelled
    hidden = inseparable @ inseparable.T + misfits @ misfits.T
    # A response is likely beside a regular artefact, so no source may pay for that one.
    gaps = cdist(list_places(scene.findings), list_places(findings))
    is_apart = gaps.min(axis=1, initial=np.inf) > _SAME_PLACE
    interference = measured @ measured.T
    return replace(
        scene,
        brain=scene.brain + rest @ rest.T,
        noise=scene.noise + interference,
        steady_noise=scene.steady_noise + artefacts @ artefacts.T,
        interference=scene.interference + interference,
        hidden=scene.hidden + hidden,
        data_patterns=np.c_[scene.data_patterns, artefacts],
        findings=(*scene.findings, *findings),
        located=scene.located[:, is_apart[: scene.located.shape[1]]],
        modelled=artefacts,
    )
