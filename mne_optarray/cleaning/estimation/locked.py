"""The part of a recording that is locked to its events.

A filter that is fitted to the samples cancels whatever is correlated with the
interference, and a response is correlated with any artefact that follows the same
events. So the event-locked part is taken out before the fit (Gratton, Coles and Donchin
1983). Trials overlap and conditions differ, so that part is the regression ERP (Smith
and Kutas 2015): the least-squares solution B of x = X B, where the design X has a
column for each kind of event and each lag. B has the shape (n_columns, n_channels).

The fit is to the changes from sample to sample. An OPM's offset and drift would
otherwise enter B, and leave a step at each end of a response.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ...sensors.events import Events, merge_events

# A response may last as long as the usual gap between events, within these limits (s),
# and begin half as long before its event.
_SHORTEST, _LONGEST = 1.5, 8.0
# An average of fewer trials is mostly noise, so rarer kinds of event are pooled. They
# are pooled too where the responses would take more than this share of the samples.
_FEWEST_TRIALS, _MOST_SPENT = 4, 0.5
# The conjugate gradients end at this share of the locked part, or after so many steps.
_TOLERANCE, _MOST_STEPS = 1e-4, 100


class Piece(NamedTuple):
    """Samples in a row, and the events of the recording that they are from."""

    samples: np.ndarray  # (n_channels, n_times)
    start: int  # in that recording
    events: Events
    is_fitted: np.ndarray | None = None  # (n_times,); None fits to all samples


def subtract_locked(pieces: Sequence[Piece], sfreq: float) -> float:
    """Subtract the locked part in place; give the share of the samples that it took."""
    designs = _make_designs(pieces, sfreq)
    if not designs:
        return 0.0
    fitted = [
        design
        if piece.is_fitted is None
        else sparse.diags_array(1.0 * piece.is_fitted[1:]) @ design
        for design, piece in zip(designs, pieces, strict=True)
    ]
    gram = sparse.csr_array(sum(design.T @ design for design in fitted))
    sums = sum(
        design.T @ np.diff(piece.samples).T
        for design, piece in zip(fitted, pieces, strict=True)
    )
    responses = _solve(gram, np.asarray(sums))
    for design, piece in zip(designs, pieces, strict=True):
        piece.samples[:, 1:] -= np.cumsum(design @ responses, axis=0).T
    return gram.shape[0] / sum(design.shape[0] for design in designs)


def _make_designs(pieces: Sequence[Piece], sfreq: float) -> list[sparse.csr_array]:
    """Give each piece's rows of the design, or none if the events are too few."""
    gaps = np.concatenate([[], *(np.diff(merge_events(p.events)) for p in pieces)])
    if not gaps.size:
        return []
    # The events of one trial come in a cluster, so the longer gaps count.
    after = np.clip(np.quantile(gaps, 0.75), _SHORTEST * sfreq, _LONGEST * sfreq)
    lags = np.arange(-round(after / 2), round(after))
    n_times = sum(piece.samples.shape[1] for piece in pieces)
    groups = _group_kinds(pieces, int(_MOST_SPENT * n_times / len(lags)))
    return [
        sparse.hstack([_delay(piece, kinds, lags) for kinds in groups], format="csr")
        for piece in (pieces if groups else ())
    ]


def _group_kinds(pieces: Sequence[Piece], most: int) -> list[list[str]]:
    """Give each common kind of event a response of its own, and the rest one."""
    counts: dict[str, int] = {}
    for piece in pieces:
        ends = piece.start, piece.start + piece.samples.shape[1]
        for kind, onsets in piece.events.items():
            inside = int(np.diff(np.searchsorted(onsets, ends))[0])
            counts[kind] = counts.get(kind, 0) + inside
    kinds = sorted(counts, key=lambda kind: (-counts[kind], kind))
    n_own = min(sum(count >= _FEWEST_TRIALS for count in counts.values()), most - 1)
    groups = [*([kind] for kind in kinds[:n_own]), kinds[n_own:]] if most else []
    return [g for g in groups if sum(counts[kind] for kind in g) >= _FEWEST_TRIALS]


def _delay(piece: Piece, kinds: list[str], lags: np.ndarray) -> sparse.csr_array:
    """Give the columns of one response, with a row for each change of the samples."""
    count = piece.samples.shape[1] - 1
    own = {kind: piece.events[kind] for kind in kinds if kind in piece.events}
    onsets = merge_events(own) - piece.start
    rows = onsets[(onsets > -lags[-1] - 1) & (onsets < count - lags[0]), None] + lags
    is_inside = (rows >= 0) & (rows < count)
    places = rows[is_inside], np.nonzero(is_inside)[1]
    return sparse.csr_array((np.ones(is_inside.sum()), places), (count, len(lags)))


def _solve(gram: sparse.csr_array, sums: np.ndarray) -> np.ndarray:
    """Solve the normal equations, which events at a fixed rate make singular.

    All channels take the same steps, so that even an early end keeps each pattern.
    """
    counts, scale = np.maximum(gram.diagonal(), 1)[:, None], np.abs(sums).max() or 1.0
    product, jacobi = (
        linalg.LinearOperator(
            (sums.size, sums.size), lambda x, f=function: f(x.reshape(sums.shape))
        )
        for function in (gram.dot, lambda x: x / counts)
    )
    solution = linalg.cg(
        product, sums.ravel() / scale, rtol=_TOLERANCE, maxiter=_MOST_STEPS, M=jacobi
    )[0]
    return scale * solution.reshape(sums.shape)
