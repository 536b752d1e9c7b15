"""How far a recording stands above its empty room."""

from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from ...checks import check_choice
from ...physics.subspaces import principal_axes
from ...sensors.geometry import read_geometry
from ...sensors.noise import align_covariance, keep_good_channels, make_projector
from ...sensors.picks import pick_named
from ...sensors.recordings import Measured, read_pair

_REGULARIZATION = 0.1


class Measurement(NamedTuple):
    """The SNR of one type of channel, in the space that both covariances span."""

    info: mne.Info
    snr: float
    reduction: np.ndarray  # from the channels to that space

    def fit(self, model: np.ndarray) -> tuple[float, int]:
        """Give the source SNR that explains the data (Eq. 6), and the dimension."""
        powers = np.linalg.eigvalsh(self.reduction @ model @ self.reduction.T)
        ratio = (self.snr - 1) / powers.mean()
        return float(np.sqrt(ratio)), int(np.sum(ratio * powers > 1))


@verbose
def compute_data_snr(
    info: mne.Info,
    data_cov: Measured,
    noise_cov: Measured,
    *,
    picks: str | None = None,
    verbose: bool | str | int | None = None,
) -> float:
    r"""Compute the power of a recording over that of its empty room.

    It is :math:`\mathrm{tr}(C_\mathrm{noise}^{-1} C_\mathrm{data}) / N`, within the
    :math:`N` dimensions that both span, after a tenth of the mean noise variance is
    added to the noise.

    Parameters
    ----------
    info : mne.Info
        The array. Channels that are bad here or in a covariance are left out.
    data_cov, noise_cov : mne.Covariance | mne.io.Raw
        A recording and its empty room, filtered and cleaned alike. A covariance may be
        diagonal. Projectors that are active in either are applied to both.
    picks : "mag" | "grad" | None
        The channel type. None is ``"mag"`` if the array has any, else ``"grad"``.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    snr : float
        A ratio of powers, above 1.

    Raises
    ------
    ValueError
        If the recording is no stronger than the empty room.

    References
    ----------
    Wens (2023). Exploring the limits of MEG spatial resolution with multipolar
    expansions. NeuroImage 270, 119953. Eq. 5 and Section 3.2.
    """
    return measure_snr(info, data_cov, noise_cov, picks).snr


def measure_snr(
    info: mne.Info, data_cov: Measured, noise_cov: Measured, picks: str | None
) -> Measurement:
    """Measure the SNR on one type of channel."""
    covs = read_pair(info, data_cov, noise_cov)
    info = keep_good_channels(info, **covs)
    names = _pick_one_type(info, picks)
    data, noise = (align_covariance(cov, names, name) for name, cov in covs.items())
    projs = [proj for cov in covs.values() for proj in cov["projs"]]
    reduction = make_projector(projs, names)
    for matrix, (name, cov) in zip((data, noise), covs.items(), strict=True):
        reduction = principal_axes(reduction @ matrix @ reduction.T)[1].T @ reduction
        if 1 < cov["nfree"] < 5 * len(reduction) and np.ndim(cov.data) == 2:
            warn(
                f"{name} rests on {cov['nfree']} samples for {len(names)} channels, "
                "which biases the SNR. Use a longer recording."
            )
    data, noise = (reduction @ matrix @ reduction.T for matrix in (data, noise))
    noise += _REGULARIZATION * np.mean(np.diag(noise)) * np.eye(len(noise))
    snr = float(np.trace(np.linalg.solve(noise, data)) / len(noise))
    if snr <= 1:
        raise ValueError(
            f"The SNR is {snr:.2g}, but the data must hold more power than the empty "
            "room. Check that data_cov and noise_cov are not swapped, and that both "
            "come from unaveraged data with the same filter band and cleaning."
        )
    logger.info(f"The SNR is {snr:.3g}, on {len(names)} channels of rank {len(noise)}")
    return Measurement(pick_named(info, names), snr, reduction)


def _pick_one_type(info: mne.Info, picks: str | None) -> list[str]:
    geometry = read_geometry(info)
    if picks is None:
        picks = "grad" if geometry.is_planar.all() else "mag"
    is_grad = check_choice(picks, "picks", ["mag", "grad"]) == "grad"
    wanted = geometry.is_planar == is_grad
    if not wanted.any():
        raise ValueError(f"The array has no good {picks!r} channel. Use picks=None.")
    return [geometry.ch_names[index] for index in np.flatnonzero(wanted)]
