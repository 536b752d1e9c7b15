"""The search for the best subset of slots.

One step serves it all: given a set, find the cost without each member, by a low-rank
update. Emptying the helmet repeats it, and so does an exchange, after adding a slot.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import mne
import numpy as np

from ..physics.localization import reduce_information
from ..physics.subspaces import invert_triangle
from .goals import largest_eigenvalues, propagate_noise
from .limit import CortexLimit

# Restarts end after this many steps, or this many slots priced at a point.
_MOST_STEPS, _MOST_WORK = 4000, 1.5e7
_N_POINTS = 200
# Above this cost, rounding error would have slots exchanged for ever.
_SINGULAR = 12.0
# The searches under a limit, each with a better estimate of the true error.
_N_TRIES = 4


class Choice(Protocol):
    """A cost of sets of slots."""

    @property
    def n_points(self) -> int:
        """The number of points at which a set is priced."""

    def price_removals(self, members: np.ndarray) -> np.ndarray:
        """Give the cost of the set without each of its members."""

    def review(self, members: np.ndarray) -> tuple[float, bool]:
        """Give the set's true cost, and whether the search had been blind to it."""


class CapacityChoice:
    """The negative information, from each slot's signal in units of its noise."""

    n_points = 1

    def __init__(self, signal: np.ndarray) -> None:
        rows = signal.reshape(-1, signal.shape[2])
        self._gram = rows @ rows.T + np.eye(len(rows))
        self._rows = np.arange(len(rows)).reshape(signal.shape[:2])

    def price_removals(self, members: np.ndarray) -> np.ndarray:
        """Give the cost of the set without each of its members."""
        gram = self._take(members)
        inverse = np.linalg.inv(gram).reshape(2 * self._rows[members].shape)
        blocks = np.einsum("iaib->iab", inverse)
        return -np.linalg.slogdet(gram)[1] - np.linalg.slogdet(blocks)[1]

    def review(self, members: np.ndarray) -> tuple[float, bool]:
        """Give the set's cost."""
        return -float(np.linalg.slogdet(self._take(members))[1]), False

    def _take(self, members: np.ndarray) -> np.ndarray:
        rows = self._rows[members].ravel()
        return self._gram[np.ix_(rows, rows)]


