"""What a moving head does to open-loop sensors.

Such a sensor's reading bends with the field across its axis (cross-axis projection
error; Borna et al. 2022), and its gain falls as the field grows. With the components
b0 along a channel's axis, and b1 and b2 across it, of the room's field, the error is

    w1 b1 b2 + w2 (b1^2 - b2^2) / 2 + w3 b0 (b1^2 + b2^2) + w4 b0^3.

The sensors are of one make, so all channels of one axis share w1 and w2, and all share
w3 and w4. They are fitted by generalised least squares, with a brain that may be in
step with any of the products as the noise.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ...physics.points import normalize
from ...physics.subspaces import column_space, project_out
from ...sensors.basis import integrate_basis
from ...sensors.geometry import find_beams, group_channels, order_axes
from ...sensors.picks import as_slice
from ...sensors.stretches import cut_range, list_stretches
from ...threads import map_threads
from ..brain import BrainModel
from ..chain import Chain
from ..streaming import read_samples
from .bound import Explain, Judge, Ledger, Sources, decompose_model, hold_to_bound

# The weights are expected to be about this large, for fields in nT.
_USUAL_WEIGHT = 0.05
_N_COURSES = 6

# They are fitted to so many pieces of each run, of this length in s, at about 50 Hz.
_N_PIECES, _SECONDS = 6, 15.0


@dataclass(frozen=True)
class MovementErrors:
    """The errors, as patterns times products of the room's uniform field."""

    reader: np.ndarray  # (3, n_channels), of that field in nT
    patterns: np.ndarray  # (n_channels, 16), in T

    label = "a moving head's sensor errors"

    def apply(self, chain: Chain) -> Chain:
        """Subtract them from a recording, about its own mean field."""
        if not chain.can_take(self.label):
            return chain
        raw, rows = chain.inst, as_slice(chain.rows)
        reader, patterns = self.reader @ chain.fill, self.patterns[chain.is_present]
        times = np.linspace(0, raw.n_times - 1, 40).astype(int).tolist()
        middle = np.nanmedian([reader @ chain.read(at, at + 1) for at in times], axis=0)
        stream = chain.finish()

        def read(start: int, stop: int) -> np.ndarray:
            samples = read_samples(stream, start, stop)
            samples[rows] -= patterns @ list_products(reader @ samples[rows] - middle)
            return samples

        return chain.restart(read)


def list_products(field: np.ndarray) -> np.ndarray:
    """Give the 6 products of two of a field's components, and the 10 of three."""
    factors = (f for n in (2, 3) for f in combinations_with_replacement(range(3), n))
    return np.array([np.prod(field[list(each)], axis=0) for each in factors])


def fit_movement(
    model: BrainModel, ledger: Ledger, runs: list[Chain]
) -> tuple[MovementErrors | None, Ledger]:
    """Fit the weights to some runs. A head that is still needs none."""
    geometry = model.geometry
    if geometry.is_gradiometer.any() or len(geometry) < 3 * 8:
        return None, ledger
    gradients = integrate_basis(geometry, geometry.positions.mean(axis=0), 0, 2)[:, 3:]
    fields = np.c_[geometry.axes, gradients / np.abs(gradients).max()]
    reader = 1e9 * np.linalg.pinv(fields, 1e-2)[:3]
    pieces = [piece for run in runs for piece in _read_pieces(run)]
    if sum(piece.shape[1] for piece in pieces) < 100:
        return None, ledger
    uniform = [reader @ piece for piece in pieces]
    products, linear = _join([*map(list_products, uniform)]), _join(uniform)
    # Errors of calibration follow the field itself, and tell nothing of the weights.
    linear = column_space(linear.T)
    products = project_out(linear, products.T).T
    samples = project_out(linear, _join(pieces).T).T
    forms = 1e-9 * _USUAL_WEIGHT * _list_forms(model)
    # A few orthonormal time courses hold all the terms.
    factor = np.linalg.qr(forms.reshape(-1, len(products)), "r")
    courses = np.linalg.svd(factor @ products, full_matrices=False)[2][:_N_COURSES].T
    terms = (ledger.matrix @ forms @ (products @ courses)).mT
    found = ledger.matrix @ samples @ courses
    # Courses that run backward have the same spectra, and show what chance gives.
    rest = ledger.matrix @ samples - found @ courses.T
    chance = np.mean((rest @ courses[::-1]) ** 2, axis=1)
    unit = np.sqrt(np.median(chance))
    terms, found = terms / unit, found.T.ravel() / unit
    if np.sum(terms**2) < found.size:
        return None, ledger
    precision = np.linalg.inv(np.diag(chance / unit**2 + 1) / 2 + 3000 * ledger.brain)
    flat, weighted = (x.reshape(len(terms), -1) for x in (terms, terms @ precision))
    first = np.linalg.solve(weighted @ flat.T + np.eye(len(flat)), weighted)

    def weigh(rows: np.ndarray) -> np.ndarray:
        """Apply (T T' + R)^-1, by Woodbury's identity."""
        by_course = rows.reshape(len(rows), -1, len(precision)) @ precision
        return by_course.reshape(rows.shape) - rows @ weighted.T @ first

    axes, sizes, turn = decompose_model(flat.T)
    judge = _make_judge(axes.T.reshape(-1, *terms.shape[1:]), ledger.sources)
    readers, losses, _ = hold_to_bound(
        sizes[:, None] * turn @ first, weigh, judge, ledger.allow(0.4)
    )
    weights = turn.T @ (readers @ found / sizes)
    # Between the courses that were judged, a loss can be a fifth larger.
    charged = ledger.charge(1.2 * losses)
    return MovementErrors(reader, np.tensordot(weights, forms, 1)), charged


