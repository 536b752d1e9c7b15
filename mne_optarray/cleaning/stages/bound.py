"""The one rule: no source in the brain loses more than a tenth of its amplitude.

A stage has a model of an artefact, whose fields are the columns of T. It estimates them
by generalised least squares, with the brain as the noise, and subtracts T W x:

    W = T' (T T' + R)^-1,    R = Psi + lambda K.

Psi is the sensors' noise, and K the covariance of the brain's fields. A source with the
field g loses the share (P g)' T W g / |P g|^2 of its amplitude, where P holds the
projectors, which an inverse allows for. This is so whatever its time course, and is
known before any sample is changed. W is moved until no source loses too much.

All matrices of the stages are between weighted channels, on which 1 fT/cm is 1 fT.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ...physics.points import normalize
from ...sensors.geometry import find_radial_channels, group_channels
from ...sensors.noise import make_projector
from ..brain import BrainModel

# What a source of the model may lose. The rest of the tenth is for the true sources,
# which lie between those, in a head of another shape.
MOST_LOSS = 0.087
# What it may lose with the single bursts, or with the bend of a fit.
MOST_IN_ALL = 0.095
# The brain's power in a usual channel, over that of the sensors' noise.
_USUAL_BRAIN = 10.0
# A pattern is emptied if the stages leave less than this share of its amplitude.
EMPTIED = 0.2
# A source that the projectors leave less of counts as if it had this share left.
LEAST_LEFT = 0.05
# The bound is met to within this share of an amplitude, in at most so many steps. If
# more sources than the last number must be held to it, it cannot be met whole. A search
# that is cut short ends anywhere, so both lie far beyond what a solution takes.
_TOLERANCE, _MOST_STEPS, _MOST_HELD = 2e-5, 80, 2000

# Gives the a and the g of some losses a' W g, as rows, from their kinds and sources.
Explain = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]
# Gives the losses under some W, (n_kinds, n_sources), and the way to explain them.
Judge = Callable[[np.ndarray], tuple[np.ndarray, Explain]]


class Sources(NamedTuple):
    """Fields as rows, in single precision, which is twice as quick."""

    passed: np.ndarray  # (n_sources, n_channels), as they come through
    filters: np.ndarray  # (n_kinds, n_sources, n_channels), that are matched to them

    def judge(self, patterns: np.ndarray) -> Judge:
        """Give the way to judge a stage that takes ``patterns @ W @ x``.

        What it adds to a source counts as a loss too.
        """
        along = self.filters @ patterns.astype(np.float32)

        def judge(readers: np.ndarray) -> tuple[np.ndarray, Explain]:
            losses = np.vecdot(along, self.passed @ readers.T.astype(np.float32))

            def explain(kinds: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
                signs = np.sign(losses[kinds, rows])[:, None]
                return signs * along[kinds, rows], self.passed[rows]

            return np.abs(losses), explain

        return judge


@dataclass(frozen=True)
class Ledger:
    """The brain's sources, and what the stages so far do to them."""

    fields: np.ndarray  # (n_sources, n_channels), each of unit length
    is_radial: np.ndarray  # for each channel; all are on an array with one axis
    projector: np.ndarray
    matrix: np.ndarray  # of all stages, the projector among them
    in_step: np.ndarray  # each source's further loss if it goes with an artefact

    @classmethod
    def open(cls, model: BrainModel) -> "Ledger":
        """Begin with the projectors that the recording has been through."""
        geometry, weights = model.geometry, model.weights
        is_radial = np.ones(len(geometry), bool)
        if geometry.has_axes:
            outward = normalize(geometry.positions - model.center)
            slants = np.vecdot(outward, geometry.axes)
            sensors = group_channels(geometry.positions)
            rows = find_radial_channels(geometry, sensors, slants)
            is_radial = np.isin(np.arange(len(geometry)), rows)
        applied = make_projector(model.info["projs"], geometry.ch_names)
        applied = weights * applied / weights.T
        fields = (weights * model.fields).T
        fields /= np.linalg.norm(fields, axis=1, keepdims=True) + 1e-300
        fields = fields.astype(np.float32, order="C")
        return cls(fields, is_radial, applied, applied, np.zeros(len(fields)))

    @cached_property
    def sources(self) -> Sources:
        """The sources, each read at all channels, and at the radial ones alone.

        One that falls between the radial channels counts as if they had their usual
        share of it.
        """
        expected = self._expected
        powers = np.maximum(np.vecdot(expected, expected), LEAST_LEFT**2)
        filters = [expected / powers[:, None]]
        if not self.is_radial.all():
            radial = self.is_radial * expected
            shares = np.vecdot(radial, radial) / powers
            shares = np.maximum(shares, np.median(shares))
            filters.append(radial / (shares * powers)[:, None])
        return Sources(
            self.fields @ self.matrix.T.astype(np.float32), np.array(filters)
        )

    @cached_property
    def losses(self) -> np.ndarray:
        """The share of its amplitude that each source loses at most."""
        passed, filters = self.sources
        lost = np.vecdot(filters, self._expected - passed).max(axis=0)
        return np.maximum(lost, 0) + self.in_step

    @cached_property
    def brain(self) -> np.ndarray:
        """The covariance of a usual brain as it comes through, for a noise of 1."""
        passed = self.sources.passed
        scale = _USUAL_BRAIN * passed.shape[1] / len(passed)
        return scale * (passed.T @ passed).astype(float)

    @property
    def unit_brain(self) -> np.ndarray:
        """The same, with a power of 1."""
        return self.brain / np.trace(self.brain)

    def allow(self, share: float) -> np.ndarray:
        """Give a share of what each source may still lose, or else a trifle."""
        return share * np.maximum(MOST_LOSS - self.losses, 0.004)

    def fit_readers(
        self,
        patterns: np.ndarray,
        removed: np.ndarray,
        rest: np.ndarray,
        allowed: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the rows W = T' (T T' + R)^-1 that read patterns T, and the losses.

        Those are for a stage that subtracts ``removed @ W @ x``, and meet the bound.
        """
        precision = np.linalg.inv(patterns @ patterns.T + rest)
        axes, sizes, turn = decompose_model(removed)
        first = sizes[:, None] * turn @ patterns.T @ precision
        judge = self.sources.judge(axes)
        readers, losses, _ = hold_to_bound(first, precision.__rmatmul__, judge, allowed)
        return turn.T / sizes @ readers, losses

    def subtract(self, taken: np.ndarray) -> "Ledger":
        """Enter a stage that takes ``taken @ x`` from the output so far."""
        matrix = drop_emptied(self.matrix - taken @ self.matrix)[0]
        return replace(self, matrix=matrix)

    def project(self, patterns: np.ndarray) -> "Ledger":
        """Enter projectors: orthonormal columns, free of the earlier ones."""
        kept = np.eye(len(patterns)) - patterns @ patterns.T
        return replace(self, projector=kept @ self.projector, matrix=kept @ self.matrix)

    def charge(self, losses: np.ndarray) -> "Ledger":
        """Enter the further losses of sources that are in step with an artefact."""
        return replace(self, in_step=self.in_step + np.maximum(losses, 0))

    @cached_property
    def _expected(self) -> np.ndarray:
        """The fields that an inverse expects."""
        return self.fields @ self.projector.T.astype(np.float32)


def drop_emptied(matrix: np.ndarray) -> tuple[np.ndarray, int]:
    """Give a filter without the patterns that it has all but emptied, and its rank.

    A whitener would blow up the little that they hold.
    """
    left, sizes, right = np.linalg.svd(matrix)
    is_emptied = sizes < EMPTIED
    rest = (left * sizes)[:, is_emptied] @ right[is_emptied]
    return matrix - rest, int(np.sum(~is_emptied))


def decompose_model(model: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the singular value decomposition of T, without its empty directions.

    On its orthonormal columns, the least change to W is the least in the channels. An
    empty one would seem to meet the bound, and change nothing.
    """
    axes, sizes, turn = np.linalg.svd(model, full_matrices=False)
    is_kept = sizes > 1e-4 * sizes[0]
    return axes[:, is_kept], sizes[is_kept], turn[is_kept]


