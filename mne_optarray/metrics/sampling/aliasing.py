"""The part of the brain's field that too few sensors miss (Tierney 2020)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.utils import verbose
from scipy.spatial.distance import cdist

from ...checks import check_choice, check_count, check_size
from ...physics.packing import choose_farthest
from ...physics.points import normalize
from ...physics.subsampling import optimize_sites
from ...physics.subspaces import principal_axes
from ...sensors.gain import SourceValues, make_source_values, read_gain
from ...sensors.geometry import find_radial_channels, group_channels, locate_sensors
from ...sensors.origin import resolve_origin

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Eigenmodes are kept up to this share of the variance.
_KEPT = 0.999
_BLOCK = 500


@dataclass(frozen=True, eq=False, repr=False)
class Aliasing:
    """The result of :func:`compute_aliasing`. Each share is a fraction of the variance.

    Attributes
    ----------
    aliased : float
        The share that is lost, over the eigenmodes, each weighted by its variance.
    by_mode : ndarray, shape (n_modes,)
        The share that each eigenmode loses, from the strongest down.
    by_source : mne.SourceEstimate | mne.VolSourceEstimate
        The share that each source loses.
    rank_curve : ndarray, shape (n_dense,)
        The share of the dense array's lead field that its first eigenmodes hold.
    ch_names : list of str
        The subset that serves all eigenmodes best.
    """

    aliased: float
    by_mode: np.ndarray
    by_source: SourceValues
    rank_curve: np.ndarray
    ch_names: list[str]

    @property
    def snr_ceiling(self) -> float:
        """The SNR in dB that aliasing alone would leave."""
        with np.errstate(divide="ignore"):
            return float(10 * (np.log10(1 - self.aliased) - np.log10(self.aliased)))

    def __repr__(self) -> str:
        """Give the aliased share and the SNR that it allows."""
        return (
            f"<Aliasing | {len(self.ch_names)} of {len(self.rank_curve)} sensors, "
            f"{100 * self.aliased:.1f}% aliased, SNR ceiling {self.snr_ceiling:.1f} dB>"
        )

    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Draw the rank curve, and the aliasing by eigenmode and by source.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes | None
            Three axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure. For a map, pass ``by_source`` to :func:`plot_source_map`.
        """
        from ...viz.sampling import plot_aliasing

        return plot_aliasing(self, axes, show)


@verbose
def compute_aliasing(
    forward: mne.Forward,
    n_sensors: int,
    *,
    adapt: bool | str = False,
    verbose: bool | str | int | None = None,
) -> Aliasing:
    r"""Compute how much of a dense array's fields a subset of its sensors misses.

    Each left-out sensor takes the value of the nearest kept one, and the aliased share
    is one less the squared correlation with the true field. The subset starts evenly
    spread, and its sensors move to neighbouring places while that helps.

    With that correlation :math:`\rho`, no reading of the subset has an SNR above

    .. math:: 10 \log_{10} \frac{\rho^2}{1 - \rho^2} \ \mathrm{dB}.

    Parameters
    ----------
    forward : mne.Forward
        The lead field of a dense array; the paper's has 700 sensors. Each sensor's most
        radial channel is used, and planar gradiometers are not.
    n_sensors : int
        The size of the subset, at least 2.
    adapt : bool | "modes"
        Whether each eigenmode and each source gets a subset of its own, as in the
        paper. That aliases less than any one array can, and takes about 35 ms a
        source. ``"modes"`` adapts to the eigenmodes alone, which takes seconds.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    aliasing : Aliasing
        The aliased shares, the SNR ceiling and the rank curve.

    References
    ----------
    Tierney et al. (2020). Pragmatic spatial sampling for wearable MEG arrays.
    Sci. Rep. 10, 21609. Figs. 3 and 7.
    """
    if isinstance(adapt, str):
        adapt = check_choice(adapt, "adapt", ["modes"])
    dense = DenseFields(forward)
    n_sensors = check_count(n_sensors, "n_sensors", 2, len(dense.names))
    start = np.array(choose_farthest(dense.positions, n_sensors))
    errors = cdist(dense.modes, dense.modes, "sqeuclidean")
    sites = optimize_sites(dense.distances, start, 1, lambda _, a, b: errors[a, b])[0]
    return dense.summarize(sites, adapt)


