"""A clean recording, and all that was done to it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np

from ..head.anatomy import Anatomy
from ..sensors.gain import SourceValues
from .averages import Averages
from .components import FieldPart
from .quality.calibration import Calibration
from .quality.check import RecordingCheck
from .safeguard import Measured
from .stages.bursts import Burst
from .stages.spatial import SpatialFilter
from .transfer.gains import SignalTransfer
from .tuning.result import FilterTuning
from .views import View

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Pictures(NamedTuple):
    """What the figures of a cleaning are drawn from."""

    views: list[tuple[View, View]]  # before and after, of the run and any empty room
    averages: list[Averages]
    measured: Measured | None
    anatomy: Anatomy  # that ``signal_kept`` lies on
    sensors: np.ndarray  # the channels' positions on that head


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
    tuning : FilterTuning
        The filters that were compared. A named one is set beside HFC and no filter.
    filter : SpatialFilter
        The repairs, the calibration and all other stages, for other runs of the same
        array.
    removed : tuple of FieldPart
        What was taken out, each part with its evidence.
    doubtful : tuple of FieldPart
        The other loud patterns, loudest first. None was removed on purpose, and each
        says how much of it the filter takes.
    bursts : tuple of Burst
        The bursts from outside the head that were located and removed.
    signal_kept : mne.SourceEstimate
        The share of the power of each source's field that the filter keeps. It comes
        from the filter and the forward model alone. By band, it is the lowest of all
        bands.
    shielding : float
        The fall in the recording's power, in dB.
    summary : dict of str to str
        What each step did, by topic.
    notes : tuple of str
        The warnings that were given.
    methods : str
        A paragraph for a paper, with the settings, the versions and the references.
    recipe : str
        The stages. With it as ``recipe``, the same recordings, events and anatomy give
        this cleaning again.
    transfer : SignalTransfer | None
        What the whole chain keeps of probe sources that were added before its stages
        were fitted. It is None for a recording that is too short to measure that.
    """

    raw: mne.io.BaseRaw
    empty_room: mne.io.BaseRaw | None
    check: RecordingCheck
    calibration: Calibration | None
    tuning: FilterTuning
    filter: SpatialFilter
    removed: tuple[FieldPart, ...]
    doubtful: tuple[FieldPart, ...]
    bursts: tuple[Burst, ...]
    signal_kept: SourceValues
    shielding: float
    summary: dict[str, str]
    notes: tuple[str, ...]
    methods: str
    recipe: str
    transfer: SignalTransfer | None
    _pictures: Pictures

    def __repr__(self) -> str:
        """Count the faults and name the filter."""
        return f"<Cleaning | {len(self.check.faults)} fault(s), {self.filter.label}>"

    def __str__(self) -> str:
        """Give the summary and the warnings, a line each."""
        lines = [f"{topic}: {text}" for topic, text in self.summary.items()]
        return "\n".join([*lines, *(f"Warning: {note}" for note in self.notes)])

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

        return plot_cleaning(*self._pictures.views[0], self.signal_kept, axes, show)


def read_pictures(cleaning: Cleaning) -> Pictures:
    """Give what the figures of a report are drawn from."""
    return cleaning._pictures
