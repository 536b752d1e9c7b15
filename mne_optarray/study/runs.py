"""The runs of a study, and where their results go."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from ..cleaning.result import Cleaning
from ..io import outputs
from ..io.cmeg import find_stem
from ..io.recordings import read_recording
from ..text import make_unique


@dataclass(frozen=True)
class Run:
    """A recording in a file, whose results go into one folder."""

    name: str
    participant: str
    session: str  # the runs of one share their bad channels and projectors
    path: Path
    room: Path | None
    out: Path  # the study's folder

    @property
    def report(self) -> Path:
        """Its report."""
        return self.out / f"{self.name}_clean.html"

    @property
    def record(self) -> Path:
        """The file that says what was written, and from what."""
        return self.out / "records" / f"{self.name}.json"

    def read(self, path: Path, placing: dict[str, Any]) -> mne.io.BaseRaw:
        """Open it, or its empty room."""
        return read_recording(path, **placing)

    def list_inputs(self) -> list[Path]:
        """List its files and its empty room's, with all parts and sidecars."""
        given = [path for path in (self.path, self.room) if path]
        return sorted(
            {
                other
                for path in given
                for other in path.parent.iterdir()
                if other.name.startswith(_find_stem(path))
                and "_clean" not in other.name[len(_find_stem(path)) :]
            }
        )

    def draft(self, cleaning: Cleaning, scratch: Path) -> None:
        """Write the recordings and the filter into a draft of the study's folder."""
        paths = outputs.name_cleaning_outputs(
            scratch / f"{self.name}_clean_raw.fif", True
        )
        outputs.save_recording(cleaning.raw, paths["raw"])
        if cleaning.empty_room is not None:
            outputs.save_recording(cleaning.empty_room, paths["empty_room"])
        cleaning.filter.save(paths["filter"])


def list_file_runs(paths: Sequence[Path], room: Path | None, out: Path) -> list[Run]:
    """Take some files for the runs of one session. A recording's parts count once."""
    keys = {
        (p.resolve().parent, _find_stem(p) if _is_cmeg(p) else p.name): p for p in paths
    }
    names = make_unique([_find_stem(path) for path in keys.values()])
    return [
        Run(name.replace(" (", "-").rstrip(")"), "", "", path, room, out)
        for name, path in zip(names, keys.values(), strict=True)
    ]


def _is_cmeg(path: Path) -> bool:
    return path.suffix.lower() == ".cmeg"


def _find_stem(path: Path) -> str:
    if _is_cmeg(path):
        return find_stem(path)
    stem = path.name.removesuffix(".gz").rpartition(".")[0] or path.name
    for ending in ("_raw", "-raw", "_meg", "_split-01"):
        stem = stem.removesuffix(ending)
    return stem
