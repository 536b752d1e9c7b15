"""The brain signal and the noise that a filter will meet.

A recording is fitted as each channel's own noise, an even brain and a few loud patterns
of any form. Loudness is no evidence, so such a pattern counts as interference only as
far as fields from outside the head explain it. All matrices are between weighted
channels, on which 1 fT/cm is 1 fT.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...physics.interference import DISTANCES, MODEL_ORDER, distant_moment_std
from ...physics.subspaces import column_space, project_out, split_patterns, unit_columns
from ...physics.variance_components import FloorFit, fit_floor
from ...sensors.basis import external_subspace, integrate_basis
from ...sensors.noise import align_covariance, make_projector
from ...sensors.own_noise import check_noise_rank
from ...sensors.recordings import Measurement
from ..brain import BrainModel
from ..stages.bound import Ledger
from ..stages.outside import Surroundings, list_outside_places


class Levels(NamedTuple):
    """What stands in for missing measurements: RMS fields in T, and a fraction."""

    brain: float
    noise_std: float
    interference: float
    gain_error: float


@dataclass(frozen=True)
class Scene:
    """Covariances of the weighted channels, and where they came from."""

    brain: np.ndarray
    own: np.ndarray  # the variance of each channel's own noise
    interference: np.ndarray  # all else that is not brain
    room_patterns: np.ndarray  # of the empty room, as columns, strongest first
    assumptions: dict[str, str]
    cautions: tuple[str, ...] = ()


def estimate_scene(
    model: BrainModel,
    levels: Levels,
    room: Measurement | None,
    data: Measurement | None,
) -> Scene:
    """Start from the stated levels, and replace all that was recorded."""
    weights, count = model.weights, len(model.weights)
    fields = integrate_basis(model.geometry, model.center, 0, MODEL_ORDER)
    fields *= weights * distant_moment_std(MODEL_ORDER)
    distant = _add_gain_error(fields @ fields.T, levels.gain_error)
    fields = weights * model.fields[:, : model.n_stated]
    even = _add_gain_error(fields @ fields.T, levels.gain_error)
    scene = Scene(
        brain=even * levels.brain**2 / np.diag(even).mean(),
        own=np.full(count, levels.noise_std**2),
        interference=levels.interference**2 * distant,
        room_patterns=np.empty((count, 0)),
        assumptions={
            "Head": f"Sources all through {model.description}.",
            "Brain signal": f"Assumed: {in_femtotesla(levels.brain)}.",
            "Sensor noise": f"Assumed: white, {in_femtotesla(levels.noise_std)}.",
            "Interference": (
                f"Assumed: {in_femtotesla(levels.interference)}, from all around at "
                f"{DISTANCES[0]:g} to {DISTANCES[1]:g} m, seen with a gain error of "
                f"{100 * levels.gain_error:g}%."
            ),
        },
    )
    if room:
        scene = _measure_room(scene, model, room, is_scored=data is None)
    return _measure_data(scene, model, data, room is not None) if data else scene


def in_femtotesla(field: float) -> str:
    """Write an RMS field to three digits."""
    return f"{float(f'{1e15 * field:.3g}'):,g} fT RMS"


class _Seen:
    """A covariance, weighted, and the part of the channels that its projectors left."""

    def __init__(self, model: BrainModel, measured: Measurement, name: str) -> None:
        self._names, self._name, weights = model.geometry.ch_names, name, model.weights
        self._weighing = weights * make_projector(measured.cov["projs"], self._names)
        self.kept = self._weighing / weights.T
        is_whole = np.trace(self.kept) > len(self.kept) - 0.5
        self.view = self.kept if is_whole else column_space(self.kept.T).T
        self.matrix, self.n_samples = self.weigh(measured.cov), measured.n_samples
        if measured.halves and self.n_samples > 4 * len(self.matrix):
            # Drift has fewer independent samples than its band. For N of them, each
            # whitened product differs between the halves with a variance of 4 / N.
            change = np.subtract(*map(self.weigh, measured.halves))
            change = np.linalg.pinv(self.matrix, 1e-12, hermitian=True) @ change
            count = 4 * len(self.view) ** 2 / np.vdot(change, change.T).clip(1e-30)
            self.n_samples = min(self.n_samples, count)
        check_noise_rank(self.matrix, len(self.view), self.n_samples, name)

    def weigh(self, cov: object) -> np.ndarray:
        matrix = align_covariance(cov, self._names, self._name)
        return self._weighing @ matrix @ self._weighing.T

    def fit(
        self,
        matrix: np.ndarray,
        shape: np.ndarray | None = None,
        without: np.ndarray | None = None,
    ) -> FloorFit:
        view = self.view
        if without is not None:
            view = column_space(project_out(column_space(view @ without), view).T).T
        seen = None if shape is None else view @ shape @ view.T
        floor = fit_floor(view @ matrix @ view.T, view, self.n_samples, seen)
        return floor._replace(patterns=self.kept @ view.T @ floor.patterns)

    def restore(self, interference: np.ndarray) -> np.ndarray:
        """Give the interference that the projectors took out, as known before."""
        removed = np.eye(len(self.kept)) - self.kept
        return removed @ interference @ removed.T


def _measure_room(
    scene: Scene, model: BrainModel, room: Measurement, is_scored: bool
) -> Scene:
    """Take the noise from an empty room, which ``is_scored`` if there are no data."""
    seen, cautions = _Seen(model, room, "noise_cov"), []
    if np.ndim(room.cov.data) == 1:
        cautions.append(
            "noise_cov is diagonal, so it shows no interference and all of it counts "
            "as sensor noise. Pass a full covariance or the empty-room recording."
        )
    fitted = scored = floor = seen.fit(seen.matrix)
    if is_scored and room.halves and room.n_samples > 4 * len(seen.matrix):
        # Patterns look better on the samples that they were fitted to.
        fitted, scored = (seen.fit(seen.weigh(half)) for half in room.halves)
    interference = scored.patterns @ scored.patterns.T
    return replace(
        scene,
        own=floor.own,
        interference=interference + seen.restore(scene.interference),
        room_patterns=fitted.patterns,
        assumptions=scene.assumptions
        | {
            "Sensor noise": _describe("the empty room", floor.own),
            "Interference": _describe("the empty room", np.diag(interference)),
        },
        cautions=tuple(cautions),
    )


def _measure_data(
    scene: Scene, model: BrainModel, data: Measurement, has_room: bool
) -> Scene:
    """Part the recording itself into brain, interference and sensor noise."""
    if np.ndim(data.cov.data) == 1:
        raise ValueError(
            "data_cov is diagonal, so brain signal cannot be told from interference "
            "in it. Pass a full covariance or the recording, or leave it out."
        )
    seen, cautions = _Seen(model, data, "data_cov"), []
    floor = seen.fit(seen.matrix, scene.brain)
    harmonics = external_subspace(model.geometry, 1 / model.weights[:, 0], 2)
    even = floor.scale * scene.brain
    known = column_space(np.c_[harmonics, unit_columns(scene.room_patterns)])
    outside, inside = _split_loud(model, floor, even, known, seen)
    interference = outside @ outside.T + seen.restore(scene.interference)
    # A room that is quieter than the brain makes no loud pattern. The empty room shows
    # it. With none, all that HFC would take must be taken for the room's.
    if has_room:
        faint = project_out(column_space(outside), scene.room_patterns)
        interference += faint @ faint.T
    else:
        smooth = harmonics @ harmonics.T
        interference += smooth @ (even + inside @ inside.T) @ smooth
        if len(seen.view) >= 2 * harmonics.shape[1]:  # nor may it count as brain
            rough = seen.fit(seen.matrix, scene.brain, without=harmonics)
            even = min(rough.scale, floor.scale) * scene.brain
    assumptions = {
        "Sensor noise": _describe("the data", floor.own),
        "Interference": _describe("the data", np.diag(interference)),
    }
    brain = even + inside @ inside.T
    if (floor.evidence > 3 or inside.size) and np.trace(brain) > floor.own.sum() / 20:
        assumptions["Brain signal"] = _describe("the data", np.diag(brain))
    else:
        brain = scene.brain
        cautions.append(
            "The data show no brain signal above the noise, so the assumed signal was "
            "used. If a subject was there, high-pass the recording or give a band."
        )
    if data.n_samples < 2 * len(brain):
        cautions.append(
            f"The data have too few independent samples for {len(brain)} channels, so "
            "the scores are rough. Use a longer recording or a wider band."
        )
    return replace(
        scene,
        brain=brain,
        own=floor.own,
        interference=interference,
        assumptions=scene.assumptions | assumptions,
        cautions=(*scene.cautions, *cautions),
    )


def _split_loud(
    model: BrainModel,
    floor: FloorFit,
    even: np.ndarray,
    known: np.ndarray,
    seen: _Seen,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mixtures of the loud patterns that are from outside, and the others."""
    loud = floor.patterns
    rough = project_out(known, loud)
    # Errors of calibration leave a few percent of the room beside its known span. So
    # does the error of each estimate, here and in the empty room, up to twice its mean.
    sampling = 2 * (floor.own.sum() + np.trace(even)) / seen.n_samples
    allowed = 0.12**2 * loud.T @ loud + 2 * sampling * np.eye(loud.shape[1])
    room, loud = split_patterns(loud, rough.T @ rough - allowed)
    if not loud.size:
        return room, loud
    ledger = replace(Ledger.open(model), projector=seen.kept, matrix=seen.kept)
    unit = np.sqrt(np.median(floor.own))
    split = Surroundings(
        geometry=model.geometry,
        places=list_outside_places(model),
        ledger=ledger,
        usual=(np.diag(floor.own) + even) / unit**2,
        is_blind=False,
    ).split(loud / unit)
    inside = loud - unit * split.unbounded
    near, rest = split_patterns(loud, inside.T @ inside - 0.5**2 * loud.T @ loud)
    return np.c_[room, near], rest


def _add_gain_error(covariance: np.ndarray, gain_error: float) -> np.ndarray:
    """Give a field's covariance as channels with random gains would see it."""
    return covariance + gain_error**2 * np.diag(np.diag(covariance))


def _describe(source: str, variances: np.ndarray) -> str:
    return f"From {source}: {in_femtotesla(np.sqrt(variances.mean()))}."
