"""Replacing the assumed parts of a scene with what was recorded."""

from dataclasses import replace

import mne
import numpy as np

from ...physics.subspaces import column_space, principal_axes
from ...physics.variance_components import FloorFit, fit_floor
from ...sensors.noise import align_covariance, make_projector
from ..brain import BrainModel
from ..channels import Channels
from .artefact_models import ArtefactModels
from .evidence import NoiseFloor
from .scene import Scene, add_gain_error, in_femtotesla
from .source_models import SourceModels
from .split import split_data

_NO_BRAIN = (
    "The data covariance shows no brain signal above the noise, so the assumed signal "
    "was used. If a subject was there, check that the data and the empty room have the "
    "same filters and projectors, and are not swapped."
)
_DRIFT = (
    "Most of the data's power looks like the channels' own drift, which hides the "
    "brain signal, so the assumed signal was used. High-pass the recording, or give a "
    "band."
)
# A room may change, or a head turn in it, by this share of its field.
_CHANGE = 0.1
_GAIN_ERROR = 0.02


def measure_room(
    scene: Scene,
    channels: Channels,
    cov: mne.Covariance,
    halves: list[mne.Covariance],
    n_samples: float,
) -> Scene:
    """Give the scene with an empty room's noise in place of the assumed."""
    seen = _Seen(scene, channels, cov, "noise_cov")
    floor = seen.fit_floor(seen.matrix, n_samples)
    patterns = seen.lift @ floor.patterns
    restored = seen.restore(scene.interference, floor.own)
    interference = patterns @ patterns.T + restored
    steady = seen.kept @ np.diag(floor.own) @ seen.kept.T + interference
    noise, n_fitted, cautions = seen.matrix + restored, n_samples, []
    if np.ndim(cov.data) == 1:
        cautions.append(
            "noise_cov is diagonal, so it shows no interference and all of it counts "
            "as sensor noise. Pass a full covariance or the empty-room recording."
        )
    elif seen.is_deficient:
        noise, patterns = steady, patterns[:, :0]
        cautions.append(
            "noise_cov is rank-deficient, so it hides noise that the recording will "
            "have. Use an unprocessed empty room with more samples than channels."
        )
    elif halves and patterns.size and halves[0]["nfree"] > 2 * len(noise):
        # The patterns are fitted to one half of the samples, and scored on the other.
        fitted, scored = (seen.weigh(half) for half in halves)
        patterns = seen.lift @ seen.fit_floor(fitted, n_samples / 2).patterns
        noise, n_fitted = scored + restored, 0
    level = np.trace(interference) / max(np.trace(scene.distant), 1e-300)
    return replace(
        scene,
        noise=noise,
        steady_noise=steady,
        own_variances=floor.own,
        interference=interference,
        reserve=_CHANGE**2 * level * scene.distant,
        room_patterns=patterns,
        n_fitted=n_fitted,
        assumptions=scene.assumptions
        | {
            "Sensor noise": _describe("the empty room", floor.own),
            "Interference": _describe("the empty room", np.diag(interference)),
        }
        | seen.describe_projectors(),
        cautions=(*scene.cautions, *cautions),
    )


