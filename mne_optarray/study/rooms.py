"""Which recordings of a BIDS data set are empty rooms, and which suit a run."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import mne

from ..io.recording_files import find_first_part
from ..io.recordings import is_fif
from ..io.sidecars import read_entities, read_metadata, read_scan_time

# A task such as "noisewords" has a participant.
_ROOM_TASK = re.compile(
    r"(noise|empty|emptyroom)(before|after|pre|post|start|end)?\d*", re.IGNORECASE
)


class Rooms:
    """The empty rooms among some recordings."""

    def __init__(self, recordings: Sequence[Path], root: Path) -> None:
        self._root = root
        self._named = {path: self._read_named(path) for path in recordings}
        named = {room for rooms, _ in self._named.values() for room in rooms}
        self.all = [p for p in recordings if p in named or _is_called_room(p)]
        self._days = {
            room: self._find_day(room)
            for room in self.all
            if read_entities(room)["sub"] == "emptyroom"
        }

    def find(self, run: Path) -> tuple[tuple[Path, ...], tuple[str, ...]]:
        """Give a run's rooms in the order in which to try them, and any warnings.

        They are those that its sidecar names, or else those of its own session, or else
        those of the nearest day.
        """
        rooms, notes = self._named[run]
        if rooms:
            return tuple(rooms), notes
        rooms = [room for room in self.all if room.parent == run.parent]
        labels = read_entities(run)

        def count_differences(room: Path) -> tuple[int, ...]:
            own = read_entities(room)
            return tuple(
                (own.get(key) != labels.get(key)) * (1 + (key in own))
                for key in ("acq", "run")
            )

        if not rooms and self._days and (day := self._find_day(run)):
            # Another system's room may be nearer in time than this one's.
            gaps = {
                room: (count_differences(room)[0] > 1, abs(other - day))
                for room, other in self._days.items()
                if other
            }
            rooms = [room for room, gap in gaps.items() if gap == min(gaps.values())]
        return tuple(sorted(rooms, key=count_differences)), notes

    def _read_named(self, run: Path) -> tuple[list[Path], tuple[str, ...]]:
        try:
            named = read_metadata(run, self._root).get("AssociatedEmptyRoom") or []
        except (OSError, ValueError):  # the run itself will fail with that message
            return [], ()
        texts = [str(t) for t in (named if isinstance(named, list) else [named])]
        paths = {
            text: self._root
            / text.removeprefix("bids::").replace("\\", "/").lstrip("/")
            for text in texts
            if text != "n/a"
        }
        found = {text: _find_file(path) for text, path in paths.items()}
        notes = tuple(
            f"Its sidecar names the empty room {text}, which is not there."
            for text, room in found.items()
            if room is None
        )
        return [room for room in found.values() if room and room != run], notes

    def _find_day(self, path: Path) -> date | None:
        try:
            if time := read_scan_time(path, self._root):
                return time.date()
            if re.fullmatch(r"\d{8}", session := read_entities(path).get("ses", "")):
                return date.fromisoformat(session)
            when = is_fif(path) and mne.io.read_info(path, verbose="error")["meas_date"]
        except Exception:  # a damaged file, which is reported when it is opened
            return None
        return when.date() if when else None


def _is_called_room(path: Path) -> bool:
    labels = read_entities(path)
    is_task = _ROOM_TASK.fullmatch(labels.get("task", ""))
    return labels["sub"] == "emptyroom" or bool(is_task)


def _find_file(path: Path) -> Path | None:
    """Find a recording, which may have been named without the label of its part."""
    split = path.with_name(path.name.replace("_meg.", "_split-01_meg."))
    options = (find_first_part(each) for each in (path, split))
    return next((p for p in options if p.exists() or p.is_symlink()), None)
