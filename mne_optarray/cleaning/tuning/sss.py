"""SSS and extended SSS, scored as the linear maps that MNE would apply."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import mne
import numpy as np

from ...physics.harmonics import count_moments
from ...physics.points import normalize
from ...physics.separation import Separation
from ...physics.subspaces import column_space, project_out
from ...sensors.basis import integrate_basis
from ...sensors.noise import channel_noise
from ...sensors.provenance import make_projection
from ...threads import map_threads
from .candidate import PROJECTED, FilterCandidate
from .inputs import Channels
from .scoring import Scorer, Scores

# MNE refuses a basis from this condition number. The margin is for a FIF file's
# single-precision positions.
_REFUSED_CONDITION = 1000 * (1 - 1e-4)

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


class Separator:
    """Scores settings of SSS on one scene."""

    def __init__(self, channels: Channels, scorer: Scorer) -> None:
        self._channels, self._scorer, scene = channels, scorer, scorer.scene
        # MNE fits with its own weights, whatever the noise.
        self._fit_weights = 100 / channel_noise(channels.geometry, None)
        patterns = scene.room_patterns[:, :20]
        self.patterns = patterns / scorer.weights
        self.ch_names = channels.geometry.ch_names
        self._options = [
            self._collect_options(count) for count in range(patterns.shape[1] + 1)
        ]

    def score_separations(
        self, origin: Origin, settings: Iterable[Setting]
    ) -> list[FilterCandidate]:
        """Score SSS settings at an origin. Those that MNE cannot set up are skipped."""
        settings = sorted(settings, key=lambda setting: setting[:3])
        if not settings:
            return []
        int_order = max(setting.int_order for setting in settings)
        ext_order = max(setting.ext_order for setting in settings)
        geometry = self._channels.geometry
        basis = integrate_basis(geometry, np.array(origin), int_order, ext_order)
        basis *= self._fit_weights[:, None]
        internal, external = np.hsplit(basis, [count_moments(int_order)])

        def score_group(key: tuple) -> list[FilterCandidate]:
            group = [setting for setting in settings if setting[:2] == key]
            outer = self._extend(external[:, : count_moments(key[0])], key[1])
            inner = internal[:, : count_moments(group[-1].int_order)]
            if outer is None or not inner.any(axis=0).all():
                return []
            separation = Separation(inner, outer)
            return [self._score_separation(separation, origin, s) for s in group]

        groups = map_threads(score_group, dict.fromkeys(s[:2] for s in settings))
        return [candidate for group in groups for candidate in group]

    def describe(
        self,
        origin: Origin,
        setting: Setting,
        scores: Scores,
        condition: float,
        problem: str | None,
    ) -> FilterCandidate:
        """Make the candidate for an SSS setting."""
        return FilterCandidate(
            "esss" if setting.n_projectors else "sss",
            condition=condition,
            origin=origin,
            problem=problem,
            _options=self._options[setting.n_projectors],
            **scores._asdict(),
            **setting._asdict(),
        )

    def split_maps(self, candidate: FilterCandidate) -> tuple[np.ndarray, ...]:
        """Give plain SSS as internal fields, their fit, and rows for its residual."""
        inner, outer = candidate.int_order or 0, candidate.ext_order or 0
        origin, geometry = np.array(candidate.origin), self._channels.geometry
        basis = (
            integrate_basis(geometry, origin, inner, outer) * self._fit_weights[:, None]
        )
        internal, external = np.hsplit(basis, [count_moments(inner)])
        external = external[:, 3:] if geometry.is_gradiometer.all() else external
        separation = Separation(internal, external)
        moments = np.arange(internal.shape[1])
        if candidate.regularize:
            moments = separation.select_moments(inner)
        fitted = normalize(np.c_[internal[:, moments], external].T).T
        residual = np.linalg.qr(fitted, mode="complete")[0][:, fitted.shape[1] :]
        return *separation.factor(moments), residual.T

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
        vectors = self.patterns[:, :n_projectors] * self._fit_weights[:, None]
        vectors /= np.linalg.norm(vectors, axis=0)
        vectors = project_out(column_space(external), vectors)
        return np.hstack([external, vectors[:, np.linalg.norm(vectors, axis=0) > 1e-4]])

    def _score_separation(
        self, separation: Separation, origin: Origin, setting: Setting
    ) -> FilterCandidate:
        if separation.is_singular(setting.int_order):
            reason = "its internal and external fields cannot be told apart"
            return self.describe(origin, setting, Scores(), np.nan, reason)
        moments = np.arange(count_moments(setting.int_order))
        if setting.regularize:
            moments = separation.select_moments(setting.int_order)
        fields, fit = separation.factor(moments)
        scores = self._scorer.score_product(fields, fit)
        condition = separation.measure_condition(moments)
        problem = None
        if condition >= _REFUSED_CONDITION:
            problem = f"MNE refuses its condition number of {condition:,.0f}"
        elif self._channels.is_projected:
            problem = PROJECTED
        return self.describe(origin, setting, scores, condition, problem)

    def _collect_options(self, n_projectors: int) -> dict[str, Any]:
        channels = self._channels
        on_head = channels.info["dev_head_t"] is not None
        options: dict[str, Any] = {"coord_frame": "head" if on_head else "meg"}
        # With no tSSS there is nothing to skip, and MNE fails on short stretches.
        options["skip_by_annotation"] = ()
        for option, key in (
            ("calibration", "fine_calibration"),
            ("cross_talk", "cross_talk"),
        ):
            if channels.info.get(key) is not None:  # which MNE would use unasked
                options[option] = False
        if channels.has_references:
            options["ignore_ref"] = True
        if n_projectors:
            earlier = range(n_projectors)
            options["extended_proj"] = [self._make_projection(i) for i in earlier]
        return options

    def _make_projection(self, index: int) -> mne.Projection:
        # MNE wants a value for each channel that the recording calls good.
        names = self._channels.meg_names
        pattern = self.patterns[:, index] / np.linalg.norm(self.patterns[:, index])
        values = dict(zip(self._channels.geometry.ch_names, pattern, strict=True))
        vector = np.array([values.get(name, 0.0) for name in names])
        return make_projection(vector, names, f"Empty room {index + 1}")
