"""The list of channels beside a table of positions, with their types and status."""

import re
from pathlib import Path

from ..checks import list_names
from .tables import Table, is_missing, read_table


def find_partner(path: Path, own: str, other: str) -> Path | None:
    """Find the file whose name differs by its last word."""
    name = re.sub(rf"(?:{own})(\.\w+)$", rf"{other}\1", path.name, flags=re.IGNORECASE)
    return (
        partner
        if (partner := path.with_name(name)) != path and partner.is_file()
        else None
    )


def read_channel_listing(positions: Table, encoding: str | None) -> dict[str, str]:
    """Class the channels as "good", "bad" or "other" (not MEG), where a file does."""
    table = positions
    if partner := find_partner(positions.path, "positions|HelmConfig", "channels"):
        found = read_table(partner, ("name", "type"), encoding=encoding)
        if found is None:
            raise ValueError(
                f"{partner.name} lacks the columns name and type. Mend it, or move it "
                f"away from {positions.path.name}."
            )
        table = found
    kinds = table.text("type") if partner else [""] * len(table.rows)
    placed = set(positions.text("name"))
    spellings = {_simplify(name): name for name in placed}
    listing, gradiometers = {}, []
    for name, kind, status in zip(
        table.text("name"), kinds, table.text("status"), strict=True
    ):
        name = name if name in placed else spellings.get(_simplify(name), name)
        is_meg = is_missing(kind) or re.fullmatch("MEG(?!REF).*|MAG", kind.upper())
        role = "bad" if status.lower() == "bad" else "good"
        listing[name] = role if is_meg else "other"
        if name in placed and re.fullmatch("(MEG)?GRAD.*", kind.upper()):
            gradiometers.append(name)
    if gradiometers:
        raise ValueError(
            f"{table.path.name} lists gradiometers ({list_names(gradiometers)}), whose "
            "coils a table cannot describe. Give the system's own file as FIF."
        )
    return listing if partner else {n: r for n, r in listing.items() if r == "bad"}


def _simplify(name: str) -> str:
    """Make one of Cerca's spellings: ``LJ [Y]``, ``LJ[Y]`` and ``LJ Y``."""
    return re.sub(r"\s*(?:\[([XYZ])\]| ([XYZ]))$", r" \1\2", name)
