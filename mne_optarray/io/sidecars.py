"""The names of BIDS files, and the sidecars that a recording inherits."""

import json
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .recording_files import list_beside
from .tables import is_missing, read_text, require_table

_INHERITED = re.compile(
    r"(.+_)?((meg|events|coordsystem)\.json|(channels|events|scans|positions)\.tsv)"
)


def read_entities(path: Path) -> dict[str, str]:
    """Give the labels in a file's name, such as its task, by their keys."""
    words = path.name.partition(".")[0].split("_")
    return dict(word.split("-", 1) for word in words if "-" in word)


def list_inherited(path: Path, root: Path) -> list[Path]:
    """List the sidecars that apply to a recording, the most general first.

    One applies if it lies in the recording's folder or above it, and has no label that
    the recording lacks. That is the inheritance principle of BIDS.
    """
    labels = read_entities(path).items()
    folders = [f for f in reversed(path.parents) if f.is_relative_to(root)]
    found = [
        other
        for folder in folders
        for other in sorted(folder.iterdir(), key=lambda p: (len(read_entities(p)), p))
        if _INHERITED.fullmatch(other.name) and read_entities(other).items() <= labels
    ]
    return [*found, *(other for other in list_beside(path) if other not in found)]


def find_root(path: Path) -> Path | None:
    """Find the BIDS data set that a recording lies in, if it is named as one's are."""
    subject = f"sub-{read_entities(path).get('sub')}"
    folder = next((f for f in path.absolute().parents if f.name == subject), None)
    return folder and folder.parent


def find_table(path: Path, root: Path, kind: str) -> Path | None:
    """Find the nearest table of a kind, which is the only one that counts."""
    tables = [p for p in list_inherited(path, root) if p.name.endswith(f"{kind}.tsv")]
    return tables[-1] if tables else None


def read_metadata(path: Path, root: Path, kind: str = "meg") -> dict[str, Any]:
    """Merge the JSON sidecars of a kind, of which the nearer overrule the others."""
    merged: dict[str, Any] = {}
    for sidecar in list_inherited(path, root):
        if sidecar.name.endswith(f"{kind}.json"):
            merged |= read_json(sidecar)
    return merged


def read_json(path: Path) -> dict[str, Any]:
    """Read a sidecar."""
    try:
        return dict(json.loads(read_text(path)))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path} is not a JSON sidecar ({error}). Mend it.") from error


def read_mains(path: Path, root: Path) -> float | None:
    """Give the mains' frequency that the sidecars have for a recording, in Hz."""
    text = str(read_metadata(path, root).get("PowerLineFrequency"))
    if is_missing(text):
        return None
    if not (match := re.fullmatch(r"\s*(\d+(?:\.\d*)?)\s*(hz)?\s*", text.lower())):
        raise ValueError(
            f"A sidecar of {path.name} has the PowerLineFrequency {text!r}. Write it "
            'as 50, 60 or "n/a".'
        )
    return float(match[1])


def read_scan_time(path: Path, root: Path) -> datetime | None:
    """Give the time that the list of scans has for a recording, in UTC."""
    if not (scans := find_table(path, root, "scans")):
        return None
    table = require_table(scans, "filename")
    times = dict(zip(table.text("filename"), table.text("acq_time"), strict=True))
    time = times.get(path.relative_to(scans.parent).as_posix(), "")
    if is_missing(time):
        return None
    try:
        when = datetime.fromisoformat(time)
    except ValueError:
        raise ValueError(
            f"{scans.name} has the time {time!r}. Write it as 2024-01-31T10:00:00."
        ) from None
    return when.astimezone(UTC) if when.tzinfo else when.replace(tzinfo=UTC)
