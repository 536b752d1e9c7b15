"""Options and units that the commands share."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any


def add_subject_options(
    parser: argparse.ArgumentParser, takes_group: bool = False
) -> Callable[..., Any]:
    """Add the group of options for the head, and give the way to add to it."""
    add = parser.add_argument_group("head").add_argument
    kind: dict[str, Any] = (
        {"action": "append"} if takes_group else {"default": "fsaverage"}
    )
    more = "; repeat it for a group" if takes_group else ""
    add(
        "--subject",
        **kind,
        help="a FreeSurfer subject (default: template)" + more,
    )
    add("--subjects-dir", metavar="FOLDER", help="the FreeSurfer subjects folder")
    add("--trans", metavar="FILE", help="the subject's head-MRI transform")
    return add


def add_head_options(parser: argparse.ArgumentParser) -> None:
    """Add the options for the head, and for seating helmets on it."""
    add = add_subject_options(parser, takes_group=True)
    add(
        "--age",
        action="extend",
        default=[],
        type=_parse_ages,
        metavar="YEARS",
        help=(
            "scale the head to the median size at an age; a range such as 4-10, or "
            "several ages, make a group that shares the array"
        ),
    )
    add(
        "--circumference",
        action="append",
        default=[],
        type=parse_length,
        metavar="LENGTH",
        help="scale the head to this size, as in 52cm; several make a group",
    )
    add(
        "--head-scale",
        type=float,
        metavar="FACTOR",
        help="scale the head (default: the template has the median adult's size, or "
        "less if a helmet needs it)",
    )
    add(
        "--clearance",
        type=parse_length,
        default="4mm",
        help="the least gap between a seated helmet and the scalp (default: 4mm)",
    )
    add(
        "--rim",
        choices=["low", "high"],
        default="low",
        help=(
            "how far virtual caps reach: low, as real helmets do, or high, above the "
            "ears (default: low)"
        ),
    )
    add("--refit", action="store_true", help="seat recordings anew, as helmets")


def add_room_options(parser: argparse.ArgumentParser) -> None:
    """Add the options for the room of the error after rejection."""
    add = parser.add_argument_group("room").add_argument
    add(
        "--room",
        default="typical",
        metavar="NAME|LEVEL|FILE",
        help="quiet, typical or moving; the RMS of its field, as in 10pT; or your own "
        "empty-room recording (default: typical, which is 3pT from 2 to 102 Hz)",
    )
    add(
        "--gain-error",
        type=parse_percent,
        default="1%",
        metavar="PERCENT",
        help="the spread of the channels' gains (default: 1%%)",
    )
    add(
        "--angle-error",
        type=parse_angle,
        default="1deg",
        metavar="ANGLE",
        help="the tilt of each sensor (default: 1deg)",
    )
    add_placing_options(add)


def add_region_option(add: Callable[..., Any], purpose: str) -> None:
    """Add the option that names parts of the brain."""
    add(
        "--region",
        action="append",
        default=[],
        metavar="NAME",
        help=(
            f"{purpose}: a name such as motor, left-hippocampus or "
            "precentral+postcentral, a .label file, or ball:X,Y,Z,RADIUS in mm of the "
            "MRI; it can be repeated"
        ),
    )


def add_units_option(add: Callable[..., Any]) -> None:
    """Add the options for the unit, the frame and the code page of a table."""
    add(
        "--orientation",
        metavar="LETTERS",
        help="where a table's +x, +y and +z point, as in ALS (default: as stated)",
    )
    add(
        "--encoding",
        metavar="NAME",
        help="the code page of tables that are not Unicode, as in cp1251 or shift_jis",
    )
    add(
        "--units",
        choices=["auto", "m", "cm", "mm"],
        default="auto",
        help="the unit of the positions in tables (default: auto)",
    )


def read_table_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Give those options as ``read_array`` takes them."""
    return {
        name: getattr(arguments, name) for name in ("units", "orientation", "encoding")
    }


def add_order_options(add: Callable[..., Any], suited: str) -> None:
    """Add the options for the multipole orders."""
    for flag, kind in (("--int-order", "internal"), ("--ext-order", "external")):
        text = f"the {kind} order (default: to suit {suited})"
        add(flag, type=int, metavar="ORDER", help=text)


def add_run_options(add: Callable[..., Any], shown: str) -> None:
    """Add the flags for existing files and for progress."""
    add("--overwrite", action="store_true", help="replace existing output files")
    add("--quiet", action="store_true", help=f"show the {shown} but no progress")


def add_recording_options(
    parser: argparse.ArgumentParser, count: str | None = None
) -> Callable[..., Any]:
    """Add the group of options for the recordings, and give the way to add to it."""
    add = parser.add_argument_group("recordings").add_argument
    add(
        "recording",
        type=Path,
        nargs=count,
        metavar="RECORDING",
        help="a .cMEG or .lvm file, or a recording that MNE reads",
    )
    add(
        "--empty-room",
        type=Path,
        metavar="FILE",
        help="its empty room, with the sensors in the same slots",
    )
    add_placing_options(add)
    return add


