"""The scalar LCMV beamformer, on channels whose sensor noise is 1."""

import numpy as np


def make_scalar_filters(covariance: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Give a row of unit-norm weights for each source, at its orientation of best SNR.

    ``lead`` has the shape (n_channels, n_sources, n_orientations).
    """
    n_channels, n_sources, n_orientations = lead.shape
    solved = np.linalg.solve(covariance, lead.reshape(n_channels, -1))
    solved = solved.reshape(n_channels, n_sources, n_orientations).swapaxes(0, 1)
    # The SNR is (e'L'C^-1 L e) / (e'L'C^-2 L e). Whitening the second leaves a plain
    # eigenproblem, and drops the silent radial orientation of a sphere.
    noises, turns = np.linalg.eigh(solved.swapaxes(1, 2) @ solved)
    is_seen = noises > 1e-12 * noises[:, -1:]
    turns *= (is_seen / np.sqrt(np.where(is_seen, noises, 1.0)))[:, None]
    candidates = solved @ turns
    powers = candidates.swapaxes(1, 2) @ lead.swapaxes(0, 1) @ turns
    return (candidates @ np.linalg.eigh(powers)[1][..., -1:])[..., 0]


def measure_output(filters: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Give the power that each row of weights lets through."""
    return np.sum(filters @ covariance * filters, axis=1)
