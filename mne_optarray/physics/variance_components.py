"""Fitting a covariance as a sum of known shapes, by maximum likelihood.

For a model M = sum of a_i K_i and a measured C, the likelihood peaks where
tr(M^-1 C M^-1 K_i) = tr(M^-1 K_i). Multiplying each a_i by the ratio of the two sides
leads there, and keeps every part a true covariance.
"""

from typing import NamedTuple

import numpy as np

from .interference import find_noise_limit
from .subspaces import solve_generalized

# No channel's own noise is taken for less than this share of the typical variance.
_QUIETEST = 0.05


class FloorFit(NamedTuple):
    """A covariance as each channel's own noise, one known shape, and loud patterns."""

    own: np.ndarray  # a variance for each channel
    scale: float  # of the shape
    patterns: np.ndarray  # as columns, strongest first
    evidence: float  # the shape's size, in its standard errors


def fit_floor(
    covariance: np.ndarray,
    view: np.ndarray,
    n_samples: float,
    shape: np.ndarray | None = None,
) -> FloorFit:
    """Run a factor analysis, in which a known shape may stand beside the own noise.

    ``covariance``, ``shape`` and the patterns are seen through the orthonormal rows of
    ``view``. The loud patterns are free, so however loud, they do not sway the rest.
    """
    rank = len(view)
    own, scale = _guess_floor(covariance, view, n_samples, shape)
    shape = np.zeros((rank, rank)) if shape is None else shape
    threshold = find_noise_limit(rank, n_samples)
    most = int(min(rank, n_samples) / 2)
    for _ in range(60):
        model = (view * own) @ view.T + scale * shape
        ratios, filters, _ = solve_generalized(covariance, model)
        is_loud = (ratios > threshold) & (np.arange(rank) >= rank - most)
        fitted = np.where(is_loud, ratios, 1.0)
        weights = np.c_[np.maximum(ratios, 0) / fitted**2, 1 / fitted]
        found, expected = ((view.T @ filters) ** 2 @ weights).T
        new = own * (found / np.maximum(expected, 1e-300)) ** 0.8
        lowest = _QUIETEST * np.median(new)
        new, last = np.maximum(new, lowest), (own, scale)
        shares = np.sum(filters * (shape @ filters), axis=0)
        if scale:
            scale *= float(shares @ weights[:, 0] / (shares @ weights[:, 1]))
        own = new
        is_still = abs(scale - last[1]) * shares.max() < 0.002
        if is_still and np.abs(np.log(own / last[0])).max() < 0.005:
            break
    patterns = model @ filters[:, is_loud] * np.sqrt(ratios[is_loud] - 1)
    evidence = np.sqrt(n_samples / 2) * np.linalg.norm(scale * shares[~is_loud])
    return FloorFit(own, scale, patterns[:, ::-1], float(evidence))


def _guess_floor(
    covariance: np.ndarray, view: np.ndarray, n_samples: float, shape: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """Start from what the others cannot predict of a channel, or of a mode."""
    variances, axes = np.linalg.eigh(covariance)
    spanned = variances[variances > 1e-13 * variances[-1]]
    typical = np.median(spanned[-int(min(len(view), n_samples)) :])
    is_whole = len(spanned) == len(view) and n_samples > 2 * len(view)
    precisions = 1 / np.maximum(variances, 0 if is_whole else typical)
    seen = (view.T @ axes) ** 2
    own = np.maximum(seen.sum(axis=1), 1e-9) / np.maximum(
        seen @ precisions, 1e-9 / typical
    )
    own = np.maximum(own, _QUIETEST * np.median(own))
    if shape is None:
        return own, 0.0
    strengths, modes = np.linalg.eigh(shape)
    leading = slice(
        -max(min(len(view) // 4, np.sum(strengths > 1e-3 * strengths[-1])), 1), None
    )
    powers = 1 / ((modes[:, leading].T @ axes) ** 2 @ precisions)
    return own, float(np.median(powers / strengths[leading]))
