"""Channels that do not read the room as their place and axis say they should."""

from collections.abc import Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ...sensors.geometry import group_channels
from .fault import MARK_BAD, Fault, Mend
from .room_patterns import Magnetometers, RoomPatterns, fit_robustly

# A channel is at odds if it misses by this share of the field, and by this many times
# the typical miss. Calibration errors of 3% and 2 degrees stay well below.
_LEAST_MISS, _TIMES_TYPICAL = 0.2, 4.0
# An explanation is certain if the next best misses by this much more, in squares of
# the typical miss.
_MARGIN = 6.0
# It must bring the miss below the least one, or else make it this many times smaller.
_BETTER = 3.0
# If the typical channel misses by more, the patterns are not smooth enough to accuse a
# channel that no fault explains.
_POOR_FIT = 0.1


class _Fit(NamedTuple):
    """The room's field as the sound channels show it. A pattern is a column."""

    seen: np.ndarray  # by each channel, weighted by the pattern's trust
    fields: np.ndarray  # at each channel, (n_channels, 3, n_patterns)
    expected: np.ndarray
    slack: np.ndarray  # the squared miss at each channel that counts as 100%
    typical: float  # the squared miss of a sound channel, as a share of that
    is_odd: np.ndarray

    def miss(self, rows: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Give the squared misses, as shares, if some channels had read this."""
        return np.sum((seen - self.expected[rows]) ** 2, axis=1) / self.slack[rows]

    @property
    def limit(self) -> float:
        """The squared miss above which a channel is at odds."""
        return max(_LEAST_MISS**2, _TIMES_TYPICAL**2 * self.typical)


class _Guess(NamedTuple):
    kind: str
    rows: np.ndarray
    matrix: np.ndarray  # that would mend the rows
    misses: np.ndarray  # that would be left
    axes: np.ndarray | None = None


def find_array_faults(
    array: Magnetometers, room: RoomPatterns
) -> tuple[list[Fault], list[Mend]]:
    """Explain the channels at odds. Those that are mended sharpen the next look."""
    harmonics, patterns = array.make_fields(array.order), room.fields.copy()
    sensors = group_channels(array.positions)
    by_name = np.argsort(array.ch_names)
    members = [by_name[sensors[by_name] == s] for s in range(sensors.max() + 1)]
    faults: list[Fault] = []
    mends: list[Mend] = []
    mended: set[int] = set()
    for is_last in (False, False, True):
        fit = _fit_room(array, harmonics, patterns, room.noise)
        suspects = [
            rows
            for rows in members
            if fit.is_odd[rows].any() and mended.isdisjoint(rows.tolist())
        ]
        ranked = [
            _rank_guesses(array, fit, rows, [o for o in suspects if o is not rows])
            for rows in suspects
        ]
        left = fit.miss(np.arange(len(patterns)), fit.seen)
        for guesses in (each for each in ranked if _is_certain(each, fit)):
            left[guesses[0].rows] = guesses[0].misses
        for rows, guesses in zip(suspects, ranked, strict=True):
            guesses = [g for g in guesses if mended.isdisjoint(g.rows.tolist())]
            if mended.intersection(rows.tolist()):
                continue
            # A source beside a sensor makes its neighbours miss too, and a fault not.
            worst = fit.miss(rows, fit.seen[rows]).max()
            is_alone = worst > _TIMES_TYPICAL**2 * _pool_neighbors(array, left, rows)
            if is_alone and _is_certain(guesses, fit):
                fault, mend = _describe(array, fit, best := guesses[0])
                faults.append(fault)
                mends.append(mend)
                mended.update(best.rows.tolist())
                patterns[best.rows] = best.matrix @ patterns[best.rows]
                if best.axes is not None:
                    array = array._replace(axes=array.axes.copy())
                    array.axes[best.rows] = best.axes
            elif is_last and (
                _is_explained(fit, rows, guesses)
                or (is_alone and _is_beyond_sources(fit, worst, room.leverage[rows]))
            ):
                faults.append(_describe_doubt(array, fit, rows, guesses))
    return faults, mends


def _is_explained(fit: _Fit, rows: np.ndarray, guesses: list[_Guess]) -> bool:
    """Tell whether a guess with no free factor lessens a sensor's miss by far.

    Near a zero of a field that is not smooth, a change of sign may lessen it by chance.
    """
    most = fit.miss(rows, fit.seen[rows]).max() / _BETTER**2
    return any(each.kind != "gain" and each.misses.max() < most for each in guesses)


def _pool_neighbors(
    array: Magnetometers, misses: np.ndarray, rows: np.ndarray
) -> float:
    """Give the mean of the squared misses of the three sensors nearest to one."""
    distances = np.linalg.norm(array.positions - array.positions[rows[0]], axis=1)
    return float(np.mean(misses[np.argsort(distances)[len(rows) : 4 * len(rows)]]))


def _is_beyond_sources(fit: _Fit, miss: float, leverage: np.ndarray) -> bool:
    """Tell whether a good fit misses by more than near sources' leverage explains."""
    return fit.typical < _POOR_FIT**2 and miss > fit.limit * (1 + leverage.sum())


def _fit_room(
    array: Magnetometers, harmonics: np.ndarray, patterns: np.ndarray, noise: np.ndarray
) -> _Fit:
    basis = np.einsum("cx,cxm->cm", array.axes, harmonics)
    fitted, weights = fit_robustly(patterns, basis)
    sizes = np.sqrt(np.mean(fitted**2, axis=0))
    # The patterns are in units of their sampling error, so beyond 3 it is calibration.
    scatter = 1.5 * np.median(np.abs(patterns - fitted), axis=0)
    errors = np.maximum(scatter, 0.03 * sizes)
    seen, is_odd = patterns / errors, weights < 0.2
    for _ in range(6):
        solver = np.linalg.pinv(basis * ~is_odd[:, None], rcond=1e-6)
        fields = harmonics @ (solver @ seen)
        expected = np.einsum("cx,cxk->ck", array.axes, fields)
        # The fit leans toward a channel that it holds, and strays from one it does not.
        leverage = np.sum((basis @ solver) ** 2, axis=1)
        spread = np.where(is_odd, 1 + leverage, np.maximum(1 - leverage, 0.1))
        powers = np.sum(expected**2, axis=1)
        slack = spread * np.maximum(powers, powers.mean())
        # A noisy axis misses by its noise alone, which must stay below the limit.
        slack = np.maximum(
            slack,
            _TIMES_TYPICAL
            * noise**2
            * np.sum((np.minimum(scatter, 3) / errors) ** 2)
            / _LEAST_MISS**2,
        )
        misses = np.sum((seen - expected) ** 2, axis=1) / slack
        fit = _Fit(
            seen,
            fields,
            expected,
            slack,
            typical=max(np.median(misses), 0.03**2),
            is_odd=is_odd,
        )
        if np.array_equal(is_odd, now := misses > fit.limit):
            break
        is_odd = now
    return fit._replace(is_odd=is_odd)


def _rank_guesses(
    array: Magnetometers, fit: _Fit, rows: np.ndarray, others: list[np.ndarray]
) -> list[_Guess]:
    """List the explanations that fit, from the likeliest."""
    guesses = [*_guess_turns(array, fit, rows), *_guess_gains(fit, rows)]
    for other in (other for other in others if len(other) == len(rows)):
        both, matrix = np.r_[rows, other], np.roll(np.eye(2 * len(rows)), len(rows), 0)
        guesses.append(
            _Guess("swapped", both, matrix, fit.miss(both, matrix @ fit.seen[both]))
        )
    before = fit.miss(rows, fit.seen[rows]).max()
    most = min(fit.limit, max(before / _BETTER**2, _LEAST_MISS**2))
    fitting = [guess for guess in guesses if guess.misses.max() < most]
    # A free factor lessens any miss, so it must do far better.
    fitting = [
        guess
        for guess in fitting
        if guess.kind != "gain" or guess.misses.max() < before / _BETTER**2
    ]
    return sorted(fitting, key=lambda guess: _price(guess, fit, len(rows)))


def _price(guess: _Guess, fit: _Fit, size: int) -> float:
    """Give the misses in typical squares, plus a price for what is unusual or free."""
    changed = np.sum(np.abs(guess.matrix - np.eye(len(guess.rows))).max(axis=1) > 0)
    price = {"reversed": 6.5 * (changed - 1), "gain": 7.0, "swapped": 0.0}.get(
        guess.kind, 7.0
    )
    is_half_turn = (
        guess.kind == "turned" and np.count_nonzero(np.diag(guess.matrix)) == 3
    )
    misses = guess.misses.sum() * size / len(guess.rows) / fit.typical
    return float(misses + (6.5 if is_half_turn else price))


def _is_certain(guesses: list[_Guess], fit: _Fit) -> bool:
    if not guesses:
        return False
    size = min(len(guess.rows) for guess in guesses)
    prices = [_price(guess, fit, size) for guess in guesses[:2]]
    if guesses[0].kind == "gain" and fit.seen.shape[1] < 3:
        return False  # with so few patterns, some factor fits anything
    return len(prices) == 1 or prices[1] - prices[0] > _MARGIN


def _guess_turns(array: Magnetometers, fit: _Fit, rows: np.ndarray) -> Iterator[_Guess]:
    """Try each order and sign of a sensor's axes."""
    size = len(rows)
    if size > 3:
        return
    for order, signs in product(
        permutations(range(size)), product((1, -1), repeat=size)
    ):
        matrix = np.eye(size)[list(order)] * np.array(signs)[:, None]
        if np.trace(matrix) == size:
            continue
        # A sensor that turns in its slot keeps one axis, and its handedness.
        is_turn = (
            size == 3 and np.linalg.det(matrix) > 0 and (np.diag(matrix) == 1).any()
        )
        is_in_place = order == tuple(range(size))
        kind = "turned" if is_turn else "reversed" if is_in_place else "exchanged"
        yield _Guess(kind, rows, matrix, fit.miss(rows, matrix @ fit.seen[rows]))
    if size == 2:  # a quarter turn leaves a dual-axis sensor reading its third axis
        across = np.cross(*array.axes[rows])
        for moved, sign in product(range(2), (1, -1)):
            axes = array.axes[rows]
            axes[moved] = sign * across
            expected = np.einsum("cx,cxk->ck", axes, fit.fields[rows])
            misses = np.sum((fit.seen[rows] - expected) ** 2, axis=1) / fit.slack[rows]
            if np.linalg.norm(across) > 0.9:
                yield _Guess("turned", rows, np.eye(2), misses, axes)


def _guess_gains(fit: _Fit, rows: np.ndarray) -> Iterator[_Guess]:
    """Scale the channels at odds, unless a change of sign would do."""
    seen, expected = fit.seen[rows], fit.expected[rows]
    gains = np.where(
        fit.is_odd[rows], np.vecdot(seen, expected) / np.vecdot(expected, expected), 1
    )
    odd = np.abs(gains[fit.is_odd[rows]])
    if (np.abs(np.log(odd + 1e-300)) > 0.2).all() and odd.min() > 0.03:
        matrix = np.diag(1 / gains)
        yield _Guess("gain", rows, matrix, fit.miss(rows, matrix @ seen))


def _describe(array: Magnetometers, fit: _Fit, guess: _Guess) -> tuple[Fault, Mend]:
    rows, names = guess.rows, [array.ch_names[row] for row in guess.rows]
    is_changed = np.abs(guess.matrix - np.eye(len(rows))).max(axis=1) > 0
    if guess.axes is not None:
        is_changed = (guess.axes != array.axes[rows]).any(axis=1)
    before = fit.miss(rows, fit.seen[rows])[is_changed].max()
    factors = " and ".join(
        f"{1 / x:.2f}" for x in np.diag(guess.matrix)[is_changed] if x
    )
    cause, cure = {
        "reversed": ("With its sign reversed", "Reverse its sign."),
        "turned": ("As a sensor turned in its slot", "Turn its axes back."),
        "exchanged": ("With its axes exchanged", "Give each axis its own samples."),
        "swapped": ("In each other's slots", "Give each slot its own samples."),
        "gain": (f"With a gain of {factors}", f"Divide it by {factors}."),
    }[guess.kind]
    fault = Fault(
        guess.kind,
        np.array(names)[is_changed].tolist(),
        f"It misses the room's field by {100 * np.sqrt(before):.0f}%. {cause}, it "
        f"misses by {100 * np.sqrt(guess.misses[is_changed].max()):.0f}%.",
        cure if guess.axes is None else "Record the axis that it really has.",
        is_mended=True,
    )
    kept = np.ix_(is_changed, is_changed)
    axes = None if guess.axes is None else guess.axes[is_changed]
    return fault, Mend(tuple(fault.ch_names), guess.matrix[kept], axes)


def _describe_doubt(
    array: Magnetometers, fit: _Fit, rows: np.ndarray, guesses: list[_Guess]
) -> Fault:
    rows = rows[fit.is_odd[rows]]
    miss = np.sqrt(fit.miss(rows, fit.seen[rows]).max())
    kinds = " or ".join(
        dict.fromkeys(guess.kind.replace("gain", "scaled") for guess in guesses[:3])
    )
    reason = (
        f"It could be {kinds}, but the room has too few patterns to tell."
        if guesses
        else ("No reversal, turn, swap or gain explains it.")
    )
    evidence = f"It misses the room's field by {100 * miss:.0f}%. {reason}"
    return Fault("undecided", [array.ch_names[row] for row in rows], evidence, MARK_BAD)
