"""Scoring a filter, as a linear map, on a scene."""

from typing import NamedTuple

import numpy as np

from ...physics.points import normalize, tangent_axes
from ...physics.subspaces import factor_covariance, project_out
from ...sensors.geometry import shrink_cells
from ..brain import BrainModel
from .scene import Scene

# So many sources are scored, and so many dipoles are fitted.
_N_SOURCES, _N_DIPOLES = 150, 100


class Scores(NamedTuple):
    """The fields of ``FilterCandidate`` that every filter has."""

    snr: float = np.nan
    source_snr: float = np.nan
    signal_kept: float = np.nan
    signal_loss: float = np.nan
    interference_left: float = np.nan
    noise_gain: float = np.nan
    displacement: float = np.nan


class Scorer:
    """Scores filters on one scene, for averages of so many trials."""

    def __init__(self, scene: Scene, model: BrainModel, n_averages: int) -> None:
        self.scene, self.weights, self._n_averages = scene, model.weights, n_averages
        fields = 10e-9 * model.weights * model.fields[:, model.pick_typical(_N_SOURCES)]
        self._fields = fields[:, fields.any(axis=0)]
        self._std = np.sqrt(scene.own)[:, None]
        # A factor keeps the precision that a loud room would cost its covariance.
        self.interference = factor_covariance(scene.interference)
        self._dipoles, self._fits = _linearize_fits(model, self._std)

    def score_projector(self, matrix: np.ndarray) -> Scores:
        """Score a projector on the unweighted channels. An inverse allows for it."""
        weighted = self.weights * matrix / self.weights.T
        passed, patterns = np.linalg.eigh(matrix)
        removed = np.linalg.qr(self.weights * patterns[:, passed < 0.5] / self._std)[0]
        filters = project_out(removed, self._fields / self._std) / self._std
        unit = np.eye(len(matrix))
        scores = self._score(unit, weighted, filters, self.interference, gain=1.0)
        return scores._replace(displacement=0.0)

    def score_product(
        self,
        fields: np.ndarray,
        fit: np.ndarray,
        interference: np.ndarray | None = None,
        gain: float = 1.0,
    ) -> Scores:
        """Score the weighted map ``fields @ fit``, which inverses do not know of.

        A filter in time leaves another ``interference``, and a ``gain`` on all else.
        """
        filtered = fields @ (fit @ self._fields)
        filters = fit.T @ (fields.T @ (filtered / self._std**2))
        left = self.interference if interference is None else interference
        changes = fields @ (fit @ self._dipoles) - self._dipoles
        changes = np.einsum("pkc,cp->pk", self._fits, changes)
        shifts = np.linalg.norm(changes[:, :3], axis=1) / (1 + changes[:, 3]).clip(0.05)
        scores = self._score(fields, fit, filters, left, gain)
        return scores._replace(displacement=float(np.median(shifts)))

    def _score(
        self,
        fields: np.ndarray,
        fit: np.ndarray,
        filters: np.ndarray,
        interference: np.ndarray,
        gain: float,
    ) -> Scores:
        """Give the scores of a map that is never formed, as it can be of low rank."""
        weighted, brain = fields.T @ fields @ fit, fit @ self.scene.brain
        signal = float(np.trace(self.scene.brain))
        lost = signal + gain * (np.vdot(weighted, brain) - 2 * np.vdot(fields.T, brain))
        left = np.vdot(weighted @ interference, fit @ interference)
        white = np.sum(weighted * fit, axis=0)
        noise = left + gain * white @ self.scene.own
        errors = max(lost + noise / self._n_averages, 1e-30 * signal)
        # Each source is read by its own matched filter.
        heard = (gain * np.sum(filters * self._fields, axis=0)) ** 2
        masking = gain * np.sum((self._std * filters) ** 2, axis=0)
        masking += np.sum((interference.T @ filters) ** 2, axis=0)
        ratios = self._n_averages * heard / np.maximum(masking, 1e-300)
        passed = np.sum((weighted @ self._fields) * (fit @ self._fields), axis=0)
        shares = np.sqrt(np.abs(passed)) / np.linalg.norm(self._fields, axis=0)
        before = np.sum(self.interference**2)
        return Scores(
            snr=float(10 * np.log10(signal / errors)),
            source_snr=float(10 * np.log10(np.maximum(ratios, 1e-30)).mean()),
            signal_kept=float(gain * np.median(shares)),
            signal_loss=max(float(lost / signal), 0.0),
            interference_left=max(float(left / before), 0.0) if before else np.nan,
            noise_gain=float(np.sqrt(white.mean())),
        )


def _linearize_fits(
    model: BrainModel, std: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the fields of dipoles in a sphere, and how a fit of each answers a change.

    The answer, (n_dipoles, 4, n_channels), is that of the place and of the size.
    """
    geometry, step = shrink_cells(model.geometry), 1e-4
    places = model.places[: model.n_stated] - model.center
    # A sphere is all but silent at its centre, and no array sees all of its far side.
    depths = np.linalg.norm(places, axis=1)
    places = places[depths > 0.02] if depths.max() > 0.02 else 0.02 * np.eye(3)
    places = places[places[:, 2] >= np.quantile(places[:, 2], 0.25)]
    places = places[:: -(-len(places) // _N_DIPOLES)]
    shifts = step * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    moved = (places[:, None] + shifts).reshape(-1, 3)
    gains = geometry.read_sphere(model.center + moved, model.center)
    gains = model.weights[..., None, None] * gains.reshape(
        len(gains), -1, len(shifts), 3
    )
    moments = np.array(tangent_axes(normalize(places)))
    moments[:, ::2] = moments[::-1, ::2].copy()  # every other dipole lies the other way
    own = np.einsum("cpsx,px->pcs", gains, moments[0])
    across = np.einsum("cpx,px->pc", gains[:, :, 0], moments[1])
    slopes = (own[..., 1:4] - own[..., 4:]) / (2 * step)
    jacobian = np.concatenate([slopes, own[..., :1], across[..., None]], axis=2)
    return own[..., 0].T, np.linalg.pinv(jacobian / std)[:, :4] / std.T
