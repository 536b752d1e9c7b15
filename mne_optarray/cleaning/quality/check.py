"""Checking a recording, and the result that can repair it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import mne
import numpy as np
from mne.utils import logger, verbose

from ...checks import check_size, check_type, list_names
from ...digests import digest
from ...sensors.events import Events, merge_events, read_events
from ...sensors.noise import keep_usable_channels
from ...sensors.picks import check_same_array, find_unplaced_channels, pick_named
from ...sensors.provenance import check_unfiltered, count_mendings
from ...sensors.stretches import list_annotated_channels, list_stretches
from .dropouts import Span
from .fault import ROOM, Fault
from .inspection import Inspection, find_signal_faults, inspect, list_lasting
from .repairs import repair_copy
from .rooms import align_room
from .spans import count_covered_events
from .survey import survey_recording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CHANNELS = 3000

Each = TypeVar("Each")


@dataclass(frozen=True, eq=False, repr=False)
class RecordingCheck:
    """The result of :func:`check_recording`. Printing it lists the faults.

    Attributes
    ----------
    faults : tuple of Fault
        Those of the array first, then those of the signal.
    notes : tuple of str
        What was checked, and what the data could not decide.
    info : mne.Info
        The channels that were checked.
    """

    faults: tuple[Fault, ...]
    notes: tuple[str, ...]
    info: mne.Info
    _found: Inspection
    _recordings: dict[str, str]  # their names, by a digest of their samples

    def __repr__(self) -> str:
        """Count the faults."""
        return (
            f"<RecordingCheck | {len(self.faults)} fault(s) in {self.info['nchan']} "
            f"channels>"
        )

    def __str__(self) -> str:
        """List the faults and the notes."""
        found = f"{len(self.faults)} fault(s)" if self.faults else "no fault"
        lead = f"Found {found} in {self.info['nchan']} channels."
        return "\n".join([lead, *(f"- {fault}" for fault in self.faults), *self.notes])

    def repair(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Mend what is certain in a copy, and mark the rest.

        Parameters
        ----------
        raw : mne.io.Raw
            A recording that was checked, or another run with the sensors in the same
            slots. The samples of another run are checked anew.

        Returns
        -------
        raw : mne.io.Raw
            The copy. Signs, slots and gains are mended in the samples. A channel with
            any other lasting fault is marked bad, and a passing fault is annotated as
            ``BAD_`` and its kind.
        """
        check_type(raw, mne.io.BaseRaw, "raw")
        name, found = self._recordings.get(_digest(raw)), self._found
        if (
            not name
            and found.mends
            and count_mendings(raw.info) > count_mendings(self.info)
        ):
            raise ValueError(
                "raw has been repaired already. Check it anew, if need be."
            )
        present = [n for n in self.info["ch_names"] if n in raw.ch_names]
        check_same_array(pick_named(self.info, present), raw.info, "raw")
        bads = [*raw.info["bads"], *list_annotated_channels(raw), *found.list_bads()]
        if name:
            spans = found.spans[name]
        else:
            sound = pick_named(self.info, [n for n in present if n not in bads])
            faults, spans = find_signal_faults(survey_recording(raw, sound))
            bads += sorted(list_lasting(faults))
        return repair_copy(raw, found.mends, bads, spans)

    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Draw the faults on the helmet, flattened and seen from above.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            The axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ...viz.quality import plot_check

        return plot_check(self, axes, show)


@verbose
def check_recording(
    raw: mne.io.BaseRaw,
    empty_room: mne.io.BaseRaw | None = None,
    *,
    verbose: bool | str | int | None = None,
) -> RecordingCheck:
    """Find reversed axes, swapped slots, wrong gains and faulty signals.

    A room's loud interference is a smooth external field, so it shows how each
    magnetometer really responds. The frequencies at which that holds are found in the
    data. Each channel's samples are also compared with what the others predict of them.

    Parameters
    ----------
    raw : mne.io.Raw
        A run or an empty room, best unfiltered and with no projectors applied. Bad
        channels and annotated bad spans are skipped.
    empty_room : mne.io.Raw | None
        The run's empty room, with the sensors in the same slots.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default lists the faults.

    Returns
    -------
    check : RecordingCheck
        The faults, with a method that repairs them.
    """
    check_type(raw, mne.io.BaseRaw, "raw")
    aligned = align_room(empty_room, raw.info)
    given = name_recordings({"raw": raw}, aligned.raw)
    info, notes = pick_common_channels(given)
    notes += aligned.notes
    surveys = {name: survey_recording(each, info) for name, each in given.items()}
    check = make_check(
        raw=raw,
        empty_room=empty_room,
        found=inspect(info, surveys).keep("raw"),
        info=info,
        notes=notes,
        events=read_events(raw),
    )
    logger.info(str(check))
    return check


def name_recordings(runs: Mapping[str, Each], room: Each | None) -> dict[str, Each]:
    """Give some runs and any empty room by the names that faults and errors use."""
    return {**runs} if room is None else {**runs, ROOM: room}


def make_check(
    raw: mne.io.BaseRaw,
    empty_room: mne.io.BaseRaw | None,
    found: Inspection,
    info: mne.Info,
    notes: list[str],
    events: Events,
) -> RecordingCheck:
    """Give the result for the recordings that were inspected."""
    notes = [
        *notes,
        *describe_covered_events(found.spans["raw"], events, info["sfreq"]),
    ]
    given = name_recordings({"raw": raw}, empty_room)
    digests = {_digest(source): name for name, source in reversed(given.items())}
    return RecordingCheck(
        tuple(found.faults), (*notes, *found.notes), info, found, digests
    )


def describe_covered_events(
    spans: list[Span], events: Events, sfreq: float
) -> list[str]:
    """Say so if the annotations of some spans cost epochs."""
    covered = count_covered_events(onsets := merge_events(events), sfreq, spans)
    if not covered:
        return []
    return [
        f"The annotations cover {covered} of {len(onsets)} event(s), so epochs from "
        "-0.2 to 0.5 s around these will be dropped."
    ]


def pick_common_channels(
    given: dict[str, mne.io.BaseRaw],
) -> tuple[mne.Info, list[str]]:
    """Keep the placed MEG channels that are good in every recording."""
    for name, source in given.items():
        check_type(source, mne.io.BaseRaw, name)
        check_unfiltered(source.info, name)
        check_size(source.info["nchan"], MOST_CHANNELS, "channels", "Checking")
        if not list_stretches(source):
            raise ValueError(
                f"All of {name} is annotated as bad. Use another recording."
            )
    first, *others = (source.info for source in given.values())
    annotated = [
        name for each in given.values() for name in list_annotated_channels(each)
    ]
    bads = [name for other in others for name in other["bads"]]
    info = keep_usable_channels(first, [*bads, *annotated])
    for name, source in list(given.items())[1:]:
        check_same_array(info, source.info, name)
    return info, [
        f"These {reason}, and were not checked: {list_names(names)}."
        for reason, names in (
            ("have no position", find_unplaced_channels(first)),
            ("are annotated as bad", annotated),
        )
        if names
    ]


def _digest(raw: mne.io.BaseRaw) -> str:
    starts = np.linspace(0, raw.n_times - 1, 5).astype(int).tolist()
    parts = [raw.get_data("meg", start, start + 1, verbose=False) for start in starts]
    return f"{raw.n_times}{digest(*parts)}"
