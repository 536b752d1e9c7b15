"""How far a minimum-norm estimate displaces and blurs each source."""

import mne
import numpy as np
from mne.utils import verbose

from ...checks import check_choice, check_positive, check_type
from ...sensors.gain import SourceValues, make_source_values, read_fixed_gain, read_gain
from ...sensors.noise import make_whitener
from ...sensors.recordings import Measured, read_covariance
from ...threads import map_threads

# So many entries of the resolution matrix are formed at a time.
_BLOCK = 2**21


@verbose
def compute_point_spread(
    forward: mne.Forward,
    noise_cov: Measured,
    *,
    method: str = "MNE",
    lambda2: float = 1 / 9,
    metric: str = "peak_err",
    function: str = "psf",
    verbose: bool | str | int | None = None,
) -> SourceValues:
    r"""Compute how a linear inverse displaces or blurs each source.

    With the whitened lead field :math:`G`, scaled so that :math:`G G^T` has a mean
    eigenvalue of 1, the resolution matrix is
    :math:`R = D G^T (G G^T + \lambda^2 I)^{-1} G`. The diagonal :math:`D` is the
    method's normalisation. There is no depth weighting. The result is that of
    :func:`mne.minimum_norm.resolution_metrics`, but in metres, and :math:`R` is never
    held whole.

    Parameters
    ----------
    forward : mne.Forward
        The lead field. Sources on a surface lie along their normals. For others, the
        power of :math:`R` is summed over the directions of both sources.
    noise_cov : mne.Covariance | mne.io.Raw
        The noise that the inverse is made with. Only its shape matters. Its bad
        channels are left out, and its active projectors are applied.
    method : "MNE" | "dSPM" | "sLORETA"
        The inverse.
    lambda2 : float
        The regularisation, which is one over the SNR in power.
    metric : "peak_err" | "sd_ext"
        The distance from source :math:`i` to the peak of its function :math:`r`, or the
        spatial spread :math:`(\sum_j d_{ij}^2 r_j^2 / \sum_j r_j^2)^{1/2}`.
    function : "psf" | "ctf"
        The point spread, which is a column of :math:`R` and says where a source is
        seen, or the cross-talk, which is a row and says what leaks into a place.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    distance : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The metric of each source, in m. Lower is better.

    References
    ----------
    Hauk, Stenroos and Treder (2022). Towards an objective evaluation of EEG/MEG source
    estimation methods: the linear approach. NeuroImage 255, 119177.

    Iivanainen, Stenroos and Parkkonen (2017). Measuring MEG closer to the brain:
    performance of on-scalp sensor arrays. NeuroImage 147, 542.
    """
    method = check_choice(method, "method", ["MNE", "dSPM", "sLORETA"])
    metric = check_choice(metric, "metric", ["peak_err", "sd_ext"])
    function = check_choice(function, "function", ["psf", "ctf"])
    lambda2 = check_positive(lambda2, "lambda2")
    check_type(forward, mne.Forward, "forward")
    noise_cov = read_covariance(noise_cov, "noise_cov")
    read = read_fixed_gain if forward["src"].kind == "surface" else read_gain
    geometry, gain = read(forward, noise_cov)
    gain = make_whitener(noise_cov, geometry.ch_names) @ gain
    places = forward["source_rr"].astype(float)
    kernel, fields = _factor_resolution(gain, len(places), method, lambda2)
    own, others = (fields, kernel) if function == "psf" else (kernel, fields)
    measure = _find_peak_errors if metric == "peak_err" else _find_spreads
    return make_source_values(measure(own, others, places), forward)


def _factor_resolution(
    gain: np.ndarray, n_sources: int, method: str, lambda2: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give K and F with R = K F', each (n_sources, n_directions, rank)."""
    powers, modes = np.linalg.eigh(gain @ gain.T)
    fields = (gain.T @ modes / np.sqrt(powers.mean())).reshape(n_sources, -1, len(gain))
    kernel = fields / (powers / powers.mean() + lambda2)
    if method != "MNE":
        # dSPM divides by the estimate's noise, and sLORETA by the root of R's diagonal.
        sizes = np.einsum("sdr,sdr->s", kernel, kernel if method == "dSPM" else fields)
        kernel /= np.sqrt(np.maximum(sizes, 1e-300))[:, None, None]
    return kernel, fields


def _find_peak_errors(
    own: np.ndarray, others: np.ndarray, places: np.ndarray
) -> np.ndarray:
    n_sources, n_directions, rank = own.shape
    step = max(_BLOCK // (n_sources * n_directions**2), 16)

    def find_peaks(start: int) -> np.ndarray:
        block = own[start : start + step].reshape(-1, rank) @ others.reshape(-1, rank).T
        block = block.reshape(-1, n_directions, n_sources, n_directions)
        return np.einsum("iajb,iajb->ij", block, block).argmax(axis=1)

    peaks = np.concatenate(map_threads(find_peaks, range(0, n_sources, step)))
    return np.linalg.norm(places[peaks] - places, axis=1)


def _find_spreads(
    own: np.ndarray, others: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Expand d^2 = |x_j|^2 - 2 x_i . x_j + |x_i|^2, so that each sum is quadratic."""
    n_sources, n_directions, rank = own.shape
    own, others = own.reshape(-1, rank), others.reshape(-1, rank)
    places = places - places.mean(axis=0)
    squares = np.sum(places**2, axis=1)

    def sum_power(weights: np.ndarray) -> np.ndarray:
        """Give the sum of weights_j r_j^2, for each source."""
        form = (others.T * weights.repeat(n_directions)) @ others
        return np.vecdot(own @ form, own).reshape(n_sources, -1).sum(axis=1)

    total = np.maximum(sum_power(np.ones(n_sources)), 1e-300)
    centers = np.array([sum_power(axis) for axis in places.T]).T / total[:, None]
    spread = sum_power(squares) / total - 2 * np.vecdot(places, centers) + squares
    return np.sqrt(np.maximum(spread, 0))
