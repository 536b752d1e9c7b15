"""What a real array resolves: its signal-space dimension, and its index (Wens 2023)."""

from dataclasses import replace

import mne
import numpy as np
from mne.utils import verbose
from scipy.spatial import KDTree

from ...checks import check_type
from ...physics.points import normalize, spiral_directions
from ...physics.subspaces import count_eigenvalues_above
from ...sensors.geometry import Geometry, locate_sensors, read_geometry
from .even_arrays import SpatialResolution, compute_resolution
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


@verbose
def compute_array_resolution(
    info: mne.Info,
    parameters: MultipoleParameters,
    *,
    verbose: bool | str | int | None = None,
) -> SpatialResolution:
    """Apply the theory to the even hemisphere that is most like a real array.

    That has the array's number of sensors, their RMS distance from the origin, and
    their mix of radial and tangential axes and of gradiometers.

    Parameters
    ----------
    info : mne.Info
        The array.
    parameters : MultipoleParameters
        The brain sphere and the multipole SNR, from any array on the same head.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    resolution : SpatialResolution
        The theory's values, and the ``array_dimension`` of the real geometry.

    Raises
    ------
    ValueError
        If sensors lie inside the brain sphere.

    References
    ----------
    Wens (2023). Exploring the limits of MEG spatial resolution with multipolar
    expansions. NeuroImage 270, 119953.
    """
    dimension = compute_signal_space_dimension(info, parameters)
    geometry = read_geometry(info)
    spokes = locate_sensors(geometry.positions) - parameters.origin
    ratio = np.sqrt(np.mean(np.sum(spokes**2, axis=1))) / parameters.brain_radius
    counts = _count_types(geometry, parameters.origin)
    shares = {name: n / len(spokes) for name, n in counts.items() if n > 1e-9}
    ideal = compute_resolution(len(spokes), ratio, parameters.multipole_snr, shares)
    return replace(
        ideal, array_dimension=dimension, coverage_factor=_estimate_coverage(spokes)
    )


def _count_types(geometry: Geometry, origin: np.ndarray) -> dict[str, float]:
    """Count the sensors of each type; a slanted magnetometer is part of two."""
    radial = np.sum(normalize(geometry.positions - origin) * geometry.axes, axis=1) ** 2
    radial = radial[~geometry.is_gradiometer]
    return {
        "radial_mag": float(radial.sum()),
        "planar_mag": float(np.sum(1 - radial) / 2),
        "axial_grad": float(np.sum(geometry.is_gradiometer & ~geometry.is_planar)),
        "planar_grad": float(geometry.is_planar.sum() / 2),
    }


def _estimate_coverage(spokes: np.ndarray) -> float:
    """Count in hemispheres the solid angle of as many typical inner cells."""
    directions = spiral_directions(max(20_000, 60 * len(spokes)), lowest=-1.0)
    cells = np.bincount(
        KDTree(normalize(spokes)).query(directions)[1], minlength=len(spokes)
    )
    # Cells on the rim run on over the bare side: about 3 sqrt(n) of them.
    inner = np.sort(cells)[: max(int(len(cells) - 3 * np.sqrt(len(cells))), 1)]
    return float(2 * inner.mean() * len(cells) / len(directions))
