"""The evidence for a source model: the empirical Bayesian beamformer, and ReML."""

import numpy as np

# SPM's model: the prior on the log weights of the two components, each of mean
# variance 1, and the share of the data's mean variance that is always taken for noise.
PRIOR_MEAN, PRIOR_VARIANCE = -4.0, 16.0
NOISE_FLOOR = np.exp(-2.0)


def make_beamformer_prior(
    gain: np.ndarray, covariance: np.ndarray, regularization: float
) -> np.ndarray:
    """Give each source the variance ``(l'l) / (l'C^-1 l)``."""
    loading = regularization * np.trace(covariance) / len(covariance)
    solved = np.linalg.solve(covariance + loading * np.eye(len(covariance)), gain)
    return np.sum(gain**2, axis=0) / np.maximum(np.sum(gain * solved, axis=0), 1e-300)


def compute_free_energy(
    covariance: np.ndarray, n_modes: int, basis: np.ndarray, models: np.ndarray
) -> np.ndarray:
    """Fit white noise and each model to a data covariance; give the log evidences.

    The models are covariances of the shape (n_models, rank, rank), within the span of
    the orthonormal columns of ``basis``. The data are scaled to a mean variance of 1.
    In a model's eigenvectors both components are diagonal, which makes the fit cheap.
    """
    n_channels, rank = basis.shape
    covariance = covariance * n_channels / np.trace(covariance)
    strengths, axes = np.linalg.eigh(models)
    strengths = np.maximum(strengths, 0)
    strengths *= n_channels / np.maximum(strengths.sum(axis=1, keepdims=True), 1e-300)
    powers = np.sum(axes * (basis.T @ covariance @ basis @ axes), axis=1)
    # All directions outside the basis hold noise alone, and count as one entry.
    counts = 0.5 * n_modes * np.r_[np.ones(rank), n_channels - rank]
    rest = (n_channels - powers.sum(axis=1)) / max(n_channels - rank, 1)
    powers, strengths = np.c_[powers, rest], np.c_[strengths, np.zeros(len(models))]
    components = np.stack([np.ones_like(strengths), strengths], axis=1)

    def evaluate(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parts = np.exp(weights)[..., None] * components
        variances, offsets = NOISE_FLOOR + parts.sum(axis=1), weights - PRIOR_MEAN
        shares = parts / variances[:, None]
        joint = -(powers / variances + np.log(2 * np.pi * variances)) @ counts
        joint -= 0.5 * np.sum(offsets**2, axis=1) / PRIOR_VARIANCE
        slope = (shares * (powers / variances - 1)[:, None]) @ counts
        precision = shares * counts @ shares.swapaxes(1, 2) + np.eye(2) / PRIOR_VARIANCE
        return joint, slope - offsets / PRIOR_VARIANCE, precision

    weights, reach = np.full((len(models), 2), -1.0), np.ones((len(models), 1))
    joint, slope, precision = evaluate(weights)
    for _ in range(200):  # Fisher scoring, with shorter steps where one overshoots
        step = reach * np.clip(
            np.linalg.solve(precision, slope[..., None])[..., 0], -2, 2
        )
        if np.abs(step).max() < 1e-5:
            break
        is_better = (evaluate(weights + step)[0] >= joint)[:, None]
        weights, reach = weights + is_better * step, np.where(is_better, 1.0, reach / 3)
        joint, slope, precision = evaluate(weights)
    return joint - 0.5 * np.linalg.slogdet(precision * PRIOR_VARIANCE)[1]
