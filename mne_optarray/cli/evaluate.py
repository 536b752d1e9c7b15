"""``mne-optarray evaluate``."""

import argparse
import re
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..text import collect_warnings, make_unique
from .options import (
    add_head_options,
    add_order_options,
    add_region_option,
    add_room_options,
    add_run_options,
    add_units_option,
    parse_field,
    parse_frequency,
    parse_length,
    parse_model,
    parse_moment,
)

if TYPE_CHECKING:
    from ..head.envelope import Group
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
    add_room_options(evaluate)
    _add_experiment_options(evaluate)
    _add_score_options(evaluate)
    _add_output_options(evaluate)


def _add_array_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("arrays").add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="ARRAY_FILE",
        help=(
            "a table, MATLAB or FIF file; add @MODEL for its sensors, as in "
            "helmet.tsv@quspin, or helmet.mat@fieldline,slide=30mm if they slide"
        ),
    )
    add_units_option(add)
    add(
        "--scalp",
        action="append",
        default=[],
        type=_parse_scalp,
        metavar="SIZE[xAXES][@MODEL]",
        help=(
            "add an on-scalp array by count or spacing: 64, 64x3, 30mmx2. A model is "
            "quspin, quspin-triaxial, fieldline or mag4health, with any changes, as in "
            "40x3@quspin,noise=12fT or 60@noise=8fT/20fT,offset=5mm"
        ),
    )
    add(
        "--offset",
        type=parse_length,
        help=(
            "the distance of on-scalp arrays from the scalp (default: that of their "
            "model, or 6.5mm)"
        ),
    )
    add(
        "--squid",
        action="append",
        default=[],
        type=str.lower,
        choices=list(_SQUIDS),
        help="add a cryogenic system",
    )


def _add_experiment_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("experiment").add_argument
    add(
        "--band",
        nargs=2,
        type=parse_frequency,
        metavar=("LOW", "HIGH"),
        help="the band that you analyse (default: 2Hz 102Hz)",
    )
    add(
        "--averages",
        type=int,
        default=100,
        metavar="COUNT",
        help="the trials that you will average (default: 100)",
    )
    for flag, default, text in (
        ("--amplitude", "10nAm", "the strength of your source"),
        ("--background", "100nAm", "that of the rest of the brain, in the band"),
    ):
        text += f" (default: {default})"
        add(flag, type=parse_moment, default=default, metavar="MOMENT", help=text)


def _add_score_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("scores").add_argument
    add_region_option(add, "also score this part of the brain")
    add_order_options(add, "the smallest array")
    add(
        "--opm-noise",
        type=parse_field,
        metavar="LEVEL",
        help="sensor noise per root hertz, without a model (default: that of the "
        "recording in --room, or 10fT)",
    )
    add(
        "--squid-noise",
        type=parse_field,
        default="3fT",
        metavar="LEVEL",
        help="the same for SQUIDs (default: 3fT)",
    )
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


def _parse_scalp(text: str) -> tuple[str, dict[str, Any], dict[str, Any] | None]:
    """Give a size in words, and the options of the array and of any sensor model."""
    match = re.fullmatch(r"(?:(\d+)|([^x@]+m))(?:x([123]))?(?:@(.+))?", text)
    if not match:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be a count or a spacing, then optionally x1, x2 or x3 "
            "axes and a sensor model, such as 64x3, 30mm or 40x3@quspin"
        )
    count, spacing, n_axes, model = match.groups()
    options = {"n_sensors": int(count)} if count else {"spacing": parse_length(spacing)}
    options |= {"n_axes": int(n_axes)} if n_axes else {}
    return count or spacing, options, parse_model(model) if model else None


def _split_file(path: Path) -> tuple[Path, dict[str, Any] | None]:
    """Take any sensor model off a file's name."""
    name, at, model = str(path).rpartition("@")
    if not at or path.exists() or not Path(name).exists():
        return path, None
    try:
        return Path(name), parse_model(model)
    except argparse.ArgumentTypeError as error:
        raise ValueError(str(error)) from error


