"""Finding a FIF file that is cut short, which MNE would read as far as it goes."""

import gzip
import re
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

_BLOCK_START, _BLOCK_END, _FILE_ID = 104, 105, 100


def is_fif(path: Path) -> bool:
    """Tell a FIF file by its name."""
    return path.name.lower().endswith((".fif", ".fif.gz"))


def check_whole_fif(path: Path) -> None:
    """Refuse a FIF file, or a later part of it, that ends before its last tag."""
    for part in list_fif_parts(path):
        with (gzip.open if part.suffix == ".gz" else open)(part, "rb") as stream:
            try:
                problem = _walk(stream)  # type: ignore[arg-type]
            except (EOFError, zlib.error, gzip.BadGzipFile):
                problem = "its compressed data break off"
        if problem:
            raise ValueError(
                f"{part.name} is damaged or cut short: {problem}. Copy it again from "
                "where it was recorded."
            )


def list_fif_parts(path: Path) -> list[Path]:
    """List a file and those that MNE or BIDS split it into."""
    parts = [path]
    while True:
        name = path.name.replace("_split-01", f"_split-{len(parts) + 1:02d}")
        if name == path.name:
            name = re.sub(r"(\.fif(\.gz)?)$", rf"-{len(parts)}\1", name)
        if name == path.name or not path.with_name(name).is_file():
            return parts
        parts.append(path.with_name(name))


def _walk(stream: BinaryIO) -> str | None:
    """Follow the tags, each a kind, a type, a size and the next one's place."""
    place = depth = 0
    while len(head := stream.read(16)) == 16:
        kind, _, size, following = struct.unpack(">iIii", head)
        if place == 0 and kind not in (_FILE_ID, 0):
            return None  # no FIF file at all, which the reader will say
        if kind == 0 or size < 0:
            is_whole = place > 0 and depth == 0
            problem = f"it holds zeros or garbage from {place / 1e6:.1f} MB on"
            return None if is_whole else problem
        depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
        if following < 0 or 0 < following <= place:
            return None
        stream.seek(place := following or place + 16 + size)
    if place == 0:
        return "it is empty"
    return "it ends in the middle of its data" if depth else None
