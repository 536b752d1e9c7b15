"""Fitting each channel's gain and axis to patterns that must be external fields.

A channel is one vector, its gain times its axis. The fields are eliminated, and
Gauss-Newton steps move the vectors, held near their nominal values by a prior.
"""

from math import isqrt

import numpy as np
from scipy import linalg

from .harmonics import count_moments
from .subspaces import column_space, project_out

# The spread of each component of a channel's vector. It settles what the room cannot
# show, such as the scale of all the gains together.
PRIOR = 0.03
_N_STEPS = 8
# With fewer patterns, the vectors could fit any of them, external or not.
_ENOUGH_PATTERNS = 5


def fit_channel_vectors(
    patterns: np.ndarray, harmonics: np.ndarray, nominal: np.ndarray
) -> np.ndarray:
    """Give each channel's vector.

    Parameters
    ----------
    patterns : ndarray, shape (n_channels, n_patterns)
        The room's patterns, in units of their sampling error.
    harmonics : ndarray, shape (n_channels, 3, n_moments)
        The external fields at the channels.
    nominal : ndarray, shape (n_channels, 3)
        The unit axes that the channels are said to have.
    """
    vectors, trusted = nominal.copy(), None
    order = isqrt(harmonics.shape[2])
    count, n_patterns = patterns.shape
    for step in range(_N_STEPS):
        basis = np.einsum("cx,cxm->cm", vectors, harmonics)
        moments = np.linalg.lstsq(basis, patterns, rcond=1e-9)[0]
        misses = patterns - basis @ moments
        # Each pattern is trusted as far as it fits by now, which grows step by step.
        lowest, lower, left = (
            _measure_miss(patterns, basis[:, : count_moments(max(order - less, 0))])
            for less in (2, 1, 0)
        )
        if trusted is None or n_patterns >= _ENOUGH_PATTERNS:
            trusted = np.maximum(left / (3 if step < 4 else 1), 1.0)
        # A near device has higher degrees than the fit, which would pass for errors of
        # the channels. They fall off as its lower degrees do.
        errors = np.maximum(trusted, lower**2 / lowest)
        fields = (harmonics @ (moments / errors)).reshape(3 * count, -1)
        rest = project_out(column_space(basis), np.eye(count))
        curvature = np.kron(rest, np.ones((3, 3))) * (fields @ fields.T)
        curvature.flat[:: 3 * count + 1] += PRIOR**-2
        slope = np.vecdot(fields, np.repeat(misses / errors, 3, axis=0))
        slope -= (vectors - nominal).ravel() / PRIOR**2
        factor = linalg.cho_factor(curvature, overwrite_a=True, check_finite=False)
        vectors = vectors + linalg.cho_solve(factor, slope).reshape(-1, 3)
    return vectors


def _measure_miss(patterns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Give the standard error of a channel in the fit of each pattern."""
    squares = np.sum(project_out(column_space(basis), patterns) ** 2, axis=0)
    return np.sqrt(squares / max(len(basis) - basis.shape[1], 1))


def measure_shielding(patterns: np.ndarray, basis: np.ndarray) -> float:
    """Give the fall in the patterns' power when a basis is projected out, in dB."""
    left = np.sum(project_out(column_space(basis), patterns) ** 2)
    return float(10 * np.log10(np.sum(patterns**2) / max(left, 1e-300)))
