"""Near sources that last all through a recording: metal, cables, muscles, the heart."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import distance

from ...physics.subspaces import column_space, principal_patterns, unit_columns
from ...sensors.geometry import shrink_cells
from ...simulation.artefacts import read_magnetic_dipoles
from ..brain import BrainModel
from .bound import Ledger
from .outside import (
    BLIND,
    SAME_PLACE,
    Surroundings,
    can_subtract,
    find_loud_patterns,
    list_outside_places,
    plan_subtraction,
)
from .windows import Background

# A source stays, and is worth a word, if this share of its amplitude is left.
STAYS = 0.3
# It is worth six projectors from this multiple of a usual brain's amplitude, if a
# subtraction would leave this share of it.
_LOUD, _LEFT = 1.0, 0.15
# Dipoles fit if they miss less than this share of a source's power.
_MOST_MISSED = 0.25


class NearSource(NamedTuple):
    """A lasting field from outside the head."""

    position: np.ndarray  # of the dipole that explains it best, in the head frame, in m
    size: float  # its amplitude, as a multiple of a usual brain's and the noise
    left: float  # the share of its amplitude that stays


def remove_lasting(
    model: BrainModel,
    ledger: Ledger,
    background: Background,
    restart: Callable[[np.ndarray], Ledger] | None,
) -> tuple[Ledger, list[NearSource]]:
    """Subtract them as far as the bound allows, which with one axis is not at all.

    Those that are louder than a brain, and would stay, are projected out, if there is
    a way to ``restart``: to fit the earlier stages anew, behind some projectors.
    """
    places, noise = list_outside_places(model), np.diag(background.noise)

    def find_loud(ledger: Ledger) -> np.ndarray:
        covariance = background.passed(ledger.matrix)
        return find_loud_patterns(
            covariance, noise + ledger.brain, background.n_samples
        )

    def subtract(ledger: Ledger, variances: np.ndarray) -> Ledger:
        if not (can_subtract(model.geometry) and (loud := find_loud(ledger)).size):
            return ledger
        outside = Surroundings.model(model.geometry, places, ledger).soften(
            loud, variances
        )
        removed, readers, losses = plan_subtraction(
            loud, outside, noise + ledger.brain, ledger, ledger.allow(0.5)
        )
        after = ledger.subtract(removed @ readers)
        return after.charge(ledger.losses + losses - after.losses)

    if not (loud := find_loud(ledger)).size:
        return ledger, []
    surroundings = Surroundings.model(model.geometry, places, ledger)
    split = surroundings.split(loud, noise + ledger.brain, has_errors=True)
    after = subtract(ledger, split.variances)
    found, undo = principal_patterns(split.located), np.linalg.pinv(ledger.matrix, 1e-6)
    lengths = np.linalg.norm(found, axis=0)
    sizes = lengths / np.sqrt(background.noise.sum() + np.trace(ledger.brain))
    found, sizes = (found / lengths.clip(1e-30))[:, sizes > 0.3], sizes[sizes > 0.3]
    positions = np.reshape([surroundings.locate(each) for each in found.T], (-1, 3))
    left = np.linalg.norm(after.matrix @ undo @ found, axis=0)
    # Each takes six patterns, of which a small array has none to spare.
    loudest = np.flatnonzero((sizes > _LOUD) & (left > _LEFT))[
        : max(len(undo) // 16 - 1, 0)
    ]
    if len(loudest) and restart:
        loud = loud @ np.linalg.svd(split.located)[2][loudest].T
        fields = _fit_dipoles(model, ledger, background, loud, positions[loudest])
        if fields.size:
            after = replace(restart(fields), in_step=ledger.in_step)
            # What the dipoles leave has no place, and a fit of one would be unsteady.
            after = subtract(after, np.ones(len(places)))
            left = np.linalg.norm(after.matrix @ undo @ found, axis=0)
    return after, list(map(NearSource, positions, sizes, left))


def _fit_dipoles(
    model: BrainModel,
    ledger: Ledger,
    background: Background,
    loud: np.ndarray,
    starts: np.ndarray,
) -> np.ndarray:
    """Fit magnetic dipoles to patterns, and give all that such a fit could change.

    Those are each dipole's three fields, and the slopes of its fields by its place. A
    source in step with it moves the fit, but only along those columns. So a projector
    of them all leaves that source what it would leave any other. That holds only for
    a firm fit. So the brain counts as noise, no two dipoles start at one place, and
    there are no columns if the dipoles miss.
    """
    brain = ledger.brain * (1 + BLIND * np.sum(loud**2) / np.trace(ledger.brain))
    whitener = np.linalg.inv(np.linalg.cholesky(np.diag(background.noise) + brain))
    coils, view = shrink_cells(model.geometry), whitener @ ledger.matrix
    loud = whitener @ loud / np.linalg.norm(whitener @ loud)
    starts = starts[~np.tril(distance.cdist(starts, starts) < SAME_PLACE, -1).any(1)]

    def read(places: np.ndarray) -> np.ndarray:
        fields = read_magnetic_dipoles(coils, places.reshape(-1, 3))
        return model.weights * fields.reshape(len(coils), -1)

    def miss(places: np.ndarray) -> np.ndarray:
        span = np.linalg.qr(view @ read(places))[0]
        return np.ravel(loud - span @ (span.T @ loud))

    tight = {"xtol": 1e-12, "ftol": 1e-14, "max_nfev": 200 * starts.size}
    fit = optimize.least_squares(miss, starts.ravel(), method="lm", **tight)
    if np.sum(fit.fun**2) > _MOST_MISSED:
        return loud[:, :0]
    fields, places = read(fit.x), fit.x.reshape(-1, 3)
    moments = np.linalg.lstsq(view @ fields, loud)[0].reshape(len(places), 3, -1)
    columns = [fields]
    for place, moment in zip(places, moments, strict=True):
        ahead, behind = (read(place + sign * 1e-4 * np.eye(3)) for sign in (1, -1))
        slopes = (ahead - behind).reshape(len(coils), 3, 3) @ moment
        axes, sizes, _ = np.linalg.svd(slopes.reshape(len(coils), -1), False)
        columns.append(axes[:, sizes > 0.02 * sizes[0]])
    return column_space(unit_columns(np.hstack(columns)))
