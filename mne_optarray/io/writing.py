"""Writing arrays."""

import os
import re
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import verbose, warn

from ..checks import list_names
from ..physics.points import tangent_axes
from ..sensors.coils import read_coils
from ..sensors.info import copy_info
from ..sensors.models import recall_model
from ..sensors.picks import find_unplaced_channels, list_meg_names
from .destinations import check_destination, write_whole
from .positions import ON_HEAD, TURN
from .tables import WRITTEN_HEADINGS, format_table, protect_cell


@verbose
def write_array(
    fname: str | os.PathLike,
    info: mne.Info,
    *,
    head_position: bool = False,
    overwrite: bool = False,
    verbose: bool | str | int | None = None,
) -> None:
    """Write an array, as a whole file or not at all.

    Parameters
    ----------
    fname : path-like
        A ``.fif`` file keeps the whole ``Info``. A ``.tsv`` file holds each MEG
        channel's name, position in mm, orientation, status and coil type, in the device
        frame, as SPM and :func:`mne.io.read_raw_fil` read them. It also keeps how
        each channel is turned about its axis, and the sensor model.
    info : mne.Info
        The array.
    head_position : bool
        Whether a table is to keep ``dev_head_t`` too, which it can for three or more
        sensors. Without it, the array is seated anew wherever it is scored.
    overwrite : bool
        Whether to replace an existing file.
    verbose : bool | str | int | None
        The logging level, as in MNE.
    """
    info = copy_info(info)
    path = Path(fname).expanduser()
    ending = re.search(r"\.(tsv|fif|fif\.gz)$", path.name.lower())
    if ending is None:
        raise ValueError(f"fname must end in .fif, .fif.gz or .tsv, got {path.name!r}.")
    check_destination(path, overwrite, "pass overwrite=True")
    if ending[1] == "tsv":
        text = _format_positions(info, head_position)
        write_whole(path, lambda draft: draft.write_bytes(text.encode("utf-8")))
    elif foreign := [name for name in info["ch_names"] if not name.isascii()]:
        raise ValueError(
            f"FIF holds only ASCII channel names. Rename {list_names(foreign)}, or "
            "write a .tsv file."
        )
    else:
        write_whole(path, lambda draft: mne.io.write_info(draft, info))


def _format_positions(info: mne.Info, head_position: bool) -> str:
    if unplaced := find_unplaced_channels(info, bad_too=True):
        warn(f"Channels with no position are not written: {list_names(unplaced)}.")
    placed = set(list_meg_names(info)) - set(unplaced)
    channels = [channel for channel in info["chs"] if channel["ch_name"] in placed]
    coils = [read_coils().get(channel["coil_type"]) for channel in channels]
    if any(coil and coil.is_gradiometer for coil in coils):
        raise ValueError(
            "A table cannot describe gradiometers, which would read back as "
            "magnetometers. Write a .fif file."
        )
    rows = [[*WRITTEN_HEADINGS, "coil_type"]]
    for channel in channels:
        name, loc = channel["ch_name"], channel["loc"]
        numbers = [f"{x:z.6f}" for x in 1000 * loc[:3]] + [f"{x:z.9f}" for x in loc[9:]]
        status = "bad" if name in info["bads"] else "good"
        rows.append(
            [protect_cell(name), *numbers, "mm", status, str(int(channel["coil_type"]))]
        )
    locs = np.reshape([channel["loc"] for channel in channels], (-1, 4, 3))
    further = {}
    if not np.allclose(locs[:, 2], tangent_axes(locs[:, 3])[1], atol=1e-5):
        further[TURN] = np.nan_to_num(locs[:, 2])
    if head_position and info["dev_head_t"] is not None:
        further[ON_HEAD] = 1000 * apply_trans(info["dev_head_t"], locs[:, 0])
    for headings, values in further.items():
        rows[0] += headings
        for row, vector in zip(rows[1:], values, strict=True):
            row += [f"{x:z.6f}" for x in vector]
    if recall_model(info) is not None:
        rows[0].append("sensor_model")
        for row in rows[1:]:
            row.append(info["device_info"]["model"])
    return format_table(rows)
