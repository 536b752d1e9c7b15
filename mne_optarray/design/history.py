"""How a design improved."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np

from ..physics.harmonics import count_moments
from ..physics.points import neighbor_distances
from .criteria import CRITERIA, ERROR_CRITERIA
from .goals import Expansion, measure_amplification
from .rig import Layout
from .source_goals import SourceGoals

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class DesignHistory:
    """The best array so far at each stage of :func:`optimize_array`.

    The first entry is the start, and the last is the array that was returned.

    Attributes
    ----------
    iterations, seconds : ndarray, shape (n_stages,)
        The steps taken, and the time since the call began.
    max, mean : ndarray, shape (n_stages,)
        The noise amplification on the volume's points, which the optimiser does not
        fit. It is NaN if there are fewer channels than moments.
    capacity : ndarray, shape (n_stages,)
        The information capacity in bits a sample, within about 1% of the BEM's. It is
        NaN if the volume cuts into the head.
    start : mne.Info
        The array that the optimiser started from, once it met the constraints.
    origin : ndarray, shape (3,)
        The origin of the expansion, in m.
    notes : tuple of str
        What to know of the design, such as that common housings would not fit it, or
        that the time ran out.
    criterion : str
        What was optimised.
    error : ndarray, shape (n_stages,) | None
        If that was an error: the geometric mean over a sample of the sources, in m, as
        the optimiser estimates it.
    """

    iterations: np.ndarray
    seconds: np.ndarray
    max: np.ndarray
    mean: np.ndarray
    capacity: np.ndarray
    start: mne.Info
    origin: np.ndarray
    notes: tuple[str, ...] = ()
    criterion: str = "noise_amplification"
    error: np.ndarray | None = None

    def __repr__(self) -> str:
        """Give the first and last scores."""
        return (
            f"<DesignHistory | {self.iterations[-1]} iterations, amplification "
            f"{self.max[0]:.3g} to {self.max[-1]:.3g}, {self.capacity[0]:.1f} to "
            f"{self.capacity[-1]:.1f} bits>"
        )

    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Draw the amplification, and the capacity or the error, by iteration.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes | None
            Two axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure, like Figs. 6 and 7 of Zhdanov et al. (2023).
        """
        from ..viz.design import plot_history

        return plot_history(self, axes, show)


class ScoreLog:
    """Scores layouts on the volume's own points, which the optimiser does not fit."""

    def __init__(
        self,
        expansion: Expansion,
        points: np.ndarray,
        criterion: str,
        goals: SourceGoals | None,
        n_channels: int,
        begun: float,
    ) -> None:
        self._expansion, self._criterion, self._begun = expansion, criterion, begun
        self._capacity = goals.capacity if goals else None
        self._error = goals.error if goals else None
        n_moments = count_moments(expansion.int_order) + count_moments(
            expansion.ext_order
        )
        self._fields = expansion.sample(points) if n_moments <= n_channels else None
        self._entries: list[tuple[int, float, Layout]] = []
        self._scores: dict[int, list[float]] = {}

    def add(self, n_iterations: int, layout: Layout) -> None:
        """Record the best layout so far. It is scored only if someone asks."""
        self._entries.append((n_iterations, time.monotonic() - self._begun, layout))

    def confirm(self, first: Layout, best: Layout) -> Layout:
        """Keep the start unless the result beats it here too."""
        criterion = self._criterion
        if criterion in ERROR_CRITERIA:  # which are not among these scores
            return best
        before, after = np.array([self._score(first), self._score(best)]) * [1, 1, -1]
        column = CRITERIA.index(criterion)
        # The capacity is a fit, so a gain within its error may be none.
        doubt = 0.002 * abs(before[column]) if criterion == "capacity" else 0.0
        if after[column] < before[column] - doubt:
            return best
        self.add(self._entries[-1][0], first)
        return first

    def summarize(self, best: Layout) -> str:
        """Describe the change from the first layout to the last."""
        before, after = self._score(self._entries[0][2]), self._score(best)
        names = ("largest amplification", "mean amplification", "bits a sample")
        changes = [
            f"{name} {old:.3g} to {new:.3g}"
            for name, old, new in zip(names, before, after, strict=True)
            if np.isfinite(new)
        ]
        if len(best.positions) > 1:
            closest = 1000 * neighbor_distances(best.positions).min()
            changes.append(f"closest sensors {closest:.1f} mm apart")
        return f"Designed: {', '.join(changes)}"

    def finish(self, start: mne.Info, notes: list[str]) -> DesignHistory:
        """Give the history."""
        rows = [[*entry[:2], *self._score(entry[2])] for entry in self._entries]
        iterations, seconds, largest, mean, bits = np.array(rows).T
        origin, errors = self._expansion.origin, None
        if self._error:
            logarithms = [self._error.review(*entry[2][:2]) for entry in self._entries]
            errors = 0.01 * np.exp(logarithms)
        return DesignHistory(
            iterations=iterations.astype(int),
            seconds=seconds,
            max=largest,
            mean=mean,
            capacity=bits,
            start=start,
            origin=origin,
            notes=tuple(notes),
            criterion=self._criterion,
            error=errors,
        )

    def _score(self, layout: Layout) -> list[float]:
        """Give the largest and the mean amplification, and the capacity."""
        if id(layout) not in self._scores:
            largest = mean = np.nan
            if self._fields is not None:
                values = measure_amplification(
                    self._expansion, self._fields, *layout[:2]
                )
                largest, mean = values.max(), values.mean()
            bits = -self._capacity.review(*layout[:2]) if self._capacity else np.nan
            self._scores[id(layout)] = [largest, mean, bits]
        return self._scores[id(layout)]
