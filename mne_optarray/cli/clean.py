"""``mne-optarray clean``."""

import argparse
import contextlib
import io
import sys
import textwrap
from pathlib import Path
from typing import Any

from .options import (
    add_filter_options,
    add_recording_options,
    add_run_options,
    add_subject_options,
    read_filter_options,
)


def add_command(commands: Any) -> None:
    """Add the command and its options."""
    parser = commands.add_parser(
        "clean",
        help="check, repair, calibrate and filter a recording",
        description="Check and repair a recording, calibrate it on its empty room, and "
        "apply the best spatial filter. The input is never changed.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=_clean)
    add = add_recording_options(parser, "?")
    add(
        "--example", action="store_true", help="clean a simulated recording with faults"
    )
    add_filter_options(add, "source")
    add_subject_options(parser)
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        default=Path("clean_raw.fif"),
        metavar="NAME_raw.fif",
        help="the clean recording (default: clean_raw.fif); beside it go NAME.html, "
        "NAME-filter.npz and NAME_empty-room_raw.fif",
    )
    add_run_options(add, "summary")


def _clean(arguments: argparse.Namespace) -> None:
    import mne
    from tqdm import tqdm

    from ..cleaning.example import simulate_example
    from ..cleaning.planning import STEPS, check_limits
    from ..cleaning.recording import clean_in_place
    from ..cleaning.settings import Settings
    from ..io import outputs
    from ..io.destinations import check_outputs
    from ..report.cleaning import write_cleaning
    from .inputs import list_recording_files, read_recordings, read_subject

    if arguments.example == bool(arguments.recording) or (
        arguments.example and arguments.empty_room
    ):
        raise ValueError("Give a recording to clean, or else --example alone.")
    settings = Settings(
        anatomy=read_subject(arguments), **read_filter_options(arguments)
    )
    # MNE's log would repeat the warnings.
    with mne.use_log_level("warning"), contextlib.redirect_stdout(io.StringIO()):
        recordings = (
            simulate_example() if arguments.example else read_recordings(arguments)
        )
        paths = outputs.name_cleaning_outputs(arguments.out, "empty_room" in recordings)
        inputs = list_recording_files(recordings)
        check_outputs(list(paths.values()), inputs, arguments.overwrite)
        check_limits(recordings, is_copied=False)
        style = "{desc:<12} {bar} {n}/{total} [{elapsed}]"
        with tqdm(
            total=len(STEPS) + 1, bar_format=style, disable=arguments.quiet, leave=False
        ) as bar:

            def announce(step: str) -> None:
                bar.n = [*STEPS, "Writing"].index(step)
                bar.set_description_str(step)

            cleaning = clean_in_place(recordings, settings, announce)
            announce("Writing")
            name = arguments.recording.name if arguments.recording else "the example"
            write_cleaning(
                cleaning, f"Cleaning of {name}", paths, inputs, arguments.overwrite
            )
    lines = [
        textwrap.fill(x, 88, subsequent_indent="  ") for x in str(cleaning).splitlines()
    ]
    sys.stdout.write(
        "\n".join([*lines, f"Wrote {', '.join(map(str, paths.values()))}", ""])
    )
