"""From covariances to a scene, to the scores of all filters, and to the best."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...checks import check_count
from ...sensors.noise import NOISE_STD
from ...threads import map_threads
from ..brain import BrainModel
from ..channels import limit_threads
from ..estimation.cross_spectra import FittingData
from ..estimation.evidence import list_places
from ..estimation.measurement import measure_data, measure_room
from ..estimation.scene import Levels, Scene, assume_scene
from ..estimation.scored_sources import choose_scored_sources
from ..estimation.signal_loss import make_monitor, weigh_map
from ..estimation.source_models import SourceModels, list_sources, reduce_head
from ..estimation.unfitted import add_modelled, model_unfitted
from ..stages.temporal import TemporalStep
from .choice import Ranking, compare_filters
from .cross_validation import cross_validate
from .inputs import Inputs
from .named import Method, fit_method
from .projectors import score_hfc
from .result import FilterTuning
from .scoring import Scorer
from .sss_search import score_default
from .wording import QUIETER, TuningContext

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


class Estimate(NamedTuple):
    """The scene of a recording, ready to score on, and the way to its two halves."""

    scorer: Scorer
    read_halves: Callable[[], list[Scene]]


class Tuner:
    """Tunes on one array, head and empty room, for any number of recordings."""

    def __init__(self, inputs: Inputs, model: BrainModel, request: Request) -> None:
        self.inputs, self.model, self.request = inputs, model, request
        self.channels, room = inputs.channels, inputs.room
        with self.limit_threads():
            scene = assume_scene(
                self.channels, model, request.levels, room and room.cov
            )
            self._empty = measure_room(scene, self.channels, *room) if room else scene

    @cached_property
    def source_models(self) -> SourceModels:
        """The fields that the patterns of a recording are compared with."""
        model = self.model
        return list_sources(reduce_head(model), model.geometry, self._empty.weights)

    def limit_threads(self) -> AbstractContextManager:
        """Give BLAS the threads that suit matrices of this size."""
        return limit_threads(len(self.channels.geometry))

    def estimate(
        self, fitting: FittingData | None = None, step: TemporalStep | None = None
    ) -> Estimate:
        """Part some covariances, or the inputs' own, into brain and interference.

        ``step`` is any temporal step that they have been through.
        """
        inputs = self.inputs.with_data(fitting) if fitting else self.inputs
        channels, model, data = self.channels, self.model, inputs.data
        measure = partial(measure_data, self._empty, channels, model)
        scene, has_room, modelled = self._empty, bool(inputs.room), None
        with self.limit_threads():
            if data:
                # Only a Covariance that the user gave has no halves.
                given = (data.cov, data.n_samples, has_room, not data.halves)
                scene = measure(self.source_models, *given)
            places = list_places(scene.findings)
            if inputs.unfitted:
                modelled = model_unfitted(inputs.unfitted, scene, self.source_models)
                scene = add_modelled(scene, modelled)
            monitor = make_monitor(model, scene, channels)
            sources = choose_scored_sources(model, scene, channels.projector)
            first = weigh_map(step.matrix, scene.weights) if step else None
            monitor = monitor if first is None else monitor.allow_for(first)
            scorer = Scorer(scene, sources, monitor, self.request.n_averages, first)

        def read_halves() -> list[Scene]:
            assert data is not None
            # The search for artefacts starts from where they were found.
            near = self.source_models._replace(
                outside=self.source_models.outside.narrow(places)
            )
            count = data.n_samples / 2
            scenes = map_threads(
                lambda h: measure(near, h, count, has_room), data.halves
            )
            return [add_modelled(s, modelled) for s in scenes] if modelled else scenes

        return Estimate(scorer, read_halves)

    def choose(
        self, estimate: Estimate, method: Method | None = None, may_fit: bool = True
    ) -> tuple[FilterTuning, TuningContext]:
        """Score the filters and rank them, or set a named one beside HFC and none.

        Unless ``may_fit``, the best is one that was not fitted to the recording.
        """
        channels, request, center = self.channels, self.request, self.model.center
        scorer, scene = estimate.scorer, estimate.scorer.scene
        with self.limit_threads():
            if method:
                named = fit_method(method, channels, scorer, center)
                others = [
                    *score_hfc(channels, scorer, [1, 2]),
                    score_default(channels, scorer, center),
                ]
                others = [c for c in others if c.label != named.label or c.is_default]
                ranking = Ranking((named, *others), {}, None)
            else:
                objector = partial(
                    cross_validate,
                    channels=channels,
                    scorer=scorer,
                    read_halves=estimate.read_halves,
                )
                orders = (request.int_orders, request.ext_orders)
                given = (request.origins, request.goal, objector if may_fit else None)
                ranking = compare_filters(channels, scorer, center, orders, *given)
        # The temporal step takes some of the sensors' own noise, so that is no news.
        is_odd = scene.is_quieter and scorer.first is None
        notes = (*self.inputs.cautions, *scene.cautions, *[QUIETER] * is_odd)
        context = TuningContext(
            channels, self.model, scene, scorer.monitor, *ranking[1:]
        )
        facts = (scene.assumptions, notes, request.goal, request.n_averages)
        return FilterTuning(ranking.candidates, *facts, context), context
