"""The files that make up one recording."""

import re
from collections.abc import Sequence
from pathlib import Path

import mne

from . import cmeg
from .damage import is_fif, list_fif_parts

_SIDECARS = (".tsv", ".json", ".txt", ".xyz", ".csv", ".mrk", ".elp", ".hsp", ".pos")


def find_stem(path: Path) -> str:
    """Give the name that a recording's parts and sidecars share."""
    if is_cmeg(path):
        return cmeg.find_stem(path)
    stem = path.name.removesuffix(".gz").rpartition(".")[0] or path.name
    for ending in ("_raw", "-raw", "_meg", "_split-01"):
        stem = stem.removesuffix(ending)
    return stem


def is_cmeg(path: Path) -> bool:
    """Tell a Cerca recording by its name."""
    return path.suffix.lower() == ".cmeg"


def list_parts(path: Path) -> list[Path]:
    """List the files that hold a recording's samples; itself, if it has none."""
    if path.is_dir():
        return sorted(part for part in path.rglob("*") if not part.is_dir())
    if is_cmeg(path):
        try:
            return cmeg.list_parts(path)
        except FileNotFoundError:  # its reader will say which part is missing
            return [path]
    parts = list_fif_parts(path) if is_fif(path) else [path]
    if len(parts) > 1 and "_split-" not in path.name:
        # MNE's names for parts are also those that people give to runs.
        return parts[: _count_linked(path) or len(parts)]
    return parts


def find_first_part(path: Path) -> Path:
    """Give the file by which the recording that a file is a part of is opened."""
    name = re.sub(r"_split-\d+(?=_)", "_split-01", path.name)
    if name == path.name and is_fif(path):
        name = re.sub(r"-\d+(?=\.fif(\.gz)?$)", "", name)
    parts = list_parts(path.with_name(name)) if not path.is_dir() else []
    return parts[0] if path in parts else path


def list_beside(path: Path) -> list[Path]:
    """List the tables and texts that are named after a recording or a helmet."""
    stem = re.sub("_(positions|helmconfig)$", "", find_stem(path).casefold())
    others = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    return [
        other
        for other in others
        if other.suffix.lower() in _SIDECARS
        and re.fullmatch(
            rf"{re.escape(stem)}(_split-01)?(_[a-z]+)?", other.stem.casefold()
        )
    ]


def _count_linked(path: Path) -> int | None:
    """Count the parts that a FIF file leads to; None if it cannot be opened."""
    try:
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error")
    except Exception:  # each kind of damage fails differently, and is reported later
        return None
    return len(raw.filenames)


def is_data_set(paths: Sequence[Path]) -> bool:
    """Tell a data set's folder from a recording's, as CTF and 4D write them."""
    if len(paths) != 1 or not paths[0].is_dir():
        return False
    return paths[0].suffix != ".ds" and not paths[0].name.endswith("_meg")
