"""``mne-optarray evaluate``."""

import argparse
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..text import collect_warnings, make_unique
from .options import (
    add_head_options,
    add_order_options,
    add_region_option,
    add_room_options,
    add_run_options,
    add_units_option,
    parse_angle,
    parse_field,
    parse_frequency,
    parse_length,
    parse_model,
    parse_moment,
    parse_percent,
)

if TYPE_CHECKING:
    from ..head.envelope import Group
    from ..scorecard.evaluation import Comparison

_AXES = {1: "radial", 2: "dual-axis", 3: "triaxial"}
_SQUIDS = {"neuromag": "Neuromag", "ctf275": "CTF 275", "ctf151": "CTF 151"}


def add_command(commands: Any) -> None:
    """Add the command and its options."""
    evaluate = commands.add_parser(
        "evaluate",
        help="score helmets, recordings and virtual arrays",
        description="Score arrays on one head and write a report. With no array, "
        "compare 64 radial and 64 triaxial on-scalp sensors with Neuromag. Lengths "
        "carry their unit, as in 6.5mm. Any array can have its own errors, as in "
        "64x3@gain_error=5%,angle_error=2deg.",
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
        type=_parse_squid,
        metavar="SYSTEM",
        help=f"add a cryogenic system: {', '.join(_SQUIDS)}",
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
        dest="n_averages",
        type=int,
        default=100,
        metavar="COUNT",
        help="the trials that you will average (default: 100)",
    )
    add(
        "--amplitude",
        type=parse_moment,
        default="10nAm",
        metavar="MOMENT",
        help="the strength of your source (default: 10nAm)",
    )
    add(
        "--background",
        type=parse_moment,
        metavar="MOMENT",
        help="that of the rest of the brain, in the band (default: the band's share of "
        "100nAm)",
    )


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


def _parse_own(text: str) -> dict[str, Any]:
    """Read what follows an array's @: a sensor model, and errors of calibration."""
    readers = {"gain_error": parse_percent, "angle_error": parse_angle}
    own: dict[str, Any] = {}
    rest = []
    for part in filter(None, text.split(",")):
        key, _, value = part.strip().partition("=")
        if key in readers:
            own[key] = readers[key](value)
        else:
            rest.append(part)
    return own | {"sensor_model": parse_model(",".join(rest))} if rest else own


def _parse_scalp(text: str) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """Give a size in words, the options of the array, and its own of the scores."""
    match = re.fullmatch(r"(?:(\d+)|([^x@]+m))(?:x([123]))?(?:@(.+))?", text)
    if not match:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be a count or a spacing, then optionally x1, x2 or x3 "
            "axes and a sensor model, such as 64x3, 30mm or 40x3@quspin"
        )
    count, spacing, n_axes, own = match.groups()
    options = {"n_sensors": int(count)} if count else {"spacing": parse_length(spacing)}
    options |= {"n_axes": int(n_axes)} if n_axes else {}
    return count or spacing, options, _parse_own(own or "")


def _parse_squid(text: str) -> tuple[str, dict[str, Any]]:
    system, _, rest = text.partition("@")
    if system.lower() not in _SQUIDS or "sensor_model" in _parse_own(rest):
        raise argparse.ArgumentTypeError(
            f"{text!r} must be one of {', '.join(_SQUIDS)}, with any errors of its "
            "own, as in ctf275@gain_error=0.1%"
        )
    return system.lower(), _parse_own(rest)


def _split_file(path: Path) -> tuple[Path, dict[str, Any]]:
    """Take any sensor model and errors off a file's name."""
    name, at, own = str(path).rpartition("@")
    if not at or path.exists() or not Path(name).exists():
        return path, {}
    try:
        return Path(name), _parse_own(own)
    except argparse.ArgumentTypeError as error:
        raise ValueError(str(error)) from error


class _Array(NamedTuple):
    """An array as the command names it, with its own options of the scores."""

    name: str
    source: Any
    own: dict[str, Any]
    notes: Sequence[str] = ()


def _evaluate(arguments: argparse.Namespace) -> None:
    import mne

    from ..io import outputs
    from ..io.destinations import check_outputs
    from .inputs import list_option_files

    html = arguments.out or (None if arguments.json else Path("report.html"))
    planned = [path for path in (html, arguments.json) if path]
    inputs = [_split_file(path)[0] for path in arguments.files]
    check_outputs(planned, inputs + list_option_files(arguments), arguments.overwrite)
    with mne.use_log_level("warning" if arguments.quiet else "info"):
        comparison = _compare(arguments)
        if arguments.json:
            outputs.write_json(arguments.json, comparison.to_dict())
        if html:
            from ..report.document import make_report

            outputs.write_html(html, make_report(comparison))
    sys.stdout.write(f"{comparison}\nWrote {' and '.join(map(str, planned))}\n")


