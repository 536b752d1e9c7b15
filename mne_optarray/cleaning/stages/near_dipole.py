"""The fields to project out for a near source that cannot be subtracted.

A magnetic dipole is fitted to the source's pattern y. The columns of T are the three
fields of a dipole at that place r, and the five of a quadrupole. They span any moment,
and to first order any other place, so their projector P hardly depends on the fit.

What is left of that dependence is computed. A source with the field g that is in step
with y moves the fit by W g. With y = T c and a rest, P then takes (dT/dr) c W g more.
The share of P g that this cancels is the source's bend.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from ...physics.points import normalize
from ...physics.subspaces import column_space, project_out
from ...sensors.geometry import shrink_cells
from ...simulation.artefacts import read_magnetic_dipoles
from ..brain import BrainModel
from .bound import EMPTIED, LEAST_LEFT, Ledger
from .outside import SENSOR_ERROR, can_subtract, list_outside_places

# The fit starts from so many peaks of a scan, and must end this far from a brain, in m.
_N_STARTS, _OFF_BRAIN = 6, 0.012
# A dipole fits if its fields miss less than this share of a source's power.
_MOST_MISSED = 0.02

# Gives the fields of dipoles along x, y and z at some places, (n_channels, 3 n_places).
_Reader = Callable[[np.ndarray], np.ndarray]


class NearDipole(NamedTuple):
    """The fields of a fitted dipole, and the price of projecting them out."""

    fields: np.ndarray  # T, as orthonormal columns
    bend: np.ndarray  # the share of its amplitude that each source may lose


def fit_near_dipole(
    model: BrainModel, ledger: Ledger, patterns: np.ndarray, outside: np.ndarray
) -> NearDipole | None:
    """Fit the first of some patterns. None means that none fits.

    It is generalised least squares. The noise is the other patterns above all, then a
    brain and the sensors' errors, all as they come through the ledger.
    The fit is judged on the pattern's part from ``outside``, as a brain's would miss.
    """
    coils, undo = shrink_cells(model.geometry), np.linalg.pinv(ledger.matrix, 1e-6)
    view, patterns = undo @ ledger.matrix, undo @ patterns
    pattern, others = np.hsplit(patterns / np.linalg.norm(patterns[:, 0]), [1])
    brain = undo @ ledger.brain @ undo.T
    # With several axes it can rest on what no brain makes. With one, that is noise.
    is_blind = can_subtract(model.geometry)
    white = (1e-3 if is_blind else 0.5) * np.eye(len(brain)) / len(brain)
    noise = white + brain / np.trace(brain) + 100 * others @ others.T
    whitener = np.linalg.solve(np.linalg.cholesky(noise), view)

    def read(places: np.ndarray) -> np.ndarray:
        fields = read_magnetic_dipoles(coils, places.reshape(-1, 3))
        return model.weights * fields.reshape(len(coils), -1)

    places = list_outside_places(model)
    fits = _fit_places(lambda at: whitener @ read(at), whitener @ pattern[:, 0], places)
    inside = KDTree(model.places)
    if not (fits := [fit for fit in fits if inside.query(fit.x)[0] > _OFF_BRAIN]):
        return None
    best = min(fits, key=lambda fit: fit.cost)
    fields = _expand(read, best.x)
    explaining = np.c_[view @ fields, others]
    missed = project_out(column_space(explaining), normalize(undo @ outside))
    if missed @ missed > _MOST_MISSED:
        return None

    # The first column is c, and the others are what each channel's error adds to it.
    parts = np.c_[pattern, SENSOR_ERROR * np.diag(pattern[:, 0])]
    moments = np.linalg.lstsq(explaining, parts)[0][: fields.shape[1]]
    slopes = [
        (_expand(read, best.x + step) - _expand(read, best.x - step)) / 2e-4
        for step in 1e-4 * np.eye(3)
    ]
    taken = project_out(column_space(view @ fields), view @ slopes)
    unfitted = project_out(column_space(whitener @ read(best.x)), whitener)
    moves = -np.linalg.pinv(best.jac) @ unfitted
    projected = ledger.project(column_space(ledger.projector @ fields))
    bend = _measure_bend(projected, taken, moves, moments)
    return NearDipole(column_space(fields), bend)


def _fit_places(
    read: _Reader, pattern: np.ndarray, places: np.ndarray
) -> list[optimize.OptimizeResult]:
    """Scan some places, and refine the best peaks, as the highest is often false."""
    by_place = read(places).reshape(len(pattern), -1, 3).swapaxes(0, 1)
    explained = np.sum((pattern @ np.linalg.qr(by_place)[0]) ** 2, axis=1)
    neighbors = KDTree(places).query(places, 7)[1]
    peaks = np.flatnonzero(explained >= explained[neighbors].max(axis=1))

    def miss(place: np.ndarray) -> np.ndarray:
        return project_out(np.linalg.qr(read(place))[0], pattern)

    starts = places[peaks[np.argsort(-explained[peaks])[:_N_STARTS]]]
    return [
        optimize.least_squares(miss, start, method="lm", ftol=1e-12, max_nfev=200)
        for start in starts
    ]


def _expand(read: _Reader, place: np.ndarray) -> np.ndarray:
    """Give the fields of a dipole, and those of a quadrupole, which are its slopes."""
    steps = 1e-4 * np.eye(3)[:2]
    slopes = read(place + steps) - read(place - steps)
    # A field has no curl and no divergence, so these five slopes hold all nine.
    fields = np.c_[read(place), 100 * np.delete(slopes, 3, axis=1)]
    return fields / np.linalg.norm(fields)


def _measure_bend(
    ledger: Ledger, taken: np.ndarray, moves: np.ndarray, moments: np.ndarray
) -> np.ndarray:
    """Give each source's bend, plus its standard deviation from the sensors' errors.

    ``taken`` is P dT/dr, (3, n_channels, 8), and ``moves`` is W, (3, n_channels).

    One that they have emptied counts as if it had just enough left not to be.
    """
    passed, filters = ledger.sources
    shifts = moves @ ledger.fields.T
    parts = np.sum(filters[:, None] @ taken * shifts[..., None], axis=1) @ moments
    losses = (parts[..., 0] + np.linalg.norm(parts[..., 1:], axis=2)).max(axis=0)
    left = np.linalg.norm(passed, axis=1).clip(LEAST_LEFT, EMPTIED)
    return np.maximum(losses, 0) * (left / EMPTIED) ** 2
