"""A clean recording, and all that was done to it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np

from ..sensors.gain import SourceValues
from .averages import Artefact, Averages
from .methods import write_methods
from .planning import Plan
from .quality.calibration import Calibration
from .quality.check import RecordingCheck
from .stages.bursts import Burst
from .stages.spatial import SpatialFilter
from .views import View, measure_shielding
from .wording import list_warnings, summarize

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Details(NamedTuple):
    """What the words and the figures of a cleaning are made from."""

    plan: Plan
    kept: np.ndarray  # the share of its amplitude that each modelled source keeps
    views: list[tuple[View, View]]  # before and after, of the run and any empty room
    averages: list[Averages]
    artefacts: list[Artefact]
    notes: tuple[str, ...]  # the warnings on the way


@dataclass(frozen=True, eq=False, repr=False)
class Cleaning:
    """The result of :func:`clean_recording`. Printing it gives the summary.

    :func:`make_report` shows it, in a new report or in one of your own.

    Attributes
    ----------
    raw : mne.io.Raw
        The clean recording.
    empty_room : mne.io.Raw | None
        The empty room, cleaned in the same way. Take the noise covariance from this.
    check : RecordingCheck
        The faults that were found.
    calibration : Calibration | None
        It is None if it is off, with no empty room, or if projectors had been applied.
    filter : SpatialFilter
        The repairs, the calibration and all other stages, for other runs of the same
        array.
    bursts : tuple of Burst
        The bursts from outside the head that were removed.
    least_kept : float
        The least share of its amplitude that any source in the brain keeps, whatever
        its time course. It is computed from the stages' matrices. What projectors take
        does not count, as an inverse allows for it. While a burst lasts that happens
        only once, that burst's own ``signal_kept`` holds.
    recipe : str
        The stages. With it as ``recipe``, the same recordings and anatomy give this
        cleaning again.
    """

    raw: mne.io.BaseRaw
    empty_room: mne.io.BaseRaw | None
    check: RecordingCheck
    calibration: Calibration | None
    filter: SpatialFilter
    bursts: tuple[Burst, ...]
    least_kept: float
    recipe: str
    _details: Details

    def __repr__(self) -> str:
        """Count the faults and name the filter."""
        return f"<Cleaning | {len(self.check.faults)} fault(s), {self.filter.label}>"

    def __str__(self) -> str:
        """Give the summary and the warnings, a line each."""
        lines = [f"{topic}: {text}" for topic, text in self.summary.items()]
        return "\n".join([*lines, *(f"Warning: {note}" for note in self.notes)])

    @cached_property
    def signal_kept(self) -> SourceValues:
        """A source estimate of the least share of its amplitude kept at each place."""
        return self._details.plan.model.map_least(self._details.kept)

    @property
    def shielding(self) -> float:
        """The fall in the recording's power, in dB."""
        return measure_shielding(*self._details.views[0])

    @property
    def summary(self) -> dict[str, str]:
        """What was done, in a short line for each topic."""
        return summarize(self, self._details)

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that were given."""
        return (*self._details.notes, *list_warnings(self, self._details))

    @property
    def methods(self) -> str:
        """A paragraph for a paper, with the versions and the references."""
        return write_methods(self, self._details)

    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Draw the traces and spectra before and after, and what sources keep.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes | None
            Four axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz.cleaning import plot_cleaning

        return plot_cleaning(*self._details.views[0], self._details.kept, axes, show)


def read_details(cleaning: Cleaning) -> Details:
    """Give what the figures of a report are drawn from."""
    return cleaning._details
