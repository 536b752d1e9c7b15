"""The runs of one array that are cleaned alike, their faults and their calibration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import mne
import numpy as np

from ..checks import check_memory, check_type
from ..sensors.noise import check_unprojected, is_projected
from ..sensors.picks import list_meg_names, pick_named
from ..sensors.provenance import count_mendings
from ..threads import map_threads
from .chain import Chain
from .quality.calibration import (
    Calibration,
    check_calibration_size,
    fit_calibration,
    list_mends,
)
from .quality.check import check_recording, name_recordings, pick_common_channels
from .quality.fault import ROOM, Mend
from .quality.inspection import Inspection, inspect, list_lasting
from .quality.repairs import Repairs, collect_mends
from .quality.rooms import AlignedRoom, align_room
from .quality.spans import mend_spans
from .quality.survey import Survey, survey_recording
from .recipe import Recipe


@dataclass(frozen=True)
class Session:
    """Some recordings, which are never changed and need not be loaded."""

    runs: Mapping[str, mne.io.BaseRaw]
    room: mne.io.BaseRaw | None = None

    @cached_property
    def matched_room(self) -> mne.io.BaseRaw | None:
        """The empty room, repaired if the runs were repaired beforehand."""
        room, info = self.room, next(iter(self.runs.values())).info
        if room is None or count_mendings(room.info) >= count_mendings(info):
            return room
        return check_recording(room, verbose=False).repair(room)

    @cached_property
    def aligned(self) -> AlignedRoom:
        """The same, for the sensors where the runs have them."""
        return align_room(self.matched_room, next(iter(self.runs.values())).info)

    @property
    def recordings(self) -> dict[str, mne.io.BaseRaw]:
        """The runs and that room, by their names."""
        return name_recordings(self.runs, self.aligned.raw)

    def check_limits(self, is_loaded: bool) -> None:
        """Refuse, before any work is done, what some step could not take.

        ``is_loaded`` says whether a clean run is to be held in memory.
        """
        for name, raw in name_recordings(self.runs, self.room).items():
            check_type(raw, mne.io.BaseRaw, name)
        info = pick_common_channels(self.recordings)[0]
        if self.room is not None:
            check_calibration_size(info)
        n_bytes = info["nchan"] * (320 * info["nchan"] + 5e5)
        if is_loaded:
            longest = max(map(_count_values, self.runs.values()))
            n_bytes += 8 * (longest + _count_values(self.room))
        check_memory(
            n_bytes,
            "Cleaning",
            "Use the command, which holds no recording whole, or pick fewer channels.",
        )


class Mended(NamedTuple):
    """A session's faults, and what is done about them before any filter."""

    session: Session
    info: mne.Info  # of the channels that were checked
    unchecked: list[str]  # why others were not
    found: Inspection
    ch_names: list[str]  # that stay good
    repairs: Repairs  # of those, with the calibration
    calibration: Calibration | None

    def start(self, name: str) -> Chain:
        """Give a run, or the room, with its spans mended and its channels repaired."""
        raw = mend_spans(self.session.recordings[name], self.found.spans[name])
        chain = Chain(raw, self.ch_names, np.ones(len(self.ch_names), bool))
        chain.mark_bad([n for n in list_meg_names(raw.info) if n not in self.ch_names])
        return self.repairs.mend(chain) if self.repairs.is_changed.any() else chain


def mend_session(
    session: Session, recipe: Recipe, announce: Callable[[str], object]
) -> Mended:
    """Find the faults in all recordings, and calibrate on any empty room."""
    announce("Checking")
    info, unchecked = pick_common_channels(given := session.recordings)
    survey = partial(survey_recording, info=info, share=1 / len(session.runs))
    surveys = dict(zip(given, map_threads(survey, given.values()), strict=True))
    found = inspect(info, surveys)
    bads, mends = set(found.list_bads()), found.mends
    if not recipe.repair:
        # No covariance can be inverted with such a channel in it.
        unusable = (f for f in found.faults if f.kind in ("flat", "non-finite"))
        bads, mends = list_lasting(unusable), []
        found = found._replace(spans={name: [] for name in given})
    if not (good := [name for name in info["ch_names"] if name not in bads]):
        raise ValueError(
            "Every MEG channel is flat, or has another lasting fault. Check that the "
            "file holds a recording."
        )
    for name, raw in given.items():
        if mends:
            check_unprojected(raw.info, [n for m in mends for n in m.ch_names], name)
    own, calibration = pick_named(info, good), None
    is_mixed = any(is_projected(raw.info["projs"], good) for raw in given.values())
    if session.room is not None and recipe.calibrate and not is_mixed:
        announce("Calibrating")
        room = surveys[ROOM]
        if session.matched_room is not session.aligned.raw:  # its sensors have slid
            known = [n for n in good if n not in session.aligned.predicted]
            recorded = session.matched_room
            assert recorded is not None
            room = survey_recording(recorded, pick_named(recorded.info, known))
        faulty = set() if recipe.repair else list_lasting(found.faults)
        calibration = _calibrate(own, mends, room, faulty)
        mends = [*mends, *list_mends(calibration)]
    repairs = replace(collect_mends(own, mends), n_earlier=count_mendings(info))
    return Mended(
        session=session,
        info=info,
        unchecked=unchecked,
        found=found,
        ch_names=good,
        repairs=repairs,
        calibration=calibration,
    )


def _calibrate(
    info: mne.Info, mends: list[Mend], room: Survey, faulty: set[str]
) -> Calibration:
    """Calibrate the mended channels that the room has, and that are not faulty."""
    names = info["ch_names"]
    known = [name for name in names if name in room.info["ch_names"]]
    room = room.pick(known)
    if own := [mend for mend in mends if set(mend.ch_names) <= set(known)]:
        repairs = collect_mends(room.info, own)
        room = room.mix(repairs.matrix, repairs.describe(room.info.copy(), known))
    mended = collect_mends(info, mends).describe(info.copy(), names)
    return fit_calibration(mended, room, faulty | (set(names) - set(known)))


def _count_values(raw: mne.io.BaseRaw | None) -> float:
    return 0.0 if raw is None else float(raw.n_times) * raw.info["nchan"]
