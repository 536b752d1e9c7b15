"""Each channel's own noise, measured as what the others do not share."""

import mne
import numpy as np

from ..physics.subspaces import principal_axes
from ..physics.variance_components import fit_floor
from .noise import PLANAR_NOISE_RATIO, align_covariance, make_projector
from .picks import find_unplaced_channels
from .recordings import Band, Measured, find_common_band, read_measurements

_FEWEST_SAMPLES = 20


def measure_own_noise(
    measured: Measured, info: mne.Info, band: Band, source: str
) -> dict[str, float]:
    """Give it by factor analysis, in T per root hertz; planar channels count per cm.

    A recording is taken in Hann-tapered segments, so its drift stays out of the band.
    A covariance must be of that band already.
    """
    cov, _, n_samples = read_measurements(None, {source: measured}, band)[source]
    if isinstance(measured, mne.io.BaseRaw):
        band = find_common_band(None, [measured.info], band) or band
    bads = [*info["bads"], *cov["bads"], *find_unplaced_channels(info)]
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=bads)
    names = [info["ch_names"][pick] for pick in picks]
    is_planar = np.array(info.get_channel_types(picks)) == "grad"
    units = np.where(is_planar, PLANAR_NOISE_RATIO, 1.0)
    matrix = align_covariance(cov, names, source) / np.outer(units, units)
    variances = np.diag(matrix)
    if np.count_nonzero(matrix) > len(matrix):
        variances = _fit_own_variances(matrix, cov["projs"], names, n_samples, source)
    levels = np.sqrt(variances / (band[1] - band[0])).tolist()
    return dict(zip(names, levels, strict=True))


def check_noise_rank(
    covariance: np.ndarray, n_patterns: int, n_samples: float, name: str
) -> None:
    """Refuse one whose noise does not fill the patterns that its projectors left."""
    rank = len(principal_axes(covariance, 1e-13)[0])
    if rank < max(0.75 * min(n_patterns, n_samples), min(n_patterns, _FEWEST_SAMPLES)):
        raise ValueError(
            f"{name} has rank {rank} for {len(covariance)} channels, so their own "
            "noise cannot be told. Use a longer recording, as it was before SSS. A "
            "simulation needs sensor noise."
        )


def _fit_own_variances(
    matrix: np.ndarray, projs: list, names: list[str], n_samples: float, source: str
) -> np.ndarray:
    view = principal_axes(make_projector(projs, names))[1].T
    check_noise_rank(matrix, len(view), n_samples, f"The {source}")
    fit = fit_floor(view @ matrix @ view.T, view, n_samples)
    # Each loud pattern's time course takes one degree of freedom from the rest.
    return fit.own / (1 - fit.patterns.shape[1] / n_samples)
