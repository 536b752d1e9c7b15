"""How many trials it takes to detect a source."""

import mne
import numpy as np
from mne.utils import verbose
from scipy.special import chdtri, chndtrinc

from ...checks import check_fraction, check_moment, check_type
from ...sensors.gain import (
    SourceValues,
    make_source_values,
    read_fixed_gain,
    read_gain,
    source_power,
)
from ...sensors.noise import make_whitener
from ...sensors.recordings import Measured, read_covariance
from .localization import AMPLITUDE

ALPHA, POWER = 0.05, 0.8


@verbose
def compute_trials_needed(
    forward: mne.Forward,
    noise_cov: Measured,
    *,
    amplitude: float = AMPLITUDE,
    alpha: float = ALPHA,
    power: float = POWER,
    verbose: bool | str | int | None = None,
) -> SourceValues:
    r"""Compute the trials at which each source is detected with a given power.

    The test is a two-sided z-test on one sample of the average, after the source's
    matched filter. For a field :math:`g` of amplitude :math:`q` in noise :math:`C`, it
    takes :math:`N = \lambda / (q^2 g^T C^{-1} g)` trials, where :math:`\lambda` is
    close to :math:`(z_{1 - \alpha / 2} + z_\mathrm{power})^2`. The place and the
    latency must be known beforehand; for a search over many, divide ``alpha`` by their
    number.

    Parameters
    ----------
    forward : mne.Forward
        The lead field. Sources on a surface lie along their normals. For others, the
        power of the field is averaged over the three directions.
    noise_cov : mne.Covariance | mne.io.Raw
        All the noise of one trial, the brain's background included, as from a baseline.
        An empty room lacks the background, and so gives too few trials. Its bad
        channels are left out, and its active projectors are applied.
    amplitude : float
        The source's moment, in A m.
    alpha : float
        The test's chance of a false alarm.
    power : float
        The chance of detecting the source.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    trials : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The trials, not rounded. A silent source takes infinitely many.

    References
    ----------
    Kay (1998). Fundamentals of Statistical Signal Processing, Volume II: Detection
    Theory. Prentice Hall. Chapters 4 and 7.
    """
    needed = find_noncentrality(alpha, power)
    amplitude = check_moment(amplitude, "amplitude")
    noise_cov = read_covariance(noise_cov, "noise_cov")
    check_type(forward, mne.Forward, "forward")
    read = read_fixed_gain if forward["src"].kind == "surface" else read_gain
    geometry, gain = read(forward, noise_cov)
    whitened = make_whitener(noise_cov, geometry.ch_names, n_unknowns=1) @ gain
    n_sources = forward["nsource"]
    snr = amplitude**2 * source_power(whitened, n_sources) * n_sources / gain.shape[1]
    with np.errstate(divide="ignore"):
        return make_source_values(needed / snr, forward)


def find_noncentrality(alpha: float = ALPHA, power: float = POWER) -> float:
    """Give the squared z at which a two-sided test has a power, with both tails."""
    if not check_fraction(alpha, "alpha") < check_fraction(power, "power") < 1:
        raise ValueError(
            f"power must lie between alpha and 1, got {power} with an alpha of {alpha}."
        )
    return float(chndtrinc(chdtri(1, alpha), 1, 1 - power))
