"""Scoring each filter as the linear map that MNE would apply."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import mne
import numpy as np

from ..physics.harmonics import count_moments
from ..physics.separation import Separation
from ..physics.subspaces import column_space, principal_axes, project_out
from ..sensors.basis import integrate_basis
from ..sensors.noise import channel_noise, make_projector
from .candidate import FilterCandidate
from .channels import Channels
from .scene import Scene

# MNE refuses a basis from this condition number. The margin is for a FIF file's
# single-precision positions.
_REFUSED_CONDITION = 1000 * (1 - 1e-4)
PROJECTED = "MNE cannot Maxwell filter a recording whose projectors are applied"

Origin = tuple[float, ...]


class Setting(NamedTuple):
    """The options of SSS, apart from its origin."""

    ext_order: int
    n_projectors: int
    int_order: int
    regularize: str | None

    @property
    def n_columns(self) -> int:
        """The size of the basis before regularisation."""
        orders = (self.int_order, self.ext_order)
        return sum(map(count_moments, orders)) + self.n_projectors


class Scorer:
    """Scores filters on one scene."""

    def __init__(self, channels: Channels, scene: Scene) -> None:
        self._channels, self._scene = channels, scene
        # MNE fits with its own weights, whatever the noise.
        self._fit_weights = 100 / channel_noise(channels.geometry, None)
        # Factors keep the precision that a loud room would cost its covariance.
        self._noise, self._room = _factor(scene.noise), _factor(scene.parts.room)
        self._patterns = scene.patterns / scene.weights[:, None]
        self._options = [
            self._collect_options(count) for count in range(scene.patterns.shape[1] + 1)
        ]

    def score_projections(self, hfc_orders: Iterable[int]) -> list[FilterCandidate]:
        """Score no filtering and HFC, on top of the projectors already applied."""
        info, names = self._channels.info, self._channels.geometry.ch_names
        scores = self._score_projector(self._channels.projector)
        candidates = [FilterCandidate("none", *scores, 1.0)]
        if orders := list(hfc_orders):
            projs = mne.preprocessing.compute_proj_hfc(info, max(orders), verbose=False)
            for proj in projs:
                proj["active"] = True
        for order in orders:
            own = projs[: count_moments(order)]
            scores = self._score_projector(
                make_projector([*info["projs"], *own], names)
            )
            condition = np.linalg.cond(np.vstack([p["data"]["data"] for p in own]))
            candidates.append(
                FilterCandidate("hfc", *scores, float(condition), ext_order=order)
            )
        return candidates

    def score_separations(
        self, origin: Origin, settings: Iterable[Setting]
    ) -> Iterator[FilterCandidate]:
        """Score SSS settings at an origin. Those that MNE cannot set up are skipped."""
        settings = sorted(settings, key=lambda setting: setting[:3])
        if not settings:
            return
        int_order = max(setting.int_order for setting in settings)
        ext_order = max(setting.ext_order for setting in settings)
        geometry = self._channels.geometry
        basis = integrate_basis(geometry, np.array(origin), int_order, ext_order)
        basis *= self._fit_weights[:, None]
        internal, external = np.hsplit(basis, [count_moments(int_order)])
        for key in dict.fromkeys(setting[:2] for setting in settings):
            group = [setting for setting in settings if setting[:2] == key]
            outer = self._extend(external[:, : count_moments(key[0])], key[1])
            inner = internal[:, : count_moments(group[-1].int_order)]
            if outer is not None and inner.any(axis=0).all():
                separation = Separation(inner, outer)
                for setting in group:
                    yield self._score_separation(separation, origin, setting)

    def describe(
        self,
        origin: Origin,
        setting: Setting,
        scores: Iterable[float],
        problem: str | None,
    ) -> FilterCandidate:
        """Make the candidate for an SSS setting."""
        snr, loss, left, gain, condition = scores
        return FilterCandidate(
            "esss" if setting.n_projectors else "sss",
            snr,
            loss,
            left,
            gain,
            condition,
            origin=origin,
            problem=problem,
            _options=self._options[setting.n_projectors],
            **setting._asdict(),
        )

    def _extend(self, external: np.ndarray, n_projectors: int) -> np.ndarray | None:
        """Build the external basis as MNE does, or None where MNE would fail."""
        is_blind = self._channels.geometry.is_gradiometer.all()
        if not n_projectors:
            external = external[:, 3:] if is_blind else external
            return external if external.any(axis=0).all() else None
        if is_blind or not external.any(axis=0).all():
            return None
        external = external / np.linalg.norm(external, axis=0)
        if np.linalg.cond(external) > 9e3:
            return None
        vectors = self._patterns[:, :n_projectors] * self._fit_weights[:, None]
        vectors /= np.linalg.norm(vectors, axis=0)
        vectors = project_out(column_space(external), vectors)
        return np.hstack([external, vectors[:, np.linalg.norm(vectors, axis=0) > 1e-4]])

    def _score_separation(
        self, separation: Separation, origin: Origin, setting: Setting
    ) -> FilterCandidate:
        if separation.is_singular(setting.int_order):
            reason = "its internal and external fields cannot be told apart"
            return self.describe(origin, setting, [np.nan] * 5, reason)
        moments = np.arange(count_moments(setting.int_order))
        if setting.regularize:
            moments = separation.select_moments(setting.int_order)
        fields, fit = separation.factor(moments)
        change = self._scene.weights / self._fit_weights
        scores = self._score_product(
            change[:, None] * fields, fit / change, setting.n_projectors
        )
        condition = separation.measure_condition(moments)
        problem = None
        if condition >= _REFUSED_CONDITION:
            problem = f"MNE refuses its condition number of {condition:,.0f}"
        elif self._channels.is_projected:
            problem = PROJECTED
        return self.describe(origin, setting, (*scores, condition), problem)

    def _score_projector(self, matrix: np.ndarray) -> tuple[float, float, float, float]:
        weights = self._scene.weights
        return self._score_product(np.diag(weights), matrix / weights, 0)

    def _score_product(
        self, fields: np.ndarray, fit: np.ndarray, n_fitted: int
    ) -> tuple[float, float, float, float]:
        """Score the map ``fields @ fit`` without forming it, as it is of low rank."""
        gram, brain = fields.T @ fields, fit @ self._scene.brain

        def measure_output(moments: np.ndarray) -> float:
            return max(float(np.vdot(gram @ moments, moments)), 0.0)

        signal, room = float(np.trace(self._scene.brain)), _power(self._room)
        lost = max(signal + float(np.vdot(gram @ fit - 2 * fields.T, brain)), 0.0)
        noise, left = (measure_output(fit @ part) for part in (self._noise, self._room))
        if n_samples := self._scene.n_fitted:
            # A regression looks better on its own samples. On new ones, the noise that
            # it absorbed returns, and as much interference leaks (Akaike's correction).
            hidden = noise * n_fitted / (n_samples - n_fitted)
            noise, left = noise + 2 * hidden, left + hidden
        return (
            float(10 * np.log10(signal / max(lost + noise, 1e-30 * signal))),
            lost / signal,
            left / room if room else np.nan,
            float(np.sqrt(measure_output(fit) / len(fields))),
        )

    def _collect_options(self, n_projectors: int) -> dict[str, Any]:
        channels = self._channels
        on_head = channels.info["dev_head_t"] is not None
        options: dict[str, Any] = {"coord_frame": "head" if on_head else "meg"}
        if channels.has_references:
            options["ignore_ref"] = True
        if n_projectors:
            earlier = range(n_projectors)
            options["extended_proj"] = [self._make_projection(i) for i in earlier]
        return options

    def _make_projection(self, index: int) -> mne.Projection:
        # MNE wants a value for each channel that the recording calls good.
        names = self._channels.meg_names
        pattern = self._patterns[:, index] / np.linalg.norm(self._patterns[:, index])
        values = dict(zip(self._channels.geometry.ch_names, pattern, strict=True))
        data = {
            "nrow": 1,
            "ncol": len(names),
            "row_names": None,
            "col_names": names,
            "data": np.array([[values.get(name, 0.0) for name in names]]),
        }
        return mne.Projection(data=data, desc=f"Empty room {index + 1}")


def _factor(covariance: np.ndarray) -> np.ndarray:
    variances, axes = principal_axes(covariance, 1e-15)
    return axes * np.sqrt(variances)


def _power(matrix: np.ndarray) -> float:
    return float(np.einsum("ij,ij->", matrix, matrix))
