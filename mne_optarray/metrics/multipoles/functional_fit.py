"""The multipole model that has as many dimensions as a recording."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import mne
from mne.utils import logger, verbose, warn

from ...checks import check_type
from ...head.anatomy import Anatomy
from ...head.forward import make_forward
from ...sensors.gain import match_forward, read_gain
from ...sensors.geometry import read_geometry
from ...sensors.recordings import Measured
from .data_snr import Measurement, measure_snr
from .parameters import (
    MultipoleParameters,
    compute_anatomical_parameters,
    compute_field_covariance,
)

# Radii are counted in tenths of a millimetre, and scanned in strides.
_UNIT, _STRIDE = 1e-4, 80


@verbose
def compute_forward_dimension(
    forward: mne.Forward,
    data_cov: Measured,
    noise_cov: Measured,
    *,
    picks: str | None = None,
    verbose: bool | str | int | None = None,
) -> int:
    r"""Count the patterns of a lead field that stand above a recording's noise.

    The sources are independent and equal, and as strong as the recording's SNR asks.
    The count is of the eigenvalues of :math:`\sigma_j^2 L L^T` above the noise.

    Parameters
    ----------
    forward : mne.Forward
        The lead field. The paper's is ``make_forward(info, anatomy, src="volume")``.
    data_cov, noise_cov, picks
        As in :func:`compute_data_snr`.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    dimension : int
        The count, at most the rank of the data.

    References
    ----------
    Wens (2023). Exploring the limits of MEG spatial resolution with multipolar
    expansions. NeuroImage 270, 119953. Section 3.3.
    """
    check_type(forward, mne.Forward, "forward")
    return _count_forward(
        forward, measure_snr(forward["info"], data_cov, noise_cov, picks)
    )


@verbose
def fit_functional_parameters(
    info: mne.Info,
    anatomy: Anatomy | mne.Forward | None,
    data_cov: Measured,
    noise_cov: Measured,
    *,
    forward: mne.Forward | None = None,
    picks: str | None = None,
    verbose: bool | str | int | None = None,
) -> MultipoleParameters:
    """Fit the brain radius and the multipole SNR to a recording.

    The multipole SNR explains the recording's SNR, and the radius gives the model the
    dimension of the forward model. Dimensions are whole numbers, so a range of radii
    fits. The result carries over to other arrays with the same sensor noise.

    Parameters
    ----------
    info : mne.Info
        The recording's array, on the head.
    anatomy : Anatomy | mne.Forward | None
        The head, as in :func:`compute_anatomical_parameters`.
    data_cov, noise_cov
        As in :func:`compute_data_snr`.
    forward : mne.Forward | None
        The lead field. None takes the one given as ``anatomy``, or computes it for the
        anatomy's 5 mm grid.
    picks : "mag" | "grad" | None
        The channel type. None is ``"mag"`` if the array has any, else ``"grad"``.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    parameters : MultipoleParameters
        The middle of the radii that fit, with ``brain_radius_range`` and
        ``forward_dimension`` set. If none fits, it warns and gives the nearest.

    References
    ----------
    Wens (2023). Exploring the limits of MEG spatial resolution with multipolar
    expansions. NeuroImage 270, 119953. Section 3.3.
    """
    measured = measure_snr(info, data_cov, noise_cov, picks)
    start = compute_anatomical_parameters(measured.info, anatomy, verbose=False)
    if isinstance(anatomy, mne.Forward):
        forward = anatomy if forward is None else forward
    elif forward is None:
        forward = make_forward(measured.info, anatomy, src="volume", verbose=False)
    check_type(forward, mne.Forward, "forward")
    target, geometry = _count_forward(forward, measured), read_geometry(measured.info)
    if target in (0, len(measured.reduction)):
        raise ValueError(
            f"At an SNR of {measured.snr:.3g}, {target} of the data's "
            f"{len(measured.reduction)} dimensions stand above the noise, which sets "
            "no radius. Check that both recordings are cleaned alike, or use more "
            "channels."
        )

    @cache
    def fit(steps: int) -> tuple[float, int]:
        trial = replace(start, brain_radius=steps * _UNIT)
        return measured.fit(compute_field_covariance(geometry, trial))

    # The sum diverges at the nearest sensor.
    highest = int(geometry.distances_from(start.origin).min() / _UNIT) - 10
    low, high = _find_range(lambda steps: fit(steps)[1], target, highest)
    middle = (low + high) // 2
    multipole_snr, dimension = fit(middle)
    if dimension != target:
        warn(
            f"No brain radius gives the forward model's dimension of {target}. The "
            f"nearest, {1000 * middle * _UNIT:.1f} mm, gives {dimension}."
        )
    logger.info(
        f"Brain radii of {low / 10:g} to {high / 10:g} mm give dimension {dimension}"
    )
    return replace(
        start,
        brain_radius=middle * _UNIT,
        multipole_snr=multipole_snr,
        snr=measured.snr,
        brain_radius_range=(low * _UNIT, high * _UNIT),
        forward_dimension=target,
    )


def _count_forward(forward: mne.Forward, measured: Measurement) -> int:
    gain = read_gain(forward)[1][match_forward(forward, measured.info)]
    return measured.fit(gain @ gain.T)[1]


def _find_range(
    count: Callable[[int], int], target: int, highest: int
) -> tuple[int, int]:
    """Find the first run of radii whose count is the target, or else the nearest.

    The count rises with the radius, and falls again as single sensors dominate.
    """
    scan = [*range(10, highest, _STRIDE), highest]

    def find_first(passes: Callable[[int], bool], start: int) -> int | None:
        low = start - 1
        for high in (radius for radius in scan if radius >= start):
            if passes(high):
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (low, middle) if passes(middle) else (middle, high)
                return high
            low = high
        return None

    first = find_first(lambda radius: count(radius) >= target, scan[0])
    if first is None:
        nearest = max(scan, key=count)
        return nearest, nearest
    if count(first) > target:  # a degenerate degree crossed the noise all at once
        return first, first
    after = find_first(lambda radius: count(radius) != target, first)
    return first, highest if after is None else after - 1
