"""How sensor noise grows when the brain's field is interpolated."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike

from ...arrays.volumes import SamplingVolume
from ...checks import check_positions
from ...physics.harmonics import MU_0
from ...physics.multipole_slopes import vector_fields
from ...physics.subspaces import degree_norms, project_out
from ...sensors.basis import (
    check_enough_channels,
    check_orders,
    external_subspace,
    integrate_basis,
)
from ...sensors.geometry import Geometry, locate_sensors, read_geometry
from ...sensors.noise import channel_noise, keep_good_channels
from ...sensors.origin import resolve_origin
from ...sensors.recordings import Measured, read_noise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Positions are stored in single precision. A multipole that the array sees more
# weakly than this owes its signal to their rounding.
_UNSEEN = 1e-7
_BLOCK = 400


@dataclass(frozen=True, eq=False, repr=False)
class NoiseAmplification:
    """The result of :func:`compute_noise_amplification`.

    Attributes
    ----------
    values : ndarray, shape (n_points,)
        The noise of the interpolated field in its worst direction, over the noise
        of a sensor.
    points : ndarray, shape (n_points, 3)
        Where the values lie in the head frame, in m.
    origin : ndarray, shape (3,)
        The origin of the expansion, in m.
    int_order, ext_order : int
        The orders of the expansion.
    """

    values: np.ndarray
    points: np.ndarray
    origin: np.ndarray
    int_order: int
    ext_order: int

    @property
    def max(self) -> float:
        """The largest value: the figure of merit *q* of Zhdanov et al. (2023)."""
        return float(self.values.max())

    @property
    def mean(self) -> float:
        """The mean over the points."""
        return float(self.values.mean())

    def __repr__(self) -> str:
        """Give the summary values and the orders."""
        return (
            f"<NoiseAmplification | max {self.max:.3g}, mean {self.mean:.3g}, "
            f"{len(self.values)} points, orders {self.int_order} and {self.ext_order}>"
        )

    def plot(
        self,
        *,
        vlim: tuple[float, float] | None = None,
        axes: "Axes | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Map the largest value in each direction from the origin, seen from above.

        Parameters
        ----------
        vlim : tuple of float | None
            The ends of the logarithmic colour scale. None spans the values.
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ...viz.amplification import plot_amplification

        return plot_amplification(self, vlim, axes, show)


@verbose
def compute_noise_amplification(
    info: mne.Info,
    volume: SamplingVolume | ArrayLike | None = None,
    *,
    origin: ArrayLike | str = "auto",
    int_order: int = 10,
    ext_order: int = 3,
    noise_cov: Measured | None = None,
    verbose: bool | str | int | None = None,
) -> NoiseAmplification:
    r"""Compute the noise of the brain's field as the array reconstructs it in a volume.

    With the basis :math:`S`, :math:`C = (S^T S)^{-1}`, and :math:`F` the three
    components of the internal multipoles' fields at a point, the amplification there
    is :math:`\sqrt{\lambda_\max(F C_\mathrm{int} F^T)}`. Lower is better.

    Parameters
    ----------
    info : mne.Info
        The array.
    volume : SamplingVolume | array-like, shape (n_points, 3) | None
        Where the field is wanted, in the head frame, in m. None means at the array's
        own sensors; to compare arrays, give them the same volume.
    origin : array-like, shape (3,) | "auto"
        The origin of the expansion, as for :func:`compute_multipole_basis`.
    int_order, ext_order : int
        The orders of the brain's field and of the interference.
    noise_cov : mne.Covariance | mne.io.Raw | None
        Its diagonal gives each channel's noise, by which the fit is weighted. Values
        are then relative to the RMS noise of the channels that read tesla. None means
        equal noise, with 1 fT/cm of a planar gradiometer counted as 1 fT.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    amplification : NoiseAmplification
        The value at each point, with its ``max`` and ``mean``. It has no unit.

    Raises
    ------
    ValueError
        If there are more moments than channels, or the basis is rank-deficient.

    References
    ----------
    Zhdanov, Nurminen, Iivanainen and Taulu (2023). A minimum assumption approach to
    MEG sensor array design. Phys. Med. Biol. 68, 175030. Eq. 12.
    """
    int_order, ext_order = check_orders(int_order, ext_order, lowest_internal=1)
    noise_cov = read_noise(noise_cov)
    geometry = read_geometry(keep_good_channels(info, noise_cov=noise_cov))
    check_enough_channels(len(geometry), int_order, ext_order)
    center = resolve_origin(origin, info, geometry.positions)
    if volume is None:
        points = locate_sensors(geometry.positions)
    else:
        given = volume.points if isinstance(volume, SamplingVolume) else volume
        points = check_positions(given, "volume")
    if np.linalg.norm(points - center, axis=1).min() < 1e-3:
        raise ValueError(
            "The volume reaches the origin, where internal fields are infinite. Give "
            "points outside the head."
        )
    noise_std = channel_noise(geometry, noise_cov)
    factor = _factor_moment_noise(geometry, noise_std, center, int_order, ext_order)
    blocks = np.array_split(points - center, len(points) // _BLOCK + 1)
    values = [_worst_direction(block, factor, int_order) for block in blocks]
    return NoiseAmplification(
        np.concatenate(values), points, center, int_order, ext_order
    )


def _factor_moment_noise(
    geometry: Geometry,
    noise_std: np.ndarray,
    origin: np.ndarray,
    int_order: int,
    ext_order: int,
) -> np.ndarray:
    """Find R such that R @ R.T is the covariance of the fitted internal moments."""
    internal = integrate_basis(geometry, origin, int_order, 0) / noise_std[:, None]
    norms = degree_norms(internal, int_order)
    # Fitting the external moments too equals projecting their span out first, which
    # also holds where gradiometers cannot see some of them.
    external = external_subspace(geometry, noise_std, ext_order)
    remainder = project_out(external, internal / norms)
    _, singular, right = np.linalg.svd(remainder, full_matrices=False)
    if n_unseen := np.sum(singular < _UNSEEN):
        raise ValueError(
            f"The basis of orders {int_order} and {ext_order} is rank-deficient: the "
            f"array cannot tell {n_unseen} of the {len(singular)} internal moments "
            "from the rest, so the amplification is unbounded. Radial sensors on a "
            "sphere and small patches do this. Add axes, or lower the orders."
        )
    return right.T / singular / norms[:, None]


def _worst_direction(points: np.ndarray, factor: np.ndarray, order: int) -> np.ndarray:
    fields = vector_fields(points, order, 0).reshape(3 * len(points), -1)
    noise = MU_0 * (fields @ factor).reshape(len(points), 3, -1)
    return np.sqrt(np.linalg.eigvalsh(noise @ noise.transpose(0, 2, 1))[:, -1])