def _evaluate(arguments: argparse.Namespace) -> None:
    import mne

    from ..io import outputs
    from ..io.destinations import check_outputs
    from ..scorecard.comparison import score_together
    from ..scorecard.plain_text import format_table
    from ..scorecard.running import Settings, add_room
    from ..scorecard.scores import collect_dicts
    from ..sensors.noise import OPM_NOISE
    from .inputs import list_option_files, open_room, read_heads, seat_arrays

    html = arguments.out or (None if arguments.json else Path("report.html"))
    planned = [path for path in (html, arguments.json) if path]
    inputs = [_split_file(path)[0] for path in arguments.files]
    check_outputs(planned, inputs + list_option_files(arguments), arguments.overwrite)
    with mne.use_log_level("warning" if arguments.quiet else "info"):
        notes: list[str] = []
        with collect_warnings(notes):
            settings = Settings(
                (arguments.int_order, arguments.ext_order),
                OPM_NOISE if arguments.opm_noise is None else arguments.opm_noise,
                arguments.squid_noise,
                source_moment=arguments.background,
                extras=tuple(arguments.extra),
                regions=tuple(arguments.region),
                n_averages=arguments.averages,
                amplitude=arguments.amplitude,
            )
            errors = (arguments.gain_error, arguments.angle_error)
            with mne.use_log_level("warning"):
                settings = add_room(
                    settings, open_room(arguments), errors, arguments.band
                )
            group = read_heads(arguments)
        first, *others = _gather_arrays(arguments, group)
        entrants = [first._replace(notes=(*first.notes, *notes)), *others]
        scores = score_together(*seat_arrays(entrants, group, arguments), settings)
        if arguments.json:
            outputs.write_json(arguments.json, collect_dicts(scores))
        if html:
            from ..report.document import make_report

            outputs.write_html(html, make_report(scores))
    written = " and ".join(map(str, planned))
    sys.stdout.write(f"{format_table(scores)}\nWrote {written}\n")


def _gather_arrays(arguments: argparse.Namespace, group: "Group") -> "list[Entrant]":
    from ..arrays.squid import make_squid_array
    from ..scorecard.entrants import Entrant

    scalps, squids = arguments.scalp, arguments.squid
    if not (arguments.files or scalps or squids):
        scalps, squids = [_parse_scalp("64"), _parse_scalp("64x3")], ["neuromag"]
    entrants = [
        _read_file(*_split_file(path), arguments, group) for path in arguments.files
    ]
    entrants += [
        _plan_scalp(size, options, model, arguments, group)
        for size, options, model in scalps
    ]
    entrants += [
        Entrant(
            _SQUIDS[system],
            partial(make_squid_array, system, verbose=False),
            position="Seated upright, as closely as a dewar allows.",
        )
        for system in squids
    ]
    names = make_unique([entrant.name for entrant in entrants])
    return [e._replace(name=name) for e, name in zip(entrants, names, strict=True)]


def _read_file(
    path: Path,
    model: dict[str, Any] | None,
    arguments: argparse.Namespace,
    group: "Group",
) -> "Entrant":
    from ..scorecard.entrants import Entrant
    from ..sensors.geometry import read_geometry
    from ..sensors.models import count_axes, make_sensor_model
    from .inputs import read_helmet

    notes: list[str] = []
    with collect_warnings(notes):
        info = read_helmet(path, arguments, group.largest)
        if model is None:
            found = None
        else:
            found = make_sensor_model(
                n_axes=count_axes(read_geometry(info).positions), **model
            )
    return Entrant(path.stem, info, tuple(notes), found)


def _plan_scalp(
    size: str,
    options: dict[str, Any],
    asked: dict[str, Any] | None,
    arguments: argparse.Namespace,
    group: "Group",
) -> "Entrant":
    from ..arrays.scalp import make_scalp_array
    from ..scorecard.entrants import Entrant
    from ..sensors.models import make_sensor_model

    model, options = None, options | {"rim": arguments.rim, "verbose": False}
    if asked is not None:
        model = make_sensor_model(n_axes=options.get("n_axes"), **asked)
    if arguments.offset is not None and "offset" not in (asked or {}):
        options["offset"] = arguments.offset
    name = f"{size} {_AXES[model.n_axes if model else options.get('n_axes', 1)]}"
    if asked and "name" in asked:
        name += f" {asked['name'].lower().removesuffix('-triaxial')}"

    def build(head: Any) -> Any:
        heads = group.heads if len(group.heads) > 1 else head
        return make_scalp_array(heads, sensor_model=model, **options)

    return Entrant(name, build, (), model, "Spread evenly over the scalp.")
