"""``mne-optarray tune``. All that it prints to standard output is valid Python."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..text import collect_warnings
from .options import (
    add_events_option,
    add_filter_options,
    add_placing_options,
    add_run_options,
    add_subject_options,
    add_units_option,
    read_filter_options,
    read_placing_options,
    read_table_options,
)

if TYPE_CHECKING:
    from ..cleaning.tuning.result import FilterTuning


def add_command(commands: Any) -> None:
    """Add the command and its options."""
    parser = commands.add_parser(
        "tune",
        help="choose the spatial filter for a recording",
        description="Compare SSS, extended SSS, HFC and no filtering on a recording, "
        "and with --goal also AMM, SSP and the Wiener filter. Print the best as lines "
        "to paste into a script, and write a report.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=_tune)
    add = parser.add_argument_group("recordings").add_argument
    add(
        "recording", type=Path, metavar="RECORDING", help="a recording or a helmet file"
    )
    add(
        "--empty-room", type=Path, metavar="FILE", help="a recording or a -cov.fif file"
    )
    add_placing_options(add)
    add_events_option(add)
    add_filter_options(add, None)
    add(
        "--assume-signal",
        action="store_true",
        help="take the brain signal from the head model, not from the recording",
    )
    add(
        "--temporal",
        action="store_true",
        help="choose the settings of MNE's temporal SSS instead",
    )
    add_units_option(add)
    add_subject_options(parser)
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        default=Path("tuning.html"),
        metavar="REPORT.html",
        help="the report (default: tuning.html); beside it go the projectors "
        "of extended SSS in REPORT-proj.fif and, with --goal, REPORT-filter.npz",
    )
    add_run_options(add, "advice")


def _tune(arguments: argparse.Namespace) -> None:
    import mne

    from ..cleaning.tuning.script import as_comment
    from ..cleaning.tuning.wording import format_table
    from ..io import outputs
    from ..io.destinations import check_outputs
    from ..report.pages import open_report
    from ..report.tuning import add_tuning

    inputs = [path for path in (arguments.recording, arguments.empty_room) if path]
    written = [arguments.out]
    proj_file = arguments.out.resolve().with_name(f"{arguments.out.stem}-proj.fif")
    planned = [*written, proj_file] if arguments.empty_room else written
    filter_file = proj_file.with_name(f"{arguments.out.stem}-filter.npz")
    has_filter = arguments.goal and not arguments.temporal
    planned = [*planned, filter_file] if has_filter else planned
    check_outputs(planned, inputs, arguments.overwrite)
    with mne.use_log_level("warning"):
        result = _compare_filters(arguments)
        _announce(arguments, "Drawing the report")
        title = f"Interference suppression for {arguments.recording.name}"
        outputs.write_html(
            arguments.out,
            add_tuning(open_report(title), result, proj_file, filter_file),
        )
        if result.best.method == "esss":
            outputs.write_projectors(proj_file, result.maxwell_kwargs["extended_proj"])
            written.append(proj_file)
        if has_filter:
            result.filter.save(filter_file, overwrite=True)
            written.append(filter_file)
    facts = [f"{topic}: {text}" for topic, text in result.assumptions.items()]
    facts += [f"Warning: {note}" for note in result.notes]
    script = result.to_script(proj_file, filter_fname=filter_file)
    blocks = [
        f"{as_comment(result.verdict)}\n{script}",
        as_comment(format_table(result.shortlist)),
        "\n".join(map(as_comment, facts)),
        as_comment(f"Wrote {' and '.join(map(str, written))}"),
    ]
    sys.stdout.write("\n\n".join(blocks) + "\n")


def _announce(arguments: argparse.Namespace, step: str) -> None:
    if not arguments.quiet:
        sys.stderr.write(f"{step}\n")


def _compare_filters(arguments: argparse.Namespace) -> "FilterTuning":
    import contextlib
    import io
    from dataclasses import replace

    import mne

    from ..cleaning.tuning.tune import tune_maxwell_filter
    from ..io.recordings import read_empty_room, read_recording_or_array
    from .inputs import read_events_option, read_subject

    notes: list[str] = []
    # MNE's log would repeat the warnings among the lines to paste.
    with collect_warnings(notes), contextlib.redirect_stdout(io.StringIO()):
        _announce(arguments, "Reading")
        placing = read_placing_options(arguments)
        recording = read_recording_or_array(
            arguments.recording, placing, **read_table_options(arguments)
        )
        room = arguments.empty_room and read_empty_room(arguments.empty_room, placing)
        anatomy = read_subject(arguments)
        has_data = isinstance(recording, mne.io.BaseRaw) and not arguments.assume_signal
        data = recording if has_data else None
        _announce(arguments, "Comparing filters")
        if arguments.temporal and data is None:
            raise ValueError(
                "--temporal needs a recording's samples, and no --assume-signal."
            )
        options = read_filter_options(arguments) | {"temporal": arguments.temporal}
        options["events"] = read_events_option(arguments)
        result = tune_maxwell_filter(
            recording, None, room, data, anatomy=anatomy, **options
        )
    return replace(result, notes=tuple(notes))
