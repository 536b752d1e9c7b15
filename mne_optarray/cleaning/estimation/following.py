"""Whether an artefact follows the events, and would thus survive an average."""

from typing import NamedTuple

import numpy as np

from ...physics.subspaces import unit_columns
from .evidence import DOUBTFUL, list_fields
from .locating import Locator
from .scene import Scene
from .source_models import SourceModels
from .unfitted import model_artefacts


class Following(NamedTuple):
    """The artefacts that are locked to the events, as weighted columns."""

    fields: np.ndarray
    weights: np.ndarray

    @property
    def rms(self) -> float:
        """Their field over all channels and times, in T."""
        return float(np.linalg.norm(self.fields) / np.sqrt(len(self.fields)))

    def measure_left(self, matrix: np.ndarray) -> float:
        """Give the largest share of its power that any of them keeps under a filter."""
        left = self.weights[:, None] * matrix / self.weights @ unit_columns(self.fields)
        return float(min(np.sum(left**2, axis=0).max(), 1))


def find_following(
    covariance: np.ndarray, scene: Scene, source_models: SourceModels
) -> Following | None:
    """Find the proven artefacts in a covariance, and those that are only likely."""
    assert scene.floor is not None
    found, count = model_artefacts(covariance, scene, source_models), len(covariance)
    proven = np.c_[found.artefacts, found.inseparable]
    doubtful = list_fields((f for f in found.findings if f.kind == DOUBTFUL), count)
    floor = scene.floor.own + scene.floor.brain + np.diag(scene.own_variances) / 100
    whitener = np.linalg.inv(root := np.linalg.cholesky(floor))
    suspects = Locator(source_models, whitener, is_strict=False).find(
        whitener @ doubtful, whitener @ proven
    )[0]
    fields = np.column_stack([proven, *(root @ s.field for s in suspects)])
    return Following(fields, scene.weights) if fields.size else None
