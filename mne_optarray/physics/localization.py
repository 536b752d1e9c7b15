"""The Cramér-Rao bound on a dipole's place, when its moment is unknown too."""

import numpy as np

# A moment that is this much fainter, in power, than the others is silent.
SILENT = 1e-10


def bound_variances(
    gain: np.ndarray, slopes: np.ndarray, whitener: np.ndarray
) -> np.ndarray:
    """Give the summed variance of each place.

    The gain has the shape (n_channels, n_sources, 3), and the slopes (n_channels,
    n_sources, n_moments, 3). The information is averaged over the moments.
    """
    n_sources, n_moments = slopes.shape[1:3]
    variances = np.empty(n_sources)
    for start in range(0, n_sources, 256):
        block = slice(start, start + 256)
        moving = slopes[:, block].reshape(len(gain), -1, 3 * n_moments)
        columns = np.concatenate([gain[:, block], moving], axis=2)
        seen = np.tensordot(columns, whitener, (0, 1))
        variances[block] = reduce_information((seen @ seen.mT).transpose(1, 2, 0))
    return variances


def reduce_information(gram: np.ndarray) -> np.ndarray:
    """Do so from the products of the gain and the slopes, on the first two axes."""
    gram = gram.copy()
    floor = SILENT * np.trace(gram[:3, :3]) + 1e-300
    for pivot in range(3):  # eliminating the moment leaves what is known of the place
        rest = gram[pivot + 1 :, pivot]
        gram[pivot + 1 :, pivot + 1 :] -= (
            rest[:, None] * rest / (np.abs(gram[pivot, pivot]) + floor)
        )
    starts = range(3, len(gram), 3)
    (a, d, e), (_, b, f), (_, _, c) = np.mean(
        [gram[start : start + 3, start : start + 3] for start in starts], axis=0
    )
    minors = a * b + a * c + b * c - d * d - e * e - f * f
    determinant = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
    is_known = (determinant > 0) & (minors > 0)
    return np.divide(minors, determinant, np.full_like(a, np.inf), where=is_known)
