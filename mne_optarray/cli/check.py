"""``mne-optarray check``."""

import argparse
import sys
from pathlib import Path
from typing import Any

from .options import add_recording_options, add_run_options


def add_command(commands: Any) -> None:
    """Add the command and its options."""
    parser = commands.add_parser(
        "check",
        help="find the faults of a recording",
        description="Find reversed axes, swapped slots, wrong gains and faulty signals "
        "in a run or an empty room. Nothing is changed.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=_check)
    add_recording_options(parser)
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        metavar="REPORT.html",
        help="also write a report, with a map",
    )
    add_run_options(add, "faults")


def _check(arguments: argparse.Namespace) -> None:
    import mne

    from ..cleaning.quality.check import check_recording
    from ..io import outputs
    from ..io.destinations import check_outputs
    from .inputs import list_recording_files, read_recordings

    planned = [arguments.out] if arguments.out else []
    with mne.use_log_level("warning"):
        recordings = read_recordings(arguments)
        check_outputs(planned, list_recording_files(*recordings), arguments.overwrite)
        check = check_recording(*recordings)
        sys.stdout.write(f"{check}\n")
        if arguments.out:
            from ..report.cleaning import make_check_report

            title = f"Faults of {arguments.recording.name}"
            outputs.write_html(arguments.out, make_check_report(check, title))
            sys.stdout.write(f"Wrote {arguments.out}\n")