def _make_judge(terms: np.ndarray, sources: Sources) -> Judge:
    """Judge each source on each of the time courses, and on all sums and differences.

    Its loss is a quadratic form in its own course, which peaks near one of those.
    """
    along = np.tensordot(sources.filters[0], terms.astype(np.float32), (1, 2))
    first, second = (np.eye(terms.shape[1])[k] for k in np.triu_indices(terms.shape[1]))
    courses = np.r_[first + second, first - second]
    courses = normalize(courses[courses.any(axis=1)])
    squares = (courses[:, :, None] * courses[:, None]).reshape(len(courses), -1)

    def judge(readers: np.ndarray) -> tuple[np.ndarray, Explain]:
        by_course = readers.reshape(terms.shape).astype(np.float32)
        forms = along.mT @ np.tensordot(sources.passed, by_course, (1, 2))

        def explain(kinds: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
            fields = courses[kinds, :, None] * sources.passed[rows, None]
            matched = np.vecdot(along[rows], courses[kinds, None])
            return matched, fields.reshape(len(rows), -1)

        return squares @ forms.reshape(len(forms), -1).T, explain

    return judge


def _read_pieces(chain: Chain) -> list[np.ndarray]:
    """Give some pieces from all over a run, at a slow rate and about their median."""
    sfreq = chain.holder["sfreq"]
    step, longest = max(int(sfreq / 50), 1), round(_SECONDS * sfreq)
    ranges = [
        r for ends in list_stretches(chain.inst) for r in cut_range(*ends, longest)
    ]
    ranges = [(a, b - (b - a) % step) for a, b in ranges if b - a >= sfreq]

    def read(ends: tuple[int, int]) -> np.ndarray:
        samples = chain.read_inputs(*ends)
        return chain.mix(samples.reshape(len(samples), -1, step).mean(axis=2))

    pieces = map_threads(read, ranges[:: len(ranges) // (_N_PIECES + 1) + 1])
    middle = np.median(np.hstack(pieces), axis=1, keepdims=True) if pieces else 0
    return [piece - middle for piece in pieces]


def _join(pieces: list[np.ndarray]) -> np.ndarray:
    return np.hstack([piece - piece.mean(axis=1, keepdims=True) for piece in pieces])


def _list_forms(model: BrainModel) -> np.ndarray:
    """Give each weight's term as a sum of products: (n_weights, n_channels, 16)."""
    geometry = model.geometry
    beams = find_beams(geometry)
    frames = np.array([geometry.axes, beams, np.cross(beams, geometry.axes)])
    # Two polynomials are the same if they agree at enough points.
    points = np.random.default_rng(0).normal(size=(3, 32))
    b0, b1, b2 = frames @ points
    terms = np.array([b1 * b2, (b1**2 - b2**2) / 2, b0 * (b1**2 + b2**2), b0**3])
    forms = terms @ np.linalg.pinv(list_products(points))
    # A sensor with a bad axis has another frame, and so weights of its own.
    sensors = group_channels(geometry.positions)
    ranks = order_axes(geometry, normalize(geometry.positions - model.center))
    kinds = 3 * np.bincount(sensors)[sensors] + ranks
    crossed = [forms[:2] * (kinds == kind)[:, None] for kind in np.unique(kinds)]
    return np.vstack([*crossed, forms[2:]])
