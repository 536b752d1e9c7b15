"""Reading helmets and recordings."""

import os
import re
import warnings
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from ..sensors.checks import check_choice, list_names
from ..sensors.info import build_info
from ..sensors.picks import find_unplaced_channels
from .tables import Table, is_missing, read_table
from .units import METRES, convert_to_metres, parse_length_units

# Starts the description of an Info whose file lists channels that it does not place.
LEFT_OUT = "Listed with no position, and left out"

_POSITION = ("px", "py", "pz")
_ORIENTATION = ("ox", "oy", "oz")
_FIF_START = b"\x00\x00\x00\x64\x00\x00\x00\x1f"  # the tag of the file's identifier


@verbose
def read_array(
    fname: str | os.PathLike,
    *,
    units: str = "auto",
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Read an array from a helmet's table of positions or from a FIF file.

    Parameters
    ----------
    fname : path-like
        Any FIF file with measurement info, or a text table with the columns
        ``name, Px, Py, Pz, Ox, Oy, Oz``, as Nottingham, Cerca and UCL write them.
        For UCL's ``*_positions.tsv``, the ``*_channels.tsv`` beside it tells which
        channels are bad or are not MEG.
    units : "auto" | "m" | "cm" | "mm"
        The unit of a table's positions. ``"auto"`` takes the unit that the file
        states or else the only one that gives a helmet's size.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        A table gives QuSpin coils and no ``dev_head_t``: seat it with
        :func:`fit_array`. Its ``description`` names any listed channels that have
        no position. A FIF file keeps its channels, coils and ``dev_head_t``; its MEG
        channels with no position are marked bad.
    """
    units = check_choice(units, "units", ["auto", *METRES])
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    with path.open("rb") as stream:
        is_fif = stream.read(len(_FIF_START)) == _FIF_START
    if is_fif or path.name.lower().endswith((".fif", ".fif.gz")):
        return _read_fif(path)
    return _read_positions(path, units)


def _read_fif(path: Path) -> mne.Info:
    try:
        with warnings.catch_warnings():
            # MNE only warns of a file cut short; any real loss raises next.
            warnings.filterwarnings("ignore", "Invalid tag|.*naming conventions")
            info = mne.io.read_info(path, verbose=False)
    except Exception as error:  # the reader fails in many ways on a damaged file
        raise ValueError(
            f"Cannot read channels from {path.name} ({error}). Give a whole FIF file "
            "of raw data, epochs, averages or measurement info."
        ) from error
    unplaced = find_unplaced_channels(info)
    if unplaced:
        warn(
            f"{len(unplaced)} MEG channel(s) in {path.name} have no position and are "
            f"marked bad: {list_names(unplaced)}."
        )
        info["bads"] = [*info["bads"], *unplaced]
    return info


def _read_positions(path: Path, units: str) -> mne.Info:
    table = _find_position_table(path)
    names = np.array(table.text("name"), object)
    values = np.array([table.numbers(name) for name in _POSITION + _ORIENTATION]).T
    listing = _read_channel_listing(table)
    used = _find_used_rows(table, values, listing)
    names, positions, axes = names[used], values[used, :3], values[used, 3:]

    if table.is_guessed("name"):
        warn(
            f"The names in {table.path.name} are not UTF-8 and were read as "
            "Windows-1252. If they look wrong, save the file as UTF-8."
        )
    stretched = np.abs(np.linalg.norm(axes, axis=1) - 1) > 0.1
    if stretched.any():
        warn(
            f"The orientations of {list_names(names[stretched])} in {table.path.name} "
            "are not unit vectors and were scaled to be. Check the columns Ox, Oy, Oz."
        )
    positions = convert_to_metres(
        positions, units, _find_declared_units(table), table.path.name
    )
    info = build_info(positions, axes, list(names), "quspin")
    info["bads"] = [name for name in names if listing.get(name) == "bad"]
    meg = [name for name, role in listing.items() if role != "other"]
    placed = set(names)
    if absent := [name for name in meg if name not in placed]:
        info["description"] = f"{LEFT_OUT}: {', '.join(absent)}."
        logger.info(info["description"])
    return info


def _find_position_table(path: Path) -> Table:
    """Read the positions from a file or, given UCL's channel list, from beside it."""
    required = ("name", *_POSITION, *_ORIENTATION)
    table = read_table(path, required)
    if table is None and (partner := _find_partner(path, "channels", "positions")):
        table = read_table(partner, required)
    if table is None:
        raise ValueError(
            f"{path.name} holds no sensor positions that can be read. Give a FIF file, "
            "or a text table with the columns name, Px, Py, Pz, Ox, Oy and Oz."
        )
    return table


def _find_partner(path: Path, own: str, other: str) -> Path | None:
    partner = path.with_name(re.sub(rf"{own}(\.\w+)$", rf"{other}\1", path.name))
    return partner if partner != path and partner.is_file() else None


def _read_channel_listing(positions: Table) -> dict[str, str]:
    """Class the channels as "good", "bad" or "other" (not MEG), where a file does."""
    table = positions
    if partner := _find_partner(positions.path, "positions", "channels"):
        found = read_table(partner, ("name", "type"))
        if found is None:
            raise ValueError(
                f"{partner.name} lacks the columns name and type. Mend it, or move it "
                f"away from {positions.path.name}."
            )
        table = found
    kinds = table.text("type") if partner else [""] * len(table.rows)
    listing = {}
    for name, kind, status in zip(
        table.text("name"), kinds, table.text("status"), strict=True
    ):
        is_meg = is_missing(kind) or re.fullmatch("MEG(?!REF).*|MAG", kind.upper())
        role = "bad" if status.lower() == "bad" else "good"
        listing[name] = role if is_meg else "other"
    return listing if partner else {n: r for n, r in listing.items() if r == "bad"}


def _find_used_rows(
    table: Table, values: np.ndarray, listing: dict[str, str]
) -> np.ndarray:
    """Tell the rows of MEG channels from those of empty slots and other channels."""
    names = table.text("name")
    wanted = np.array([listing.get(name) != "other" for name in names], bool)
    wanted &= np.array([cell.lower() != "none" for cell in table.text("sensor")], bool)
    placed = np.nan_to_num(values[:, :3]).any(axis=1)
    for index in np.flatnonzero(wanted & placed).tolist():
        if not names[index]:
            raise ValueError(f"{table.locate(index)} has no name. Give it one.")
        if np.isnan(values[index]).any() or not values[index, 3:].any():
            raise ValueError(
                f"{table.locate(index)}: the position or orientation of "
                f"{names[index]} is incomplete. Fill it in, or remove the row."
            )
    if not (wanted & placed).any():
        raise ValueError(
            f"{table.path.name} has no MEG channel with a position. Give the file "
            "that lists the helmet's sensors."
        )
    skipped = [names[index] for index in np.flatnonzero(wanted & ~placed)]
    if any(skipped):
        warn(
            f"Rows of {table.path.name} with no position are left out: "
            f"{list_names(list(filter(None, skipped)))}."
        )
    return wanted & placed


def _find_declared_units(table: Table) -> set[str]:
    pairs = zip(table.headings, table.heading_units, strict=True)
    words = [unit for heading, unit in pairs if heading in _POSITION]
    return parse_length_units(words + table.text("units") + table.text("unit"))
