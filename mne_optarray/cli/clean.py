"""``mne-optarray clean``."""

import argparse
import contextlib
import io
import signal
import sys
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..text import collect_warnings
from .options import (
    add_band_option,
    add_events_option,
    add_recording_options,
    add_run_options,
    add_subject_options,
    read_placing_options,
)


def add_command(commands: Any) -> None:
    """Add the command and its options."""
    parser = commands.add_parser(
        "clean",
        help="check, repair, calibrate and filter a recording or a study",
        description="Check and repair a recording, calibrate it on its empty room, and "
        "remove its interference. Several recordings are cleaned as the runs of one "
        "session, and a folder as a BIDS data set. The input is never changed.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=_clean)
    add = add_recording_options(parser, "*")
    add(
        "--example", action="store_true", help="clean a simulated recording with faults"
    )
    add_events_option(add)
    add(
        "--recipe",
        default="auto",
        metavar="STAGES",
        help="the stages, as in hfc:2 or references+temporal+amm:9,2 (default: auto, "
        "which is references+bursts+temporal+room)",
    )
    add_band_option(add, "the band to seek interference in (default: 2Hz 100Hz)")
    add(
        "--no-temporal",
        action="store_true",
        help="leave in a moving head's sensor errors, and lasting near sources",
    )
    add("--no-bursts", action="store_true", help="leave bursts in")
    add("--no-repair", action="store_true", help="only report the faults")
    add(
        "--no-calibration",
        action="store_true",
        help="leave the gains and axes as stated",
    )
    add(
        "--regressors",
        nargs="+",
        default=(),
        metavar="CHANNEL",
        help="further channels to regress out, such as those of motion capture",
    )
    add_subject_options(parser)
    add = parser.add_argument_group("study").add_argument
    for name in ("subjects", "sessions", "tasks"):
        text = f"the BIDS {name} to clean (default: all)"
        add(f"--{name}", nargs="+", metavar="LABEL", help=text)
    add(
        "--jobs",
        type=int,
        metavar="COUNT",
        help="the participants to clean side by side",
    )
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        metavar="NAME_raw.fif",
        help="the clean recording (default: clean_raw.fif); beside it go NAME.html, "
        "NAME-filter.npz and NAME_empty-room_raw.fif. For a study it is a folder "
        "(default: derivatives/mne-optarray in the data set, or cleaned)",
    )
    add_run_options(add, "summary")


def _clean(arguments: argparse.Namespace) -> int:
    from ..io.recording_files import is_data_set
    from .inputs import read_subject

    paths = arguments.recording
    if arguments.example == bool(paths) or (arguments.example and arguments.empty_room):
        raise ValueError("Give a recording to clean, or else --example alone.")
    options = {
        "band": arguments.band and tuple(arguments.band),
        "temporal": not arguments.no_temporal,
        "bursts": not arguments.no_bursts,
        "recipe": arguments.recipe,
        "repair": not arguments.no_repair,
        "calibrate": not arguments.no_calibration,
        "regressors": tuple(arguments.regressors),
        "anatomy": read_subject(arguments),
    }
    with _ending_gently():
        if len(paths) > 1 or is_data_set(paths):
            return _clean_study(arguments, options)
        if arguments.subjects or arguments.sessions or arguments.tasks:
            raise ValueError(
                "--subjects, --sessions and --tasks are for a BIDS data set."
            )
        arguments.recording = paths[0] if paths else None
        return _clean_one(arguments, options)


@contextlib.contextmanager
def _ending_gently() -> Iterator[None]:
    """Treat a request to end like Ctrl-C, so that unfinished drafts are removed."""
    try:
        earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    except ValueError:  # outside the main thread
        earlier = None
    try:
        yield
    finally:
        if earlier is not None:
            signal.signal(signal.SIGTERM, earlier)


