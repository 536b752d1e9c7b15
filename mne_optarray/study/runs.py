"""The runs of a study, and where their results go."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from ..cleaning.result import Cleaning
from ..io import outputs
from ..io.recording_files import find_first_part, find_stem, list_beside, list_parts
from ..io.recordings import read_recording
from ..text import make_unique
from .fingerprints import fingerprint, name_from


@dataclass(frozen=True)
class Run:
    """A recording in a file, whose results go into one folder."""

    name: str
    participant: str
    session: str  # the runs of one share their bad channels and projectors
    path: Path
    rooms: tuple[Path, ...]  # its empty room is the first of these that suits it
    out: Path  # the study's folder
    notes: tuple[str, ...] = ()

    @property
    def report(self) -> str:
        """Its report, in the study's folder."""
        return f"{self.name}_clean.html"

    def read(self, path: Path, placing: dict[str, Any]) -> mne.io.BaseRaw:
        """Open it, or an empty room."""
        return read_recording(path, **placing)

    def list_sidecars(self, path: Path) -> list[Path]:
        """List the files that say something about it, or about an empty room."""
        return list_beside(path)

    def list_inputs(self) -> list[Path]:
        """List its files and its empty rooms', with all parts and sidecars."""
        given = (self.path, *self.rooms)
        files = (f for p in given for f in (*list_parts(p), *self.list_sidecars(p)))
        return list(dict.fromkeys(files))

    def describe_inputs(self) -> dict[str, str]:
        """Give the fingerprint of each."""
        return {name_from(self.out, p): fingerprint(p) for p in self.list_inputs()}

    def plan_outputs(self) -> list[str]:
        """Name the files that it alone will write, and later parts that are there."""
        paths = self._name_outputs(Path(), bool(self.rooms)).values()
        stems = "|".join(re.escape(p.stem) for p in paths if p.suffix == ".fif")
        others = self.out.iterdir() if self.out.is_dir() else ()
        parts = [p.name for p in others if re.fullmatch(rf"({stems})-\d+\.fif", p.name)]
        return [*(path.name for path in paths), *sorted(parts)]

    def plan_shared(self) -> list[str]:
        """Name the files that are there, and that it may share with its session."""
        return []

    def draft(
        self, cleaning: Cleaning, scratch: Path, room: Path | None, room_label: str
    ) -> None:
        """Write the recordings and the filter into a draft of the study's folder.

        ``room_label`` tells its cleaned empty room from the others of its session.
        """
        paths = self._name_outputs(scratch, True)
        outputs.save_recording(cleaning.raw, paths["raw"])
        if cleaning.empty_room is not None:
            outputs.save_recording(cleaning.empty_room, paths["empty_room"])
        cleaning.filter.save(paths["filter"])

    def label_room(self, taken: Sequence[str]) -> str:
        """Give a new label for the empty room of the runs that this one leads."""
        return self.name

    def _name_outputs(self, folder: Path, has_room: bool) -> dict[str, Path]:
        path = folder / f"{self.name}_clean_raw.fif"
        return outputs.name_cleaning_outputs(path, has_room)


def list_file_runs(paths: Sequence[Path], room: Path | None, out: Path) -> list[Run]:
    """Take some files for the runs of one session. A recording's parts count once."""
    if room and not list_parts(room := find_first_part(room))[0].exists():
        raise FileNotFoundError(f"There is no empty room {room}. Check its name.")
    firsts = {path.resolve(): path for path in map(find_first_part, paths)}
    # A pattern such as *.fif takes the empty room too.
    firsts.pop(room.resolve() if room else Path(), None)
    if not firsts:
        raise ValueError("The only recording is the empty room. Give a run too.")
    names = make_unique([find_stem(path).lstrip(".") for path in firsts.values()])
    names = make_unique([_drop_brackets(name) for name in names])
    advice = "Its name is that of an empty room. If it is one, give it as that."
    return [
        Run(
            name=_drop_brackets(name),
            participant="",
            session="",
            path=path,
            rooms=(room,) if room else (),
            out=out,
            notes=(advice,) if re.search("empty.?room", name, re.IGNORECASE) else (),
        )
        for name, path in zip(names, firsts.values(), strict=True)
    ]


def _drop_brackets(name: str) -> str:
    return name.replace(" (", "-").rstrip(")")
