"""How many harmonics or eigenvectors it takes to model the brain's fields."""

from collections.abc import Iterator
from itertools import islice

import mne
import numpy as np
from mne.utils import verbose, warn
from numpy.typing import ArrayLike

from ...checks import MAX_ORDER, check_count, check_fraction
from ...physics.harmonics import count_moments
from ...physics.subspaces import principal_axes
from ...sensors.basis import internal_subspaces
from ...sensors.gain import SourceValues, make_source_values, read_gain, source_power
from ...sensors.noise import channel_noise
from ...sensors.origin import resolve_origin
from ...sensors.recordings import Measured, read_noise


class LeadFieldSpectrum:
    """A lead field in units of noise, and the share of it that growing models hold."""

    def __init__(self, forward: mne.Forward, noise_cov: Measured | None) -> None:
        noise_cov = read_noise(noise_cov)
        self.geometry, gain = read_gain(forward, noise_cov)
        self._info, self._n_sources = forward["info"], forward["nsource"]
        self._noise_std = channel_noise(self.geometry, noise_cov)
        self.gain = gain / self._noise_std[:, None]
        self._power = source_power(self.gain, self._n_sources)
        if not self._power.any():
            raise ValueError("The lead field is zero. Check the forward's sources.")

    def harmonics(self, origin: ArrayLike | str) -> Iterator[np.ndarray]:
        """Yield the orthonormal columns that each internal degree adds."""
        center = resolve_origin(origin, self._info, self.geometry.positions)
        return internal_subspaces(self.geometry, self._noise_std, center)

    def eigenvectors(self) -> Iterator[np.ndarray]:
        """Yield the eigenvectors as single columns, strongest first."""
        axes = principal_axes(self.gain @ self.gain.T)[1]
        return iter(axes.T[::-1, :, None])

    def accumulate(self, steps: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield the explained share of each source with a field, step by step."""
        has_field = self._power > 0
        explained = np.zeros(self._n_sources)
        for first in steps:
            # Single columns go in batches: each product passes over the whole gain.
            batch = [first, *islice(steps, 15 if first.shape[1] == 1 else 0)]
            ends = np.cumsum([columns.shape[1] for columns in batch])
            for part in np.split(np.hstack(batch).T @ self.gain, ends[:-1]):
                explained += source_power(part, self._n_sources)
                yield explained[has_field] / self._power[has_field]

    def count_steps(
        self, steps: Iterator[np.ndarray], variance: float = 0.99, sources: float = 0.95
    ) -> int:
        """Count the steps after which enough of enough sources is explained."""
        variance = check_fraction(variance, "variance")
        sources = check_fraction(sources, "sources")
        for count, explained in enumerate(self.accumulate(steps), start=1):
            # A full model explains everything but for rounding.
            if np.mean(explained >= variance - 1e-9) >= sources:
                return count
        raise ValueError(
            f"Even the largest model leaves more than {1 - variance:g} of the variance "
            "unexplained. Lower variance or sources, or move the origin into the head."
        )


@verbose
def compute_variance_explained(
    forward: mne.Forward,
    *,
    int_order: int | None = None,
    n_components: int | None = None,
    origin: ArrayLike | str = "auto",
    noise_cov: Measured | None = None,
    demean: bool = False,
    verbose: bool | str | int | None = None,
) -> SourceValues:
    r"""Compute the share of each source's field that a smaller model holds.

    With a basis :math:`A` and a source's lead field :math:`L`, it is
    :math:`\|A A^+ L\|^2 / \|L\|^2`. Give either ``int_order`` or ``n_components``.

    Parameters
    ----------
    forward : mne.Forward
        The lead field. A free source's power is summed over its three axes.
    int_order : int | None
        Use the internal multipoles up to this degree. Any basis with as many moments
        as there are channels explains everything.
    n_components : int | None
        Use this many of the strongest eigenvectors of the lead field.
    origin : array-like, shape (3,) | "auto"
        The origin of the multipoles in the head frame, in m. A forward holds no head
        shape, so ``"auto"`` is the centre of a sphere fitted to the sensors.
    noise_cov : mne.Covariance | mne.io.Raw | None
        Weights the channels, as in :func:`compute_attenuation`.
    demean : bool
        Whether to compare variances about the mean over channels, as the paper does.
        That depends on each channel's sign and can exceed 1.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    explained : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        A fraction, at one time point. It is NaN for a source with no field.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.
    Eqs. 10 to 14.
    """
    if (int_order is None) == (n_components is None):
        raise ValueError(
            "Give exactly one of int_order and n_components, got "
            f"{int_order!r} and {n_components!r}."
        )
    spectrum = LeadFieldSpectrum(forward, noise_cov)
    if int_order is not None:
        count = check_count(int_order, "int_order", 1, MAX_ORDER)
        steps = spectrum.harmonics(origin)
    else:
        count = check_count(n_components, "n_components", 1, len(spectrum.geometry))
        steps = spectrum.eigenvectors()
    basis = np.hstack(list(islice(steps, count)))
    whole = spectrum.gain
    part = basis @ (basis.T @ whole)
    if demean:
        whole, part = whole - whole.mean(axis=0), part - part.mean(axis=0)
    n_sources = forward["nsource"]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = source_power(part, n_sources) / source_power(whole, n_sources)
    return make_source_values(ratio, forward)


@verbose
def compute_sufficient_order(
    forward: mne.Forward,
    *,
    variance: float = 0.99,
    source_fraction: float = 0.95,
    origin: ArrayLike | str = "auto",
    noise_cov: Measured | None = None,
    verbose: bool | str | int | None = None,
) -> int:
    """Find the lowest internal order that models the lead field.

    It warns if that order has as many moments as the array has channels: such a basis
    fits anything, so the order then tells the array's size and not the field's detail.

    Parameters
    ----------
    forward : mne.Forward
        The lead field.
    variance : float
        The fraction of a source's power that must be explained.
    source_fraction : float
        The fraction of the sources for which it must be.
    origin : array-like, shape (3,) | "auto"
        As in :func:`compute_variance_explained`. It can shift the order by one or two.
    noise_cov : mne.Covariance | mne.io.Raw | None
        Weights the channels, as in :func:`compute_attenuation`.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    int_order : int
        The order.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.
    Section 2.3.
    """
    fraction = check_fraction(source_fraction, "source_fraction")
    spectrum = LeadFieldSpectrum(forward, noise_cov)
    order = spectrum.count_steps(spectrum.harmonics(origin), variance, fraction)
    if count_moments(order) >= len(spectrum.geometry):
        warn(
            f"Order {order} suffices only because its {count_moments(order)} moments "
            f"fit anything on {len(spectrum.geometry)} channels. Use a denser array "
            "to learn the order that the brain's field needs."
        )
    return order


@verbose
def compute_sufficient_rank(
    forward: mne.Forward,
    *,
    variance: float = 0.99,
    source_fraction: float = 0.95,
    noise_cov: Measured | None = None,
    verbose: bool | str | int | None = None,
) -> int:
    """Find the fewest eigenvectors of the lead field that model it.

    An array samples the brain fully when more sensors no longer raise this number.

    Parameters
    ----------
    forward : mne.Forward
        The lead field.
    variance : float
        The fraction of a source's power that must be explained.
    source_fraction : float
        The fraction of the sources for which it must be.
    noise_cov : mne.Covariance | mne.io.Raw | None
        Weights the channels, as in :func:`compute_attenuation`.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    n_components : int
        The number of eigenvectors.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.
    Section 2.4.
    """
    fraction = check_fraction(source_fraction, "source_fraction")
    spectrum = LeadFieldSpectrum(forward, noise_cov)
    return spectrum.count_steps(spectrum.eigenvectors(), variance, fraction)
