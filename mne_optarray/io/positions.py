"""Tables of a helmet's positions and orientations."""

import re
from dataclasses import replace
from pathlib import Path
from zipfile import is_zipfile

import mne
import numpy as np
from mne.utils import logger, warn

from ..checks import list_names
from ..physics.registration import fit_rigidly
from ..sensors.coils import read_coils
from ..sensors.info import build_info
from ..sensors.models import MODEL_MARK
from .channel_lists import find_partner, read_channel_listing, simplify_name
from .frames import find_turn, name_fiducial, read_coordsystem
from .tables import Table, detect_text, find_beside, is_missing, read_table
from .units import convert_to_metres, parse_length_units

# Starts the description of an Info whose file lists channels that it does not place.
LEFT_OUT = "Listed with no position, and left out"

# The columns of each channel's own Y axis, and of its place in the head frame.
TURN, ON_HEAD = ("turn_x", "turn_y", "turn_z"), ("head_x", "head_y", "head_z")
_POSITION = ("px", "py", "pz")
_ORIENTATION = ("ox", "oy", "oz")
# Other headings for the same columns, the surest first.
_NAMES = ("name", "label", "channel", "ch_name", "channel_name")
_POSITIONS = [
    tuple(prefix + axis for axis in "xyz")
    for prefix in ("p", "sensor_", "pos_", "position_", "pos", "")
]
_FIELDLINE_AXIS = ("ez_i", "ez_j", "ez_k")
_ORIENTATIONS = [
    tuple(prefix + axis for axis in "xyz")
    for prefix in ("o", "ori_", "orientation_", "ori", "n", "normal_", "dir_")
] + [_FIELDLINE_AXIS]


def read_positions(
    path: Path, units: str, encoding: str | None
) -> tuple[mne.Info, np.ndarray]:
    """Read a table's channels, and the turn that its frame asks for."""
    table = _find_position_table(path, encoding)
    vendor = "fieldline" if set(_FIELDLINE_AXIS) <= set(table.headings) else "quspin"
    table = _standardize(table)
    names = np.array(table.text("name"), object)
    values = np.array([table.numbers(name) for name in _POSITION + _ORIENTATION]).T
    listing = read_channel_listing(table, encoding)
    # A landmark has a position and no orientation.
    rows = zip(names, values, strict=True)
    landmarks = {
        n: v[:3] for n, v in rows if name_fiducial(n) and not np.nan_to_num(v[3:]).any()
    }
    listing |= dict.fromkeys(landmarks, "other")
    system, unit, source = "", "", table.path.name
    sidecar = find_beside(
        table.path, re.sub(r"positions\.\w+$", "coordsystem.json", table.path.name)
    )
    if sidecar != table.path and sidecar.is_file():
        beside, stated, unit = read_coordsystem(sidecar)
        if not landmarks:
            landmarks, system, source = beside, stated, sidecar.name
    used = _find_used_rows(table, values, listing)
    names, positions, axes = names[used], values[used, :3], values[used, 3:]

    is_foreign = not (encoding or "".join(names).isascii() or is_zipfile(table.path))
    if is_foreign and detect_text(table.path).encoding == "cp1252":
        warn(
            f"The names in {table.path.name} are not UTF-8 and were read as "
            "Windows-1252. If they look wrong, give the file's encoding."
        )
    stretched = np.abs(np.linalg.norm(axes, axis=1) - 1) > 0.1
    if stretched.any():
        warn(
            f"The orientations of {list_names(names[stretched])} in {table.path.name} "
            "are not unit vectors and were scaled to be. Check the columns Ox, Oy, Oz."
        )
    declared = parse_length_units(table.list_units(_POSITION)) or parse_length_units(
        [unit]
    )
    positions = convert_to_metres(positions, units, declared, table.path.name)
    info = build_info(positions, axes, list(names), vendor)
    _set_coil_types(info, table, used)
    if (
        not is_missing(model := table.text("sensor_model")[0])
        and "coil_type" in table.headings
    ):
        info["device_info"] = {"type": MODEL_MARK, "model": model}
    turns, on_head = (
        np.array([table.numbers(name) for name in headings]).T[used]
        for headings in (TURN, ON_HEAD)
    )
    _set_turns(info, turns)
    info["dev_head_t"] = _find_pose(values[used, :3], on_head, positions, table)
    info["bads"] = [name for name in names if listing.get(name) == "bad"]
    meg = [name for name, role in listing.items() if role != "other"]
    placed = set(names)
    if absent := [name for name in meg if name not in placed]:
        info["description"] = f"{LEFT_OUT}: {', '.join(absent)}."
        logger.info(info["description"])
    return info, find_turn(landmarks, system, source)


def read_axis_lengths(path: Path) -> dict[str, float]:
    """Give the orientations' lengths that are not 1, by the channel's simple name."""
    table = _standardize(_find_position_table(path, None))
    lengths = np.linalg.norm([table.numbers(name) for name in _ORIENTATION], axis=0)
    pairs = zip(table.text("name"), lengths.tolist(), strict=True)
    return {simplify_name(n): x for n, x in pairs if x > 0 and abs(x - 1) > 1e-3}


