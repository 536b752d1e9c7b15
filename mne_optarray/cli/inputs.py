"""Reading the head and the helmets that a command names."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import mne

from ..arrays.reading import read_array
from ..head.anatomy import Anatomy, read_anatomy
from ..report.comparison import Entrant, shrink_to_fit


def read_helmet(path: Path, arguments: argparse.Namespace) -> mne.Info:
    """Read an array; ``--refit`` drops its head position."""
    info = read_array(path, units=arguments.units, orientation=arguments.orientation)
    if arguments.refit:
        info["dev_head_t"] = None
    return info


def read_subject(arguments: argparse.Namespace) -> Anatomy:
    """Read the head at its own size."""
    return read_anatomy(
        arguments.subject, arguments.subjects_dir, trans=arguments.trans
    )


def size_head(
    anatomy: Anatomy, entrants: Sequence[Entrant], arguments: argparse.Namespace
) -> Anatomy:
    """Scale a head as asked, or else shrink the template until the helmets fit."""
    if arguments.head_scale is not None:
        return anatomy.scaled(arguments.head_scale)
    if anatomy.subject == "fsaverage":
        return shrink_to_fit(entrants, anatomy, arguments.clearance)
    return anatomy
