"""``mne-optarray evaluate``."""

import argparse
import re
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..text import collect_warnings
from .options import (
    add_head_options,
    add_order_options,
    add_run_options,
    add_units_option,
    parse_field,
    parse_length,
)

if TYPE_CHECKING:
    from ..scorecard.entrants import Entrant

_AXES = {1: "radial", 2: "dual-axis", 3: "triaxial"}
_SQUIDS = {"neuromag": "Neuromag", "ctf275": "CTF 275", "ctf151": "CTF 151"}


def add_command(commands: Any) -> None:
    """Add the command and its options."""
    evaluate = commands.add_parser(
        "evaluate",
        help="score helmets, recordings and virtual arrays",
        description="Score arrays on one head and write a report. With no array, "
        "compare 64 radial and 64 triaxial on-scalp sensors with Neuromag. Lengths "
        "carry their unit, as in 6.5mm.",
        allow_abbrev=False,
    )
    evaluate.set_defaults(run=_evaluate)
    _add_array_options(evaluate)
    add_head_options(evaluate)
    _add_score_options(evaluate)
    _add_output_options(evaluate)


def _add_array_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("arrays").add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="ARRAY_FILE",
        help="a table, MATLAB or FIF file",
    )
    add_units_option(add)
    add(
        "--scalp",
        action="append",
        default=[],
        type=_parse_scalp,
        metavar="SIZE[xAXES]",
        help="add an on-scalp array by count or spacing: 64, 64x3, 30mm, 30mmx2",
    )
    add(
        "--offset",
        type=parse_length,
        default="6.5mm",
        help="the distance of on-scalp arrays from the scalp (default: 6.5mm)",
    )
    add(
        "--squid",
        action="append",
        default=[],
        type=str.lower,
        choices=list(_SQUIDS),
        help="add a cryogenic system",
    )


def _add_score_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("scores").add_argument
    add_order_options(add, "the smallest array")
    for flag, default in (("--opm-noise", "10fT"), ("--squid-noise", "3fT")):
        text = f"sensor noise per root hertz (default: {default})"
        add(flag, type=parse_field, default=default, metavar="LEVEL", help=text)
    add(
        "--extra",
        action="append",
        default=[],
        choices=["discrimination", "aliasing", "error_budget"],
        help="add a slower score",
    )


def _add_output_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        metavar="REPORT.html",
        help="the report (default: report.html, unless --json is given)",
    )
    add("--json", type=Path, metavar="SCORES.json", help="the scores, for programs")
    add_run_options(add, "scores")


def _parse_scalp(text: str) -> tuple[str, dict[str, Any]]:
    """Give a name and the options of ``make_scalp_array``."""
    match = re.fullmatch(r"(?:(\d+)|([^x]+m))(?:x([123]))?", text)
    if not match:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be a count or a spacing, then optionally x1, x2 or x3 "
            "axes, such as 64x3 or 30mm"
        )
    count, spacing, n_axes = match[1], match[2], int(match[3] or 1)
    size = {"n_sensors": int(count)} if count else {"spacing": parse_length(spacing)}
    return f"{count or spacing} {_AXES[n_axes]}", {**size, "n_axes": n_axes}


def _evaluate(arguments: argparse.Namespace) -> None:
    import mne

    from ..io import outputs
    from ..io.destinations import check_outputs
    from ..report.document import make_report
    from ..scorecard.comparison import score_together
    from ..scorecard.evaluation import Settings
    from ..scorecard.scores import collect_dicts, format_table
    from .inputs import read_sized_subject, seat_arrays

    html = arguments.out or (None if arguments.json else Path("report.html"))
    planned = [path for path in (html, arguments.json) if path]
    check_outputs(planned, arguments.files, arguments.overwrite)
    settings = Settings(
        (arguments.int_order, arguments.ext_order),
        arguments.opm_noise,
        arguments.squid_noise,
        extras=tuple(arguments.extra),
    )
    with mne.use_log_level("warning" if arguments.quiet else "info"):
        first, *others = _gather_arrays(arguments)
        notes = list(first.notes)
        with collect_warnings(notes):
            anatomy = read_sized_subject(arguments)
        entrants = [first._replace(notes=tuple(notes)), *others]
        scores = score_together(seat_arrays(entrants, anatomy, arguments), settings)
        if arguments.json:
            outputs.write_json(arguments.json, collect_dicts(scores))
        if html:
            outputs.write_html(html, make_report(scores))
    written = " and ".join(map(str, planned))
    sys.stdout.write(f"\n{format_table(scores)}\nWrote {written}\n")


def _gather_arrays(arguments: argparse.Namespace) -> "list[Entrant]":
    from ..arrays.scalp import make_scalp_array
    from ..arrays.squid import make_squid_array
    from ..report.document import make_unique
    from ..scorecard.entrants import Entrant
    from .inputs import read_helmet

    scalps, squids = arguments.scalp, arguments.squid
    if not (arguments.files or scalps or squids):
        scalps, squids = [_parse_scalp("64"), _parse_scalp("64x3")], ["neuromag"]
    entrants = []
    for path in arguments.files:
        notes: list[str] = []
        with collect_warnings(notes):
            info = read_helmet(path, arguments)
        entrants.append(Entrant(path.stem, info, tuple(notes)))
    for name, options in scalps:
        build = partial(make_scalp_array, offset=arguments.offset, **options)
        entrants.append(Entrant(name, build))
    for system in squids:
        entrants.append(Entrant(_SQUIDS[system], partial(make_squid_array, system)))
    names = make_unique([entrant.name for entrant in entrants])
    return [e._replace(name=name) for e, name in zip(entrants, names, strict=True)]