def measure_data(
    scene: Scene,
    channels: Channels,
    model: BrainModel,
    source_models: SourceModels,
    cov: mne.Covariance,
    n_samples: float,
    has_room: bool,
    may_drift: bool = False,
) -> Scene:
    """Give the scene of the recording itself. An empty room only guides the fit."""
    if np.ndim(cov.data) == 1:
        raise ValueError(
            "data_cov is diagonal, so brain signal cannot be told from interference "
            "in it. Pass a full covariance or the recording, or leave it out."
        )
    seen = _Seen(scene, channels, cov, "data_cov")
    sources = source_models._replace(room=scene.room_patterns)
    least, cautions = 0.9 * scene.own_variances if has_room else None, []
    floors = [
        np.quantile(np.linalg.eigvalsh(seen.view @ m @ seen.view.T), 0.2)
        for m in (seen.matrix, scene.noise)
    ]
    if has_room and floors[0] < 0.5 * floors[1] and n_samples > 5 * len(seen.view):
        least = None
    even = model.covariance * np.outer(scene.weights, scene.weights)
    even = add_gain_error(even, _GAIN_ERROR) / np.diag(even).mean()
    models = ArtefactModels(sources, seen.view)
    parts = split_data(
        seen.matrix, seen.view, n_samples, even, sources, models, least, may_drift
    )
    own, interference, purified, hidden = (
        seen.lift @ part @ seen.lift.T
        for part in (parts.own, parts.interference, parts.purified, parts.hidden)
    )
    spared = interference - purified
    interference += seen.restore(scene.interference, parts.own_variances)
    assumptions = {
        "Sensor noise": _describe("the data", parts.own_variances),
        "Interference": _describe("the data", np.diag(interference)),
    }
    brain = scene.brain
    if parts.has_brain:
        brain = seen.complete(parts.brain, even)
        assumptions["Brain signal"] = _describe("the data", np.diag(brain))
    else:
        own += seen.lift @ parts.brain @ seen.lift.T
        cautions.append(_DRIFT if parts.drifts else _NO_BRAIN)
    noise = own + interference
    is_scarce = seen.is_deficient or n_samples < 2 * len(noise)
    if is_scarce:
        noise += 0.5 * np.diag(parts.own_variances)
        cautions.append(
            f"The data have too few independent samples for {len(noise)} channels, so "
            "the scores are rough. Use a longer recording or a wider band."
            if n_samples < 2 * len(noise)
            else f"The data span only {seen.rank} of {len(seen.view)} dimensions, as "
            "after ICA or interpolation, so the scores are rough. Clean the recording "
            "before those steps."
        )
    return replace(
        scene,
        brain=brain,
        noise=noise,
        steady_noise=noise - spared,
        own_variances=parts.own_variances,
        interference=interference,
        hidden=hidden,
        reserve=np.zeros_like(noise),
        findings=tuple(f._replace(field=seen.lift @ f.field) for f in parts.findings),
        data_patterns=seen.lift @ parts.patterns,
        located=seen.lift @ parts.located,
        floor=NoiseFloor(*(seen.lift @ part @ seen.lift.T for part in parts.floor)),
        projector=seen.kept,
        doubtful=seen.lift @ parts.doubtful,
        n_fitted=0,
        brain_leak=parts.patterns.shape[1] / n_samples,
        is_from_data=True,
        is_scarce=is_scarce,
        is_quieter=has_room and least is None,
        lacks_brain=not parts.has_brain,
        assumptions=scene.assumptions | assumptions | seen.describe_projectors(),
        cautions=(*scene.cautions, *cautions),
    )


class _Seen:
    """A covariance, weighted, and the part of the channels that its projectors left."""

    def __init__(
        self, scene: Scene, channels: Channels, cov: mne.Covariance, name: str
    ) -> None:
        self._names, self._name = channels.geometry.ch_names, name
        self._assumed = scene.assumptions["Interference"].removeprefix("Assumed: ")
        self._weighing = scene.weights[:, None] * make_projector(
            cov["projs"], self._names
        )
        self.kept = self._weighing / scene.weights
        self.n_removed = round(len(self.kept) - np.trace(self.kept))
        self.view = column_space(self.kept.T).T if self.n_removed else self.kept
        self.lift = self.kept @ self.view.T
        self.matrix = self.weigh(cov)
        self.rank = len(principal_axes(self.matrix, 1e-13)[0])
        self.is_deficient = self.rank < len(self.view)

    def weigh(self, cov: mne.Covariance) -> np.ndarray:
        matrix = align_covariance(cov, self._names, self._name)
        return self._weighing @ matrix @ self._weighing.T

    def fit_floor(self, matrix: np.ndarray, n_samples: float) -> FloorFit:
        return fit_floor(self.view @ matrix @ self.view.T, self.view, n_samples)

    def restore(self, interference: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Give the noise that the projectors took out, as it was known before."""
        removed = np.eye(len(own)) - self.kept
        return removed @ (interference + np.diag(own)) @ removed.T

    def complete(self, brain: np.ndarray, even: np.ndarray) -> np.ndarray:
        """Add the brain signal that the projectors took out, as the model expects."""
        shown = self.view @ even @ self.view.T
        regression = np.linalg.solve(shown, self.view @ even).T
        hidden = even - regression @ shown @ regression.T
        return regression @ brain @ regression.T + hidden * np.trace(brain) / np.trace(
            shown
        )

    def describe_projectors(self) -> dict[str, str]:
        text = (
            f"Projectors took {self.n_removed} pattern(s) out of a covariance. In "
            f"these, the interference is taken to be: {self._assumed}"
        )
        return {"Projectors": text} if self.n_removed else {}


def _describe(source: str, variances: np.ndarray) -> str:
    return f"From {source}: {in_femtotesla(np.sqrt(variances.mean()))}."