def _clean_one(arguments: argparse.Namespace, options: dict[str, Any]) -> int:
    import mne
    from tqdm import tqdm

    from ..cleaning.example import simulate_example
    from ..cleaning.planning import STEPS, plan_cleaning
    from ..cleaning.recipe import make_recipe
    from ..cleaning.recording import follow_plan
    from ..cleaning.session import Session
    from ..io import outputs
    from ..io.destinations import check_outputs, stamp_files
    from ..report.cleaning import write_cleaning
    from ..sensors.events import read_events
    from .inputs import list_recording_files, read_events_option, read_recordings

    anatomy, notes = options.pop("anatomy"), list[str]()
    recipe = make_recipe(**options)
    # MNE's log would repeat the warnings.
    with mne.use_log_level("warning"), contextlib.redirect_stdout(io.StringIO()):
        with collect_warnings(notes):
            raw, room = (
                simulate_example() if arguments.example else read_recordings(arguments)
            )
            events = read_events(raw, read_events_option(arguments))
        session = Session({"raw": raw}, room)
        out = arguments.out or Path("clean_raw.fif")
        paths = outputs.name_cleaning_outputs(out, True)
        inputs = [*list_recording_files(raw, room), *filter(None, [arguments.events])]
        check_outputs(list(paths.values()), inputs, arguments.overwrite)
        stamps = stamp_files(inputs)
        # An earlier result's cleaned room must not pass for this one's.
        stale = paths.pop("empty_room") if room is None else None
        session.check_limits(is_loaded=recipe.loads_runs)
        style = "{desc:<12} {bar} {n}/{total} [{elapsed}]"
        with tqdm(
            total=len(STEPS) + 1, bar_format=style, disable=arguments.quiet, leave=False
        ) as bar:

            def announce(step: str) -> None:
                bar.n = [*STEPS, "Writing"].index(step)
                bar.set_description_str(step)

            plan = plan_cleaning(session, recipe, anatomy, announce)
            announce("Filtering")
            plan = plan._replace(notes=[*notes, *plan.notes])
            cleaning = follow_plan(plan, "raw", events)
            announce("Writing")
            name = arguments.recording.name if arguments.recording else "the example"
            write_cleaning(
                cleaning, f"Cleaning of {name}", paths, stamps, arguments.overwrite
            )
    if stale:
        stale.unlink(missing_ok=True)
    _print(str(cleaning).splitlines(), paths.values())
    return 0


def _clean_study(arguments: argparse.Namespace, options: dict[str, Any]) -> int:
    from ..study.running import clean_study

    if arguments.events:
        raise ValueError(
            "--events is for one recording. Those of a study are taken from each run's "
            "annotations, triggers or events.tsv."
        )
    names = ("subjects", "sessions", "tasks", "empty_room", "overwrite")
    options |= {name: getattr(arguments, name) for name in names}
    options |= read_placing_options(arguments)
    level = "error" if arguments.quiet else "info"
    with collect_warnings([]), contextlib.redirect_stdout(io.StringIO()):
        table = clean_study(
            arguments.recording,
            arguments.out,
            n_jobs=arguments.jobs,
            verbose=level,
            **options,
        )
    counts = table["status"].value_counts()
    lines = [
        f"Runs: {', '.join(f'{count} {status}' for status, count in counts.items())}."
    ]
    if len(recipes := set(table["recipe"].dropna())) == 1:
        lines.append(f"Recipe: {recipes.pop()}")
    for row in table[table["attention"] != ""].itertuples():
        lines.append(f"{row.run}: {row.attention}. {row.notes}")
    files = [table.attrs["out"] / f"study.{ending}" for ending in ("html", "tsv")]
    _print([*lines, *table.attrs["notes"]], files)
    return int("failed" in counts)


def _print(lines: Iterable[str], written: Iterable[Path]) -> None:
    wrapped = [textwrap.fill(line, 88, subsequent_indent="  ") for line in lines]
    sys.stdout.write("\n".join([*wrapped, f"Wrote {', '.join(map(str, written))}", ""]))
