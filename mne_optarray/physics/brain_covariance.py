"""Telling the brain's part of a data covariance from the rest.

Data minus empty room will not do: where interference is a hundred times stronger than
the brain, a change of 1% in it outweighs the brain. So the data are first fitted as own
noise, evenly spread brain activity and a few loud patterns of any form. The loud
patterns are mixtures. Sparse sources inside and outside the brain are fitted to them,
and they are unmixed into what the brain's sources explain and what the others do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .dipole_search import find_dipoles
from .subspaces import factor_covariance
from .variance_components import (
    fit_floor,
    fit_sparse_variances,
    learn_shapes,
    refit_variances,
)

_N_ROUNDS, _N_SPARSE_STEPS, _N_SHAPE_STEPS = 6, 14, 3
# Odds above which a pattern is set aside as interference, to see the others better.
_CERTAIN, _FAINT, _SHARPNESS = 5.0, 1e-3, 4
# What a fitted source may miss, as shares of its power: channel by channel, and as
# evenly spread brain activity. The head, the gains and the axes are never quite right.
_CHANNEL_MISFIT, _HEAD_MISFIT = 0.003, 0.03
# Dense arrays are unmixed in this many dimensions, beside those of the loud patterns.
_MOST_MODES = 200
_MOST_REFITTED, _HEAD_START = 500, 0.1


class Sources(NamedTuple):
    """What could have made a pattern. Fields are columns, a row for each channel."""

    even: np.ndarray  # the covariance of evenly spread brain activity, at any scale
    cortex: np.ndarray
    distant: list[np.ndarray]  # the external fields of each degree, from 1
    room: np.ndarray  # the patterns of an empty room
    places: np.ndarray  # near the helmet, where a magnetic dipole could be
    read_dipoles: Callable[[np.ndarray], np.ndarray]


class DataParts(NamedTuple):
    """The parts of a data covariance. Each is a true covariance."""

    brain: np.ndarray
    own: np.ndarray
    interference: np.ndarray
    doubt: np.ndarray  # of the loud patterns that could be on either side
    own_variances: np.ndarray
    has_brain: bool
    n_patterns: float  # of interference


def split_data(
    data: np.ndarray,
    view: np.ndarray,
    n_samples: float,
    sources: Sources,
    least_own: np.ndarray | None,
) -> DataParts:
    """Split a covariance into brain signal, own noise and interference.

    Parameters
    ----------
    data : ndarray, shape (n_channels, n_channels)
        The covariance.
    view : ndarray, shape (rank, n_channels)
        Orthonormal rows that span what projectors have left. The parts are seen
        through them.
    n_samples : float
        The independent samples behind it.
    sources : Sources
        The fields that the patterns are compared with.
    least_own : ndarray, shape (n_channels,) | None
        Each channel's own noise in an empty room.
    """
    seen, even = view @ data @ view.T, view @ sources.even @ view.T
    floor = fit_floor(seen, view, n_samples, even, least_own)
    own, spread = (view * floor.own) @ view.T, floor.scale * even
    loud, shares = floor.patterns, np.empty(0)
    if loud.size:
        lens = _make_lens(own, spread, even, loud)
        turn, shares = _unmix(
            lens @ loud, lens @ view, floor.own, sources, view.T @ loud
        )
        loud = loud @ turn
    focal, other, doubt = (
        (loud * weights) @ loud.T
        for weights in (shares, 1 - shares, shares * (1 - shares))
    )
    # Fainter than this, a fit cannot tell a brain from noise that neighbours share.
    power = np.trace(spread) * (floor.evidence > 5)
    power += np.sum(loud[:, shares > 0.9] ** 2)
    has_brain = power > 0.1 * len(view) * np.median(floor.own)
    parts = learn_shapes(seen, [spread + focal, own, other], _N_SHAPE_STEPS)
    if has_brain and len(view) <= _MOST_REFITTED:
        parts = _refit(seen, view, own, parts, sources)
    brain, own, other = parts
    return DataParts(
        brain, own, other, doubt, floor.own, bool(has_brain), np.sum(1 - shares)
    )


def _refit(
    seen: np.ndarray,
    view: np.ndarray,
    own: np.ndarray,
    parts: list[np.ndarray],
    sources: Sources,
) -> list[np.ndarray]:
    """Fit single sources to all the data, now that the interference is known.

    This second opinion knows better what of the brain hides behind the interference.
    The result is a mean of the two, so that their disagreement lowers the scores.
    """
    first = parts[0]
    singles = view @ sources.cortex[:, ::2]
    singles /= np.maximum(np.linalg.norm(singles, axis=0), 1e-300)
    even = view @ factor_covariance(sources.even)
    inside = [
        singles * np.sqrt(np.trace(first) / 2 / singles.shape[1]),
        even * np.sqrt(np.trace(first) / 6 / np.sum(even**2)),
        np.diag(0.02 * np.sqrt(np.diag(first))),
    ]
    found, room = factor_covariance(parts[2], 1e-10), view @ sources.room
    # The empty room's patterns are exact, so they get a head start.
    columns = np.hstack([*inside, _HEAD_START * found, room])
    sizes = [1] * singles.shape[1] + [even.shape[1], len(view)]
    ceilings = (
        [np.inf] * len(sizes)
        + [_HEAD_START**-2] * found.shape[1]
        + [np.inf] * room.shape[1]
    )
    groups = np.repeat(
        np.arange(len(ceilings)), sizes + [1] * (len(ceilings) - len(sizes))
    )
    columns *= np.sqrt(
        refit_variances(seen, own, columns, groups, np.array(ceilings), 20)
    )
    brain, other = (side @ side.T for side in np.hsplit(columns, [sum(sizes)]))
    second = learn_shapes(seen, [brain, own, other], _N_SHAPE_STEPS)
    # If it loses brain signal, the interference's patterns have taken that over.
    weight = 0.6 * np.clip(10 * np.trace(second[0]) / np.trace(first) - 9, 0, 1)
    return [a + weight * (b - a) for a, b in zip(parts, second, strict=True)]


def _make_lens(
    own: np.ndarray, spread: np.ndarray, even: np.ndarray, loud: np.ndarray
) -> np.ndarray:
    """Give the map that whitens the floor, and keeps the dimensions that matter."""
    lens = np.linalg.inv(np.linalg.cholesky(own + spread))
    if len(lens) <= _MOST_MODES + loud.shape[1]:
        return lens
    modes = np.linalg.eigh(lens @ even @ lens.T)[1][:, -_MOST_MODES:]
    return np.linalg.qr(np.hstack([modes, lens @ loud]))[0].T @ lens


def _unmix(
    loud: np.ndarray,
    lens: np.ndarray,
    own: np.ndarray,
    sources: Sources,
    on_channels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rotation that unmixes whitened patterns, and their shares of brain."""
    inside, outside = _list_candidates(loud, lens, sources)
    even = lens @ factor_covariance(sources.even)
    turn, identity = np.eye(loud.shape[1]), np.eye(len(loud))
    shares, is_open = np.zeros(len(turn)), np.ones(len(turn), bool)
    for _ in range(_N_ROUNDS):
        settled, mixed = loud @ turn[:, ~is_open], loud @ turn[:, is_open]
        ground = identity + settled @ settled.T
        # A channel can drift on its own, and can misread whatever is loud at it.
        sizes = np.linalg.norm(on_channels @ turn[:, is_open], axis=1)
        odd = [
            ((lens * np.sqrt(own))[:, None], 0.003),
            ((lens * sizes)[..., None], 0.003),
        ]
        fitted = _fit_sides(
            ground, mixed, [*inside, (even[:, None], 0.1)], [*outside, *odd]
        )
        brain, other = (_allow_misfit(part, lens) for part in fitted)
        brain += _HEAD_MISFIT * np.trace(fitted[0]) / np.sum(even**2) * even @ even.T
        # What each side leaves unexplained of each mixture.
        left = [
            mixed.T @ np.linalg.solve(m, mixed)
            for m in (identity + brain, ground + other)
        ]
        step = np.linalg.eigh(left[0] - left[1])[1]
        by_brain, by_other = (np.sum(step * (part @ step), axis=0) for part in left)
        turn[:, is_open] = turn[:, is_open] @ step
        odds = by_brain / by_other
        # A fit serves the loudest patterns, and the faint ones wait for their turn.
        powers = np.sum((mixed @ step) * np.linalg.solve(ground, mixed @ step), axis=0)
        is_settled = (odds > _CERTAIN) & (powers > _FAINT * powers.max())
        shares[is_open] = np.where(is_settled, 0, 1 / (1 + odds**_SHARPNESS))
        is_open[is_open] = ~is_settled
        if not is_open.any() or not is_settled.any():
            break
    return turn, shares