def _find_position_table(path: Path, encoding: str | None) -> Table:
    """Read the positions from a file or, given UCL's channel list, from beside it."""
    layouts = [(*place, *axis) for place in _POSITIONS for axis in _ORIENTATIONS]
    table = read_table(path, *layouts, encoding=encoding)
    if table is None and (partner := find_partner(path, "channels", "positions")):
        table = read_table(partner, *layouts, encoding=encoding)
    if table is None:
        raise ValueError(
            f"{path.name} holds no sensor positions that can be read. Give a FIF or "
            "MATLAB file, or a table with the columns name, Px, Py, Pz, Ox, Oy and Oz."
        )
    return table


def _standardize(table: Table) -> Table:
    """Give a table the usual headings, and a name for each row."""
    headings = set(table.headings)
    renames: dict[str, str] = {}
    for usual, others in ((_POSITION, _POSITIONS), (_ORIENTATION, _ORIENTATIONS)):
        found = next(triple for triple in others if set(triple) <= headings)
        renames |= dict.fromkeys(usual, "") | dict(zip(found, usual, strict=True))
    # Cerca's "Name" is the slot, and its "Sensor" the channel in the recording.
    sensors = [cell for cell in table.text("sensor") if not is_missing(cell)]
    is_cerca = bool(sensors) and all(
        re.search(r"(\[[XYZ]\]| [XYZ])$", cell) for cell in sensors
    )
    source = "sensor" if is_cerca else next((n for n in _NAMES if n in headings), None)
    if source is None and not set(_FIELDLINE_AXIS) <= headings:
        raise ValueError(f"{table.path.name} has no column of names. Head one 'name'.")
    if source is None:  # FieldLine numbers its slots
        slots = next(
            (n for n in ("slot", "slot_id", "sensor", "sensor_id") if n in headings),
            None,
        )
        numbers = (
            table.text(slots) if slots else map(str, range(1, len(table.rows) + 1))
        )
        names = [re.sub(r"^(\d+)([.,]0+)?$", r"FL\1", number) for number in numbers]
    else:
        table.text(source)  # refuses two different columns of this heading
        names = [row[table.headings.index(source)] for row in table.rows]
    renames["name"] = ""
    return replace(
        table,
        headings=[
            *(renames.get(heading, heading) for heading in table.headings),
            "name",
        ],
        written={new: old for old, new in renames.items()},
        heading_units=[*table.heading_units, ""],
        rows=[[*row, name] for row, name in zip(table.rows, names, strict=True)],
    )


def _find_used_rows(
    table: Table, values: np.ndarray, listing: dict[str, str]
) -> np.ndarray:
    """Tell the rows of MEG channels from those of empty slots and other channels."""
    names = table.text("name")
    wanted = np.array([listing.get(name) != "other" for name in names], bool)
    wanted &= np.array([word != "none" for word in table.words("sensor")], bool)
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


def _set_coil_types(info: mne.Info, table: Table, used: np.ndarray) -> None:
    """Take MNE's numbers from a column ``coil_type``, where it has them."""
    cells = table.text("coil_type")
    for channel, index in zip(info["chs"], np.flatnonzero(used).tolist(), strict=True):
        if match := re.fullmatch(r"'?(\d)[,. ]?(\d{3})(?:[.,]0+)?", cells[index]):
            coil = read_coils().get(number := int(match[1] + match[2]))
            if coil is None or coil.is_gradiometer:
                raise ValueError(
                    f"{table.locate(index)}: {number} is no magnetometer that MNE "
                    f"knows. Correct its coil_type, or remove the column."
                )
            channel["coil_type"] = number


def _set_turns(info: mne.Info, sides: np.ndarray) -> None:
    """Turn each channel about its axis, where the table gives a direction across it."""
    for channel, side in zip(info["chs"], np.nan_to_num(sides), strict=True):
        axis = channel["loc"][9:]
        if np.linalg.norm(level := np.cross(side, axis)) > 0.1:
            level /= np.linalg.norm(level)
            channel["loc"][3:9] = np.r_[level, np.cross(axis, level)]


def _find_pose(
    written: np.ndarray, on_head: np.ndarray, metres: np.ndarray, table: Table
) -> mne.Transform | None:
    """Give the transform between a table's two sets of places, if they fix one."""
    is_given = np.isfinite(on_head).all(axis=1)
    source = metres[is_given]
    if len(source) < 3 or np.linalg.matrix_rank(source - source[0], 1e-3) < 2:
        return None
    target = on_head[is_given] * np.abs(metres).max() / np.abs(written).max()
    matrix, misses = fit_rigidly(source, target)
    if misses.max() > 0.001:
        warn(
            f"The columns head_x to head_z of {table.path.name} do not match its "
            "positions, so its place on the head was not used."
        )
        return None
    return mne.Transform("meg", "head", matrix)
