"""Reading helmets and recordings."""

import os
import warnings
from pathlib import Path

import mne
import numpy as np
from mne.utils import verbose, warn

from ..checks import check_choice, list_names
from ..sensors.picks import find_unplaced_channels
from .frames import make_turn
from .matlab import read_matlab
from .positions import read_positions
from .units import METRES

_FIF_START = b"\x00\x00\x00\x64\x00\x00\x00\x1f"  # the tag of the file's identifier
_WIDEST = 3.0


@verbose
def read_array(
    fname: str | os.PathLike,
    *,
    units: str = "auto",
    orientation: str | None = None,
    encoding: str | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Read an array from a helmet's table, a FieldTrip file or a FIF file.

    Parameters
    ----------
    fname : path-like
        A FIF file with measurement info, a MATLAB file from FieldTrip or Cerca, or a
        table in text or xlsx as Nottingham, Cerca, UCL and FieldLine write them, or
        with the columns ``name, x, y, z, ox, oy, oz``. The ``*_channels.tsv`` and
        ``*_coordsystem.json`` beside a ``*_positions.tsv`` are read too.
    units : "auto" | "m" | "cm" | "mm"
        The unit of the positions. ``"auto"`` takes the unit that the file states or
        else the only one that gives a helmet's size. A FIF file should be in metres;
        the unit is used only for one that cannot be.
    orientation : str | None
        Where the file's +x, +y and +z point, as for :func:`fit_array`; not for FIF.
        None goes by the file's fiducials or its stated coordinate system, and else
        takes ``"RAS"``.
    encoding : str | None
        The code page of a table that is not Unicode, such as ``"cp1251"`` or
        ``"shift_jis"``. None takes Windows-1252, with a warning if a name rests on it.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        A FIF file keeps its channels, coils and ``dev_head_t``; its MEG channels with
        no position are marked bad. Any other gives the coils that it names, or else
        QuSpin's, turned to +x right, +y forward and +z up, with no ``dev_head_t``
        unless it is a table that kept one: seat it with :func:`fit_array`. Its
        ``description`` names any listed channels that have no position.
    """
    units = check_choice(units, "units", ["auto", *METRES])
    asked = None if orientation is None else make_turn(orientation)
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    with path.open("rb") as stream:
        start = stream.read(len(_FIF_START))
    if start == _FIF_START or path.name.lower().endswith((".fif", ".fif.gz")):
        if asked is not None:
            raise ValueError(
                f"{path.name} keeps its own frame. Pass orientation to fit_array "
                "instead."
            )
        return _read_fif(path, units)
    is_matlab = path.suffix.lower() == ".mat" or start in (b"MATLAB 5", b"MATLAB 7")
    info, turn = (
        read_matlab(path, units) if is_matlab else read_positions(path, units, encoding)
    )
    turn = turn if asked is None else asked
    for channel in info["chs"]:
        channel["loc"] = (channel["loc"].reshape(4, 3) @ turn.T).ravel()
    if info["dev_head_t"] is not None:
        info["dev_head_t"]["trans"][:3, :3] @= turn.T
    return info


def _read_fif(path: Path, units: str) -> mne.Info:
    try:
        with warnings.catch_warnings():
            # MNE only warns of a file cut short; any real loss raises next.
            warnings.filterwarnings("ignore", "Invalid tag|.*naming conventions")
            info = mne.io.read_info(path, verbose=False)
    except Exception as error:  # the reader fails in many ways on a damaged file
        raise ValueError(
            f"Cannot read channels from {path.name} ({error}). Give a whole FIF file "
            "of raw data, epochs, averages or measurement info."
        ) from error
    unplaced = find_unplaced_channels(info)
    if unplaced:
        warn(
            f"{len(unplaced)} MEG channel(s) in {path.name} have no position and are "
            f"marked bad: {list_names(unplaced)}."
        )
        info["bads"] = [*info["bads"], *unplaced]
    _convert_positions(info, units, path.name)
    return info


def _convert_positions(info: mne.Info, units: str, name: str) -> None:
    """Mend in place positions that cannot be in metres, if their unit is given."""
    meg = [
        info["chs"][i] for i in mne.pick_types(info, meg=True, ref_meg=True, exclude=[])
    ]
    width = np.ptp(np.nan_to_num([channel["loc"][:3] for channel in meg]), axis=0).max()
    if width > _WIDEST and width * METRES.get(units, 1.0) > _WIDEST:
        raise ValueError(
            f"The array in {name} is {width:.3g} m wide, so its positions are not in "
            "metres as FIF requires. Pass units='mm', or cm or m, whichever they are "
            "in."
        )
    for channel in meg if width > _WIDEST else ():
        channel["loc"][:3] *= METRES[units]
