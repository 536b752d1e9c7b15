"""How closely a source can be located, and how far it stands above all the noise."""

import os
from collections.abc import Iterator

import mne
import numpy as np
from mne.utils import verbose

from ...checks import check_band, check_count, check_field, check_moment
from ...head.anatomy import Anatomy
from ...head.container import read_free_gain
from ...head.forward import make_brain_forward
from ...head.given import GivenHead, resolve_head
from ...head.regions import BrainRegion, RegionLike, make_region
from ...head.shape import HeadShape
from ...head.sources import Dipoles, LeadReader, Leads, find_dipoles, wrap_values
from ...physics.localization import bound_variances
from ...sensors.gain import Label, SourceValues, make_source_values, read_gain
from ...sensors.models import ModelLike, assume_noise, choose_noise
from ...sensors.noise import (
    SQUID_NOISE,
    keep_good_channels,
    make_whitener,
    warn_of_coils,
)
from ...sensors.recordings import Band, Measured, read_noise
from ...simulation.errors import check_coregistration
from ..bands import USUAL_BAND, scale_background
from .capacity import TOTAL_MOMENT

AMPLITUDE, N_AVERAGES = 10e-9, 100
# The default source's moment in A m, times the root of the default trials.
USUAL_STRENGTH = AMPLITUDE * N_AVERAGES**0.5
# A dipole has a place and a moment, so fewer channels cannot fix it.
N_UNKNOWNS = 6


@verbose
def compute_localization_error(
    info: mne.Info,
    anatomy: Anatomy | mne.Forward | None = None,
    *,
    amplitude: float = AMPLITUDE,
    n_averages: int = N_AVERAGES,
    noise_cov: Measured | None = None,
    coreg_shift: float = 0,
    coreg_angle: float = 0,
    region: RegionLike | None = None,
    sensor_model: ModelLike | None = None,
    opm_noise: float | None = None,
    squid_noise: float = SQUID_NOISE,
    band: Band | None = None,
    source_moment: float | None = None,
    src: mne.SourceSpaces | None = None,
    bem: mne.bem.ConductorModel | None = None,
    trans: mne.Transform | str | os.PathLike | None = None,
    verbose: bool | str | int | None = None,
) -> SourceValues:
    r"""Compute the least error with which a dipole fit can locate each source.

    This is the Cramér-Rao bound for one sample of an average. With the whitened
    Jacobian :math:`J = [\partial(Gq)/\partial r, G]`, it is the root of the trace of
    the position block of :math:`(J^T J)^{-1}`. It matches the *median* error
    of real fits while it is under 10 mm. Their RMS is larger, because from about 6 mm a
    share of them land far off; :func:`evaluate_array` gives that share. A value above
    10 mm says only that the source cannot be located well.

    Parameters
    ----------
    info : mne.Info
        The array, on the head. Its good MEG channels are used.
    anatomy : Anatomy | mne.Forward | None
        The head. None is the fsaverage template. A forward gives its sources and its
        transform, and needs ``bem``.
    amplitude : float
        The source's moment, in A m.
    n_averages : int
        The trials that are averaged.
    noise_cov : mne.Covariance | mne.io.Raw | None
        All the noise of one trial, the brain's included, as from a baseline. Its active
        projectors are applied, and its degrees of freedom are allowed for. None takes
        the sensor noise and background given below.
    coreg_shift, coreg_angle : float
        The error with which the whole array is registered to the head: the RMS length
        of a shift in m, and the RMS angle in degrees of a turn about the head frame's
        origin. Their directions are random.
    region : str | mne.Label | BrainRegion | None
        The sources, as in :func:`make_region`. None is the whole cortex.
    sensor_model, opm_noise, squid_noise, band
        The sensors' noise and its band, as in :func:`evaluate_array`.
    source_moment : float | None
        The root-sum-square moment of the background, which is spread evenly over the
        cortex, in A m. None is a usual brain's in the band, and zero leaves it out.
    src, bem, trans
        Your own head in place of ``anatomy``, as for
        :func:`mne.make_forward_solution`. The result then lies on ``src``, and a
        ``region`` must be a label.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    error : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The error in m, on ``anatomy.src``. Deep structures, and a head with no
        cortex, are on ``anatomy.volume_src``, with the information averaged over the
        directions of the source.

    References
    ----------
    Mosher, Spencer, Leahy and Lewis (1993). Error bounds for EEG and MEG dipole source
    localization. Electroencephalogr. Clin. Neurophysiol. 86, 303.
    """
    anatomy, noise_cov = resolve_head(anatomy, src, bem, trans), read_noise(noise_cov)
    if isinstance(anatomy, GivenHead) and not isinstance(region, Label | None):
        raise ValueError("On your own source space, region must be an mne.Label.")
    strength = check_moment(amplitude, "amplitude")
    strength *= np.sqrt(check_count(n_averages, "n_averages", 1, 10**9))
    check_coregistration(coreg_shift, coreg_angle)
    sensor_model, opm_noise = choose_noise(info, sensor_model, opm_noise)
    levels = (opm_noise, check_field(squid_noise, "squid_noise"))
    band = check_band(band) or USUAL_BAND
    root_band = np.sqrt(band[1] - band[0])
    if source_moment is None:
        source_moment = TOTAL_MOMENT * scale_background(band)
    source_moment = check_moment(source_moment, "source_moment", or_zero=True)
    part = None if region is None else make_region(region, anatomy)
    forward = make_brain_forward(keep_good_channels(info, noise_cov=noise_cov), anatomy)
    geometry, gain = read_gain(forward)
    if noise_cov is None:
        warn_of_coils(geometry)
        center = HeadShape(anatomy).center
        std = root_band * assume_noise(geometry, sensor_model, levels, center)
        whitener = model_noise(gain, std, source_moment)
    else:
        whitener = make_whitener(noise_cov, geometry.ch_names, N_UNKNOWNS)
    errors, parts = [], []
    for dipoles, bounds in bound_region(forward, anatomy, part, whitener):
        parts.append(dipoles)
        variances = (bounds / strength) ** 2
        # A turn about a random axis moves a point by two thirds of its radius squared.
        turned = 2 / 3 * np.radians(coreg_angle) ** 2 * np.sum(dipoles.places**2, 1)
        errors.append(np.sqrt(variances + coreg_shift**2 + turned))
    if part is None and isinstance(anatomy, GivenHead):
        return make_source_values(errors[0], forward)
    return wrap_values(np.concatenate(errors), parts, anatomy.subject)


