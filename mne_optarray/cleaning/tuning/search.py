"""From covariances to a scene, to the scores of all filters, and to the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...checks import (
    check_count,
)
from ...sensors.noise import NOISE_STD
from ..estimation.brain import BrainModel
from ..estimation.evidence import list_places
from ..estimation.measurement import measure_data, measure_room
from ..estimation.probes import make_probes
from ..estimation.scene import Levels, Scene, assume_scene
from ..estimation.signal_loss import make_watch, weigh_map
from ..estimation.surroundings import list_sources, reduce_head
from ..estimation.unfitted import add_modelled, model_unfitted
from .choice import compare_filters
from .cross_validation import cross_validate
from .inputs import Inputs
from .result import FilterTuning
from .scoring import Scorer
from .temporal_step import TemporalStep
from .wording import Grounds

LEVELS = Levels(brain=300e-15, noise_std=NOISE_STD, interference=3e-12, gain_error=0.01)
INT_ORDERS, EXT_ORDERS = range(1, 14), range(7)


@dataclass(frozen=True)
class Request:
    """What a filter is for, and what to try and to assume."""

    goal: str | None
    n_averages: int
    levels: Levels = LEVELS
    int_orders: Sequence[int] = INT_ORDERS
    ext_orders: Sequence[int] = EXT_ORDERS
    origins: np.ndarray | None = None

    def __post_init__(self) -> None:
        """Refuse a count of trials that is none."""
        check_count(self.n_averages, "n_averages", 1, 10**9)


def tune_inputs(
    inputs: Inputs,
    model: BrainModel,
    request: Request,
    step: TemporalStep | None = None,
) -> tuple[FilterTuning, Grounds]:
    """Estimate the scene, score the filters on it, and choose.

    ``step`` is any temporal step that the data have been through.
    """
    from threadpoolctl import threadpool_limits

    goal, n_averages = request.goal, request.n_averages
    orders = (request.int_orders, request.ext_orders)
    channels, room, data = inputs.channels, inputs.room, inputs.data
    # Threads only slow matrices of this size, and NumPy's and SciPy's would compete.
    with threadpool_limits(1 if len(channels.geometry) < 500 else None):
        scene = assume_scene(
            channels, model, request.levels, room.cov if room else None
        )
        if room:
            scene = measure_room(scene, channels, *room)
        empty = scene
        if data:
            around = list_sources(reduce_head(model), model.geometry, scene.weights)
            scene = measure_data(
                empty, channels, model, around, data.cov, data.n_samples, bool(room)
            )
        places, modelled = list_places(scene.findings), None
        if inputs.unfitted:
            modelled = model_unfitted(inputs.unfitted, scene, around)
            scene = add_modelled(scene, modelled)

        def read_halves() -> list[Scene]:
            assert data is not None
            # The search for artefacts starts from where they were found.
            near = around._replace(outside=around.outside.narrow(places))
            scenes = [
                measure_data(
                    empty, channels, model, near, half, data.n_samples / 2, bool(room)
                )
                for half in data.halves
            ]
            return [add_modelled(s, modelled) for s in scenes] if modelled else scenes

        watch = make_watch(model, scene, channels)
        probes = make_probes(model, scene, channels.projector)
        first = weigh_map(step.matrix, scene.weights) if step else None
        watch = watch if first is None else watch.allow_for(first)
        scorer = Scorer(scene, probes, watch, n_averages, first)
        objector = partial(
            cross_validate,
            channels=channels,
            scorer=scorer,
            read_halves=read_halves,
        )
        choice = compare_filters(
            channels, scorer, model.center, orders, request.origins, goal, objector
        )
    notes = (*inputs.cautions, *scene.cautions)
    grounds = Grounds(
        channels, model, scene, watch, choice.best_by_goal, choice.fallback
    )
    result = FilterTuning(
        choice.candidates, scene.assumptions, notes, goal, n_averages, grounds
    )
    return result, grounds
