"""Which channels of an ``Info`` take part."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF

from ..checks import MAX_CHANNELS, check_size, check_type, list_names

# Two descriptions of one channel may differ by this much: in m, and in a unit vector.
_SAME_PLACE, _SAME_AXIS = 0.002, 0.01


def pick_good_channels(info: mne.Info) -> list[dict]:
    """Pick the good MEG channels, references aside; each must have a position."""
    channels = _pick_meg(info)
    check_size(len(channels), MAX_CHANNELS, "channels", "This package")
    unplaced = _find_unplaced(channels)
    if unplaced:
        raise ValueError(
            f"{len(unplaced)} MEG channel(s) have no position or orientation: "
            f"{list_names(unplaced)}. Add them to info['bads'], or set their 'loc'."
        )
    # The upper half of a CTF coil type holds the compensation grade.
    if any(channel["coil_type"] >> 16 for channel in channels):
        raise ValueError(
            "The channels carry CTF gradient compensation, which is not modelled. "
            "Undo it first with raw.apply_gradient_compensation(0)."
        )
    return channels


def find_unplaced_channels(info: mne.Info, *, bad_too: bool = False) -> list[str]:
    """Name the MEG channels that have no position: the good ones, or all."""
    return _find_unplaced(_pick_meg(info, bad_too))


def list_meg_names(info: mne.Info) -> list[str]:
    """Name all MEG channels, bad ones included and references aside."""
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
    return [info["ch_names"][pick] for pick in picks]


def as_slice(rows: list[int]) -> list[int] | slice:
    """Give a slice where that will do, as it spares a copy."""
    return slice(rows[0], rows[-1] + 1) if set(np.diff(rows)) == {1} else rows


def pick_named(info: mne.Info, names: Sequence[str]) -> mne.Info:
    """Copy an ``Info`` with only the named channels, in that order."""
    if list(names) == info["ch_names"]:
        return info.copy()  # in a sixth of the time
    index = {name: number for number, name in enumerate(info["ch_names"])}
    return mne.pick_info(info, [index[name] for name in names], verbose=False)


def check_same_array(
    info: mne.Info, other: mne.Info, name: str, same_axis: float = _SAME_AXIS
) -> None:
    """Require another ``Info`` to have these channels, where it places them alike."""
    locs = {channel["ch_name"]: channel["loc"] for channel in other["chs"]}
    if missing := [ch_name for ch_name in info["ch_names"] if ch_name not in locs]:
        raise ValueError(
            f"{name} lacks {len(missing)} of the channels: {list_names(missing)}. Use "
            "one of the same array, or mark them bad."
        )
    moved = []
    for channel in info["chs"]:
        change = np.abs(locs[channel["ch_name"]] - channel["loc"])
        is_placed = np.nan_to_num(locs[channel["ch_name"]][:3]).any()
        if is_placed and (
            change[:3].max() > _SAME_PLACE or change[9:].max() > same_axis
        ):
            moved.append(channel["ch_name"])
    if moved:
        raise ValueError(
            f"{name} has {list_names(moved)} at other places in the helmet, or with "
            f"other axes. Use one of the same array, with the same repairs and "
            f"calibration."
        )


def _pick_meg(info: mne.Info, bad_too: bool = False) -> list[dict]:
    check_type(info, mne.Info, "info")
    meg = [channel for channel in info["chs"] if channel["kind"] == FIFF.FIFFV_MEG_CH]
    if not meg:
        raise ValueError(
            "There are no MEG channels. Use a MEG recording or helmet file, or build "
            "an array with make_array_info."
        )
    bads = set() if bad_too else set(info["bads"])
    good = [channel for channel in meg if channel["ch_name"] not in bads]
    if not good:
        raise ValueError(
            f"All {len(meg)} MEG channels are marked bad. Remove some from "
            "info['bads']."
        )
    return good


def _find_unplaced(channels: list[dict]) -> list[str]:
    locs = np.array([channel["loc"] for channel in channels])
    placed = np.isfinite(locs).all(axis=1)
    placed &= locs[:, :3].any(axis=1) & locs[:, 9:].any(axis=1)
    if not placed.any():
        raise ValueError(
            "The MEG channels have no positions or orientations. Give the helmet and "
            "the slots that they were in (helmet= and slots=, or --helmet and "
            "--slots), or set each channel's 'loc'."
        )
    return [channels[index]["ch_name"] for index in np.flatnonzero(~placed)]


def has_channels(room: mne.Info, info: mne.Info) -> bool:
    """Tell whether a room was recorded by an array's own channels."""
    unplaced = find_unplaced_channels(room, bad_too=True)
    places = {
        c["ch_name"]: c["loc"][:3] for c in room["chs"] if c["ch_name"] not in unplaced
    }
    return all(
        np.allclose(ch["loc"][:3], places.get(ch["ch_name"], np.inf), atol=1e-3)
        for ch in info["chs"]
    )