def hold_to_bound(
    readers: np.ndarray,
    weigh: Callable[[np.ndarray], np.ndarray],
    judge: Judge,
    allowed: np.ndarray,
    give_up: Callable[[np.ndarray], bool] = lambda readers: False,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Change the rows W of an estimate T W x as little as meets the bound.

    A source's loss a' W g is linear in W, where a is T' times its matched filter. So
    the least error under the bound is a quadratic program, with the solution

        W = W_0 - sum over s of mu_s a_s (Q g_s)'.

    Its multipliers mu are found by non-negative least squares, for a growing set of the
    sources that lose most. The solution is unique, and so changes smoothly with the
    data, as no search for it would.

    Parameters
    ----------
    readers : ndarray, shape (n_patterns, n_inputs)
        W_0, the least-squares estimate with no bound.
    weigh : callable
        Multiplies rows by Q, the inverse of the covariance of all that W reads.
    judge : callable
        From W, gives the sources' losses, and a function that gives their a and g.
    allowed : ndarray, shape (n_sources,)
        The share of its amplitude that each source may lose.
    give_up : callable
        Tells whether a W is of no use. Each step moves further from W_0, so the search
        ends there.

    Returns
    -------
    readers : ndarray, shape (n_patterns, n_inputs)
        W.
    losses : ndarray, shape (n_sources,)
        What each source loses to it.
    is_whole : bool
        False if the bound could be met only by scaling all of W down.
    """
    first, (losses, explain) = readers, judge(readers)
    limits = np.tile(allowed, len(losses))
    along, fields = np.empty((0, len(first))), np.empty((0, first.shape[1]))
    spread, held = fields, np.empty(0, int)
    for _ in range(_MOST_STEPS):
        excess = losses.ravel() - 0.9 * limits
        excess[held] -= 0.1 * limits[held]  # as the ridge lets those pass their aim
        if excess.max() < _TOLERANCE or len(held) > _MOST_HELD or give_up(readers):
            break
        worst = np.flatnonzero(excess > 0)
        worst = worst[np.argsort(-excess[worst])[:150]]
        more_along, more_fields = explain(*np.divmod(worst, len(allowed)))
        along, fields = np.r_[along, more_along], np.r_[fields, more_fields]
        spread, held = np.r_[spread, weigh(more_fields)], np.r_[held, worst]
        gram = (along @ along.T) * (spread @ fields.T)
        gram += 1e-3 * np.diag(np.diag(gram))  # a ridge, as neighbours are much alike
        over = np.vecdot(along, fields @ first.T) - 0.9 * limits[held]
        is_used, multipliers = _solve_nonnegative(gram, over)
        along, fields, spread, held = (
            x[is_used] for x in (along, fields, spread, held)
        )
        readers = first - (multipliers * along.T) @ spread
        losses, explain = judge(readers)
    losses = losses.max(axis=0)
    factor = min(np.min((allowed + 1e-3) / np.maximum(losses, 1e-30)), 1)
    return factor * readers, factor * losses, factor == 1


def _solve_nonnegative(
    gram: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise x' G x / 2 - t' x for x >= 0; mark the used entries, and give them.

    The primal-dual active set method takes a few solves. Should it cycle, SciPy's
    slower method cannot.
    """
    is_used = np.ones(len(gram), bool)
    for _ in range(20):
        solution = np.zeros(len(gram))
        used = gram[is_used].compress(is_used, axis=1)
        factor = linalg.cho_factor(
            used.T, lower=True, overwrite_a=True, check_finite=False
        )
        solution[is_used] = linalg.cho_solve(
            factor, target[is_used], check_finite=False
        )
        was_used = is_used
        is_used = np.where(is_used, solution, target - gram @ solution) > 0
        if np.array_equal(was_used, is_used):
            return is_used, solution[is_used]
    root = np.linalg.cholesky(gram)
    solution = optimize.nnls(root.T, np.linalg.solve(root, target))[0]
    return solution > 0, solution[solution > 0]