def add_placing_options(add: Callable[..., Any]) -> None:
    """Add the options that say where a recording's sensors were."""
    add(
        "--helmet",
        dest="placing_helmet",
        type=Path,
        metavar="FILE",
        help="the helmet, if the recording has no positions",
    )
    add(
        "--slots",
        type=Path,
        metavar="FILE",
        help="a table of which sensor was in which slot",
    )
    add(
        "--head-transform",
        type=Path,
        metavar="FILE",
        help="the helmet's transform, in Cerca's format",
    )
    add(
        "--digitization",
        type=Path,
        metavar="FILE",
        help="the digitised head that goes with it",
    )


def read_placing_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Give those options as ``read_recording`` takes them."""
    names = ("slots", "head_transform", "digitization")
    return {"helmet": arguments.placing_helmet} | {
        n: getattr(arguments, n) for n in names
    }


def add_events_option(add: Any) -> None:
    """Add the option that names the events of one recording."""
    add(
        "--events",
        type=Path,
        metavar="FILE",
        help="an MNE events file (default: the recording's annotations and triggers)",
    )


def add_band_option(add: Callable[..., Any], text: str) -> None:
    """Add the band that a filter is fitted to."""
    add("--band", nargs=2, type=parse_frequency, metavar=("LOW", "HIGH"), help=text)


def parse_quantity(text: str, units: dict[str, float], example: str) -> float:
    """Read a number with one of some units, given as counts to the SI unit."""
    match = re.fullmatch(
        r"((?:\d+\.?\d*|\.\d+)(?:e-?\d+)?) ?([a-zA-Z]+|%)", text.strip()
    )
    if not match or match[2] not in units:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be a positive number with a unit ({', '.join(units)}), "
            f"such as {example}"
        )
    return float(match[1]) / units[match[2]]


def parse_length(text: str) -> float:
    """Read a length with its unit, into metres."""
    return parse_quantity(text, {"mm": 1e3, "cm": 1e2, "m": 1.0}, "6.5mm")


def parse_shift(text: str) -> float:
    """Read a length that may be negative."""
    text = text.strip()
    return parse_length(text.removeprefix("-")) * (-1 if text.startswith("-") else 1)


def parse_percent(text: str) -> float:
    """Read a percentage, into a fraction."""
    return parse_quantity(text, {"%": 100.0}, "2%")


def parse_angle(text: str) -> float:
    """Read an angle in degrees."""
    return parse_quantity(text, {"deg": 1.0}, "2deg")


def parse_frequency(text: str) -> float:
    """Read a frequency with its unit."""
    return parse_quantity(text, {"Hz": 1.0}, "40Hz")


def parse_moment(text: str) -> float:
    """Read a dipole's moment with its unit, into A m."""
    return parse_quantity(text, {"nAm": 1e9}, "10nAm")


def parse_field(text: str) -> float:
    """Read a field with its unit, into tesla."""
    return parse_quantity(text, {"fT": 1e15, "pT": 1e12}, "15fT")


def parse_model(text: str) -> dict[str, Any]:
    """Read ``NAME,noise=45fT/200fT,offset=5mm,housing=13x15x35mm`` into options."""
    parts = [part.strip() for part in text.split(",")]
    options: dict[str, Any] = {} if "=" in parts[0] else {"name": parts.pop(0)}
    readers: dict[str, Callable[[str], Any]] = {
        "noise": lambda levels: [parse_field(level) for level in levels.split("/")],
        "offset": parse_length,
        "slide": parse_length,
        "housing": parse_size,
        "cell": lambda shifts: [parse_shift(shift) for shift in shifts.split("/")],
    }
    for part in parts:
        key, _, value = part.partition("=")
        if key not in readers or key in options:
            raise argparse.ArgumentTypeError(
                f"{part!r} must be one each of noise=, offset=, slide=, housing= and "
                f"cell=, as in quspin,noise=12fT"
            )
        options[key] = readers[key](value)
    return options


def parse_size(text: str) -> list[float]:
    """Read three lengths, as in ``13x15x35mm``, into metres."""
    match = re.fullmatch(r"([\d.]+)x([\d.]+)x([\d.]+) ?([cm]?m)", text.strip())
    if not match:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be three sizes and their unit, such as 13x15x35mm"
        )
    return [parse_length(size + match[4]) for size in match.groups()[:3]]


def _parse_ages(text: str) -> list[float]:
    """Read an age, or a range as its ends and its middle."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)(?:-(\d+\.?\d*))?", text.strip())
    if not match:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be in years, such as 5 or 4-10"
        )
    first, last = float(match[1]), float(match[2] or match[1])
    return sorted({first, (first + last) / 2, last})
