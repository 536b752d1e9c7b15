"""Each channel's own part: what the other channels cannot predict of it.

With the precision P, the inverse of a covariance, the own part of channel c is
(P x)_c / P_cc, and its variance is 1 / P_cc.
"""

import numpy as np

# No true sensor has less noise of its own, in T per root hertz.
QUIETEST = 1e-15
# A channel is made of others if they predict it to this share of the typical own noise.
_PREDICTED = 0.15
# The sum of squared partial correlations above which neighbours share a channel's part.
_SHARED = 0.05


def estimate_sensor_noise(covariance: np.ndarray) -> np.ndarray:
    """Give the RMS of each channel's own part."""
    return 1 / np.sqrt(np.diag(invert_covariance(covariance)))


def invert_covariance(covariance: np.ndarray) -> np.ndarray:
    """Invert, giving the patterns that have no noise a typical one."""
    variances, axes = np.linalg.eigh(covariance)
    is_spanned = variances > 1e-13 * variances[-1]
    variances[: max(count_silent(variances), np.sum(~is_spanned))] = np.median(
        variances[is_spanned]
    )
    return axes / variances @ axes.T


def count_silent(variances: np.ndarray) -> int:
    """Count the rising eigenvalues that a gap parts from those of the noise."""
    is_silent = variances[:-1] < _PREDICTED**2 * np.median(variances)
    gaps = np.flatnonzero(is_silent & (variances[1:] > 10 * np.abs(variances[:-1])))
    return int(gaps[-1]) + 1 if len(gaps) else 0


def is_shared(
    precision: np.ndarray, row: int, sensors: np.ndarray, n_samples: float
) -> bool:
    """Tell whether other sensors see, however faintly, what is loud in one channel.

    A source right beside a sensor is loud there, and the others predict little of it.
    But they hold a trace of it, and a channel's own fault leaves none. That shows in
    the partial correlations, whose squares are about 2 / n_samples by chance, and at
    most 10 / n_samples. At the rim, one neighbour may be the only witness. The brain
    and the room give a sound channel a sum of up to 2, which its own noise dilutes.
    """
    others = sensors != sensors[row]
    squares = (
        precision[row, others] ** 2 / np.diag(precision)[others] / precision[row, row]
    )
    of_all = squares.sum() - 2 * others.sum() / n_samples
    of_one = squares.max(initial=0.0) - 10 / n_samples
    usual = 2 * precision[row, row] / np.median(np.diag(precision))
    return bool(max(of_all, of_one) > max(_SHARED, usual))


def measure_blindness(n_samples: float) -> float:
    """Give the factor by which chance raises the least trace that can be found."""
    return float(np.sqrt(1 + 10 / n_samples / _SHARED))
