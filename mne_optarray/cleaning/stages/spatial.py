"""A spatial filter that can be saved, and applied to anything that MNE has."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np
from mne.utils import verbose, warn
from numpy.typing import ArrayLike

from ...checks import list_names
from ...io.filters import check_shapes, read_filter_file, write_filter_file
from ...physics.subspaces import project_out
from ...sensors.events import Events, read_events
from ...sensors.noise import check_unprojected, is_projected, make_projector
from ...sensors.picks import find_unplaced_channels, list_meg_names
from ...sensors.provenance import (
    check_unfiltered,
    drop_idle_projectors,
    drop_projectors,
    is_mended,
    make_projection,
    mark_filtered,
    mark_mended,
    mark_model_filtered,
    mark_projected,
)
from .applying import filter_bands_in_place, multiply_in_place
from .bands import Bands
from .bursts import Burst
from .preparation import Preparation
from .screening import screen_data
from .spans import mend_spans
from .steps import Steps, unpack_steps
from .temporal import find_emptied

Instance = TypeVar(
    "Instance", mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked, mne.Covariance, mne.Forward
)
_KINDS = (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked, mne.Covariance, mne.Forward)


@dataclass(frozen=True, eq=False, repr=False)
class SpatialFilter:
    """A linear filter across channels, from :func:`tune_maxwell_filter`.

    Attributes
    ----------
    matrix : ndarray, shape (n_channels, n_channels)
        The filtered data are ``matrix @ data``, in SI units. A filter from
        :func:`clean_recording` can have repairs and burst removal before that, and has
        its temporal step in it. One by band has the single filter here that it
        replaces.
    ch_names : list of str
        The channels of its rows and columns.
    label : str
        The method and its settings, in words.
    is_projector : bool
        Whether MNE's inverse tools allow for it on their own. If not, apply it to the
        forward and the covariances too.
    """

    matrix: np.ndarray
    ch_names: list[str]
    label: str
    is_projector: bool
    _locs: np.ndarray
    _projs: tuple[mne.Projection, ...]  # that the output is free of
    _sss_record: dict[str, Any]  # empty unless it is SSS
    _covariance: np.ndarray  # of the data, to stand in for channels that go bad
    _left_out: tuple[str, ...]
    # The repairs and calibration of ``clean``, and the channels as they were before.
    _preparation: np.ndarray | None = None
    _first_locs: np.ndarray | None = None
    _drops_idle: bool = False  # the projectors that ``Epochs`` would apply later
    _steps: Steps | None = None  # in time, before the matrix
    _bands: Bands | None = None  # in place of the matrix
    _has_temporal: bool = False  # whether the matrices hold the temporal step

    def __repr__(self) -> str:
        """Name the filter and count its channels."""
        return f"<SpatialFilter | {self.label}, {len(self.ch_names)} channels>"

    def apply(self, inst: Instance, *, events: ArrayLike | None = None) -> Instance:
        """Filter a copy.

        Projectors are added to the result as applied. Any other filter is entered in
        its ``proc_history`` and ``description``.

        A filter from the ``clean`` command first repairs and calibrates recordings,
        epochs and averages that have not been. A covariance or a forward must be of
        data that have. Its burst removal is repeated on a ``Raw``, and left out of
        anything else, with a warning. A filter by band needs samples.

        The samples are checked first, so that no new fault spreads. A channel that has
        died is marked bad, and a passing fault is mended or annotated, with a warning.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | Covariance | Forward
            Anything of the array that was tuned. Channels are matched by name.
        events : array-like, shape (n_events, 3) | None
            The events of a ``Raw``, whose responses take no part in the search for
            bursts. None takes its own annotations and triggers.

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
        good: list[str]
        bad: list[str]
        dead: list[str]
        good, bad = _match(self, inst)
        if self._steps and not isinstance(inst, mne.io.BaseRaw | mne.Forward):
            warn(
                "Only the spatial part of this filter is applied, as "
                f"{self._steps.label} can only be repeated on a Raw. Filter the "
                "continuous recording instead."
            )
        elif self._steps and self._steps.has_windows and _has_samples(inst):
            warn(
                "This filter has the temporal step of an earlier release, which can "
                "take most of a response to events, and of all brain signal below 1 "
                "Hz. It is applied as it was. Clean the recording again."
            )
        inst = inst.copy()
        if _has_samples(inst):
            dead, spans = screen_data(inst, good)
            good, bad = [name for name in good if name not in dead], [*bad, *dead]
            if spans:
                mend_spans(inst, spans)
        elif not self.is_projector:
            mark_model_filtered(inst)
        is_raw = isinstance(inst, mne.io.BaseRaw)
        onsets = read_events(inst, events) if is_raw and self._steps else {}
        _filter_in_place(self, inst, good, bad, onsets)
        return inst

    def save(self, fname: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the filter, for :func:`read_filter`.

        Parameters
        ----------
        fname : path-like
            The file, by custom ending in ``-filter.npz``.
        overwrite : bool
            Whether to replace an existing file.
        """
        header: dict[str, Any] = {
            "label": self.label,
            "ch_names": self.ch_names,
            "is_projector": self.is_projector,
            "left_out": self._left_out,
            "drops_idle": self._drops_idle,
            "has_temporal": self._has_temporal,
            "sss_record": self._sss_record,
            "projs": [
                {
                    "desc": p["desc"],
                    "ch_names": p["data"]["col_names"],
                    "vector": row.tolist(),
                }
                for p in self._projs
                for row in p["data"]["data"]
            ],
        }
        arrays = {
            "matrix": self.matrix,
            "locs": self._locs,
            "covariance": self._covariance,
        }
        if self._preparation is not None and self._first_locs is not None:
            arrays |= {"preparation": self._preparation, "first_locs": self._first_locs}
        if self._steps:
            header["steps"], parts = self._steps.pack()
            arrays |= parts
        if self._bands:
            arrays["edges"] = self._bands.edges
            arrays |= {f"band{k}": m for k, m in enumerate(self._bands.matrices)}
        # An earlier release must not take such a filter for a plain one.
        header["format_version"] = 2 if self._steps or self._bands else 1
        if self._has_temporal or (self._steps and self._steps.by_model):
            header["format_version"] = 3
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
    return read_filter_file(Path(fname).expanduser(), _build_filter)


def _build_filter(
    header: dict[str, Any], arrays: dict[str, np.ndarray]
) -> SpatialFilter:
    square, of_locs = (len(header["ch_names"]),) * 2, (len(header["ch_names"]), 12)
    check_shapes(arrays, matrix=square, covariance=square, locs=of_locs)
    if "preparation" in arrays or "first_locs" in arrays:
        check_shapes(arrays, preparation=square, first_locs=of_locs)
    for proj in header["projs"]:
        if (
            len(proj["vector"]) != len(proj["ch_names"])
            or not np.isfinite(proj["vector"]).all()
        ):
            raise ValueError(f"its projector {proj['desc']!r} is damaged")
    steps = bands = None
    if "steps" in header:
        steps = unpack_steps(header["steps"], arrays, header["ch_names"])
    if "edges" in arrays:
        shapes = {f"band{k}": square for k in range(len(arrays["edges"]) + 1)}
        check_shapes(arrays, **shapes)
        if not (np.diff(arrays["edges"], prepend=0) > 0).all():
            raise ValueError("the edges of its bands do not rise")
        bands = Bands(arrays["edges"], np.array([arrays[name] for name in shapes]))
    projs = [
        make_projection(p["vector"], p["ch_names"], p["desc"]) for p in header["projs"]
    ]
    return SpatialFilter(
        arrays["matrix"],
        header["ch_names"],
        header["label"],
        header["is_projector"],
        arrays["locs"],
        tuple(projs),
        header["sss_record"],
        arrays["covariance"],
        tuple(header["left_out"]),
        arrays.get("preparation"),
        arrays.get("first_locs"),
        header.get("drops_idle", False),
        steps,
        bands,
        bool(header.get("has_temporal")),
    )


def complete_filter(
    spatial: SpatialFilter,
    preparation: Preparation,
    steps: Steps | None,
    temporal: np.ndarray | None,
    bands: Bands | None,
) -> SpatialFilter:
    """Put the repairs, the calibration and any further steps before a filter."""
    spatial = replace(spatial, _drops_idle=True)
    if bands:
        label = f"A filter for each of {len(bands.matrices)} bands"
        applied = tuple(proj for proj in spatial._projs if proj["active"])
        spatial = replace(
            spatial,
            label=label,
            is_projector=False,
            _projs=applied,
            _sss_record={},
            _bands=bands,
        )
    if temporal is not None:
        spatial = _put_after(spatial, temporal)
    names = ["burst removal"] * bool(steps) + [
        "the temporal step"
    ] * spatial._has_temporal
    if names:
        label = f"{spatial.label}, after {' and '.join(names)}"
        steps = steps and steps.pick(spatial.ch_names)
        spatial = replace(spatial, label=label, _steps=steps)
    rows = [preparation.before["ch_names"].index(name) for name in spatial.ch_names]
    locs = np.array([preparation.before["chs"][row]["loc"] for row in rows])
    if preparation.is_idle:
        return spatial
    matrix = preparation.matrix[np.ix_(rows, rows)]
    return replace(spatial, _preparation=matrix, _first_locs=locs)


def _put_after(spatial: SpatialFilter, temporal: np.ndarray) -> SpatialFilter:
    """Make one matrix of the temporal step and a filter."""
    matrix, projs, bands = spatial.matrix @ temporal, spatial._projs, spatial._bands
    if spatial.is_projector:
        emptied = find_emptied(spatial.matrix, temporal)
        matrix = project_out(emptied, matrix)
        projs += tuple(
            make_projection(vector, spatial.ch_names, f"Temporal step {number:02d}")
            for number, vector in enumerate(emptied.T, start=1)
        )
    matrix.flags.writeable = False
    bands = bands and bands._replace(matrices=bands.matrices @ temporal)
    return replace(
        spatial, matrix=matrix, _projs=projs, _bands=bands, _has_temporal=True
    )


def list_matrices(spatial: SpatialFilter) -> list[np.ndarray]:
    """Give the matrix of each band, or the one for all."""
    return list(spatial._bands.matrices) if spatial._bands else [spatial.matrix]


def filter_checked(
    spatial: SpatialFilter, raw: mne.io.BaseRaw, events: Events
) -> list[Burst]:
    """Filter in place a recording that was checked and mended; give its bursts."""
    return _filter_in_place(spatial, raw, *_match(spatial, raw), events)


def _filter_in_place(
    spatial: SpatialFilter, inst: Any, good: list[str], bad: list[str], events: Events
) -> list[Burst]:
    holder, bursts = _find_holder(inst), []
    projs, first = holder.get("projs", []), np.eye(len(good))
    matrix = _adapt(spatial, spatial.matrix, good, projs)
    if _is_unprepared(spatial, inst):
        first = _prepare(spatial, good)
        changed = np.array(good)[(first != np.eye(len(good))).any(axis=1)].tolist()
        check_unprojected(holder, changed, "The recording")
        mark_mended(holder)
        for name in good:
            loc = spatial._locs[spatial.ch_names.index(name)]
            holder["chs"][holder["ch_names"].index(name)]["loc"] = loc.copy()
    steps = spatial._steps if isinstance(inst, mne.io.BaseRaw) else None
    if steps and is_projected(projs, good):
        warn(f"Projectors have been applied, so {steps.label} cannot be repeated.")
        steps = None
    if steps:
        bursts = steps.pick(good).apply(inst, events, first)
    if spatial._bands:
        matrices = [
            _adapt(spatial, m, good, projs) @ first for m in spatial._bands.matrices
        ]
        filter_bands_in_place(
            inst, spatial._bands._replace(matrices=np.array(matrices)), good, bad
        )
    else:
        multiply_in_place(inst, matrix @ first, good, bad)
    holder["bads"] = list(dict.fromkeys([*holder["bads"], *bad]))
    if not isinstance(inst, mne.Forward):
        _mark(spatial, holder, good)
    return bursts


def _mark(spatial: SpatialFilter, holder: Any, good: list[str]) -> None:
    """Record the filter where MNE looks for such things."""
    if spatial._sss_record:
        drop_projectors(holder["projs"], good)
    mark_projected(holder["projs"], spatial._projs)
    if spatial._drops_idle:
        drop_idle_projectors(holder["projs"], good)
    if isinstance(holder, mne.Info) and not spatial.is_projector:
        mark_filtered(holder, spatial.label, spatial._sss_record)


def _has_samples(inst: Any) -> bool:
    return not isinstance(inst, mne.Covariance | mne.Forward)


def _is_unprepared(spatial: SpatialFilter, inst: Any) -> bool:
    return (
        _has_samples(inst)
        and spatial._preparation is not None
        and not is_mended(inst.info)
    )


def _prepare(spatial: SpatialFilter, good: list[str]) -> np.ndarray:
    """Give the repairs and the calibration of the channels that are left."""
    assert spatial._preparation is not None
    kept = np.isin(spatial.ch_names, good)
    matrix = spatial._preparation[np.ix_(kept, kept)]
    if not (has_source := matrix.any(axis=1)).all():
        raise ValueError(
            f"The samples of {list_names(np.array(good)[~has_source])} are in a "
            f"channel that is now bad. Clean this recording anew."
        )
    return matrix


def _find_holder(inst: Any) -> Any:
    """Give what holds an object's bad channels and projectors."""
    if isinstance(inst, mne.Covariance):
        return inst
    return inst["info"] if isinstance(inst, mne.Forward) else inst.info


def _match(spatial: SpatialFilter, inst: Any) -> tuple[list[str], list[str]]:
    """Name the MEG channels to filter, and the rest."""
    if spatial._bands and not _has_samples(inst):
        raise ValueError(
            f"A filter by band cannot be applied to a {type(inst).__name__}, which "
            "has no frequencies. Filter the recording, and compute from that."
        )
    if isinstance(inst, mne.Covariance):
        good = _keep_usable(spatial, set(inst.ch_names) - set(inst["bads"]), [])
        return good, [name for name in spatial._left_out if name in inst.ch_names]
    check_unfiltered(info := _find_holder(inst), "The data")
    locs: Any = spatial._first_locs if _is_unprepared(spatial, inst) else spatial._locs
    present = {channel["ch_name"]: channel["loc"] for channel in info["chs"]}
    unusable = {*info["bads"], *find_unplaced_channels(info)}
    moved = [
        name
        for name, loc in zip(spatial.ch_names, locs, strict=True)
        if name in present and name not in unusable
        if not np.allclose(present[name], loc, atol=1e-3)
    ]
    good = _keep_usable(spatial, present.keys() - unusable, moved)
    bad = [name for name in list_meg_names(info) if name not in good]
    if added := [n for n in bad if n not in unusable and n not in spatial._left_out]:
        warn(f"{list_names(added)} took no part in the tuning, and are marked bad.")
    return good, bad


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


def _adapt(
    spatial: SpatialFilter,
    matrix: np.ndarray,
    good: list[str],
    projs: list[mne.Projection],
) -> np.ndarray:
    """Give the matrix for the channels that are left, after the data's projectors."""
    own = [proj | {"active": True} for proj in spatial._projs]
    joint = make_projector([*projs, *own], good)
    if spatial.is_projector and spatial._has_temporal and is_projected(projs, good):
        warn("Projectors have been applied, so the temporal step cannot be repeated.")
        return joint
    if spatial.is_projector and not spatial._has_temporal:
        return joint
    if np.trace(joint) < np.trace(make_projector(own, good)) - 0.5:
        raise ValueError(
            f"raw has projectors applied that '{spatial.label}' was not tuned for. "
            f"Load it again without applying them, or tune this recording."
        )
    kept = np.isin(spatial.ch_names, good)
    if kept.all():
        return matrix
    # Each missing channel is predicted from the others.
    std = np.sqrt(np.diag(spatial._covariance))
    correlation = spatial._covariance / np.outer(std, std)
    fill = np.linalg.lstsq(correlation[np.ix_(kept, kept)], correlation[kept])[0].T
    matrix = matrix[kept] @ (std[:, None] * fill / std[kept])
    return joint @ matrix if spatial.is_projector else matrix
