"""A filter that can be saved, and applied to anything that MNE has."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np
from mne.utils import verbose, warn

from ...checks import list_names
from ...io.filters import read_filter_file, write_filter_file
from ...physics.interference import distant_moment_std
from ...sensors.basis import integrate_basis
from ...sensors.events import REBUILT_NOTE
from ...sensors.picks import find_unplaced_channels, list_meg_names
from ...sensors.provenance import (
    check_unfiltered,
    count_mendings,
    mark_recipe,
)
from ..brain import BrainModel
from ..chain import Chain, Stage, find_holder
from ..quality.dropouts import Span
from ..quality.repairs import Repairs
from ..quality.spans import mend_spans
from ..streaming import StreamedRaw, load_stream, read_samples
from .bound import Ledger
from .matrix import Step
from .packing import pack_filter, unpack_filter
from .screening import screen_data
from .windows import Background

Instance = TypeVar(
    "Instance", mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked, mne.Covariance, mne.Forward
)
_KINDS = (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked, mne.Covariance, mne.Forward)
# A channel has moved if its place (m) or its axis differs by more than this.
_SAME_LOC = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class SpatialFilter:
    """A linear filter across channels, from tuning or from cleaning a recording.

    Attributes
    ----------
    matrix : ndarray, shape (n_channels, n_channels)
        The filtered data are ``matrix @ data``, in SI units. A filter from
        :func:`clean_recording` can have repairs, a moving head's sensor errors, a
        regression and bursts before that. Temporal SSS has its spatial part here.
    ch_names : list of str
        The channels of its rows and columns.
    label : str
        The method and its settings, in words.
    is_projector : bool
        Whether MNE's inverse tools need to know nothing more of it. If not, apply it
        to the forward and the covariances too.
    """

    ch_names: list[str]
    label: str
    _stages: tuple[Any, ...]  # in their order; the last is the spatial one
    _locs: np.ndarray  # of the channels, after any repairs
    _covariance: np.ndarray  # of the data, to stand in for channels that go bad
    _left_out: tuple[str, ...]
    # That of the cleaning. It is None for the tuner's, and empty in the first files.
    _recipe: str | None = None

    def __repr__(self) -> str:
        """Name the filter and count its channels."""
        return f"<SpatialFilter | {self.label}, {len(self.ch_names)} channels>"

    @cached_property
    def matrix(self) -> np.ndarray:
        """The map between the channels."""
        steps = (stage.matrix for stage in self._stages if isinstance(stage, Step))
        matrix = self._stages[-1].matrix @ next(steps, np.eye(len(self.ch_names)))
        matrix.flags.writeable = False
        return matrix

    @property
    def is_projector(self) -> bool:
        """Whether MNE's inverse tools need to know nothing more of it."""
        return getattr(self._stages[-1], "is_projector", False)

    def apply(self, inst: Instance) -> Instance:
        """Filter a copy.

        Projectors are added to the result as applied. Any other filter is entered in
        its ``proc_history`` and ``description``.

        A filter from the ``clean`` command first repairs and calibrates recordings,
        epochs and averages that have not been. A covariance or a forward must be of
        data that have. Bursts, a moving head's sensor errors and temporal SSS need a
        ``Raw``, and are left out of anything else, with a warning. A regression needs
        its regressors.

        The samples are checked first, so that no new fault spreads. A channel that has
        died is rebuilt from the others in a ``Raw``, which can so be joined to other
        runs, and is else marked bad. A passing fault is mended or annotated. Both warn.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | Covariance | Forward
            Anything of the array that was tuned. Channels are matched by name.

        Returns
        -------
        inst : Raw | Epochs | Evoked | Covariance | Forward
            The copy. A MEG channel that took no part is marked bad and keeps its
            samples, with zero for any that are not finite.
        """
        if not isinstance(inst, _KINDS):
            raise TypeError(
                "A filter applies to Raw, Epochs, Evoked, Covariance or Forward, got "
                f"{type(inst).__name__}."
            )
        good: list[str] = _match(self, inst)
        spans: list[Span] = []
        dead: list[str] = []
        is_raw = isinstance(inst, mne.io.BaseRaw)
        own = inst if is_raw else inst.copy()
        if not isinstance(inst, mne.Covariance | mne.Forward):
            dead, spans = screen_data(own, good)
            good = [name for name in good if name not in dead]
        if not is_raw:
            return _run(self, own, good).finish()
        mended = mend_spans(inst, spans)
        if dead:
            mended, good = _rebuild(self, mended, good, dead)
        return load_stream(_run(self, mended, good).finish(), inst)

    def save(self, fname: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the filter, for :func:`read_filter`.

        Parameters
        ----------
        fname : path-like
            The file, by custom ending in ``-filter.npz``.
        overwrite : bool
            Whether to replace an existing file.
        """
        header, arrays = pack_filter(self)
        write_filter_file(Path(fname).expanduser(), header, arrays, overwrite)


@verbose
def read_filter(
    fname: str | os.PathLike, *, verbose: bool | str | int | None = None
) -> SpatialFilter:
    """Read a spatial filter, to apply it to other runs of the same array.

    Parameters
    ----------
    fname : path-like
        A file from :meth:`SpatialFilter.save`, or from the commands.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    spatial_filter : SpatialFilter
        The filter.
    """
    return SpatialFilter(**read_filter_file(Path(fname).expanduser(), unpack_filter))


def make_filter(
    stages: Sequence[Stage],
    model: BrainModel,
    background: Background | None,
    left_out: Sequence[str],
    recipe: str | None,
) -> SpatialFilter:
    """Give some stages all that they need to be applied to other runs."""
    # A channel that goes bad is predicted from the others, in this or any like room.
    distant = integrate_basis(model.geometry, model.center, 0, 3)
    distant *= 100 * model.weights * distant_moment_std(3)
    expected = Ledger.open(model).brain + np.eye(len(distant)) + distant @ distant.T
    if background:
        expected += background.covariance
    *before, last = (s.label for s in stages if not isinstance(s, Repairs))
    return SpatialFilter(
        ch_names=list(model.geometry.ch_names),
        label=f"{last}, after {' and '.join(before)}" if before else last,
        _stages=tuple(stages),
        _locs=np.array([channel["loc"] for channel in model.info["chs"]]),
        _covariance=expected / (model.weights * model.weights.T),
        _left_out=tuple(left_out),
        _recipe=recipe,
    )


def mark_cleaned(spatial: SpatialFilter, chain: Chain) -> Chain:
    """Add the recipe to the history of what has been through all stages."""
    if spatial._recipe and chain.has_samples:
        mark_recipe(chain.holder, spatial._recipe)
    return chain


def list_stages(spatial: SpatialFilter) -> tuple[Any, ...]:
    """Give a filter's stages, in their order."""
    return spatial._stages


def _run(spatial: SpatialFilter, inst: Any, good: list[str]) -> Chain:
    is_present = np.isin(spatial.ch_names, good)
    chain = Chain(inst, good, is_present, spatial._covariance)
    if isinstance(inst, mne.Covariance):
        chain.mark_bad([name for name in spatial._left_out if name in inst.ch_names])
    else:
        chain.mark_bad([n for n in list_meg_names(chain.holder) if n not in good])
    for stage in spatial._stages:
        chain = stage.apply(chain)
    return mark_cleaned(spatial, chain)


def _rebuild(
    spatial: SpatialFilter, raw: mne.io.BaseRaw, good: list[str], dead: list[str]
) -> tuple[mne.io.BaseRaw, list[str]]:
    """Repair the good channels, and put their prediction in place of the dead ones."""
    chain = Chain(raw, good, np.isin(spatial.ch_names, good), spatial._covariance)
    if isinstance(first := spatial._stages[0], Repairs):
        chain = first.apply(chain)
    own = [spatial.ch_names.index(name) for name in dead]
    stream, rows = chain.finish(), [raw.ch_names.index(name) for name in dead]
    for row, loc in zip(rows, spatial._locs[own], strict=True):
        stream.info["chs"][row]["loc"] = loc.copy()
    stream.annotations.append(raw.first_time, raw.duration, REBUILT_NOTE, [dead])

    def read(start: int, stop: int) -> np.ndarray:
        samples = read_samples(stream, start, stop)
        samples[rows] = chain.fill[own] @ samples[chain.rows]
        return samples

    names = [name for name in spatial.ch_names if name in (*good, *dead)]
    return StreamedRaw(stream, read), names


def _match(spatial: SpatialFilter, inst: Any) -> list[str]:
    """Name the MEG channels to filter."""
    if isinstance(inst, mne.Covariance):
        return _keep_usable(spatial, set(inst.ch_names) - set(inst["bads"]), [])
    check_unfiltered(info := find_holder(inst), "The data")
    locs, first = spatial._locs, spatial._stages[0]
    if isinstance(first, Repairs) and not (
        isinstance(inst, mne.Forward) or count_mendings(info) > first.n_earlier
    ):
        locs = first.first_locs
    present = {channel["ch_name"]: channel["loc"] for channel in info["chs"]}
    unusable = {*info["bads"], *find_unplaced_channels(info)}
    moved = [
        name
        for name, loc in zip(spatial.ch_names, locs, strict=True)
        if name in present and name not in unusable
        if not np.allclose(present[name], loc, atol=_SAME_LOC)
    ]
    good = _keep_usable(spatial, present.keys() - unusable, moved)
    known = {*good, *unusable, *spatial._left_out}
    if added := [name for name in list_meg_names(info) if name not in known]:
        warn(f"{list_names(added)} took no part in the tuning, and are marked bad.")
    return good


def _keep_usable(
    spatial: SpatialFilter, usable: set[str], moved: list[str]
) -> list[str]:
    lost = [name for name in spatial.ch_names if name not in usable]
    if moved or 2 * len(lost) > len(spatial.ch_names):
        raise ValueError(
            f"The data are not of the array that was tuned: {list_names(moved + lost)} "
            "moved or are missing. Tune this recording."
        )
    if lost:
        warn(
            f"{list_names(lost)} were good when the filter was tuned, but are now bad "
            "or missing. The scores may not hold: tune this recording."
        )
    return [name for name in spatial.ch_names if name in usable]
