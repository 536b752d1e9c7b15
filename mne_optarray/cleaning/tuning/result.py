"""The advice for a recording."""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
from mne.utils import warn

from ...checks import check_type
from ...head.forward import make_brain_forward
from ...sensors.gain import (
    SourceValues,
    make_source_values,
    match_forward,
    read_gain,
    source_power,
)
from ..brain import BrainModel
from ..stages.named import make_projection_stage, make_sss_stage
from ..stages.spatial import Instance, SpatialFilter, make_filter
from ..stages.temporal_sss import TemporalSSS
from ..transfer.gains import SignalTransfer
from .candidate import PROJECTED, SSS_METHODS, FilterCandidate, Ranking
from .script import write_script
from .wording import format_table, write_verdict

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Context(NamedTuple):
    """What a choice rests on."""

    ranking: Ranking
    model: BrainModel
    forward: mne.Forward | None  # that the user gave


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
    goal : "source" | "sensor"
        What the filters were ranked for.
    n_averages : int
        The trials in the average that the scores are for.
    transfer : SignalTransfer | None
        If the best is temporal SSS, what it was measured to keep of probe sources in
        the recording.
    """

    candidates: tuple[FilterCandidate, ...]
    assumptions: dict[str, str]
    notes: tuple[str, ...]
    goal: str
    n_averages: int
    _context: Context
    transfer: SignalTransfer | None = None

    def __repr__(self) -> str:
        """Name the best filter."""
        score, count = self._context.ranking.score(self.best), len(self.candidates)
        return f"<FilterTuning | {self.best.label}, {score:z.1f} dB, best of {count}>"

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
        """The best filter, to save or to apply to other runs."""
        return self._build(self.best)

    @cached_property
    def signal_kept(self) -> SourceValues:
        """The share of the amplitude of each source's field that the best filter keeps.

        It is a ``SourceEstimate``, and comes from the filter and the forward alone.
        """
        _, model, forward = self._context
        forward = forward or make_brain_forward(model.info, model.anatomy)
        gain = read_gain(forward)[1][match_forward(forward, model.info)]
        before, after = (
            source_power(model.weights * each, forward["nsource"])
            for each in (gain, self.filter.matrix @ gain)
        )
        shares = np.divide(after, before, out=np.ones_like(after), where=before > 0)
        return make_source_values(np.sqrt(shares), forward)

    @property
    def room_projs(self) -> list[mne.Projection]:
        """The projectors that the best filter takes from the empty room."""
        best = self.best
        if best.method == "esss":
            return list(best.maxwell_kwargs["extended_proj"])
        return [*best.projs[len(best.projs) - best.n_projectors :]]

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
    def verdict(self) -> str:
        """The advice, in four sentences."""
        return write_verdict(self, self._context.ranking)

    @property
    def bads(self) -> list[str]:
        """The MEG channels that were left out. They must be bad in the recording."""
        good = set(self._context.ranking.channels.geometry.ch_names)
        return [
            name
            for name in self._context.ranking.channels.meg_names
            if name not in good
        ]

    @property
    def maxwell_kwargs(self) -> dict[str, Any]:
        """The arguments of :func:`mne.preprocessing.maxwell_filter` for the best SSS.

        They are given even if another method is better: see ``best``.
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
        spatial = self.filter if candidate is self.best else self._build(candidate)
        return spatial.apply(raw)

    def to_script(self, proj_fname: str | Path | None = None) -> str:
        """Write the best filter as MNE code, for a script with ``mne`` and ``raw``.

        Parameters
        ----------
        proj_fname : path-like | None
            Where you saved ``room_projs`` with :func:`mne.write_proj`, if there are
            any. With None, the code takes them from a variable ``result``.

        Returns
        -------
        code : str
            The lines to paste.
        """
        return write_script(self.best, self._context.ranking.channels, proj_fname)

    def to_data_frame(self) -> "DataFrame":
        """Tabulate the candidates.

        Returns
        -------
        table : pandas.DataFrame
            A row for each of ``candidates``, in order, and a column for each attribute.
        """
        import pandas as pd

        names = [
            f.name
            for f in fields(FilterCandidate)
            if f.name not in ("projs", "_options")
        ]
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

    def _build(self, candidate: FilterCandidate) -> SpatialFilter:
        """Give a filter all that it needs to be applied to other runs."""
        info = self._context.ranking.channels.info
        stage: Any
        if candidate.is_projector:
            stage = make_projection_stage(info, candidate.projs, candidate.label)
        else:
            stage = make_sss_stage(info, candidate.maxwell_kwargs, candidate.label)
        if candidate.st_duration:
            stage = TemporalSSS.extend(stage, candidate.maxwell_kwargs, info)
        return make_filter([stage], self._context.model, None, self.bads, None)
