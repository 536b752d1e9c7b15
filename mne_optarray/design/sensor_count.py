"""How many sensors a wanted discrimination takes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger, verbose

from ..arrays.scalp import make_scalp_array
from ..checks import check_count, check_length, fix_seed
from ..head.anatomy import Anatomy, resolve_anatomy
from ..head.forward import make_forward
from ..metrics.separation.discrimination import RADII, compute_discrimination

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST = 8


@dataclass(frozen=True, eq=False, repr=False)
class SensorCount:
    """The result of :func:`find_fewest_sensors`.

    Attributes
    ----------
    n_sensors : int | None
        The fewest sensors found to reach the discrimination, to within 5%. None if the
        most that were allowed do not.
    discrimination : float
        The wanted discrimination, in m.
    counts, radii : ndarray, shape (n_trials,)
        The numbers of sensors that were tried, and their discrimination in m, which is
        infinite where it was not reached.
    """

    n_sensors: int | None
    discrimination: float
    counts: np.ndarray
    radii: np.ndarray

    def __repr__(self) -> str:
        """Give the answer."""
        answer = self.n_sensors or f"more than {self.counts.max()}"
        return f"<SensorCount | {answer} sensors for {1000 * self.discrimination:g} mm>"

    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Draw the discrimination against the number of sensors.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure, like Fig. 5 of Tierney et al. (2020).
        """
        from ..viz.sampling import plot_sensor_count

        return plot_sensor_count(self, axes, show)


@verbose
def find_fewest_sensors(
    discrimination: float,
    anatomy: Anatomy | None = None,
    *,
    n_axes: int = 1,
    offset: float = 0.0065,
    max_sensors: int = 600,
    model: str = "single_shell",
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> SensorCount:
    """Find the fewest even on-scalp sensors that tell sources apart at a distance.

    The count is doubled from 8 until it suffices, and then bisected. The noise is
    random, so raise ``n_repetitions`` for a steadier answer.

    Parameters
    ----------
    discrimination : float
        The wanted ``radius`` of :func:`compute_discrimination`, in m.
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    n_axes, offset
        As in :func:`make_scalp_array`.
    max_sensors : int
        The most sensors to try.
    model : "single_shell" | "bem" | "sphere"
        The conductor. The paper's is the single shell.
    rng : int | numpy.random.Generator | None
        The seed.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows each trial.
    **options
        For :func:`compute_discrimination`, such as ``amplitude`` or ``region``.

    Returns
    -------
    count : SensorCount
        The answer, and the trials.

    References
    ----------
    Tierney et al. (2020). Pragmatic spatial sampling for wearable MEG arrays.
    Sci. Rep. 10, 21609.
    """
    wanted = check_length(discrimination, "discrimination")
    radii = np.atleast_1d(options.get("radii", RADII))
    if not radii.min() <= wanted <= radii.max():
        raise ValueError(
            f"discrimination must lie within radii, from {radii.min():g} to "
            f"{radii.max():g} m, got {wanted:g}. Pass other radii."
        )
    most = check_count(max_sensors, "max_sensors", _FEWEST, 2000)
    head, seed, trials = resolve_anatomy(anatomy), fix_seed(rng), {}

    def suffices(count: int) -> bool:
        info = make_scalp_array(
            head, n_sensors=count, n_axes=n_axes, offset=offset, verbose=False
        )
        forward = make_forward(
            info, head, model=model, src="dense_cortex", verbose=False
        )
        result = compute_discrimination(forward, rng=seed, **options)
        logger.info(f"{count} sensors: {result}")
        trials[count] = result.radius
        return result.radius <= wanted

    low, high = _FEWEST - 1, _FEWEST
    while not (is_reached := suffices(high)) and high < most:
        low, high = high, min(2 * high, most)
    while is_reached and high - low > max(1, 0.05 * high):
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    counts = np.array(sorted(trials))
    found = np.array([trials[count] for count in counts])
    return SensorCount(high if is_reached else None, wanted, counts, found)
