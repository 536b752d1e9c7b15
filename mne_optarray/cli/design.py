"""The options of ``mne-optarray design``."""

import argparse
from pathlib import Path
from typing import Any

from .options import (
    add_head_options,
    add_order_options,
    add_region_option,
    add_room_options,
    add_run_options,
    add_units_option,
    parse_length,
    parse_model,
    parse_quantity,
    parse_shift,
    parse_size,
)

_CRITERIA = [
    "noise_amplification",
    "mean_amplification",
    "capacity",
    "localization_error",
    "error_after_rejection",
]


def add_command(commands: Any) -> None:
    """Add the command and its options."""
    parser = commands.add_parser(
        "design",
        help="place sensors freely, or choose a helmet's slots",
        description="With a helmet file, choose the slots to fill. With none, place "
        "sensors freely. Write the array as FIF and TSV, and a before-and-after "
        "report. Lengths carry their unit, as in 6.5mm.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=_design)
    add = parser.add_argument_group("goal").add_argument
    add(
        "helmet",
        nargs="?",
        type=Path,
        metavar="HELMET",
        help="a TSV or FIF file of slots",
    )
    add(
        "--sensors",
        dest="n_sensors",
        type=int,
        metavar="COUNT",
        help="how many sensors",
    )
    add(
        "--criterion",
        choices=_CRITERIA,
        help=(
            f"what to improve (default: {_CRITERIA[0]}, or with a region "
            f"{_CRITERIA[3]})"
        ),
    )
    add_region_option(add, "the sources that count, for the capacity or an error")
    add(
        "--cortex-limit",
        type=parse_length,
        metavar="LENGTH",
        help="with a region, keep the whole cortex's error within this, as in 12mm",
    )
    add_order_options(add, "the channels")
    add(
        "--housing",
        type=_parse_housing,
        metavar="MODEL",
        help=(
            "make the design buildable with these sensors: quspin, fieldline, a size "
            "such as 13x15x35mm, or a model with changes, as in quspin,noise=12fT"
        ),
    )
    add_units_option(add)
    _add_placement_options(parser)
    add_head_options(parser)
    add_room_options(parser)
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        default=Path("design.html"),
        metavar="REPORT.html",
        help="the report (default: design.html); the array goes beside it, in "
        "REPORT-info.fif, REPORT_positions.tsv and REPORT_slots.tsv",
    )
    add_run_options(add, "scores")
    add = parser.add_argument_group("printing (with --housing)").add_argument
    add(
        "--stl",
        type=Path,
        metavar="HELMET.stl",
        help="a helmet to print; its markers go beside it, in HELMET_markers.tsv",
    )
    add(
        "--holder",
        type=Path,
        metavar="HOLDER.stl",
        help="one holder, as a test print; it needs no --sensors",
    )
    add(
        "--percentile",
        type=float,
        metavar="PERCENT",
        help="the share of heads of the given age that must fit (default: 95)",
    )
    add(
        "--hair",
        type=parse_length,
        metavar="LENGTH",
        help="the room all round the head (default: 2mm)",
    )
    add(
        "--vents",
        dest="vent_size",
        type=parse_length,
        default="12mm",
        metavar="LENGTH",
        help="the diameter of the shell's vents, or 0mm for none (default: 12mm)",
    )
    add(
        "--tolerance",
        type=parse_length,
        default="0.1mm",
        metavar="LENGTH",
        help="the play on each side of a housing (default: 0.1mm)",
    )


def _add_placement_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("free placement (with no helmet file)")
    walls = group.add_mutually_exclusive_group().add_argument
    walls(
        "--offset",
        type=_parse_walls,
        metavar="INNER[,OUTER]",
        help="keep sensors this far off the scalp (default: the housing's, or 6.5mm)",
    )
    walls(
        "--radius",
        type=_parse_walls,
        metavar="INNER[,OUTER]",
        help="use the helmet of Zhdanov et al. instead, as in 15cm,25cm",
    )
    add = group.add_argument
    add(
        "--axes",
        dest="n_axes",
        type=int,
        choices=[1, 2, 3],
        help="the axes of a sensor (default: 1)",
    )
    add("--min-spacing", type=parse_length, metavar="LENGTH", help="as in 20mm")
    add(
        "--normal",
        action="store_true",
        default=None,
        help="hold each sensor normal to the surface",
    )
    add(
        "--symmetric",
        action="store_true",
        default=None,
        help="make the left side mirror the right",
    )
    add("--start", type=Path, metavar="FILE", help="the array to start from")
    add(
        "--pin",
        dest="pinned",
        action="append",
        metavar="CHANNEL",
        help="hold this sensor of the start",
    )
    add(
        "--keep-free",
        action="append",
        type=_parse_ball,
        metavar="X,Y,Z,RADIUS",
        help="a ball to keep empty, as in --keep-free=-5cm,0cm,11cm,3cm",
    )
    add("--seed", type=int, help="the random seed (default: 0)")
    add(
        "--time-budget",
        type=_parse_time,
        metavar="TIME",
        help="of computing (default: 50s)",
    )


def _parse_housing(text: str) -> dict[str, Any]:
    return {"housing": parse_size(text)} if text[:1].isdigit() else parse_model(text)


def _parse_walls(text: str) -> tuple[float, float]:
    inner, _, outer = text.partition(",")
    return parse_length(inner), parse_length(outer or inner)


def _parse_ball(text: str) -> tuple[list[float], float]:
    *center, radius = text.split(",")
    if len(center) != 3:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be four lengths, such as -5cm,0cm,11cm,3cm"
        )
    return [*map(parse_shift, center)], parse_length(radius)


def _parse_time(text: str) -> float:
    return parse_quantity(text, {"s": 1.0, "min": 1 / 60}, "30s")


def _design(arguments: argparse.Namespace) -> None:
    from .design_run import run_design

    run_design(arguments)
