"""The channels of a recording that a filter can use."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from ..checks import check_memory, check_size, list_names
from ..physics.harmonics import count_moments
from ..sensors.geometry import Geometry, read_geometry
from ..sensors.noise import keep_good_channels, make_projector
from ..sensors.picks import find_unplaced_channels, list_meg_names
from ..sensors.provenance import check_unfiltered
from ..threads import limit_blas

_FEWEST_CHANNELS, _MOST_CHANNELS = 4, 3000
# BLAS's threads only slow the matrices of fewer channels than this.
_MANY_CHANNELS = 500


@dataclass(frozen=True, eq=False)
class Channels:
    """A recording's good MEG channels, and what else MNE will find in it."""

    info: mne.Info  # of the good MEG channels alone
    geometry: Geometry
    meg_names: list[str]  # bad ones included
    unmarked: list[str]  # left out, but not in the recording's bads
    unplaced: list[str]  # bad ones included
    has_references: bool
    projector: np.ndarray  # what the recording's active projectors do
    is_projected: bool
    blocks_sss: bool  # MNE refuses a recording whose projectors are all active

    @property
    def mixes_units(self) -> bool:
        """Whether some channels read T and others T/m."""
        return len(set(self.geometry.is_planar)) > 1

    @cached_property
    def usual_hfc(self) -> np.ndarray:
        """The matrix of MNE's HFC of order 2, after the recording's own projectors."""
        if len(self.geometry) <= count_moments(2):
            return self.projector
        projs = mne.preprocessing.compute_proj_hfc(self.info, 2, verbose=False)
        # What gradiometers read of the three uniform fields is rounding error.
        projs = projs[3:] if self.geometry.is_gradiometer.all() else projs
        if self.mixes_units:  # MNE's projectors for the gradients would mix them
            projs = projs[:3]
        applied = [*self.info["projs"], *(proj | {"active": True} for proj in projs)]
        return make_projector(applied, self.geometry.ch_names)


def select_channels(
    info: mne.Info, covs: dict[str, mne.Covariance], faulty: Sequence[str]
) -> tuple[Channels, list[str]]:
    """Leave out what is bad here or in a covariance, faulty, or has no position."""
    check_unfiltered(info, "The recording")
    unplaced = find_unplaced_channels(info, bad_too=True)
    marked = info.copy()
    marked["bads"] = list(dict.fromkeys([*info["bads"], *unplaced, *faulty]))
    good = keep_good_channels(marked, **covs)
    if len(good["ch_names"]) < _FEWEST_CHANNELS:
        raise ValueError(
            f"A spatial filter needs at least {_FEWEST_CHANNELS} good MEG channels "
            f"with positions, got {len(good['ch_names'])}."
        )
    cautions = []
    meg_names = list_meg_names(info)
    accounted = {*good["ch_names"], *info["bads"]}
    unmarked = [name for name in meg_names if name not in accounted]
    for names, reason in (
        ([n for n in unmarked if n in unplaced], "have no position"),
        ([n for n in unmarked if n not in unplaced], "are bad or flat in a covariance"),
    ):
        if names:
            cautions.append(
                f"{len(names)} channel(s) {reason} and were left out: "
                f"{list_names(names)}. Add them to info['bads'] before you call "
                "maxwell_filter yourself."
            )
    projector = make_projector(info["projs"], good["ch_names"])
    channels = Channels(
        info=good,
        geometry=read_geometry(good, mend_vectorview=True),
        meg_names=meg_names,
        unmarked=unmarked,
        unplaced=unplaced,
        has_references="ref_meg" in info.get_channel_types(),
        projector=projector,
        is_projected=bool(np.trace(projector) < len(projector) - 0.5),
        blocks_sss=bool(info["projs"]) and all(p["active"] for p in info["projs"]),
    )
    return channels, cautions


def check_channel_count(info: mne.Info) -> None:
    """Refuse, before any sample is read, an array too large to tune."""
    count = len(set(list_meg_names(info)) - set(info["bads"]))
    check_size(count, _MOST_CHANNELS, "channels", "Tuning")
    check_memory(count_tuning_bytes(count), "Tuning", "Pick fewer channels.")


def limit_threads(n_channels: int) -> AbstractContextManager:
    """Give BLAS the threads that suit the matrices of so many channels."""
    return limit_blas(n_channels < _MANY_CHANNELS)


def count_tuning_bytes(n_channels: int) -> float:
    """Give the memory for some tens of square matrices, and a few lead fields."""
    return n_channels * (320 * n_channels + 5e5)