class DenseFields:
    """The outward field at each sensor of a dense array, from the top down."""

    def __init__(self, forward: mne.Forward) -> None:
        geometry, gain = read_gain(forward)
        origin = resolve_origin("auto", forward["info"], geometry.positions)
        sensors = group_channels(geometry.positions)
        outward = normalize(locate_sensors(geometry.positions) - origin)[sensors]
        slants = np.vecdot(outward, geometry.axes)
        rows = find_radial_channels(geometry, sensors, slants)
        signs = np.where(slants[rows] < 0, -1.0, 1.0)
        if len(rows) < 3:
            raise ValueError("Aliasing needs a dense array of sensors that read tesla.")
        check_size(len(rows), 5000, "sensors", "Aliasing")
        order = np.lexsort(-np.round(geometry.positions[rows], 6).T)
        rows, self._forward = rows[order], forward
        self.names = [geometry.ch_names[row] for row in rows]
        self.positions = geometry.positions[rows]
        self._gain = signs[order, None] * gain[rows]
        self.distances = np.round(cdist(self.positions, self.positions), 6)
        variances, axes = principal_axes(self._gain @ self._gain.T)
        self._rank_curve = np.ones(len(rows))
        self._rank_curve[: len(variances)] = (
            np.cumsum(variances[::-1]) / variances.sum()
        )
        n_modes = np.searchsorted(self._rank_curve, _KEPT) + 1
        self.modes = (axes * np.sqrt(variances / variances.sum()))[:, ::-1][:, :n_modes]

    def summarize(self, sites: np.ndarray, adapt: bool | str = False) -> Aliasing:
        """Measure the aliasing when each sensor copies the one in ``sites``."""
        by_mode = self.measure(self.modes, sites, bool(adapt))
        adapt_sources = bool(adapt) and adapt != "modes"
        by_source = self.measure(self._gain, sites, adapt_sources).reshape(
            self._forward["nsource"], -1
        )
        powers = self._gain.var(axis=0).reshape(by_source.shape)
        with np.errstate(invalid="ignore"):
            by_source = np.nansum(by_source * powers, axis=1) / powers.sum(axis=1)
        return Aliasing(
            float(np.average(by_mode, weights=np.sum(self.modes**2, axis=0))),
            by_mode,
            make_source_values(by_source, self._forward),
            self._rank_curve,
            [self.names[site] for site in np.unique(sites)],
        )

    def measure(
        self, patterns: np.ndarray, sites: np.ndarray, adapt: bool
    ) -> np.ndarray:
        """Give the aliased share of each column of patterns."""
        shares = []
        for start in range(0, patterns.shape[1], _BLOCK):
            true = np.ascontiguousarray(patterns[:, start : start + _BLOCK].T)
            rebuilt = self._adapt(true, np.unique(sites)) if adapt else true[:, sites]
            true, rebuilt = (x - x.mean(axis=1, keepdims=True) for x in (true, rebuilt))
            with np.errstate(invalid="ignore"):
                fit = np.vecdot(true, rebuilt) ** 2 / np.vecdot(true, true)
                shares.append(np.maximum(1 - fit / np.vecdot(rebuilt, rebuilt), 0))
        return np.concatenate(shares)

    def _adapt(self, true: np.ndarray, start: np.ndarray) -> np.ndarray:
        sites = optimize_sites(
            self.distances,
            start,
            len(true),
            lambda p, a, b: (true[p, a] - true[p, b]) ** 2,
        )
        return np.take_along_axis(true, sites, axis=1)