def bound_region(
    forward: mne.Forward,
    anatomy: Anatomy,
    region: BrainRegion | None,
    whitener: np.ndarray,
) -> Iterator[tuple[Dipoles, np.ndarray]]:
    """Yield each part of a region, and the errors of its unit sources, in m A m."""
    reader = LeadReader(read_gain(forward)[0], anatomy)
    for dipoles in find_dipoles(region, forward, anatomy):
        leads = reader.read(dipoles, None if region else read_free_gain(forward))
        yield dipoles, bound_errors(leads, whitener)


def model_noise(gain: np.ndarray, std: np.ndarray, source_moment: float) -> np.ndarray:
    """Give the whitener of the channels' own noise, and independent, equal sources."""
    background = gain * (source_moment / np.sqrt(gain.shape[1]) / std[:, None])
    variances, axes = np.linalg.eigh(background @ background.T)
    return (axes / np.sqrt(1 + np.maximum(variances, 0))).T / std


def bound_errors(leads: Leads, whitener: np.ndarray) -> np.ndarray:
    """Give the errors of unit sources."""
    check_enough_channels(len(whitener))
    return np.sqrt(bound_variances(leads.gain, leads.slopes, whitener))


def check_enough_channels(count: int) -> None:
    """Refuse an array that cannot fix a dipole."""
    if count < N_UNKNOWNS:
        raise ValueError(
            f"Locating a dipole takes at least {N_UNKNOWNS} independent "
            f"channels, and there are {count}. Use more sensors."
        )
