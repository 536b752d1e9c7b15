"""Reading recordings, from the makers' files or through MNE."""

import os
import warnings
from pathlib import Path
from typing import Any, TypeAlias

import mne
from mne.utils import verbose

from .cerca import read_cerca
from .channel_lists import read_bad_channels
from .damage import check_whole_fif
from .quspin import read_quspin
from .reading import read_array
from .slots import Slots, place_sensors, read_slots

Helmet: TypeAlias = str | os.PathLike | mne.Info

_TABLES = (".tsv", ".csv", ".txt", ".xlsx", ".mat")


@verbose
def read_recording(
    fname: str | os.PathLike,
    *,
    helmet: Helmet | None = None,
    slots: Slots | None = None,
    verbose: bool | str | int | None = None,
) -> mne.io.BaseRaw:
    """Open a recording from Cerca, from QuSpin, or in any format that MNE reads.

    Parameters
    ----------
    fname : path-like
        A Cerca ``.cMEG`` file or any of its numbered parts, with the system's other
        files beside it; a QuSpin ``.lvm`` file; or a file for :func:`mne.io.read_raw`.
        Bad channels are also taken from a BIDS ``_channels.tsv`` beside it.
    helmet : path-like | mne.Info | None
        The helmet, as :func:`read_array` reads it. It replaces any positions and head
        position that the recording has.
    slots : path-like | dict of str to str | None
        Which sensor was in which of the helmet's slots: a table with the columns
        ``sensor`` and ``slot``. None expects the sensors' own names in the helmet.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    raw : mne.io.Raw
        The recording, in T. Triggers are stim channels, and a sensor in no slot is a
        reference. Only an ``.lvm`` file is loaded at once.
    """
    path = Path(fname).expanduser()
    if path.suffix.lower() == ".cmeg":
        raw = read_cerca(path, is_placed=helmet is None)
    elif not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check its name.")
    elif path.suffix.lower() == ".lvm":
        raw = read_quspin(path)
    else:
        raw = _read_with_mne(path)
        bads = read_bad_channels(path, raw.ch_names)
        raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
    return put_in_helmet(raw, helmet, slots)


def put_in_helmet(
    raw: mne.io.BaseRaw, helmet: Helmet | None, slots: Slots | None
) -> mne.io.BaseRaw:
    """Place a recording's sensors, if there is a helmet."""
    if helmet is None:
        if slots is not None:
            raise ValueError(
                "slots needs the helmet that they are in. Give helmet too."
            )
        return raw
    helmet = helmet if isinstance(helmet, mne.Info) else read_array(helmet)
    place_sensors(raw, helmet, None if slots is None else read_slots(slots))
    raw.info["dev_head_t"] = None  # it was of another frame
    return raw


def read_recording_or_array(
    path: Path, placing: dict[str, Any], **options: Any
) -> mne.io.BaseRaw | mne.Info:
    """Read a recording or, from a file that holds no samples, its array."""
    if path.suffix.lower() in _TABLES or _read_kind(path) not in (None, "raw"):
        return read_array(path, **options)
    return read_recording(path, **placing)


def read_empty_room(
    path: Path, placing: dict[str, Any]
) -> mne.io.BaseRaw | mne.Covariance:
    """Read an empty room, as a recording or as a covariance."""
    if _read_kind(path) != "cov":
        return read_recording(path, **placing)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*naming conventions")
        return mne.read_cov(path)


def is_fif(path: Path) -> bool:
    """Tell a FIF file by its name."""
    return path.name.lower().endswith((".fif", ".fif.gz"))


def _read_kind(path: Path) -> str | None:
    """Tell what a FIF file holds; None for any other file."""
    if not (is_fif(path) and path.is_file()):
        return None
    check_whole_fif(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for kind, read in (("raw", _open_fif), ("cov", mne.read_cov)):
            try:
                read(path)
            except Exception:  # each way of being another file fails differently
                continue
            return kind
    return "other"


def _open_fif(path: Path) -> mne.io.BaseRaw:
    return mne.io.read_raw_fif(path, allow_maxshield="yes")


def _read_with_mne(path: Path) -> mne.io.BaseRaw:
    if is_fif(path):
        check_whole_fif(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*naming conventions")
            return _open_fif(path) if is_fif(path) else mne.io.read_raw(path)
    except Exception as error:
        raise ValueError(
            f"{path} is not a recording that MNE reads ({error}). Save it as FIF with "
            "raw.save."
        ) from error
