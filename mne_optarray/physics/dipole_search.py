"""Finding magnetic dipoles, such as metal or a heart, among some loud patterns.

This is recursive MUSIC: the dipole that lies closest to the patterns' span is found and
projected out, again and again.
"""

from collections.abc import Callable

import numpy as np

# Gives the fields at some places, (n_channels, n_places, 3); zero where none may be.
Reader = Callable[[np.ndarray], np.ndarray]

_MOST_DIPOLES, _MOST_MISSES = 10, 3
_STEPS = 1e-3 * np.array([16, 8, 8, 8, 4, 4, 4, 2, 2, 1])
_MOVES = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
# A dipole counts if it leaves less of a pattern than this, and less than this share of
# what the best single source in the brain leaves.
_MISFIT, _SHARE_OF_RIVAL = 0.06, 0.2


def find_dipoles(
    patterns: np.ndarray,
    read: Reader,
    places: np.ndarray,
    known: np.ndarray,
    rivals: np.ndarray,
) -> np.ndarray:
    """Give the fields of the dipoles that clearly explain a pattern, as columns.

    All fields are whitened. The search starts from ``places``, is blind to the span of
    ``known``, and must beat each column of ``rivals``.
    """
    grid, found = read(places), np.empty((len(patterns), 0))
    n_misses = 0
    for _ in range(min(_MOST_DIPOLES, len(patterns) // 2 - known.shape[1] - 3)):
        spanning = np.linalg.qr(known)[0]
        rest = np.eye(len(patterns)) - spanning @ spanning.T
        span, sizes, _ = np.linalg.svd(rest @ patterns, full_matrices=False)
        span = span[:, sizes > 1.5]
        if not span.size or n_misses == _MOST_MISSES:
            break
        starts = _choose_starts(places, _scan(grid, rest, span)[0])
        fit, field = _climb(starts, read, rest, span)
        pattern, others = span @ (span.T @ field), rest @ rivals
        overlaps = (pattern @ others) ** 2 / (np.sum(others * others, axis=0) + 1e-300)
        rival = overlaps.max() / (pattern @ pattern + 1e-300)
        if 1 - fit**2 > min(_MISFIT, _SHARE_OF_RIVAL * (1 - rival)):
            n_misses += 1
        else:
            found = np.c_[found, field]
        known = np.c_[known, field]
    return found


def _scan(
    fields: np.ndarray, rest: np.ndarray, span: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each place's correlation with a span, and the moment that reaches it."""
    seen = (rest @ fields.reshape(len(fields), -1)).reshape(fields.shape).swapaxes(0, 1)
    powers, axes = np.linalg.eigh(seen.swapaxes(1, 2) @ seen)
    axes /= np.sqrt(np.maximum(powers, 1e-10 * powers[:, -1:]) + 1e-300)[:, None]
    within = span.T @ seen @ axes
    fits, moments = np.linalg.eigh(within.swapaxes(1, 2) @ within)
    return np.sqrt(np.abs(fits[:, -1])), (axes @ moments[..., -1:])[..., 0]


def _choose_starts(places: np.ndarray, fits: np.ndarray) -> np.ndarray:
    starts = []
    for _ in range(3):
        starts.append(places[fits.argmax()])
        fits = np.where(np.linalg.norm(places - starts[-1], axis=1) < 0.08, -1, fits)
    return np.array(starts)


def _climb(
    places: np.ndarray, read: Reader, rest: np.ndarray, span: np.ndarray
) -> tuple[float, np.ndarray]:
    """Move each place uphill; give the best correlation, and its dipole's field."""
    for step in _STEPS:
        tried = places[:, None] + step * _MOVES
        fields = read(tried.reshape(-1, 3))
        fits, moments = _scan(fields, rest, span)
        places = tried[
            np.arange(len(tried)), fits.reshape(len(tried), -1).argmax(axis=1)
        ]
    best = fits.argmax()
    return float(fits[best]), fields[:, best] @ moments[best]
