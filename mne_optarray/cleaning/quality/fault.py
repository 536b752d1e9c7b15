"""One thing that is wrong with a recording."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...checks import list_names

# What ``Fault.recording`` calls the empty room.
ROOM = "empty_room"


class Mend(NamedTuple):
    """A change to some channels' samples, and perhaps to their stated axes."""

    ch_names: tuple[str, ...]
    matrix: np.ndarray
    axes: np.ndarray | None = None  # in the device frame


@dataclass(frozen=True, eq=False, repr=False)
class Fault:
    """A fault that :func:`check_recording` found. Printing it gives a sentence.

    Attributes
    ----------
    kind : str
        Of the array: ``"reversed"``, ``"turned"``, ``"exchanged"``, ``"swapped"``,
        ``"gain"``, or ``"undecided"`` for a channel that fits no explanation or more
        than one. Of the signal: ``"flat"``, ``"railed"``, ``"stepping"``, ``"noisy"``,
        ``"humming"``, ``"copied"``, ``"interpolated"`` or ``"non-finite"``. Of all
        channels at once: ``"gap"`` or ``"jump"``.
    ch_names : list of str
        The channels that have it. It is empty if all have.
    evidence : str
        What shows it.
    cure : str
        What :meth:`RecordingCheck.repair` does about it.
    spans : tuple of (float, float)
        Its starts and ends in seconds from the first sample. It is empty for a fault
        that lasts, or that spoils much of the recording.
    recording : "raw" | "empty_room" | None
        Where a fault of the signal was seen. None for a fault of the array.
    is_mended : bool
        Whether the repair changes samples.
    """

    kind: str
    ch_names: list[str]
    evidence: str
    cure: str
    spans: tuple[tuple[float, float], ...] = ()
    recording: str | None = None
    is_mended: bool = False

    def __repr__(self) -> str:
        """Name the kind and the channels."""
        return f"<Fault | {self.kind}: {list_names(self.ch_names) or 'all channels'}>"

    def __str__(self) -> str:
        """Give the channels, the kind, the evidence and the cure."""
        return f"{self.title}. {self.evidence} {self.cure}"

    @property
    def title(self) -> str:
        """The channels and the kind, in a few words."""
        kind = {"gain": "wrong gain"}.get(self.kind, self.kind)
        where = " in the empty room" if self.recording == ROOM else ""
        return f"{list_names(self.ch_names) or 'All channels'}: {kind}{where}"


MARK_BAD = "Mark it bad."
