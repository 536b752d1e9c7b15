"""Placing a recording's sensors by the slots that they were in."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn

from ..checks import list_names
from ..sensors.names import split_axis
from ..sensors.origin import find_enclosed_center
from ..sensors.picks import list_meg_names
from .tables import Table, format_table, is_missing, protect_cell, read_table
from .units import METRES, parse_length_units

Slots: TypeAlias = str | os.PathLike | Mapping[str, str]

_SENSORS = ("sensor", "sensor_name", "sensor_id", "sensors", "opm", "name")
_SLOTS = ("slot", "slot_name", "slot_id", "slots", "holder", "position")
_REFERENCE = "reference"  # the slot of any sensor that lies away from the head
_DEEPEST = 0.1  # that a sensor slides, in m


class Seat(NamedTuple):
    """A sensor's slot, and how far it was slid along that toward the head, in m."""

    slot: str
    depth: float = 0.0


def read_slots(slots: Slots) -> dict[str, Seat]:
    """Give each sensor's seat, from a table with the columns sensor and slot."""
    depths: dict[str, float] = {}
    if isinstance(slots, Mapping):
        source, pairs = "slots", [(str(a), str(b)) for a, b in slots.items()]
    else:
        path = Path(slots).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"There is no slot table {path}. Check the path.")
        table = read_table(path, *((a, b) for a in _SENSORS for b in _SLOTS))
        if table is None:
            raise ValueError(
                f"{path.name} is no slot table. Give it the headings sensor and slot, "
                "and a row for each sensor."
            )
        headings = [
            next(h for h in known if h in table.headings)
            for known in (_SENSORS, _SLOTS)
        ]
        source, pairs = path.name, list(zip(*map(table.text, headings), strict=True))
        depths = dict(zip(table.text(headings[0]), _read_depths(table), strict=True))
    # "NA" can be a sensor's name, but never a slot's.
    pairs = [
        (sensor, slot)
        for sensor, slot in dict.fromkeys(pairs)
        if not is_missing(slot)
        and sensor.lower() not in ("", "-", "n/a", "none", "empty")
    ]
    for kind, names in zip(("sensor", "slot"), zip(*pairs, strict=True), strict=False):
        counts = Counter(map(_simplify, names))
        if kind == "slot":
            del counts[_REFERENCE]
        if twice := [
            name for name in dict.fromkeys(names) if counts[_simplify(name)] > 1
        ]:
            raise ValueError(
                f"{source} has the {kind} {list_names(twice)} more than once. Give "
                "each sensor one slot of its own."
            )
    if not pairs:
        raise ValueError(f"{source} puts no sensor in a slot. Fill it in.")
    return {sensor: Seat(slot, depths.get(sensor, 0.0)) for sensor, slot in pairs}


def _read_depths(table: Table) -> list[float]:
    """Give the column of depths in m. With no unit, it is in mm unless it cannot be."""
    depths = np.nan_to_num(table.numbers("depth"))
    stated = parse_length_units(table.list_units(["depth"]))
    usual = "mm" if np.abs(depths).max(initial=0) > _DEEPEST else "m"
    depths *= METRES[unit := min(stated) if len(stated) == 1 else usual]
    if (len(stated) > 1 and depths.any()) or np.abs(depths).max(initial=0) > _DEEPEST:
        raise ValueError(
            f"The depths in {table.path.name} mix units, or in {unit} exceed "
            f"{100 * _DEEPEST:g} cm. Head their column 'depth (mm)'."
        )
    return depths.tolist()


def format_slots(names: list[str]) -> str:
    """Give the text of a slot table in which each sensor has its slot's name."""
    return format_table([["sensor", "slot"], *([protect_cell(n)] * 2 for n in names)])


