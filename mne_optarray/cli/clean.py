"""``mne-optarray clean``."""

import argparse
import contextlib
import io
import sys
import textwrap
from functools import partial
from pathlib import Path
from typing import Any

from ..text import collect_warnings
from .options import (
    add_filter_options,
    add_recording_options,
    add_run_options,
    add_subject_options,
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
    add_filter_options(add_recording_options(parser), "source")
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

    from ..cleaning.pipeline import STEPS, clean_in_place
    from ..io import outputs
    from ..io.destinations import check_outputs, write_together
    from ..report.cleaning import make_cleaning_report, summarize
    from ..tuning.inputs import check_band
    from ..tuning.tune import Request
    from .inputs import list_recording_files, read_recordings, read_subject

    request = Request(arguments.goal, arguments.averages)
    band = check_band(arguments.band)
    notes: list[str] = []
    # MNE's log would repeat the warnings.
    with mne.use_log_level("warning"), contextlib.redirect_stdout(io.StringIO()):
        recordings = read_recordings(arguments)
        paths = outputs.name_cleaning_outputs(arguments.out, "empty_room" in recordings)
        inputs = list_recording_files(recordings)
        check_outputs(list(paths.values()), inputs, arguments.overwrite)
        style = "{desc:<12} {bar} {n}/{total} [{elapsed}]"
        with tqdm(
            total=len(STEPS) + 1, bar_format=style, disable=arguments.quiet, leave=False
        ) as bar:

            def announce(step: str) -> None:
                bar.n = [*STEPS, "Writing"].index(step)
                bar.set_description_str(step)

            with collect_warnings(notes):
                cleaning = clean_in_place(
                    recordings, read_subject(arguments), request, band, announce
                )
            announce("Writing")
            report = make_cleaning_report(
                cleaning, f"Cleaning of {arguments.recording.name}", notes
            )
            writers: dict[str, Any] = {
                "report": partial(outputs.write_html, report=report),
                "filter": cleaning.filter.save,
                **{
                    name: partial(outputs.save_recording, raw)
                    for name, raw in recordings.items()
                },
            }
            write_together(
                {paths[name]: writers[name] for name in paths},
                inputs,
                arguments.overwrite,
            )
    lines = [f"{topic}: {text}" for topic, text in summarize(cleaning).items()]
    lines += [f"Warning: {note}" for note in notes]
    wrapped = [textwrap.fill(line, 88, subsequent_indent="  ") for line in lines]
    sys.stdout.write(
        "\n".join([*wrapped, f"Wrote {', '.join(map(str, paths.values()))}", ""])
    )
