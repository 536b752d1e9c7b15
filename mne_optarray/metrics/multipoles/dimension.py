"""How many field patterns stand above the sensor noise."""

import mne
from mne.utils import verbose

from ...checks import check_type
from ...physics.subspaces import count_eigenvalues_above
from ...sensors.geometry import read_geometry
from .parameters import MultipoleParameters, compute_field_covariance


@verbose
def compute_signal_space_dimension(
    info: mne.Info,
    parameters: MultipoleParameters,
    *,
    verbose: bool | str | int | None = None,
) -> int:
    r"""Count the independent field patterns that an array can detect.

    These are the eigenvalues of :math:`S S^\dagger` above
    :math:`\sigma_\varepsilon^2 / \sigma_a^2`. The sum over all multipoles, from
    degree 0, is taken in closed form over the real coils. Higher is better.

    Parameters
    ----------
    info : mne.Info
        The array. As in the paper, all its channels share one multipole SNR, with
        planar gradients taken per brain radius.
    parameters : MultipoleParameters
        The brain sphere and the multipole SNR. Their ``array_radius`` is not used,
        so parameters from one array carry over to another on the same head.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    dimension : int
        The count, at most the number of good MEG channels.

    Raises
    ------
    ValueError
        If sensors lie inside the brain sphere. On-scalp sensors usually lie inside
        the anatomical one.

    References
    ----------
    Wens (2023). Exploring the limits of MEG spatial resolution with multipolar
    expansions. NeuroImage 270, 119953. Eq. 7.
    """
    check_type(parameters, MultipoleParameters, "parameters")
    covariance = compute_field_covariance(read_geometry(info), parameters)
    return count_eigenvalues_above(covariance, parameters.multipole_snr**-2)
