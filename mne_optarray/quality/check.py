"""Checking a recording, and the result that can repair it."""

import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.utils import logger, verbose

from ..checks import check_size, check_type, list_names
from ..sensors.marks import check_unfiltered, is_mended
from ..sensors.noise import keep_good_channels
from ..sensors.picks import check_same_array, find_unplaced_channels, pick_named
from ..sensors.stretches import list_stretches
from .fault import Fault
from .inspection import find_signal_faults, inspect, list_lasting
from .repair import repair_in_place

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CHANNELS = 3000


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
        faults = list_faults_of(self, raw)
        repair_in_place(raw := raw.copy(), faults)
        return raw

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
        from ..viz.quality import plot_check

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
    given = {"raw": raw} | ({} if empty_room is None else {"empty_room": empty_room})
    info, notes = pick_common_channels(given)
    found = inspect(info, given)
    check = RecordingCheck(
        tuple(found.faults),
        (*notes, *found.notes),
        info,
        {_digest(source): name for name, source in reversed(given.items())},
    )
    logger.info(str(check))
    return check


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
    info, unplaced = first.copy(), find_unplaced_channels(first)
    bads = {*first["bads"], *unplaced, *(n for other in others for n in other["bads"])}
    info["bads"] = [name for name in info["ch_names"] if name in bads]
    info = keep_good_channels(info)
    for other in others:
        check_same_array(info, other, "empty_room")
    return info, [
        f"These have no position, and were not checked: {list_names(unplaced)}."
    ] * bool(unplaced)


def list_faults_of(check: RecordingCheck, raw: mne.io.BaseRaw) -> list[Fault]:
    """Give the lasting faults, and the passing ones of this very recording."""
    is_other = _digest(raw) not in check._recordings
    if is_other and is_mended(raw.info) and any(fault._mend for fault in check.faults):
        raise ValueError("raw has been repaired already. Check it anew, if need be.")
    lasting = [fault for fault in check.faults if not fault.spans]
    info = pick_named(
        check.info, [n for n in check.info["ch_names"] if n in raw.ch_names]
    )
    check_same_array(info, raw.info, "raw")
    if name := check._recordings.get(_digest(raw)):
        return lasting + [f for f in check.faults if f.spans and f.recording == name]
    marked = {*raw.info["bads"], *list_lasting(f for f in lasting if not f._mend)}
    sound = [name for name in info["ch_names"] if name not in marked]
    return lasting + find_signal_faults(pick_named(info, sound), raw)


def _digest(raw: mne.io.BaseRaw) -> str:
    starts = np.linspace(0, raw.n_times - 1, 5).astype(int).tolist()
    parts = [raw.get_data("meg", start, start + 1, verbose=False) for start in starts]
    return f"{raw.n_times}{hashlib.sha256(np.hstack(parts).tobytes()).hexdigest()}"