class LocalizationChoice:
    """The mean logarithm of some sources' Cramér-Rao bounds."""

    def __init__(self, background: np.ndarray, jacobians: np.ndarray) -> None:
        rows = background.reshape(-1, background.shape[2])
        self._noise = rows @ rows.T + np.eye(len(rows))
        self._rows = np.arange(len(rows)).reshape(background.shape[:2])
        # With the six unknowns first, each of their products runs along memory.
        self._jacobians = jacobians.reshape(len(rows), -1, 6).transpose(2, 0, 1).copy()

    @property
    def n_points(self) -> int:
        """The number of sources, at the cost of pricing each."""
        return 2 * self._jacobians.shape[2]

    def price_removals(self, members: np.ndarray) -> np.ndarray:
        """Give the cost of the set without each of its members."""
        precision, weighted, information = self._inform(members)
        shape = self._rows[members].shape
        blocks = np.einsum("iaib->iab", precision.reshape(2 * shape))
        roots = np.linalg.inv(np.linalg.cholesky(blocks))
        own = roots @ weighted.reshape(6, *shape, -1)
        return self._reduce(
            information[:, :, None] - np.einsum("imas,jmas->ijms", own, own)
        )

    def review(self, members: np.ndarray) -> tuple[float, bool]:
        """Give the set's cost."""
        return float(self._reduce(self._inform(members)[2])), False

    def _inform(self, members: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = self._rows[members].ravel()
        precision = np.linalg.inv(self._noise[np.ix_(rows, rows)])
        weighted = precision @ (jacobians := self._jacobians[:, rows])
        return precision, weighted, np.einsum("ics,jcs->ijs", jacobians, weighted)

    @staticmethod
    def _reduce(information: np.ndarray) -> np.ndarray:
        return (
            np.log(np.minimum(reduce_information(information), 1e12)).mean(axis=-1) / 2
        )


class MeanChoice:
    """The mean of a cost over several heads."""

    def __init__(self, choices: Sequence[Choice]) -> None:
        self._choices = choices
        self.n_points = sum(choice.n_points for choice in choices)

    def price_removals(self, members: np.ndarray) -> np.ndarray:
        """Give the cost of the set without each of its members."""
        return np.mean([each.price_removals(members) for each in self._choices], axis=0)

    def review(self, members: np.ndarray) -> tuple[float, bool]:
        """Give the set's cost."""
        costs = [each.review(members)[0] for each in self._choices]
        return float(np.mean(costs)), False


class LimitedChoice:
    """A cost, with a penalty if the whole cortex's error passes a limit."""

    def __init__(self, choice: Choice, whole: Choice, limit: CortexLimit) -> None:
        self._choices, self._limit = (choice, whole), limit
        self.n_points = choice.n_points + whole.n_points

    def price_removals(self, members: np.ndarray) -> np.ndarray:
        """Give the cost of the set without each of its members."""
        return self._limit.add(*(c.price_removals(members) for c in self._choices))

    def review(self, members: np.ndarray) -> tuple[float, bool]:
        """Give the set's cost."""
        return self._limit.add(*(c.review(members)[0] for c in self._choices)), False

    def choose(
        self, n_slots: int, count: int, fill: Callable[[np.ndarray], mne.Info]
    ) -> np.ndarray:
        """Start from the best set for the whole cortex, and learn from each try."""
        own, whole = self._choices
        search, kept = _Search(whole, n_slots), []
        members = search.improve(search.thin(search.slots, count))[0]
        for n_tried in range(_N_TRIES + 1):
            if self._limit.accepts(fill(members), whole.review(members)[0]):
                kept.append(members)
            if n_tried < _N_TRIES and count < n_slots:
                members = _Search(self, n_slots).improve(members)[0]
        self._limit.check_met()
        return min(kept, key=lambda members: own.review(members)[0])


class AmplificationChoice:
    """The logarithm of the largest or mean amplification."""

    def __init__(self, basis: np.ndarray, fields: np.ndarray, is_mean: bool) -> None:
        self._basis, self._all_fields, self._is_mean = basis, fields, is_mean
        # A large volume is searched on some of its points, and review adds the worst.
        n_used = min(fields.shape[1], _N_POINTS * (4 if is_mean else 1))
        self._used = np.linspace(0, fields.shape[1] - 1, n_used).astype(int)
        self._fields = fields[:, self._used]

    @property
    def n_points(self) -> int:
        """The number of points in the search."""
        return len(self._used)

    def price_removals(self, members: np.ndarray) -> np.ndarray:
        """Give the cost of the set without each of its members."""
        spanning, factor = self._factor(members)
        noise, covariance = propagate_noise(self._fields, factor)
        n_axes, n_internal = self._basis.shape[1], self._fields.shape[2]
        rows = spanning.reshape(len(members), n_axes, -1)
        spare, turns = np.linalg.eigh(np.eye(n_axes) - rows @ rows.swapaxes(1, 2))
        # A slot that the fit cannot do without has nothing to spare, and costs much.
        scaled = turns.swapaxes(1, 2) @ rows[..., -n_internal:]
        scaled /= np.sqrt(np.maximum(spare, 1e-14))[..., None]
        scaled = scaled.swapaxes(0, 1).reshape(-1, n_internal)
        added = (scaled @ noise.swapaxes(1, 2)).reshape(3, n_axes, len(members), -1)
        updated = np.einsum("iasp,jasp->ijsp", added, added) + covariance[:, :, None]
        return self._reduce(largest_eigenvalues(updated))

    def review(self, members: np.ndarray) -> tuple[float, bool]:
        """Give the cost at all points, and add to the search any that it missed."""
        covariance = propagate_noise(self._all_fields, self._factor(members)[1])[1]
        variances = largest_eigenvalues(covariance)
        missed = np.flatnonzero(variances > variances[self._used].max())
        is_blind = bool(len(missed)) and not self._is_mean
        if is_blind:
            worst = missed[np.argsort(-variances[missed])]
            self._used = np.r_[self._used, worst[:: len(worst) // 5 + 1]]
            self._fields = self._all_fields[:, self._used]
        return float(self._reduce(variances)), is_blind

    def _factor(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self._basis[members].reshape(-1, self._basis.shape[2])
        spanning, triangle = np.linalg.qr(rows)
        return spanning, invert_triangle(triangle)[:, -self._fields.shape[2] :]

    def _reduce(self, variances: np.ndarray) -> np.ndarray:
        values = np.sqrt(variances)
        return np.log(values.mean(axis=-1) if self._is_mean else values.max(axis=-1))


def choose_subset(choice: Choice, n_slots: int, count: int) -> np.ndarray:
    """Find a set of slots that no exchange improves, the best of several starts."""
    search = _Search(choice, n_slots)
    if count == n_slots:
        return search.slots
    rng = np.random.default_rng(0)
    best, lowest = search.improve(search.thin(search.slots, count))
    n_failures = 0
    while n_failures < 60 and search.has_budget:
        # Some random exchanges leave the basin, and further each time that they fail.
        outside = np.setdiff1d(search.slots, best)
        n_swapped = min(2 + n_failures // 6, count, len(outside))
        kept = rng.choice(best, count - n_swapped, replace=False)
        members, cost = search.improve(
            np.r_[kept, rng.choice(outside, n_swapped, False)]
        )
        n_failures += 1
        if cost < lowest - 1e-9:
            best, lowest, n_failures = members, cost, 0
    return np.sort(best)


class _Search:
    def __init__(self, choice: Choice, n_slots: int) -> None:
        self.slots, self._choice = np.arange(n_slots), choice
        self._n_steps = self._work = 0

    @property
    def has_budget(self) -> bool:
        return self._n_steps < _MOST_STEPS and self._work < _MOST_WORK

    def thin(self, members: np.ndarray, count: int) -> np.ndarray:
        while len(members) > count:
            members = np.delete(members, self._price(members).argmin())
        return members

    def improve(self, members: np.ndarray) -> tuple[np.ndarray, float]:
        """Exchange slots until none helps, even at the points that were missed."""
        is_blind = True
        while is_blind:
            slot, n_idle = 0, 0
            while n_idle < len(self.slots):
                n_idle += 1
                if slot not in members:
                    larger = np.append(members, slot)
                    costs = self._price(larger)
                    if costs.min() < min(costs[-1] - 1e-7, _SINGULAR):
                        members, n_idle = np.delete(larger, costs.argmin()), 0
                slot = (slot + 1) % len(self.slots)
            cost, is_blind = self._choice.review(members)
        return members, cost

    def _price(self, members: np.ndarray) -> np.ndarray:
        self._n_steps += 1
        self._work += len(members) * max(self._choice.n_points, len(members))
        return self._choice.price_removals(members)
