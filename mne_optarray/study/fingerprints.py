"""Short texts that change when a file does, and that a person can check."""

import hashlib
import os
from datetime import UTC, datetime
from pathlib import Path

from ..digests import digest
from ..io.destinations import locate

# A larger input is known by its two ends, as to read a whole study would take hours.
_MOST_READ = 2**22


def fingerprint(path: Path) -> str:
    """Describe an input. The time of its last change stands in for a long middle."""
    if path.is_symlink() and ".git/annex/" in path.readlink().as_posix():
        return f"git-annex key {path.readlink().name}"  # also without its content
    if not path.is_file():
        return "missing"
    if (status := path.stat()).st_size <= _MOST_READ:
        return hash_whole(path)
    changed = datetime.fromtimestamp(status.st_mtime, UTC)
    return f"{hash_ends(path)}, changed {changed.isoformat()}"


def hash_whole(path: Path) -> str:
    """Describe all of a file."""
    with path.open("rb") as stream:
        digits = hashlib.file_digest(stream, "sha256").hexdigest()[:16]
    return f"{path.stat().st_size} bytes, SHA-256 {digits}"


def hash_ends(path: Path) -> str:
    """Describe the two ends of a file."""
    with path.open("rb") as stream:
        ends, size = stream.read(_MOST_READ // 2), path.stat().st_size
        stream.seek(max(size - _MOST_READ // 2, 0))
        return f"{size} bytes, SHA-256 of the ends {digest(ends + stream.read())}"


def name_from(folder: Path, path: Path) -> str:
    """Name a file as seen from a folder, so that the two can be moved together."""
    place = locate(path)
    try:
        return Path(os.path.relpath(place, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return place.as_posix()
