"""Room interference: a model of it, and its part in a measured covariance."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .harmonics import MU_0
from .subspaces import column_space, project_out

# The nearest and farthest of the modelled sources, in m.
DISTANCES = (1.0, 3.0)
# Degrees above this hold less than 1e-12 of their power at a head.
MODEL_ORDER = 7


class Noise(NamedTuple):
    """A noise covariance in two parts."""

    sensors: np.ndarray  # the variance of each channel
    room: np.ndarray  # a covariance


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


def sampling_edge(n_channels: int, n_samples: float) -> float:
    """Give the largest eigenvalue that sampling makes of unit white noise."""
    return float((1 + np.sqrt(n_channels / n_samples)) ** 2)


def split_noise(covariance: np.ndarray, n_samples: float) -> tuple[Noise, np.ndarray]:
    """Split off what the channels share, and give its patterns, strongest first.

    A channel's own noise is what the others cannot predict of it, so one noisy sensor
    does not pass for interference.
    """
    n_channels = len(covariance)
    variances, axes = np.linalg.eigh(covariance)
    spanned = variances > 1e-13 * variances[-1]
    own = np.ones(n_channels)
    if spanned.all() and n_samples > 2 * n_channels:
        own = 1 / (axes**2 @ (1 / variances))
    std = np.sqrt(own)
    variances, axes = np.linalg.eigh(covariance / np.outer(std, std))
    floor = np.median(variances[spanned]) * spanned.mean()
    shared = variances > 2 * sampling_edge(n_channels, n_samples) * floor
    patterns = std[:, None] * axes[:, shared] * np.sqrt(variances[shared] - floor)
    return Noise(floor * own, patterns @ patterns.T), patterns[:, ::-1]


def find_excess(data: np.ndarray, model: np.ndarray, threshold: float) -> np.ndarray:
    """Find the patterns whose power in the data exceeds the model's by a factor."""
    ratios, filters = linalg.eigh(data, model)
    above = ratios > threshold
    return model @ filters[:, above] * np.sqrt(ratios[above] - 1)


def find_misfit_channels(
    patterns: np.ndarray, external: np.ndarray
) -> tuple[float, list[int]]:
    """Give the share of interference that a basis explains, and the channels at odds.

    A channel is at odds if the fit to the others misses it by a third of the typical
    field, and by far more than it misses the rest.
    """
    explained = np.sum((column_space(external).T @ patterns) ** 2) / np.sum(patterns**2)
    typical = np.median(np.sum(patterns**2, axis=1))
    kept, suspects = list(range(len(patterns))), []
    for _ in range(len(patterns) // 8):
        basis = column_space(external[kept])
        freedom = np.maximum(1 - np.sum(basis**2, axis=1), 1e-3)
        misses = np.sum(project_out(basis, patterns[kept]) ** 2, axis=1) / freedom
        worst = int(misses.argmax())
        if misses[worst] < typical / 9:
            break
        suspects.append((kept.pop(worst), misses[worst]))
    else:
        return float(explained), []  # so many misses do not point at single channels
    usual = np.median(misses)
    return float(explained), [index for index, miss in suspects if miss > 25 * usual]
