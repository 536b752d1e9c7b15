"""Reading the head and the helmets that a command names."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import mne

from ..head.anatomy import Anatomy, read_anatomy
from ..io.reading import read_array
from ..io.recordings import read_samples
from ..scorecard.entrants import Entrant, Seated, seat_together
from .options import read_table_options


def read_helmet(path: Path, arguments: argparse.Namespace) -> mne.Info:
    """Read an array; ``--refit`` drops its head position."""
    info = read_array(path, **read_table_options(arguments))
    if arguments.refit:
        info["dev_head_t"] = None
    return info


def read_subject(arguments: argparse.Namespace) -> Anatomy:
    """Read the head at its own size."""
    return read_anatomy(
        arguments.subject, arguments.subjects_dir, trans=arguments.trans
    )


def seat_arrays(
    entrants: Sequence[Entrant], anatomy: Anatomy, arguments: argparse.Namespace
) -> list[Seated]:
    """Seat arrays; the template shrinks to fit them, unless its size was given."""
    may_shrink = anatomy.subject == "fsaverage" and arguments.head_scale is None
    return seat_together(entrants, anatomy, arguments.clearance, may_shrink)


def read_sized_subject(arguments: argparse.Namespace) -> Anatomy:
    """Read the head, at any size that was asked for."""
    anatomy, scale = read_subject(arguments), arguments.head_scale
    return anatomy if scale is None else anatomy.scaled(scale)


def read_recordings(arguments: argparse.Namespace) -> dict[str, mne.io.BaseRaw]:
    """Open the recording and any empty room, under their names in the library."""
    paths = {"raw": arguments.recording, "empty_room": arguments.empty_room}
    return {name: read_samples(path) for name, path in paths.items() if path}


def list_recording_files(recordings: dict[str, mne.io.BaseRaw]) -> list[Path]:
    """List the files behind some recordings. A long one is split over several."""
    return [Path(name) for raw in recordings.values() for name in raw.filenames if name]
