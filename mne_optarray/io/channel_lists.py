"""The list of channels beside a table of positions, with their types and status."""

import re
import unicodedata
from pathlib import Path

from mne.utils import warn

from ..checks import list_names
from ..sensors.names import split_axis
from .tables import Table, find_beside, is_missing, require_table


def find_partner(path: Path, own: str, other: str) -> Path | None:
    """Find the file whose name differs by its last word."""
    name = re.sub(rf"(?:{own})(\.\w+)$", rf"{other}\1", path.name, flags=re.IGNORECASE)
    partner = find_beside(path, name)
    return partner if partner != path and partner.is_file() else None


def read_channel_listing(positions: Table, encoding: str | None) -> dict[str, str]:
    """Class the channels as "good", "bad" or "other" (not MEG), where a file does."""
    table = positions
    if partner := find_partner(positions.path, "positions|HelmConfig", "channels"):
        table = require_table(partner, "name", "type", encoding=encoding)
    kinds = table.words("type") if partner else [""] * len(table.rows)
    placed = set(positions.text("name"))
    spellings = {simplify_name(name): name for name in placed}
    listing, gradiometers = {}, []
    for name, kind, status in zip(
        table.text("name"), kinds, table.words("status"), strict=True
    ):
        name = name if name in placed else spellings.get(simplify_name(name), name)
        is_meg = is_missing(kind) or re.fullmatch("meg(?![ _-]?ref).*|mag", kind)
        role = "bad" if status == "bad" else "good"
        listing[name] = role if is_meg else "other"
        if name in placed and re.fullmatch("(meg)?grad.*", kind):
            gradiometers.append(name)
    if partner:
        _check_matches(table, listing, placed)
    if gradiometers:
        raise ValueError(
            f"{table.path.name} lists gradiometers ({list_names(gradiometers)}), whose "
            "coils a table cannot describe. Give the system's own file as FIF."
        )
    return listing if partner else {n: r for n, r in listing.items() if r == "bad"}


def read_listed_bads(path: Path, ch_names: list[str]) -> list[str]:
    """Name the channels that a BIDS list of channels calls bad."""
    table = require_table(path, "name")
    spellings = {simplify_name(name): name for name in ch_names}
    listing = {
        name if name in ch_names else spellings.get(simplify_name(name), name): status
        for name, status in zip(table.text("name"), table.words("status"), strict=True)
    }
    _check_matches(table, listing, set(ch_names))
    unknown = [
        n for n, status in listing.items() if status == "bad" and n not in ch_names
    ]
    if unknown and not listing.keys().isdisjoint(ch_names):
        warn(
            f"{path.name} marks {list_names(unknown)} bad, but the recording has no "
            "such channel. If that is a misspelling, correct it."
        )
    return [name for name in ch_names if listing.get(name) == "bad"]


def simplify_name(name: str) -> str:
    """Make one of a name's spellings, such as ``LJ [Y]``, ``lj[y]`` and ``LJ Y``."""
    return " ".join(split_axis(unicodedata.normalize("NFKC", name))).casefold().strip()


def _check_matches(table: Table, listing: dict[str, str], known: set[str]) -> None:
    if known.isdisjoint(listing):
        warn(
            f"{table.path.name} names none of the channels "
            f"({list_names(sorted(known))}), so no bad channel was taken from it. "
            "Correct its names."
        )
