"""The advice for a recording."""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mne.utils import warn

from ...checks import check_type
from ...sensors.gain import SourceValues
from ..estimation.signal_loss import measure_kept
from ..stages.spatial import Instance, SpatialFilter
from ..transfer.gains import SignalTransfer
from .building import build_filter, run_temporal_sss
from .candidate import PROJECTED, SSS_METHODS, FilterCandidate
from .script import write_script
from .wording import TuningContext, format_table, is_sound_sss, write_verdict

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_NO_COLUMNS = ("projs", "matrix", "_options")


@dataclass(frozen=True, eq=False, repr=False)
class FilterTuning:
    """The result of :func:`tune_maxwell_filter`. Printing it gives the advice.

    Attributes
    ----------
    candidates : tuple of FilterCandidate
        Every filter that was scored: those that suit the goal from the best down, then
        the rest.
    assumptions : dict of str to str
        Where the brain signal, the noise and the interference came from.
    notes : tuple of str
        The warnings that were given.
    goal : "source" | "sensor" | None
        What the filters were ranked for.
    n_averages : int
        The trials in the average that the scores are for.
    transfer : SignalTransfer | None
        With ``temporal=True``, what the best setting was measured to keep of probe
        sources in the recording.
    """

    candidates: tuple[FilterCandidate, ...]
    assumptions: dict[str, str]
    notes: tuple[str, ...]
    goal: str | None
    n_averages: int
    _context: TuningContext
    transfer: SignalTransfer | None = None

    def __repr__(self) -> str:
        """Name the best filter."""
        caveat = "" if self.sss_suits or self.goal else "; SSS does not suit"
        return (
            f"<FilterTuning | {self.best.label}, {self.best.snr:z.1f} dB, best of "
            f"{len(self.candidates)}{caveat}>"
        )

    def __str__(self) -> str:
        """Give the verdict, the best of each method, and the assumptions."""
        assumed = [f"{topic}: {text}" for topic, text in self.assumptions.items()]
        table = format_table(self.shortlist)
        return "\n".join([self.verdict, "", table, "", *assumed, *self.notes])

    @property
    def best(self) -> FilterCandidate:
        """The filter that serves the goal best."""
        return self.candidates[0]

    @cached_property
    def filter(self) -> SpatialFilter:
        """The best filter, to save or to apply to other runs.

        Of temporal SSS it is the spatial part alone, and ``apply`` does the whole.
        """
        return build_filter(
            self.best, self._context.channels, self._context.scene.expect_data()
        )

    @cached_property
    def signal_kept(self) -> SourceValues:
        """The share of the power of each source's field that the best filter keeps.

        It is a ``SourceEstimate``, and comes from the filter and the forward alone.
        """
        model, kept = self._context.model, self._context.model.blank.copy()
        kept.data[:, 0] = measure_kept(
            model, self._context.scene.weights, self.filter.matrix
        )
        return kept

    @property
    def best_sss(self) -> FilterCandidate | None:
        """The best SSS of any kind, or None if MNE would run none."""
        usable = (c for c in self.candidates if c.problem in (None, PROJECTED))
        return next((c for c in usable if c.method in SSS_METHODS), None)

    @property
    def default(self) -> FilterCandidate:
        """SSS with MNE's defaults.

        Where MNE's own origin needs a head shape that the recording lacks, the origin
        is the centre of the sources.
        """
        return next(candidate for candidate in self.candidates if candidate.is_default)

    @property
    def shortlist(self) -> tuple[FilterCandidate, ...]:
        """The best of each method, and MNE's defaults."""
        leaders: dict[str, FilterCandidate] = {}
        for candidate in self.candidates:
            leaders.setdefault(candidate.method, candidate)
        return tuple(dict.fromkeys([*leaders.values(), self.default]))

    @property
    def sss_suits(self) -> bool:
        """Whether the best filter is SSS, and keeps most of the brain signal."""
        return is_sound_sss(self.best)

    @property
    def verdict(self) -> str:
        """The advice, in words."""
        return " ".join(write_verdict(self, self._context))

    @property
    def bads(self) -> list[str]:
        """The MEG channels that were left out. They must be bad in the recording."""
        good = set(self._context.channels.geometry.ch_names)
        return [name for name in self._context.channels.meg_names if name not in good]

    @property
    def maxwell_kwargs(self) -> dict[str, Any]:
        """The arguments of :func:`mne.preprocessing.maxwell_filter` for the best SSS.

        They are given even if another method is better: see ``sss_suits``.
        """
        if self.best_sss is None:
            raise ValueError(
                "MNE would run no SSS setting on this array. Use apply, which "
                f"takes the best filter ({self.best.label})."
            )
        if self.best_sss.displaces_sources and self.goal != "sensor":
            warn(
                f"Even the best SSS displaces sources here, by about "
                f"{1000 * self.best_sss.displacement:.1f} mm. For source analysis, use "
                f"apply, which takes {self.best.label}."
            )
        return self.best_sss.maxwell_kwargs

    def apply(
        self, raw: Instance, *, candidate: FilterCandidate | None = None
    ) -> Instance:
        """Filter a copy, as :meth:`SpatialFilter.apply` does.

        Parameters
        ----------
        raw : Raw | Epochs | Evoked | Covariance | Forward
            The recording, or anything else of the same array, such as its empty room.
        candidate : FilterCandidate | None
            One of ``candidates``. None is the best.

        Returns
        -------
        raw : Raw | Epochs | Evoked | Covariance | Forward
            The copy. A MEG channel that is bad or has no position is marked bad and
            keeps its samples, with zero for any that are not finite.
        """
        candidate = self.best if candidate is None else candidate
        check_type(candidate, FilterCandidate, "candidate")
        if candidate.problem not in (None, PROJECTED):
            raise ValueError(
                f"'{candidate.label}' cannot be applied: {candidate.problem}. Choose a "
                "candidate with no problem."
            )
        if candidate.st_duration:
            return run_temporal_sss(raw, candidate, self._context.channels)
        if candidate is self.best:
            return self.filter.apply(raw)
        return build_filter(
            candidate, self._context.channels, self._context.scene.expect_data()
        ).apply(raw)

    def to_script(
        self,
        proj_fname: str | Path | None = None,
        *,
        filter_fname: str | Path | None = None,
    ) -> str:
        """Write the best filter as MNE code, for a script with ``mne`` and ``raw``.

        Parameters
        ----------
        proj_fname : path-like | None
            Where you saved ``maxwell_kwargs["extended_proj"]`` with
            :func:`mne.write_proj`. Only extended SSS needs it; with None, its code
            takes the projectors from a variable ``result``.
        filter_fname : path-like | None
            Where you saved ``filter``. The methods that MNE lacks need it, or else the
            variable ``result``.

        Returns
        -------
        code : str
            The lines to paste.
        """
        return write_script(self.best, self._context.channels, proj_fname, filter_fname)

    def to_data_frame(self) -> "DataFrame":
        """Tabulate the candidates.

        Returns
        -------
        table : pandas.DataFrame
            A row for each of ``candidates``, in order, and a column for each attribute.
        """
        import pandas as pd

        names = [f.name for f in fields(FilterCandidate) if f.name not in _NO_COLUMNS]
        table = pd.DataFrame(
            {n: [getattr(c, n) for c in self.candidates] for n in names}
        )
        return table.astype({"int_order": "Int64", "ext_order": "Int64"})

    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Draw the best method's settings, and what each filter costs and leaves.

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
        from ...viz.tuning import plot_tuning

        return plot_tuning(self, axes, show)
