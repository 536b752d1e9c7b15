"""How much information about the sources an array conveys."""

import mne
import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike

from ...sensors.gain import read_gain
from ...sensors.noise import make_whitener
from ...sensors.recordings import Measured, read_covariance

# The default root-sum-square moment of all the brain's sources, in A m.
TOTAL_MOMENT = 100e-9


@verbose
def compute_information_capacity(
    forward: mne.Forward,
    noise_cov: Measured,
    *,
    source_std: ArrayLike,
    verbose: bool | str | int | None = None,
) -> float:
    r"""Compute the Shannon capacity of an array for independent Gaussian sources.

    It is :math:`\frac12 \sum_i \log_2(1 + \lambda_i)`, for the eigenvalues of the
    whitened signal covariance. Higher is better.

    Parameters
    ----------
    forward : mne.Forward
        The lead field. Its good MEG channels are used.
    noise_cov : mne.Covariance | mne.io.Raw
        The noise in one sample, full or diagonal. Its bad channels are left out, and
        its active projectors are applied to the lead field.
    source_std : float | array-like, shape (n_sources,)
        The standard deviation of each source, in A m. A free source has this along
        each of its three axes. For a root-sum-square moment ``Q`` over ``n`` fixed
        sources, use ``Q / sqrt(n)``.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    capacity : float
        Bits a sample.

    References
    ----------
    Zhdanov, Nurminen, Iivanainen and Taulu (2023). A minimum assumption approach to
    MEG sensor array design. Phys. Med. Biol. 68, 175030. Eq. 14.
    """
    noise_cov = read_covariance(noise_cov, "noise_cov")
    geometry, gain = read_gain(forward, noise_cov)
    std = _check_source_std(source_std, forward["nsource"])
    signal = make_whitener(noise_cov, geometry.ch_names, n_unknowns=1) @ gain
    signal *= np.repeat(std, gain.shape[1] // len(std))
    return count_bits(signal)


def count_bits(signal: np.ndarray) -> float:
    """Compute the capacity from the fields of independent sources over the noise."""
    gram = signal @ signal.T if len(signal) <= signal.shape[1] else signal.T @ signal
    ratios = np.maximum(np.linalg.eigvalsh(gram), 0)
    return float(np.log1p(ratios).sum() / (2 * np.log(2)))


def _check_source_std(source_std: ArrayLike, n_sources: int) -> np.ndarray:
    std = np.asarray(source_std, float)
    if std.shape not in ((), (n_sources,)):
        raise ValueError(
            f"source_std must be one number or one for each of the {n_sources} "
            f"sources, got shape {std.shape}."
        )
    if not np.all((std >= 0) & (std < 1e-3)):
        raise ValueError(
            "source_std is in A m and must be from 0 to below 1e-3, got "
            f"{std.min() if std.min() < 0 else std.max():g}. 1 nA m is 1e-9."
        )
    return np.broadcast_to(std, n_sources)