def place_sensors(
    raw: mne.io.BaseRaw, helmet: mne.Info, seats: Mapping[str, Seat] | None
) -> None:
    """Give channels their slots' places and axes; one with no slot is marked bad.

    With no ``seats``, the helmet's channels have the sensors' own names.
    """
    holders = {_identify(ch["ch_name"]): ch for ch in helmet["chs"]}
    channels = {name: _identify(name) for name in list_meg_names(raw.info)}
    sensors, known = ({key[0] for key in keys} for keys in (channels.values(), holders))
    slots = {sensor: seat.slot for sensor, seat in (seats or {}).items()}
    depths = {_simplify(sensor): seat.depth for sensor, seat in (seats or {}).items()}
    if seats is None:
        slots = {sensor: sensor for sensor in sensors & known}
        if not slots:
            raise ValueError(
                "The helmet has none of the recording's sensors "
                f"({list_names([*channels])}). Give slots too: a table that says "
                "which sensor was in which slot."
            )
    known.add(_REFERENCE)
    if unknown := [slot for slot in slots.values() if _simplify(slot) not in known]:
        examples = dict.fromkeys(split_axis(name)[0] for name in helmet["ch_names"])
        raise ValueError(
            f"The helmet has no slot {list_names(unknown)}. Its slots are "
            f"{list_names([*examples])}. Correct the slot table, or give the right "
            "helmet."
        )
    if absent := [sensor for sensor in slots if _simplify(sensor) not in sensors]:
        if len(absent) == len(slots):
            raise ValueError(
                "The recording has none of the slot table's sensors "
                f"({list_names(absent)}). Its channels are {list_names([*channels])}."
            )
        warn(f"The slot table lists {list_names(absent)}, which the recording lacks.")
    slots = {_simplify(sensor): _simplify(slot) for sensor, slot in slots.items()}
    unplaced = []
    for name, (sensor, axis) in channels.items():
        channel = raw.info["chs"][raw.ch_names.index(name)]
        # A single axis is the radial one, whether or not a name says so.
        axes = ["Z", ""] if axis in ("Z", "") else [axis]
        found = [
            holders[key] for a in axes if (key := (slots.get(sensor, ""), a)) in holders
        ]
        if found:
            loc = found[0]["loc"].copy()
            if depth := depths.get(sensor):
                loc[:3] += depth * _find_inward(holders, slots[sensor])
            channel.update(loc=loc, coord_frame=FIFF.FIFFV_COORD_DEVICE)
        elif slots.get(sensor) == _REFERENCE:
            channel.update(kind=FIFF.FIFFV_REF_MEG_CH, loc=np.full(12, np.nan))
        elif sensor in slots:
            raise ValueError(
                f"The helmet gives no {axis or 'radial'} axis for the slot of {name}. "
                "Give a helmet with all the sensors' axes."
            )
        else:
            channel["loc"] = np.full(12, np.nan)
            unplaced.append(name)
    if unplaced := [name for name in unplaced if name not in raw.info["bads"]]:
        raw.info["bads"] += unplaced
        warn(
            f"{list_names(unplaced)} are in no slot, and are marked bad. If they are "
            "references, give them the slot 'reference' in the slot table."
        )


def _find_inward(holders: Mapping[tuple[str, str], dict], slot: str) -> np.ndarray:
    """Give the direction along a slot toward the head: its most radial axis."""
    places = np.array([channel["loc"][:3] for channel in holders.values()])
    center = find_enclosed_center(places)
    locs = np.array([c["loc"] for (name, _), c in holders.items() if name == slot])
    # A patch encloses nothing, but a helmet's frame has its origin in the head.
    slants = locs[:, 9:] @ ((0 if center is None else center) - locs[0, :3])
    radial = np.abs(slants).argmax()
    return np.sign(slants[radial]) * locs[radial, 9:]


def _identify(ch_name: str) -> tuple[str, str]:
    stem, axis = split_axis(ch_name)
    return _simplify(stem), axis


def _simplify(name: str) -> str:
    """Make one of the ways in which people and spreadsheets write a name."""
    name = "".join(unicodedata.normalize("NFKC", name).casefold().split())
    return re.sub(r"^'?0*(\d+?)(?:[.,]0+)?$", r"\1", name)
