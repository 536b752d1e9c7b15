"""The temporal step: one regression for the run, on what no brain can make.

As the head moves, interference takes on many patterns D, and a projector for all would
cost the brain dearly. But their time courses can be read, by rows W, from mixtures of
the channels that hold no brain. The step subtracts D W x. Unlike a projector, that
spares a source that looks partly like D, so the forward model stays as it is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mne.utils import warn

from ...physics.interference import find_noise_limit
from ...physics.sparing import fit_readers
from ...physics.subspaces import unit_columns
from ...sensors.noise import is_projected
from ..chain import Chain
from ..estimation.admission import MAY_LOSE
from ..estimation.artefact_models import ArtefactModels, split_located
from ..estimation.evidence import list_fields, list_places
from ..estimation.roughness import Roughness
from ..estimation.scene import Scene
from ..estimation.signal_loss import SourceMonitor, weigh_map
from ..estimation.source_models import SourceModels

# The bar is lower than for a projector, which would cost other sources too. It has to
# be: on dual-axis arrays, noise is under three times as rough as the roughest source.
ROUGHER, LEAST_ROUGHNESS = 2.0, 0.1
# The time courses are read as if the brain had this many times its power. What leaks
# into them would move a fitted dipole, and this holds that to under a millimetre.
_LOADING = 100.0


@dataclass(frozen=True)
class TemporalStep:
    """The matrix I - D W, in SI units."""

    matrix: np.ndarray

    label = "the temporal step"

    def apply(self, chain: Chain) -> Chain:
        """Multiply, unless projectors have taken what it reads the courses from."""
        if is_projected(chain.holder.get("projs", []), chain.ch_names):
            warn(
                "Projectors have been applied, so the temporal step cannot be repeated."
            )
            return chain.skip("temporal")
        return chain.multiply(chain.adapt(self.matrix))

    def list_shapes(self, n_channels: int) -> dict[str, tuple[int, ...]]:
        """Give the shapes that its arrays must have."""
        return {"matrix": (n_channels, n_channels)}


class SignalSubspace(NamedTuple):
    """A covariance's principal axes above its floor, which is 1 or more."""

    variances: np.ndarray
    axes: np.ndarray
    floor: float

    @property
    def patterns(self) -> np.ndarray:
        """What each has beyond the floor, as columns."""
        return self.axes * np.sqrt(self.variances - self.floor)


def find_signal_subspace(whitened: np.ndarray, limit: float) -> SignalSubspace:
    """Keep the eigenvalues that are ``limit`` times the channels' noise."""
    variances, axes = np.linalg.eigh(whitened)
    floor = max(np.quantile(variances, 0.3), 1.0)
    is_loud = variances > floor * limit
    return SignalSubspace(variances[is_loud], axes[:, is_loud], float(floor))


class TemporalFitter:
    """Fits the step to covariances of one recording, whose scene is known."""

    def __init__(
        self, scene: Scene, source_models: SourceModels, monitor: SourceMonitor
    ) -> None:
        assert scene.floor is not None
        self._scene, self._allowed = scene, scene.floor.loudest
        self._std = std = np.sqrt(scene.own_variances)[:, None]
        self._models = ArtefactModels(
            source_models._replace(room=scene.room_patterns), np.eye(len(std))
        )
        self._spared = monitor.sources
        usual = monitor.usual[: self._spared.shape[1]]
        self._may_lose = 1 - (1 - MAY_LOSE["temporal"]) ** 2 * usual
        spread = self._spared @ self._spared.T / self._spared.shape[1]
        self._brain = _LOADING * self._allowed * spread
        sources = unit_columns(self._models.sources / std)
        self._roughness = Roughness(sources, np.eye(len(std)), ROUGHER, LEAST_ROUGHNESS)

    def fit(self, covariance: np.ndarray, n_samples: float) -> np.ndarray:
        """Give the matrix I - D W. Both it and the covariance are in SI units."""
        scene, std = self._scene, self._std
        scales = std / scene.weights[:, None]
        limit = find_noise_limit(len(std), n_samples)
        loud = find_signal_subspace(covariance / (scales * scales.T), limit)
        dipoles = [f for f in scene.findings if f.kind == "dipole" and not f.is_regular]
        located, rest = split_located(
            loud.patterns, list_fields(dipoles, len(std)) / std
        )
        rough, rest = self._roughness.split(rest)
        located, rough, rest = std * located, std * rough, std * rest
        pure = self._models.purify(located, rough, list_places(dipoles), self._allowed)
        rest = np.c_[rest, np.c_[located, rough] - pure]
        artefacts = np.c_[pure, scene.modelled]
        others = rest @ rest.T + loud.floor * np.diag(scene.own_variances) + self._brain
        readers = fit_readers(artefacts, others, self._spared, self._may_lose)
        return weigh_map(np.eye(len(std)) - artefacts @ readers, 1 / scene.weights)
