"""The distance at which an array tells two sources apart (Tierney 2020)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from ...checks import (
    check_at_least,
    check_count,
    check_field,
    check_moment,
)
from ...head.regions import RegionLike, find_cortical_sources
from ...physics.evidence import compute_free_energy, make_beamformer_prior
from ...physics.packing import choose_farthest
from ...physics.subspaces import principal_axes
from ...sensors.gain import read_fixed_gain
from ...sensors.noise import NOISE_STD, align_covariance, channel_noise, make_whitener
from ...sensors.recordings import Measured, read_noise
from ...simulation.errors import ErrorDraw, SensorErrors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A model with this much less log evidence is 20 times less likely.
THRESHOLD = -3.0
# One second of a 10 Hz sine, at the rate at which 100 Hz of noise is independent.
_WAVEFORM = np.sin(2 * np.pi * 10 * np.arange(200) / 200)
RADII = tuple(millimetres / 1000 for millimetres in range(3, 21))
_RING_WIDTH = 0.001
# The share of the mean variance that is added for the beamformer's inverse.
_REGULARIZATION = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Discrimination:
    """The result of :func:`compute_discrimination`.

    Attributes
    ----------
    radii : ndarray, shape (n_radii,)
        The radii of the void, in m.
    free_energy : ndarray, shape (n_sources, n_radii)
        The log evidence of each ring model, less that of the base model.
    sources : ndarray of int, shape (n_sources,)
        The sources, as indices into those of the forward.
    groups : ndarray of str, shape (n_sources,)
        ``"superficial"``, ``"deep"`` or ``"chosen"``.
    snr : ndarray, shape (n_sources,)
        The peak field at each source's best channel over the noise, in dB.
    """

    radii: np.ndarray
    free_energy: np.ndarray
    sources: np.ndarray
    groups: np.ndarray
    snr: np.ndarray

    @property
    def radius(self) -> float:
        """Where the mean curve crosses -3, in m; infinite if it is not reached.

        A curve that starts below -3 gives the first of ``radii``.
        """
        return _find_crossing(self.radii, self.free_energy.mean(axis=0))

    @property
    def radius_by_group(self) -> dict[str, float]:
        """The same for the mean curve of each group."""
        return {
            group: _find_crossing(
                self.radii, self.free_energy[self.groups == group].mean(axis=0)
            )
            for group in dict.fromkeys(self.groups.tolist())
        }

    def __repr__(self) -> str:
        """Give the radius."""
        radius = describe_radius(self.radius, self.radii)
        return f"<Discrimination | {radius}, {len(self.sources)} sources>"

    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Draw the free energy against the radius of the void.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure, like Fig. 6 of Tierney et al. (2020).
        """
        from ...viz.sampling import plot_discrimination

        return plot_discrimination(self, axes, show)


@verbose
def compute_discrimination(
    forward: mne.Forward,
    *,
    amplitude: float = 10e-9,
    noise_std: float = NOISE_STD,
    noise_cov: Measured | None = None,
    gain_error: float = 0.0,
    crosstalk: float = 0.0,
    region: RegionLike | None = None,
    n_sources: int = 40,
    radii: ArrayLike = RADII,
    n_repetitions: int = 1,
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
) -> Discrimination:
    r"""Find how far off a source must be before the data tell it from the true one.

    A source emits a 10 Hz sine for a second. The base model holds all sources near it,
    and a ring model lacks those within a void. Each is inverted by an empirical
    Bayesian beamformer, on the data's strongest temporal mode. At the answer, a ring is
    20 times less likely.

    As in SPM, a fixed share, exp(-2), of the data's mean variance always counts as
    noise. That floor caps what a high SNR can buy, so strong sources differ little.

    Each model fits :math:`h_1` and :math:`h_2` to the data's covariance :math:`C`, with
    its sources' fields :math:`g_j`:

    .. math::
        C \approx (e^{-2} + e^{h_1}) I
        + e^{h_2} \sum_j \frac{g_j^T g_j}{g_j^T C^{-1} g_j} \, g_j g_j^T.

    Parameters
    ----------
    forward : mne.Forward
        The lead field, of sources with normals. The paper's spacing is that of
        ``make_forward(info, src="dense_cortex")``; coarser sources set a floor.
    amplitude : float
        The source's peak moment, in A m.
    noise_std : float
        Each channel's noise in a sample, in T. A planar gradiometer has that per cm.
    noise_cov : mne.Covariance | mne.io.Raw | None
        All the noise of one sample, in place of ``noise_std``. The data are whitened by
        it.
    gain_error, crosstalk : float
        Errors in the data, as in :func:`compute_isr`.
    region : str | mne.Label | BrainRegion | None
        Try ``n_sources`` sources spread over this part of the cortex. With None, half
        are superficial and half deep, all over the brain.
    n_sources : int
        The most sources to choose.
    radii : array-like
        The rising radii of the void, in m. The base model reaches 1 mm beyond the last.
    n_repetitions : int
        The draws of noise and errors that are averaged for each source.
    rng : int | numpy.random.Generator | None
        The seed.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    discrimination : Discrimination
        The curves of free energy, and the ``radius`` at which they cross -3.

    References
    ----------
    Tierney et al. (2020). Pragmatic spatial sampling for wearable MEG arrays.
    Sci. Rep. 10, 21609.
    """
    amplitude = check_moment(amplitude, "amplitude")
    noise_std = check_field(noise_std, "noise_std")
    errors = SensorErrors(gain_error=gain_error, crosstalk=crosstalk)
    voids = np.atleast_1d(check_at_least(radii, "radii", 0, strictly=True))
    if (
        voids.ndim != 1
        or not len(voids)
        or (np.diff(voids) <= 0).any()
        or voids[-1] > 0.1
    ):
        raise ValueError(
            f"radii must rise, and are in metres up to 0.1, got {radii!r}."
        )
    n_repetitions = check_count(n_repetitions, "n_repetitions", 1, 1000)
    noise_cov = read_noise(noise_cov)
    geometry, gain = read_fixed_gain(forward, noise_cov)
    sources, groups = choose_probe_sources(forward, region, n_sources)
    places, generator = forward["source_rr"], np.random.default_rng(rng)
    if noise_cov is None:
        scales = noise_std * channel_noise(geometry, None)
        whitener = np.diag(1 / scales)[np.argsort(geometry.name_ranks)]
    else:
        matrix = align_covariance(noise_cov, geometry.ch_names, "noise_cov")
        scales = np.sqrt(np.diag(matrix))
        whitener = make_whitener(noise_cov, geometry.ch_names, n_unknowns=1)

    curves = np.zeros((len(sources), len(voids)))
    for index, source in enumerate(sources):
        distances = np.linalg.norm(places - places[source], axis=1)
        beyond = distances[distances > voids[-1]]
        near = distances <= max(voids[-1] + _RING_WIDTH, beyond.min(initial=1.0))
        candidates = whitener @ gain[:, near]
        for _ in range(n_repetitions):
            draw = ErrorDraw(geometry, places.mean(axis=0), generator)
            field = draw.mix(amplitude * gain[:, [source]], errors)
            data = whitener @ field * _WAVEFORM
            data += generator.normal(size=data.shape)
            modes, sizes, _ = np.linalg.svd(data, full_matrices=False)
            kept = modes[:, :1] * sizes[0]
            models = distances[near] > np.r_[-1.0, voids][:, None]
            evidence = _compare_models(kept, candidates, models)
            curves[index] += (evidence[1:] - evidence[0]) / n_repetitions
    snr = 20 * np.log10(
        amplitude * np.abs(gain[:, sources] / scales[:, None]).max(axis=0)
    )
    return Discrimination(voids, curves, sources, groups, snr)


