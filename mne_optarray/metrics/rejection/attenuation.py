"""How much brain signal goes when external fields are projected out."""

import mne
import numpy as np
from mne.utils import verbose

from ...checks import MAX_ORDER, check_count
from ...physics.harmonics import count_moments
from ...physics.subspaces import project_out
from ...sensors.basis import external_subspace
from ...sensors.gain import SourceValues, make_source_values, read_gain, source_power
from ...sensors.noise import channel_noise
from ...sensors.recordings import Measured, read_noise


@verbose
def compute_attenuation(
    forward: mne.Forward,
    *,
    ext_order: int,
    noise_cov: Measured | None = None,
    demean: bool = False,
    verbose: bool | str | int | None = None,
) -> SourceValues:
    r"""Compute each source's loss of signal under harmonic field correction.

    With the external basis :math:`B` and a source's lead field :math:`L`, it is
    :math:`10 \log_{10}(\|(I - B B^+) L\|^2 / \|L\|^2)`. Nearer zero is better.

    Parameters
    ----------
    forward : mne.Forward
        The lead field. A free source's power is summed over its three axes.
    ext_order : int
        The highest external degree removed, as ``order`` in
        :func:`mne.preprocessing.compute_proj_hfc`.
    noise_cov : mne.Covariance | mne.io.Raw | None
        Its diagonal gives each channel's noise, by which channels are weighted. None
        means equal weights, with 1 fT/cm of a planar gradiometer counted as 1 fT.
    demean : bool
        Whether to compare variances about the mean over channels, as the paper's
        Eq. 9 does. That depends on each channel's sign and can exceed 0 dB, so the
        default compares powers.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    attenuation : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The change in dB, at one time point. It is NaN for a source with no field.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.
    Eqs. 7 to 9.
    """
    ext_order = check_count(ext_order, "ext_order", 0, MAX_ORDER)
    noise_cov = read_noise(noise_cov)
    geometry, gain = read_gain(forward, noise_cov)
    if count_moments(ext_order) >= len(geometry):
        highest = int(np.sqrt(len(geometry))) - 1
        raise ValueError(
            f"ext_order={ext_order} has {count_moments(ext_order)} moments, which "
            f"leave nothing of the array's {len(geometry)} good channels. Use "
            + (f"ext_order={highest} or less." if highest else "more channels.")
        )
    noise_std = channel_noise(geometry, noise_cov)
    gain /= noise_std[:, None]
    external = external_subspace(geometry, noise_std, ext_order)
    n_sources = forward["nsource"]
    if demean:
        fields = (gain, project_out(external, gain))
        before, after = (source_power(x - x.mean(axis=0), n_sources) for x in fields)
    else:
        before = source_power(gain, n_sources)
        after = np.maximum(before - source_power(external.T @ gain, n_sources), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return make_source_values(10 * np.log10(after / before), forward)


def summarize_attenuation(
    attenuation: dict[int, SourceValues],
) -> dict[int, tuple[float, float]]:
    """Reduce each order's map to its median and its 2.5% quantile."""
    return {
        order: tuple(np.nanquantile(stc.data, [0.5, 0.025]).tolist())
        for order, stc in attenuation.items()
    }
