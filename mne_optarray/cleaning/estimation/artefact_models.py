"""Taking the brain's field out of the measured pattern of an artefact.

If a response g s(t) is correlated with an artefact a u(t), the pattern that is measured
for u is p = a + b, with b = g cov(s, u). To remove p is to cancel the response. So p is
fitted as

    p = M m + b + e,

where the columns of M are the artefact's physical model (uniform fields and their
gradients, and the fields of a located dipole), b has the covariance of the brain's
fields, and e is the error of calibration. The size of b is found by maximum likelihood
(empirical Bayes), and its posterior mean is taken out of p. Where the brain could make
what the model leaves, p thus becomes the model. Elsewhere it stays as it was measured.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ...physics.subspaces import (
    column_space,
    extend_space,
    principal_patterns,
    project_out,
    solve_generalized,
    unit_columns,
)
from ...threads import map_threads
from .admission import MOST_LOST
from .source_models import SourceModels

# To leave interference costs less than to cancel signal, so the brain is given this
# many times the power that it is found to have.
_CAUTION = 10.0
# Twice the log-likelihood that shows a brain at one pattern in a thousand by chance:
# for spread activity, and for the best of some thousand single sources.
_SPREAD, _FOCAL = 10.0, 25.0
# A pattern is a smooth field if the model leaves less than this share of its power.
_SMOOTH = 0.1
# The powers that are tried for the brain and for sources nearby, over that of e.
_BRAIN_RATIOS, _NEARBY_RATIOS = np.r_[0, np.logspace(-1, 6, 22)], (0, 1e1, 1e3, 1e5)
# With fewer channels than this beyond the model, a brain in a pattern would not show.
_FEWEST_SPARE = 12
# The head is not the model's, so a focus is a blend of sources, each weighted by this
# power of its fit.
_SHARPNESS = 20
# A dipole is not separable if its fit would harm over this share of the sources.
_FEW = 0.05
_STEP = 1e-3  # of a dipole, for the slopes of its field, in m


@dataclass(frozen=True)
class _Null:
    """Errors of some shape, and the basis that makes them white and the brain's so."""

    covariance: np.ndarray
    filters: np.ndarray  # (rank, n_spare), blind to the physical model
    strengths: np.ndarray  # of the brain behind each filter
    log_volume: float
    sources: np.ndarray  # the brain's fields, as columns

    @cached_property
    def source_powers(self) -> np.ndarray:
        """Each source's power behind the filters."""
        seen = self.filters.T @ self.sources
        return np.maximum(np.einsum("fs,fs->s", seen, seen), 1e-300)