def describe_radius(radius: float, radii: np.ndarray) -> str:
    """Put a discrimination in words, given the radii that were tried."""
    if np.isinf(radius):
        return "not reached"
    text = f"{1000 * radius:.1f} mm"
    return f"{text} or less" if radius == radii[0] else text


def _compare_models(
    data: np.ndarray, gain: np.ndarray, models: np.ndarray
) -> np.ndarray:
    """Give the free energy of each model, which is a mask of the sources."""
    covariance = data @ data.T / data.shape[1]
    weighted = gain * np.sqrt(make_beamformer_prior(gain, covariance, _REGULARIZATION))
    basis = principal_axes(weighted @ weighted.T, 1e-12)[1]
    reduced = basis.T @ weighted
    priors = np.array([reduced[:, mask] @ reduced[:, mask].T for mask in models])
    return compute_free_energy(covariance, data.shape[1], basis, priors)


def _find_crossing(radii: np.ndarray, curve: np.ndarray) -> float:
    below = np.flatnonzero(curve <= THRESHOLD)
    if not len(below):
        return np.inf
    if below[0] == 0:  # the sources are too far apart to tell how much less would do
        return float(radii[0])
    pair = [below[0], below[0] - 1]
    return float(np.interp(THRESHOLD, curve[pair], radii[pair]))


# The shares of all sources, by depth, that count as superficial and as deep.
_SUPERFICIAL, _DEEP = 0.05, 0.2


def choose_probe_sources(
    forward: mne.Forward,
    region: RegionLike | None,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Give indices into a forward's sources, and the group of each."""
    count, places = check_count(count, "n_sources", 1, 10_000), forward["source_rr"]
    if region is not None:
        pool = np.flatnonzero(find_cortical_sources(region, forward["src"]))
        groups = {"chosen": _spread(places, pool, count)}
    else:
        order = np.argsort(np.round(_measure_depth(places), 6), kind="stable")
        shallow = order[: int(_SUPERFICIAL * len(order)) + 1]
        deep = order[-int(_DEEP * len(order)) - 1 :]
        groups = {
            "superficial": _spread(places, shallow, (count + 1) // 2),
            "deep": _spread(places, deep, count // 2),
        }
    names = np.repeat(list(groups), [len(group) for group in groups.values()])
    return np.concatenate(list(groups.values())), names


def _spread(places: np.ndarray, pool: np.ndarray, count: int) -> np.ndarray:
    return pool[choose_farthest(places[pool], min(count, len(pool)))][:count]


def _measure_depth(places: np.ndarray) -> np.ndarray:
    """Measure depth below the brain's hull, which is the same for every array."""
    if len(places) < 20:
        raise ValueError("forward has too few sources to choose from. Pass a region.")
    planes = ConvexHull(places, qhull_options="QJ").equations
    planes = planes[planes[:, 2] > -0.3]  # no sensor faces the base of the brain
    depths = np.full(len(places), np.inf)
    for block in np.array_split(planes, len(planes) // 100 + 1):
        depths = np.minimum(
            depths, -(places @ block[:, :3].T + block[:, 3]).max(axis=1)
        )
    return depths
