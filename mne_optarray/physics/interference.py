"""Room interference: a model of it, and what sampling alone makes of white noise."""

import numpy as np

from .harmonics import MU_0

# The nearest and farthest of the modelled sources, in m.
DISTANCES = (1.0, 3.0)
# Degrees above this hold less than 1e-12 of their power at a head.
MODEL_ORDER = 7

# The noise is never quite white, nor its level quite known. So a pattern must exceed
# its upper edge by this share.
_BEYOND_EDGE = 0.5


def distant_moment_std(order: int) -> np.ndarray:
    """Give the spread of each external moment when dipoles surround the origin.

    The dipoles lie and point evenly in all directions, evenly over ``DISTANCES``, and
    are equally strong at the origin, where each field component has a spread of 1 T.
    By symmetry, the moments are then uncorrelated.
    """
    degrees = np.arange(1, order + 1)
    near, far = DISTANCES
    exponent = 3.0 - 2 * degrees
    decay = (far**exponent - near**exponent) / (exponent * (far - near))
    variance = 2 * np.pi * (degrees + 1) / (2 * degrees + 1) * decay
    return np.repeat(np.sqrt(variance) / MU_0, 2 * degrees + 1)


def find_noise_limit(
    n_channels: int, n_samples: float, margin: float | None = None
) -> float:
    """Give the eigenvalue above which a pattern stands out from unit white noise.

    It is the Marchenko-Pastur upper edge, (1 + sqrt(p / n))^2, times a margin.
    """
    margin = margin or 1 + _BEYOND_EDGE
    return float(margin * (1 + np.sqrt(n_channels / n_samples)) ** 2)