class ArtefactModels:
    """What a pattern can be made of, as the rows of ``view`` see the channels."""

    def __init__(self, source_models: SourceModels, view: np.ndarray) -> None:
        self._source_models, self._view = source_models, view
        self.sources = unit_columns(view @ source_models.list_brain_fields())
        self._cortex = unit_columns(view @ source_models.cortex)
        self._brain = self._cortex @ self._cortex.T / self._cortex.shape[1]
        nearby = unit_columns(
            view @ source_models.outside.fields.reshape(view.shape[1], -1)
        )
        self._nearby = nearby @ nearby.T / max(nearby.shape[1], 1)
        self._smooth = column_space(view @ source_models.smooth)
        self._distant = (
            view @ np.c_[source_models.curved, unit_columns(source_models.room)]
        )

    def purify(
        self,
        located: np.ndarray,
        others: np.ndarray,
        places: np.ndarray,
        allowed: float,
        n_free: int | None = None,
    ) -> np.ndarray:
        """Give the patterns of located artefacts and then of others, with no brain.

        A smooth pattern is taken to hold a brain of the power ``allowed`` even if none
        shows. A located one is taken to hold more, and so are the others from the
        number ``n_free`` on, if that is given.
        """
        pairs = zip(places, located.T, strict=False)
        dipoles = [self._read_dipole(place, pattern) for place, pattern in pairs]
        fields = np.reshape([own[:, 0] for own in dipoles], (-1, len(located))).T
        # The brain's share in a model's field is cancelled. So a pattern's model holds
        # only the dipoles that are louder, and that any filter would remove first.
        sizes = np.linalg.norm(project_out(self._smooth, located), axis=0)
        pure = []
        for pattern, own, size in zip(
            located.T[..., None], dipoles, sizes, strict=True
        ):
            model = np.c_[self._smooth, own, fields[:, sizes > size]]
            pure.append(pattern - self._find_brain(pattern, model, allowed, 0))
        model = np.c_[self._smooth, fields[:, sizes**2 > allowed]]
        return np.hstack(
            [*pure, others - self._find_brain(others, model, allowed, n_free)]
        )

    def purify_room(self, patterns: np.ndarray, allowed: float) -> np.ndarray:
        """Do the same for patterns of the empty room, which is then their model."""
        room = self._view @ self._source_models.room * self._source_models.tells_apart
        return patterns - self._find_brain(
            patterns, np.c_[self._smooth, unit_columns(room)], allowed, 0
        )

    def is_separable(self, place: np.ndarray, pattern: np.ndarray) -> bool:
        """Tell whether a dipole's fit would spare most sources that keep step with it.

        What the fit takes of a source is g' K g, where K is the generalised
        least-squares projection on the dipole's fields, under the brain's covariance.
        """
        own = self._read_dipole(place, pattern)
        model, rank = np.c_[own, self._smooth], len(own)
        weighted = np.linalg.solve(self._brain + 1e-3 * np.eye(rank) / rank, model)
        moments = np.linalg.lstsq(model.T @ weighted, weighted.T @ self._cortex)[0]
        kept = project_out(self._smooth, self._cortex)
        taken = np.sum(kept * (own @ moments[: own.shape[1]]), 0) / np.sum(kept**2, 0)
        return bool(np.mean(taken > MOST_LOST) <= _FEW)

    def _read_dipole(self, place: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        """Give the field of a pattern's dipole, and how it changes with the dipole."""
        steps = _STEP * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        fields = np.tensordot(
            self._view, self._source_models.outside.read(place + steps), 1
        )
        basis = np.c_[fields[:, 0] / np.abs(fields).max(), self._smooth]
        moment = np.linalg.lstsq(basis, pattern)[0][:3]
        is_allowed = fields[:, 1:4].any(axis=(0, 2)) & fields[:, 4:].any(axis=(0, 2))
        slopes = (fields[:, 1:4] - fields[:, 4:])[:, is_allowed] @ moment
        turns = fields[:, 0] @ linalg.null_space(moment[None]) * np.linalg.norm(moment)
        return unit_columns(np.c_[fields[:, 0] @ moment, turns, slopes])

    def _find_brain(
        self,
        patterns: np.ndarray,
        model: np.ndarray,
        allowed: float,
        n_free: int | None,
    ) -> np.ndarray:
        """Give the posterior mean of the brain's part of each pattern."""
        found = np.zeros_like(patterns)
        if not patterns.size:
            return found
        model = column_space(unit_columns(model))
        # A room has more than the model, and that alone is no sign of a brain.
        distant = _extend(model, self._distant)
        n_spare = len(model) - model.shape[1] - distant.shape[1]
        if n_spare < _FEWEST_SPARE or not self._source_models.tells_apart:
            return project_out(model, patterns)
        beyond = linalg.null_space(model.T)
        nulls = self._list_nulls(patterns, np.c_[model, distant])
        for number, pattern in enumerate(patterns.T):
            is_free = n_free is None or number < n_free
            errors, spread, focal = self._fit_sizes(pattern, nulls)
            hidden = _CAUTION * allowed
            if is_free:
                is_smooth = (
                    np.sum((pattern @ beyond) ** 2) < _SMOOTH * pattern @ pattern
                )
                hidden = allowed * is_smooth
                size = np.sum((pattern @ distant) ** 2) / max(distant.shape[1], 1)
                errors = errors + size * distant @ distant.T
            # A single source goes first, as it tells its own share of the model best.
            for prior in (focal, _CAUTION * spread + hidden * self._brain):
                if not prior.any():
                    continue
                left = beyond.T @ (pattern - found[:, number])
                total = beyond.T @ (prior + errors) @ beyond
                found[:, number] += prior @ (beyond @ np.linalg.solve(total, left))
        return found

    def _list_nulls(self, patterns: np.ndarray, model: np.ndarray) -> list[_Null]:
        """Give errors that go with each channel's field, and with sources nearby too.

        To a single axis, those sources look like a brain, so they get no benefit there.
        """
        powers = np.sum((self._view.T @ unit_columns(patterns)) ** 2, axis=1)
        errors = self._view * (powers + powers.mean()) @ self._view.T
        errors /= np.trace(errors)
        beyond = linalg.null_space(model.T)
        parts = (self._brain, errors, self._nearby)
        brain, plain, nearby = (beyond.T @ part @ beyond for part in parts)

        def make(ratio: float) -> _Null:
            covariance = errors + ratio * self._nearby
            seen = plain + ratio * nearby
            strengths, axes, log_volume = solve_generalized(brain, seen)
            facts = (np.maximum(strengths, 0), log_volume, self.sources)
            return _Null(covariance, beyond @ axes, *facts)

        has_axes = self._source_models.has_axes
        return map_threads(make, _NEARBY_RATIOS[: None if has_axes else 1])

    def _fit_sizes(
        self, pattern: np.ndarray, nulls: list[_Null]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the covariances of a pattern's errors, and of spread and focal brain."""
        count = nulls[0].filters.shape[1]
        shapes = np.array([1 + np.outer(_BRAIN_RATIOS, n.strengths) for n in nulls])
        seen = np.array([pattern @ null.filters for null in nulls])
        sizes = np.mean(seen[:, None] ** 2 / shapes, axis=2) + 1e-300
        deviances = count * np.log(sizes) + np.log(shapes).sum(axis=2)
        deviances += [[null.log_volume] for null in nulls]
        plain = deviances[:, 0].argmin()
        best, ratio = np.unravel_index(deviances.argmin(), deviances.shape)
        powers = nulls[plain].source_powers
        along = nulls[plain].filters @ seen[plain] @ self.sources
        shares = along**2 / powers / (count * sizes[plain, 0])
        left = max(1 - shares.max(), 1e-6)
        is_spread = deviances[plain, 0] - deviances[best, ratio] > _SPREAD
        spread = is_spread * sizes[best, ratio] * _BRAIN_RATIOS[ratio] * self._brain
        # One channel's own drift is no source. On several axes the two look different.
        single = unit_columns(nulls[plain].filters.T @ self._view)
        share = np.max((seen[plain] @ single) ** 2) / (count * sizes[plain, 0])
        rival = max(-count * np.log(max(1 - share, 1e-6)) - _SPREAD, 0)
        if -count * np.log(left) - rival * self._source_models.has_axes < _FOCAL:
            shape = (best, ratio) if is_spread else (plain, 0)
            return sizes[shape] * nulls[shape[0]].covariance, spread, 0 * spread
        weights = (shares / shares.max()) ** _SHARPNESS
        sizes_of_foci = along / powers * np.sqrt(weights / weights.sum())
        foci = self.sources[:, weights > 1e-9] * sizes_of_foci[weights > 1e-9]
        return left * sizes[plain, 0] * nulls[plain].covariance, spread, foci @ foci.T


def split_located(
    patterns: np.ndarray, fields: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mixtures of some patterns that make up some fields, and the others."""
    if not (patterns.size and fields.size):
        return patterns[:, :0], patterns
    turned = (
        patterns @ np.linalg.qr(np.linalg.lstsq(patterns, fields)[0], "complete")[0]
    )
    return turned[:, : fields.shape[1]], principal_patterns(
        turned[:, fields.shape[1] :]
    )


def _extend(subspace: np.ndarray, fields: np.ndarray) -> np.ndarray:
    return (
        extend_space(subspace, unit_columns(fields)) if fields.any() else fields[:, :0]
    )
