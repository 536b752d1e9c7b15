"""The fields to project out for a near source that cannot be subtracted.

A magnetic dipole is fitted to the source's pattern. A source in the brain that is in
step with it moves that fit. So the fit takes the brain as its noise, and the projectors
hold the five fields of a quadrupole beside the three of a dipole. Those span any other
moment, and to first order any other place.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from ...physics.points import normalize
from ...physics.subspaces import column_space, project_out, unit_columns
from ...sensors.geometry import shrink_cells
from ...simulation.artefacts import read_magnetic_dipoles
from ..brain import BrainModel
from .bound import Ledger
from .outside import SENSOR_ERROR

# The fit starts from so many peaks of a scan, and must end this far from a brain, in m.
_N_STARTS, _OFF_BRAIN = 6, 0.012
# A dipole fits if its fields miss less than this share of a source's power.
_MOST_MISSED = 0.02


def fit_near_dipole(
    model: BrainModel,
    ledger: Ledger,
    places: np.ndarray,
    patterns: np.ndarray,
    outside: np.ndarray,
) -> np.ndarray:
    """Fit the first of some patterns, and give orthonormal fields: none if none fits.

    It is generalised least squares. The noise is the other patterns, the sensors'
    errors, and a brain as loud as the pattern, all as they come through the ledger.
    The fit is judged on the pattern's part from ``outside``, as a brain's would miss.
    """
    coils, undo = shrink_cells(model.geometry), np.linalg.pinv(ledger.matrix, 1e-6)
    patterns, brain = undo @ patterns, undo @ ledger.brain @ undo.T
    patterns /= np.linalg.norm(patterns[:, 0])
    noise = patterns[:, 1:] @ patterns[:, 1:].T + brain / np.trace(brain)
    noise += SENSOR_ERROR**2 * np.eye(len(noise)) / len(noise)
    view = undo @ ledger.matrix
    whitener = np.linalg.solve(np.linalg.cholesky(noise), view)

    def read(places: np.ndarray) -> np.ndarray:
        fields = read_magnetic_dipoles(coils, places.reshape(-1, 3))
        return model.weights * fields.reshape(len(coils), -1)

    pattern, inside = whitener @ patterns[:, 0], KDTree(model.places)
    fits = _fit_places(lambda at: whitener @ read(at), pattern, places)
    fits = [fit for fit in fits if inside.query(fit.x)[0] > _OFF_BRAIN]
    if not fits:
        return patterns[:, :0]
    best = min(fits, key=lambda fit: fit.cost)
    steps = 1e-4 * np.eye(3)[:2]
    slopes = read(best.x + steps) - read(best.x - steps)
    # A field has no curl and no divergence, so these five slopes hold all nine.
    fields = column_space(unit_columns(np.c_[read(best.x), np.delete(slopes, 3, 1)]))
    explained = column_space(np.c_[view @ fields, patterns[:, 1:]])
    missed = project_out(explained, normalize(undo @ outside))
    return fields if missed @ missed < _MOST_MISSED else fields[:, :0]


def _fit_places(
    read: Callable[[np.ndarray], np.ndarray], pattern: np.ndarray, places: np.ndarray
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
