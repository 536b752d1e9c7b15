"""The brain's part of a data covariance.

Data minus empty room will not do. Where interference is a hundred times stronger than
the brain, a change of 1% in it outweighs the brain. So the difference corrects a model
of the brain only in the directions where it can be trusted.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .interference import Noise, find_excess, sampling_edge
from .subspaces import column_space, principal_axes, project_out

# A pattern is interference if external fields leave less than this share of what they
# leave of the brain's field.
_EXTERNAL_RESIDUE = 0.15


class DataParts(NamedTuple):
    """What a data covariance holds, beyond the noise that was known."""

    # None if lost in the noise. Negative eigenvalues stay: clipping would bias it.
    brain: np.ndarray | None
    excess: np.ndarray  # patterns of interference, as columns
    sensor_variance: float  # white, and zero if the noise was known


def split_data(
    data: np.ndarray,
    model: np.ndarray,
    noise: np.ndarray | None,
    parts: Noise | None,
    external: np.ndarray,
    view: np.ndarray,
    n_samples: float,
) -> DataParts:
    """Tell brain signal from noise.

    Parameters
    ----------
    data, model, noise : ndarray, shape (n_channels, n_channels)
        The data's covariance, the brain's at any scale, and any empty room's.
    parts : Noise | None
        The parts of ``noise``.
    external : ndarray, shape (n_channels, n_fields)
        The smoothest external fields.
    view : ndarray, shape (rank, n_channels)
        Orthonormal rows that span what projectors have left of the covariances.
    n_samples : float
        The independent samples behind the difference of the covariances.
    """
    rank = len(view)
    seen, shape = view @ data @ view.T, view @ model @ view.T
    known, room = np.zeros((2, rank, rank))
    if noise is not None and parts is not None:
        known, room = view @ noise @ view.T, view @ parts.room @ view.T
    outside = np.hstack(
        [column_space(view @ external), principal_axes(room)[1][:, ::-1]]
    )
    outside = column_space(outside[:, : rank // 2])

    excess = np.empty((rank, 0))
    for _ in range(3):
        loud = np.hstack([outside, excess / np.linalg.norm(excess, axis=0)])
        quiet = linalg.null_space(loud[:, : rank - 1].T)
        scale, white = _fit_levels(seen, shape, known, quiet, n_samples)
        # The trace of a floor keeps the model invertible after a short recording.
        floor = white + 1e-3 * np.trace(quiet.T @ seen @ quiet) / rank
        expected = scale * shape + known + floor * np.eye(rank)
        excess = find_excess(seen, expected, 2 * sampling_edge(rank, n_samples))
        excess = excess[:, _is_external(excess, outside, shape, expected)]
    if not scale:
        return DataParts(None, view.T @ excess, white)

    extra = excess @ excess.T
    difference = seen - known - extra - white * np.eye(rank)
    others = known + extra + floor * np.eye(rank)
    drift = _measure_drift(
        difference - scale * shape, room, scale * shape + others - room
    )
    # In this basis both the model and the noise are diagonal, and the noise is 1.
    strengths, filters = linalg.eigh(shape, others)
    strengths = np.maximum(strengths, 0)
    measured = filters.T @ difference @ filters
    unsteady = np.sum(filters * ((3 * drift * room + extra) @ filters), axis=0)
    fields = model @ view.T @ filters
    for _ in range(3):
        powers = scale * strengths
        doubt = (1 + powers + powers[:, None]) / n_samples + np.outer(
            unsteady, unsteady
        )
        # A Wiener gain for each entry, where the model may be wrong by its own size.
        change = (measured - np.diag(powers)) / (np.outer(powers, powers) + doubt)
        brain = scale * model + scale**2 * fields @ change @ fields.T
        scale = max(float(np.trace(brain) / np.trace(model)), scale / 10)
    return DataParts(brain if np.trace(brain) > 0 else None, view.T @ excess, white)


def _is_external(
    patterns: np.ndarray, outside: np.ndarray, brain: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Tell which patterns lie in the span of the external fields."""

    def residue(subspace: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.sum(project_out(subspace, columns) ** 2, 0) / np.sum(columns**2, 0)

    brain_residue = np.trace(project_out(outside, brain)) / np.trace(brain)
    # Unwhitened, a trace of a loud room would make any pattern look external.
    root = np.linalg.cholesky(expected)
    whitened = [np.linalg.solve(root, columns) for columns in (outside, patterns)]
    return (residue(outside, patterns) < _EXTERNAL_RESIDUE * brain_residue) & (
        residue(column_space(whitened[0]), whitened[1]) < 0.5
    )


def _fit_levels(
    data: np.ndarray,
    shape: np.ndarray,
    known: np.ndarray,
    quiet: np.ndarray,
    n_samples: float,
) -> tuple[float, float]:
    """Fit the brain's scale, and white noise if none is known, away from the room."""
    strengths, axes = np.linalg.eigh(quiet.T @ shape @ quiet)
    axes = quiet @ axes
    powers = np.sum(axes * (data @ axes), axis=0)
    if known.any():
        rise = powers.sum() - np.sum(axes * (known @ axes))
        is_clear = rise > 3 * np.sqrt(2 / n_samples) * np.linalg.norm(powers)
        return (float(rise / strengths.sum()) if is_clear else 0.0), 0.0
    terms = np.c_[strengths / strengths.mean(), np.ones_like(strengths)]
    unit = powers.mean()
    fitted = np.ones_like(powers)
    for _ in range(10):  # each power's error is in proportion to it
        levels = optimize.nnls(terms / fitted[:, None], powers / unit / fitted)[0]
        fitted = np.maximum(terms @ levels, 1e-6)
    is_clear = levels[0] > 0.01 * levels[1]
    return float(is_clear * unit * levels[0] / strengths.mean()), unit * levels[1]


def _measure_drift(misfit: np.ndarray, room: np.ndarray, rest: np.ndarray) -> float:
    """Measure the relative change of the interference that dwarfs all else."""
    ratios, filters = linalg.eigh(room, rest)
    ratios, filters = ratios[ratios > 10], filters[:, ratios > 10]
    changes = np.sum(filters * (misfit @ filters), axis=0) / ratios
    return (
        float(np.sqrt(np.average(changes**2, weights=ratios))) if len(ratios) else 0.0
    )