def _compare(arguments: argparse.Namespace) -> "Comparison":
    import mne

    from ..scorecard.evaluation import Comparison, compare_arrays
    from .inputs import is_head_given, open_room, read_heads

    notes: list[str] = []
    with collect_warnings(notes), mne.use_log_level("warning"):
        room, group = open_room(arguments), read_heads(arguments)
    listed = _gather_arrays(arguments, group)
    names = make_unique([array.name for array in listed])
    arrays = dict(zip(names, listed, strict=True))

    def of_each(key: str) -> dict[str, Any]:
        shared = getattr(arguments, key, None)
        return {name: array.own.get(key, shared) for name, array in arrays.items()}

    with collect_warnings(notes):
        comparison = compare_arrays(
            {name: array.source for name, array in arrays.items()},
            group.heads if is_head_given(arguments) else None,
            region=arguments.region,
            sensor_model=of_each("sensor_model"),
            gain_error=of_each("gain_error"),
            angle_error=of_each("angle_error"),
            int_order=arguments.int_order,
            ext_order=arguments.ext_order,
            room=room,
            clearance=arguments.clearance,
            opm_noise=arguments.opm_noise,
            squid_noise=arguments.squid_noise,
            source_moment=arguments.background,
            extras=arguments.extra,
            band=arguments.band,
            n_averages=arguments.n_averages,
            amplitude=arguments.amplitude,
        )
    noted = {}
    for name, scores in comparison.scores.items():
        shared = notes if name == names[0] else []
        noted[name] = replace(
            scores, notes=(*arrays[name].notes, *shared, *scores.notes)
        )
    return Comparison(noted)


def _gather_arrays(arguments: argparse.Namespace, group: "Group") -> list[_Array]:
    from ..arrays.squid import make_squid_array

    scalps, squids = arguments.scalp, arguments.squid
    if not (arguments.files or scalps or squids):
        scalps = [_parse_scalp("64"), _parse_scalp("64x3")]
        squids = [_parse_squid("neuromag")]
    return [
        *(_read_file(*_split_file(path), arguments, group) for path in arguments.files),
        *(_plan_scalp(size, kind, own, arguments, group) for size, kind, own in scalps),
        *(
            _Array(
                _SQUIDS[system], partial(make_squid_array, system, verbose=False), own
            )
            for system, own in squids
        ),
    ]


def _read_file(
    path: Path, own: dict[str, Any], arguments: argparse.Namespace, group: "Group"
) -> _Array:
    from ..sensors.geometry import count_axes, read_geometry
    from ..sensors.models import make_sensor_model
    from .inputs import read_helmet

    notes: list[str] = []
    with collect_warnings(notes):
        info = read_helmet(path, arguments, group.largest)
        if asked := own.get("sensor_model"):
            n_axes = count_axes(read_geometry(info).positions)
            own = own | {"sensor_model": make_sensor_model(n_axes=n_axes, **asked)}
    return _Array(path.stem, info, own, notes)


def _plan_scalp(
    size: str,
    options: dict[str, Any],
    own: dict[str, Any],
    arguments: argparse.Namespace,
    group: "Group",
) -> _Array:
    from ..arrays.scalp import make_scalp_array
    from ..sensors.models import make_sensor_model

    asked, options = own.get("sensor_model", {}), options | {"rim": arguments.rim}
    model = make_sensor_model(n_axes=options.get("n_axes"), **asked) if asked else None
    if "offset" not in asked:
        options["offset"] = arguments.offset
    name = f"{size} {_AXES[model.n_axes if model else options.get('n_axes', 1)]}"
    if "name" in asked:
        name += f" {asked['name'].lower().removesuffix('-triaxial')}"
    # Points are quicker than cells, and no topomap is drawn here.
    options |= {"sensor_model": model, "sensor": model.sensor if model else "point"}

    def build(head: Any) -> Any:
        heads = group.heads if len(group.heads) > 1 else head
        return make_scalp_array(heads, **options, verbose=False)

    return _Array(name, build, own | {"sensor_model": model})
