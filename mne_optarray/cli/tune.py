"""``mne-optarray tune``. All that it prints to standard output is valid Python."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..text import collect_warnings
from .options import (
    add_band_option,
    add_events_option,
    add_placing_options,
    add_run_options,
    add_subject_options,
    add_units_option,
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
        description="Compare SSS, extended SSS, HFC, AMM, projectors from the empty "
        "room and no filtering on a recording. Print the best as lines to paste into "
        "a script, and write a report.",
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
    add(
        "--goal",
        choices=["source", "sensor"],
        default="source",
        help="what you will analyse: sources, or the channels (default: source)",
    )
    add(
        "--averages",
        dest="n_averages",
        type=int,
        default=1,
        metavar="COUNT",
        help="the trials that you will average (default: 1)",
    )
    add_band_option(add, "tune for this band, as in 2Hz 40Hz (default: from 2Hz up)")
    add(
        "--assume-signal",
        action="store_true",
        help="take the brain signal from the head model, not from the recording",
    )
    add(
        "--temporal",
        action="store_true",
        help="compare MNE's temporal SSS too",
    )
    add_units_option(add)
    add_subject_options(parser)
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        default=Path("tuning.html"),
        metavar="REPORT.html",
        help="the report (default: tuning.html); beside it go REPORT-filter.npz "
        "and any projectors from the empty room, in REPORT-proj.fif",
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
    proj_file = arguments.out.resolve().with_name(f"{arguments.out.stem}-proj.fif")
    filter_file = proj_file.with_name(f"{arguments.out.stem}-filter.npz")
    written = [arguments.out, filter_file]
    planned = [*written, proj_file] if arguments.empty_room else written
    check_outputs(planned, inputs, arguments.overwrite)
    with mne.use_log_level("warning"):
        result = _compare_filters(arguments)
        _announce(arguments, "Drawing the report")
        report = open_report(f"Interference suppression for {arguments.recording.name}")
        outputs.write_html(arguments.out, add_tuning(report, result, proj_file))
        result.filter.save(filter_file, overwrite=True)
        if result.room_projs:
            outputs.write_projectors(proj_file, result.room_projs)
            written.append(proj_file)
    facts = [f"{topic}: {text}" for topic, text in result.assumptions.items()]
    facts += [f"Warning: {note}" for note in result.notes]
    blocks = [
        f"{as_comment(result.verdict)}\n{result.to_script(proj_file)}",
        as_comment(format_table(result.shortlist)),
        "\n".join(map(as_comment, facts)),
        as_comment(f"Wrote {', '.join(map(str, written))}"),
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
        result = tune_maxwell_filter(
            recording,
            noise_cov=room,
            data_cov=data,
            goal=arguments.goal,
            n_averages=arguments.n_averages,
            band=arguments.band and tuple(arguments.band),
            temporal=arguments.temporal,
            anatomy=anatomy,
            events=read_events_option(arguments),
        )
    return replace(result, notes=tuple(notes))