# Fields with the shape (rank, n_groups, group_size), and their share of the first
# guess.
_Kind = tuple[np.ndarray, float]


def _list_candidates(
    loud: np.ndarray, lens: np.ndarray, sources: Sources
) -> tuple[list[_Kind], list[_Kind]]:
    """Whiten the sources in the brain and those outside it."""

    def read(places: np.ndarray) -> np.ndarray:
        return np.tensordot(lens, sources.read_dipoles(places), 1)

    cortex, distant = lens @ sources.cortex, [lens @ part for part in sources.distant]
    found = find_dipoles(loud, read, sources.places, np.hstack(distant[:2]), cortex)
    outside = [(read(sources.places), 0.3), (found[..., None], 0.1)]
    outside += [((lens @ sources.room)[..., None], 0.01)]
    outside += [(part[:, None], 0.001) for part in distant]
    return [(cortex[..., None], 0.3)], [kind for kind in outside if kind[0].size]


def _fit_sides(
    ground: np.ndarray, patterns: np.ndarray, inside: list[_Kind], outside: list[_Kind]
) -> list[np.ndarray]:
    """Fit all sources together, and give the covariance of each side."""
    kinds = [*inside, *outside]
    columns = np.hstack([fields.reshape(len(fields), -1) for fields, _ in kinds])
    counts = [fields.shape[1] for fields, _ in kinds]
    sizes = np.repeat([fields.shape[2] for fields, _ in kinds], counts)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    guess = np.repeat([share / fields.shape[1] for fields, share in kinds], counts)
    variances = fit_sparse_variances(
        ground, patterns, columns, groups, guess, _N_SPARSE_STEPS
    )
    is_inside = groups < sum(counts[: len(inside)])
    columns *= np.sqrt(variances[groups])
    return [side @ side.T for side in (columns[:, is_inside], columns[:, ~is_inside])]


def _allow_misfit(whitened: np.ndarray, lens: np.ndarray) -> np.ndarray:
    back = np.linalg.pinv(lens)
    powers = np.vecdot(back @ whitened, back)
    return whitened + _CHANNEL_MISFIT * (lens * powers) @ lens.T
