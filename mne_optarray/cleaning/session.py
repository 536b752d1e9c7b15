"""The runs of one array that are cleaned alike, and their empty room."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import mne
from numpy.typing import ArrayLike

from ..checks import check_memory, check_type
from ..sensors.events import Events, read_events
from ..sensors.picks import list_meg_names
from .channels import check_channel_count, count_tuning_bytes, limit_threads
from .quality.calibration import check_calibration_size
from .quality.check import name_recordings, pick_common_channels
from .quality.rooms import AlignedRoom, align_room


@dataclass(frozen=True)
class Session:
    """Some recordings, which are never changed and need not be loaded."""

    runs: Mapping[str, mne.io.BaseRaw]
    room: mne.io.BaseRaw | None = None
    events: ArrayLike | None = None  # of a single run, in place of its own

    @cached_property
    def aligned(self) -> AlignedRoom:
        """The empty room, for the sensors where the runs have them."""
        return align_room(self.room, next(iter(self.runs.values())).info)

    def limit_threads(self) -> AbstractContextManager:
        """Give BLAS the threads that suit this array."""
        return limit_threads(len(list_meg_names(next(iter(self.runs.values())).info)))

    def read_events(self) -> dict[str, Events]:
        """Give each run's events."""
        return {name: read_events(raw, self.events) for name, raw in self.runs.items()}

    def check_limits(self, is_loaded: bool) -> None:
        """Refuse, before any sample is read, what some step could not take.

        ``is_loaded`` says whether a clean run is to be held in memory.
        """
        for name, raw in name_recordings(self.runs, self.room).items():
            check_type(raw, mne.io.BaseRaw, name)
        info = pick_common_channels(name_recordings(self.runs, self.aligned.raw))[0]
        check_channel_count(info)
        if self.room is not None:
            check_calibration_size(info)
        n_values = max(map(_count_values, self.runs.values())) + _count_values(
            self.room
        )
        check_memory(
            8 * n_values * is_loaded + count_tuning_bytes(info["nchan"]),
            "Cleaning",
            "Use the command, which holds no recording whole, or pick fewer channels.",
        )


def _count_values(raw: mne.io.BaseRaw | None) -> float:
    return 0.0 if raw is None else float(raw.n_times) * raw.info["nchan"]
