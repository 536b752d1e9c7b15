"""Reading recordings, from the makers' files or through MNE."""

import json
import os
import shutil
import tempfile
import warnings
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeAlias

import mne
from mne.utils import verbose

from ..sensors.picks import list_meg_names
from ..sensors.recordings import check_possible_fields
from .cerca import read_cerca
from .channel_lists import read_listed_bads
from .damage import check_whole_fif, is_fif
from .digitization import place_head
from .quspin import read_quspin
from .reading import read_array
from .recording_files import find_stem, is_cmeg
from .sidecars import find_root, find_table, read_metadata
from .slots import Slots, place_sensors, read_slots
from .tables import find_beside

Helmet: TypeAlias = str | os.PathLike | mne.Info

_TABLES = (".tsv", ".csv", ".txt", ".xlsx", ".mat")
_N_CHECKED = 200  # samples


@verbose
def read_recording(
    fname: str | os.PathLike,
    *,
    helmet: Helmet | None = None,
    slots: Slots | None = None,
    head_transform: str | os.PathLike | None = None,
    digitization: str | os.PathLike | None = None,
    verbose: bool | str | int | None = None,
) -> mne.io.BaseRaw:
    """Open a recording from Cerca, from QuSpin, or in any format that MNE reads.

    Parameters
    ----------
    fname : path-like
        A Cerca ``.cMEG`` file or any of its numbered parts, with the system's other
        files beside it; a QuSpin ``.lvm`` file; or a file for :func:`mne.io.read_raw`.
        Bad channels are also taken from a BIDS ``_channels.tsv`` beside it, or from one
        that it inherits.
    helmet : path-like | mne.Info | None
        The helmet, as :func:`read_array` reads it. It replaces the recording's
        positions. The head's position is then the helmet's, as from
        :func:`coregister_array`, or none.
    slots : path-like | dict of str to str | None
        Which sensor was in which of the helmet's slots: a table with the columns
        ``sensor`` and ``slot``. None expects the sensors' own names in the helmet. A
        column ``depth`` slides each sensor that far along its slot, toward the head.
        The slot ``reference`` makes a sensor a reference.
    head_transform, digitization : path-like | None
        The helmet's transform and the digitised head, in Cerca's formats, if they do
        not lie beside the recording under the system's own names.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    raw : mne.io.Raw
        The recording, in T. Trigger lines keep their samples, and ``STI 014`` has the
        code that they make together. A sensor in no slot is marked bad. Only an
        ``.lvm`` file is loaded at once.
    """
    path = Path(fname).expanduser()
    transform, digitized = _as_path(head_transform), _as_path(digitization)
    if is_cmeg(path):
        table = None if isinstance(helmet, mne.Info) or slots else _as_path(helmet)
        raw, is_placed = read_cerca(
            path, helmet is not None, table, transform, digitized
        )
        if is_placed and slots is None:
            helmet = transform = digitized = None
    elif not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check its name.")
    else:
        is_lvm = path.suffix.lower() == ".lvm"
        raw = read_quspin(path) if is_lvm else _read_with_mne(path)
    if listing := _find_channel_list(path):
        bads = read_listed_bads(listing, raw.ch_names)
        raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
    check_samples(raw, path)
    return put_in_helmet(raw, helmet, slots, transform, digitized)


def check_samples(raw: mne.io.BaseRaw, path: Path) -> None:
    """Refuse a file whose first samples no sensor can have given."""
    cause = "Check the file's units and its type of number."
    if path.suffix.lower() == ".bin":
        cause = (
            "It is probably in double precision. Read it with mne.io.read_raw_fil(..., "
            "precision='double'), and save that as FIF."
        )
    if names := [n for n in list_meg_names(raw.info) if n not in raw.info["bads"]]:
        samples = raw.get_data(names, 0, min(raw.n_times, _N_CHECKED), verbose="error")
        check_possible_fields(samples, path.name, cause)


def put_in_helmet(
    raw: mne.io.BaseRaw,
    helmet: Helmet | None,
    slots: Slots | None,
    head_transform: str | os.PathLike | None = None,
    digitization: str | os.PathLike | None = None,
) -> mne.io.BaseRaw:
    """Place a recording's sensors and its head, as far as these are given."""
    if helmet is None and slots is not None:
        raise ValueError("slots needs the helmet that they are in. Give helmet too.")
    if helmet is not None:
        info: Any = helmet if isinstance(helmet, mne.Info) else read_array(helmet)
        place_sensors(raw, info, None if slots is None else read_slots(slots))
        # The recording's own position was of another frame.
        raw.info["dev_head_t"] = deepcopy(info["dev_head_t"])
    if head_transform and digitization:
        place_head(raw, *(Path(f).expanduser() for f in (head_transform, digitization)))
    elif head_transform or digitization:
        raise ValueError("Give both head_transform and digitization, or neither.")
    return raw


def _as_path(file: str | os.PathLike | None) -> Path | None:
    return None if file is None else Path(file).expanduser()


def _find_channel_list(path: Path) -> Path | None:
    """Find the list beside a recording or, in a BIDS data set, the one it inherits."""
    stems = (find_stem(path), path.name.split("_meg.")[0], path.name.partition(".")[0])
    beside = (find_beside(path, f"{stem}_channels.tsv") for stem in stems)
    if found := next((other for other in beside if other.is_file()), None):
        return found
    root = find_root(path)
    return root and find_table(path.absolute(), root, "channels")


def read_recording_or_array(
    path: Path, placing: dict[str, Any], **options: Any
) -> mne.io.BaseRaw | mne.Info:
    """Read a recording or, from a file that holds no samples, its array."""
    if path.suffix.lower() in _TABLES or read_kind(path) not in (None, "raw"):
        return read_array(path, **options)
    return read_recording(path, **placing)


def read_empty_room(
    path: Path, placing: dict[str, Any]
) -> mne.io.BaseRaw | mne.Covariance:
    """Read an empty room, as a recording or as a covariance."""
    if read_kind(path) != "cov":
        return read_recording(path, **placing)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*naming conventions")
        return mne.read_cov(path)


def read_kind(path: Path) -> str | None:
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
            if (path / "hs_file").is_file() or (path / "config").is_file():
                return _read_4d(path)
            if path.suffix == ".bin" and (root := find_root(path)):
                return _read_ucl(path.absolute(), root)
            return _open_fif(path) if is_fif(path) else mne.io.read_raw(path)
    except Exception as error:
        raise ValueError(
            f"{path} is not a recording that MNE reads ({error}). Save it as FIF with "
            "raw.save."
        ) from error


def _read_4d(folder: Path) -> mne.io.BaseRaw:
    """Read a run of a 4D system, which BIDS keeps as a folder."""
    (samples,) = folder.glob("[ce],*")
    shape = folder / "hs_file" if (folder / "hs_file").is_file() else None
    # The list of channels has the system's own names.
    return mne.io.read_raw_bti(samples, folder / "config", shape, rename_channels=False)


def _read_ucl(path: Path, root: Path) -> mne.io.BaseRaw:
    """Read a ``.bin`` file, whose inherited sidecars MNE needs right beside it."""
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("channels", "positions"):
            if table := find_table(path, root, kind):
                shutil.copyfile(table, Path(folder, f"run_{kind}.tsv"))
        for kind in ("meg", "coordsystem"):
            if content := read_metadata(path, root, kind):
                Path(folder, f"run_{kind}.json").write_text(json.dumps(content))
        (link := Path(folder, "run_meg.bin")).symlink_to(path)
        raw = mne.io.read_raw_fil(link)
    raw.filenames = (path,)
    return raw
