"""Short texts that change when a file does, and that a person can check."""

import hashlib
import os
from datetime import UTC, datetime
from pathlib import Path

from ..io.destinations import locate

# A larger file is known by its two ends, as to read a whole study would take hours.
_MOST_READ = 2**22


def fingerprint(path: Path, *, is_dated: bool = True) -> str:
    """Describe a file's content.

    The time of its last change stands in for the middle of a large one. Without
    ``is_dated`` it does not, so that a copy counts as the same file.
    """
    if is_dated and path.is_symlink() and ".git/annex/" in path.readlink().as_posix():
        return (
            f"git-annex key {path.readlink().name}"  # holds if the content is dropped
        )
    if not path.is_file():
        return "missing"
    size = (status := path.stat()).st_size
    with path.open("rb") as stream:
        if size <= _MOST_READ:
            return f"{size} bytes, SHA-256 {digest(stream.read())}"
        ends = stream.read(_MOST_READ // 2)
        stream.seek(-_MOST_READ // 2, os.SEEK_END)
        text = f"{size} bytes, SHA-256 of the ends {digest(ends + stream.read())}"
    changed = datetime.fromtimestamp(status.st_mtime, UTC)
    return f"{text}, changed {changed.isoformat()}" if is_dated else text


def digest(content: bytes) -> str:
    """Give the first 16 digits of a hash."""
    return hashlib.sha256(content).hexdigest()[:16]


def name_from(folder: Path, path: Path) -> str:
    """Name a file as seen from a folder, so that the two can be moved together."""
    place = locate(path)
    try:
        return Path(os.path.relpath(place, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return place.as_posix()
