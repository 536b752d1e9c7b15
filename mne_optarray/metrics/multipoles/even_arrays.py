"""The finest detail of the brain's field that an even array resolves (Wens 2023)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike

from ...checks import check_at_least, check_choice, check_positive
from ...physics.resolution import (
    SENSOR_TYPES,
    Theory,
    count_patterns,
    find_filled_index,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SensorType: TypeAlias = str | Sequence[str] | Mapping[str, float]
# A number for numbers, and an array for arrays.
Values: TypeAlias = Any


@dataclass(frozen=True, eq=False, repr=False)
class SpatialResolution:
    """The result of :func:`compute_resolution` or :func:`compute_array_resolution`.

    Each number is an array if the arguments were.

    Attributes
    ----------
    index : float
        The spatial resolution index: the highest multipole degree that is resolved.
    dimension : float
        The signal-space dimension that follows from it (Eqs. 9 and 10).
    regime : "low" | "high"
        The sensor density. At low density the channels limit the index, and at high
        density the noise does.
    transition_count : float
        The number of sensors at which the regime changes.
    step_cost : float
        The further sensors that raise the index by one.
    coverage_factor : float
        The solid angle that the array covers, over a hemisphere's. For a real array it
        is an estimate, and the real dimension is about this times ``dimension``.
    n_sensors, radius_ratio, multipole_snr : float
        What the result is for.
    sensor_type : dict of str to float
        The share of the places that each type of sensor has.
    array_dimension : int | None
        For a real array, :func:`compute_signal_space_dimension` of its own geometry.
    """

    index: Values
    dimension: Values
    regime: Values
    transition_count: Values
    step_cost: Values
    n_sensors: Values
    radius_ratio: Values
    multipole_snr: Values
    sensor_type: dict[str, float]
    array_dimension: int | None = None
    coverage_factor: float = 1.0

    def __repr__(self) -> str:
        """Give the index and the regime."""
        if np.ndim(self.index):
            return f"<SpatialResolution | arrays of shape {self.index.shape}>"
        return (
            f"<SpatialResolution | index {self.index:.1f}, {self.regime} density from "
            f"{self.n_sensors:g} sensors (transition at {self.transition_count:.0f})>"
        )

    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Mark this array on its curves, as :func:`plot_resolution` does.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes | None
            Three axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ...viz.resolution import plot_resolution

        return plot_resolution(self, axes=axes, show=show)


@verbose
def compute_resolution_index(
    n_sensors: ArrayLike,
    radius_ratio: ArrayLike,
    multipole_snr: ArrayLike,
    sensor_type: SensorType,
    *,
    method: str = "exact",
    verbose: bool | str | int | None = None,
) -> Values:
    r"""Compute the highest multipole degree that an even hemisphere resolves.

    It is the smaller of two limits. The degree's eigenvalue must exceed the noise,
    :math:`\lambda_\ell^2 > \sigma_\varepsilon^2 / \sigma_a^2`, and there must be a
    channel for each harmonic up to it.

    Parameters
    ----------
    n_sensors : array-like
        The number of places that hold a sensor, at least 1.
    radius_ratio : array-like
        The array's radius over the brain's, above 1.
    multipole_snr : array-like
        The spread of a multipole moment over that of the noise. The paper finds 12.5.
    sensor_type : str | sequence of str | dict of str to float
        ``"radial_mag"``, ``"planar_mag"``, ``"triaxial_mag"``, ``"axial_grad"`` or
        ``"planar_grad"``. A sequence puts all of its types at each place, as
        ``["radial_mag", "planar_grad"]`` does for Neuromag. A dict gives each type's
        share of the places.
    method : "exact" | "asymptotic"
        Solve Eq. B.5 for the limit that noise sets, or take Eq. 8 as printed, which is
        lower by 1 to 4.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    index : float | ndarray
        The index, broadcast over the arguments. It is 0 if no degree clears the noise.

    References
    ----------
    Wens (2023). Exploring the limits of MEG spatial resolution with multipolar
    expansions. NeuroImage 270, 119953. Eqs. 8 to 12 and B.5.
    """
    theory = make_theory(radius_ratio, multipole_snr, sensor_type)
    count = check_at_least(n_sensors, "n_sensors", 1)
    is_exact = check_choice(method, "method", ["exact", "asymptotic"]) == "exact"
    dense = theory.solve_dense(count) if is_exact else theory.approximate_dense(count)
    sparse = find_filled_index(theory.n_axes * count)
    return _unwrap(np.maximum(np.minimum(dense, sparse), 0))


@verbose
def compute_resolution(
    n_sensors: ArrayLike,
    radius_ratio: ArrayLike,
    multipole_snr: ArrayLike,
    sensor_type: SensorType,
    *,
    verbose: bool | str | int | None = None,
) -> SpatialResolution:
    r"""Compute the exact resolution index of an even array, and all that follows.

    The index is the smaller of the two limits in :func:`compute_resolution_index`.

    Parameters
    ----------
    n_sensors, radius_ratio, multipole_snr, sensor_type
        As in :func:`compute_resolution_index`.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    resolution : SpatialResolution
        The index, dimension, regime, and what more sensors would bring.

    References
    ----------
    Wens (2023). Exploring the limits of MEG spatial resolution with multipolar
    expansions. NeuroImage 270, 119953. Appendices B and C.
    """
    theory = make_theory(radius_ratio, multipole_snr, sensor_type)
    count = check_at_least(n_sensors, "n_sensors", 1)
    dense = theory.solve_dense(count)
    sparse = find_filled_index(theory.n_axes * count)
    index = np.maximum(np.minimum(dense, sparse), 0)
    numbers = {
        "index": index,
        "dimension": count_patterns(np.minimum(dense, sparse)),
        "regime": np.where(dense < sparse, "high", "low"),
        "transition_count": theory.find_transition(),
        "step_cost": theory.count_needed(index + 1) - count,
        "n_sensors": count,
        "radius_ratio": theory.ratio,
        "multipole_snr": theory.snr,
    }
    return SpatialResolution(
        **{key: _unwrap(np.broadcast_to(x, index.shape)) for key, x in numbers.items()},
        sensor_type=dict(theory.shares),
    )


def make_theory(
    radius_ratio: ArrayLike, multipole_snr: ArrayLike, sensor_type: SensorType
) -> Theory:
    """Check the arguments that the theory's functions share."""
    if isinstance(sensor_type, str) or not isinstance(sensor_type, Mapping | Sequence):
        sensor_type = [sensor_type]
    given = sensor_type if isinstance(sensor_type, Mapping) else Counter(sensor_type)
    if not given:
        raise ValueError("sensor_type is empty. Give at least one type.")
    shares = {
        check_choice(name, "sensor_type", SENSOR_TYPES): check_positive(n, "A share")
        for name, n in given.items()
    }
    inside = " At 1 or less, the sensors are inside the brain sphere."
    return Theory(
        shares,
        check_at_least(radius_ratio, "radius_ratio", 1, strictly=True, cause=inside),
        check_at_least(multipole_snr, "multipole_snr", 0, strictly=True),
    )


def _unwrap(values: np.ndarray) -> Values:
    return np.array(values) if np.ndim(values) else values.item()
