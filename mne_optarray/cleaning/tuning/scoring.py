"""Scoring a filter, as a linear map, on a scene."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...physics.subspaces import factor_covariance, project_out
from ..estimation.scene import Scene
from ..estimation.scored_sources import ScoredSources
from ..estimation.signal_loss import SourceMonitor, weigh_map

_N_MONITORED = 400


class Scores(NamedTuple):
    """The fields of ``FilterCandidate`` that every filter has."""

    snr: float = np.nan
    signal_loss: float = np.nan
    interference_left: float = np.nan
    noise_gain: float = np.nan
    source_snr: float = np.nan
    displacement: float = np.nan
    at_risk: float = np.nan
    worst_loss: float = np.nan


class _Output(NamedTuple):
    """The powers behind a weighted map M, with the brain's covariance B."""

    passed: float  # tr(M B M')
    shared: float  # tr(M B), which is in step with the brain's own field
    white: float  # tr(M M')
    noise: float
    interference: float


class Scorer:
    """Scores filters on one scene, for averages of so many trials.

    The scene may be that after a temporal step, whose weighted matrix is ``first``. The
    displacement and the losses of sources then cover both.
    """

    def __init__(
        self,
        scene: Scene,
        sources: ScoredSources,
        monitor: SourceMonitor,
        n_averages: int,
        first: np.ndarray | None = None,
    ) -> None:
        self.scene, self.n_averages = scene, n_averages
        self.sources, self.monitor, self._sample = (
            sources,
            monitor,
            monitor.thin(_N_MONITORED),
        )
        self.first = first
        self._dipoles, self._monitored = (
            fields if first is None else first @ fields
            for fields in (sources.dipoles, self._sample.fields)
        )
        # Factors keep the precision that a loud room would cost its covariance.
        self._noise, self._interference, self._reserve = (
            factor_covariance(part)
            for part in (scene.noise, scene.interference, scene.reserve)
        )

    def score_product(
        self,
        fields: np.ndarray,
        fit: np.ndarray,
        n_fitted: int = 0,
        brain_leak: float = 0,
    ) -> Scores:
        """Score the weighted map ``fields @ fit``, which inverses do not model."""
        precision = 1 / self.scene.own_variances[:, None]
        filters = fit.T @ (
            fields.T @ (precision * (fields @ (fit @ self.sources.fields)))
        )
        # The map is never formed, as that of SSS is of low rank.
        gram, brain = fields.T @ fields, fit @ self.scene.brain
        weighted, parts = gram @ fit, (fit @ self._noise, fit @ self._interference)
        output = _Output(
            np.vdot(weighted, brain),
            np.vdot(fields.T, brain),
            np.vdot(weighted, fit),
            *(max(np.vdot(gram @ part, part), 0.0) for part in parts),
        )
        return Scores(
            *self._score_output(output, n_fitted, brain_leak),
            self._measure_source_snr(filters),
            self.sources.measure_displacement(fields @ (fit @ self._dipoles)),
            *self._monitor(fields @ (fit @ self._monitored)),
        )

    def score_projector(self, matrix: np.ndarray, n_fitted: int = 0) -> Scores:
        """Score a projector on the unweighted channels. By itself it displaces none."""
        weights, std = self.scene.weights, np.sqrt(self.scene.own_variances)[:, None]
        # The rank is the trace, so a few random mixtures span what it removes.
        mixtures = self._mixtures[:, : round(len(matrix) - np.trace(matrix))]
        spanning = weights[:, None] * (mixtures - matrix @ mixtures)
        removed = np.linalg.qr(spanning / std)[0]
        filters = project_out(removed, self.sources.fields / std) / std
        weighted = weigh_map(matrix, weights)
        patterns, duals = std * removed, (removed / std).T
        readers = duals - duals @ weighted

        def apply(fields: np.ndarray) -> np.ndarray:
            if 2 * len(readers) < len(matrix):
                return fields - patterns @ (readers @ fields)
            return weighted @ fields

        brain = apply(self.scene.brain)
        parts = (weighted, apply(self._noise), apply(self._interference))
        output = _Output(
            np.vdot(weighted, brain), np.trace(brain), *(np.vdot(p, p) for p in parts)
        )
        displacement = 0.0
        if self.first is not None:
            displacement = self.sources.ignore(removed, std).measure_displacement(
                self._dipoles
            )
        return Scores(
            *self._score_output(output, n_fitted),
            self._measure_source_snr(filters),
            displacement,
            *self._monitor(apply(self._monitored)),
        )

    @cached_property
    def _mixtures(self) -> np.ndarray:
        return np.random.default_rng(0).normal(size=self.scene.noise.shape)

    def _monitor(self, filtered: np.ndarray) -> tuple[float, float]:
        return self._sample.count_at_risk(filtered), self._sample.measure_loss(filtered)

    def _measure_source_snr(self, filters: np.ndarray) -> float:
        """Average, in dB, the SNR of each source behind its own matched filter."""
        signal = np.sum(filters * self.sources.fields, axis=0) ** 2
        noise = sum(
            np.sum((p.T @ filters) ** 2, 0) for p in (self._noise, self._reserve)
        )
        ratios = self.n_averages * signal / np.maximum(noise, 1e-300)
        return float(10 * np.log10(np.maximum(ratios, 1e-30)).mean())

    def _score_output(
        self, output: _Output, n_fitted: int, brain_leak: float = 0
    ) -> tuple[float, float, float, float]:
        passed, shared, white, noise, left = map(float, output)
        signal = float(np.trace(self.scene.brain))
        room = float(np.vdot(self._interference, self._interference))
        lost = max(signal + passed - 2 * shared, 0.0)
        if n_samples := self.scene.n_fitted:
            # A regression looks better on its own samples. On new ones, the noise that
            # it absorbed returns, and as much interference leaks (Akaike's correction).
            hidden = noise * n_fitted / max(n_samples - n_fitted, 1)
            noise, left = noise + 2 * hidden, left + hidden
        if brain_leak:
            noise -= min(brain_leak * passed, noise / 2)
        errors = max(lost + noise / self.n_averages, 1e-30 * signal)
        return (
            float(10 * np.log10(signal / errors)),
            lost / signal,
            left / room if room else np.nan,
            float(np.sqrt(max(white, 0.0) / len(self._noise))),
        )
