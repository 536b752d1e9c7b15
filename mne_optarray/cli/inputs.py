"""Reading the head and the helmets that a command names."""

import argparse
import warnings
from pathlib import Path

import mne
import numpy as np
from mne.utils import warn

from ..head.anatomy import Anatomy, check_frame_known, read_anatomy
from ..head.envelope import Group, read_group
from ..head.regions import is_file_name
from ..head.shape import HeadShape
from ..head.wearers import choose_template
from ..io.reading import read_array
from ..io.recordings import read_kind, read_recording
from ..metrics.rejection.room import LEVELS, Room, RoomLike, read_room
from ..sensors.geometry import read_geometry
from .options import parse_field, read_placing_options, read_table_options


def read_helmet(path: Path, arguments: argparse.Namespace, head: Anatomy) -> mne.Info:
    """Read an array; ``--refit`` drops its head position.

    So does a table whose position is for a smaller head, as a table names no head.
    """
    info = read_array(path, **read_table_options(arguments))
    if arguments.refit:
        info["dev_head_t"] = None
    if info["dev_head_t"] is not None and read_kind(path) == "raw":
        check_frame_known(head)
    is_table = info["dev_head_t"] is not None and ".fif" not in path.name.lower()
    if is_table and HeadShape(head).find_inside(read_geometry(info).positions).any():
        warn("Its position in the table is for a smaller head, so it was seated anew.")
        info["dev_head_t"] = None
    return info


def read_room_options(arguments: argparse.Namespace) -> Room:
    """Describe the room, with the errors of calibration."""
    return read_room(open_room(arguments), arguments.gain_error, arguments.angle_error)


def open_room(arguments: argparse.Namespace) -> RoomLike:
    """Read the room: a name, a level or a recording."""
    text = arguments.room
    room: RoomLike = text
    if Path(text).exists() and text not in LEVELS:
        room = read_recording(text, **read_placing_options(arguments))
    elif text.lower() not in LEVELS:
        try:
            room = parse_field(text)
        except argparse.ArgumentTypeError:
            raise ValueError(
                f"--room must be {', '.join(LEVELS)}, a level such as 10pT, or a "
                f"recording, and there is no file {text!r}."
            ) from None
    return room


def read_subject(arguments: argparse.Namespace) -> Anatomy:
    """Read the head at its own size."""
    return read_anatomy(
        arguments.subject, arguments.subjects_dir, trans=arguments.trans
    )


def is_head_given(arguments: argparse.Namespace) -> bool:
    """Tell whether the user chose a head or its size."""
    names = ("subject", "trans", "age", "circumference", "head_scale")
    return any(getattr(arguments, name) not in (None, []) for name in names)


def read_heads(arguments: argparse.Namespace) -> Group:
    """Read each subject, at each size that was asked for."""
    if not is_head_given(arguments):
        return read_group(choose_template([]))
    subjects = list(dict.fromkeys(arguments.subject or ["fsaverage"]))
    if len(subjects) > 1 and arguments.trans:
        raise ValueError(
            "--trans is for one subject. Drop it, to use each one's fiducials."
        )
    if arguments.head_scale is not None and (arguments.age or arguments.circumference):
        raise ValueError(
            "--head-scale and an age or circumference both set the size. Give one."
        )
    heads: list[Anatomy] = []
    for subject in subjects:
        head = read_anatomy(subject, arguments.subjects_dir, trans=arguments.trans)
        sized = [head.at_age(years) for years in arguments.age]
        sized += [head.with_circumference(length) for length in arguments.circumference]
        if arguments.head_scale is not None:
            sized = [head.scaled(arguments.head_scale)]
        heads += {each.scale: each for each in sized or [head]}.values()
    return read_group(heads)


def list_option_files(arguments: argparse.Namespace) -> list[Path]:
    """List the files that the regions and the room come from."""
    names = [name for name in arguments.region if is_file_name(name)]
    names += [arguments.room, *read_placing_options(arguments).values()]
    return [Path(name) for name in names if name and name not in LEVELS]


def read_recordings(
    arguments: argparse.Namespace,
) -> tuple[mne.io.BaseRaw, mne.io.BaseRaw | None]:
    """Open the recording and any empty room."""
    placing = read_placing_options(arguments)
    raw = read_recording(arguments.recording, **placing)
    return raw, arguments.empty_room and read_recording(arguments.empty_room, **placing)


def read_events_option(arguments: argparse.Namespace) -> np.ndarray | None:
    """Read the events file, if there is one."""
    if (path := arguments.events) is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*naming conventions")
            return mne.read_events(path)
    except Exception as error:  # each way of being another file fails differently
        raise ValueError(
            f"{path} holds no events that MNE reads ({error}). Write them with "
            "mne.write_events."
        ) from error


def list_recording_files(*recordings: mne.io.BaseRaw | None) -> list[Path]:
    """List the files behind some recordings. A long one is split over several."""
    given = (raw for raw in recordings if raw is not None)
    return [Path(name) for raw in given for name in raw.filenames if name]
