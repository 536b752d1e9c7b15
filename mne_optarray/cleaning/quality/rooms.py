"""Using an empty room whose sensors have slid since, or that lacks a few of them.

The room's field is smooth. So it is fitted with external harmonics, and that fit is
read again where the run has its sensors: x' = x + (H' - H) m. The moments m are the
posterior mean for a room of distant sources. The rest of x, with
each channel's own noise and errors, stays as it is.
"""

from typing import NamedTuple

import mne
import numpy as np

from ...checks import list_names
from ...physics.harmonics import count_moments
from ...physics.interference import distant_moment_std
from ...sensors.basis import integrate_basis
from ...sensors.geometry import Geometry, read_geometry
from ...sensors.noise import channel_noise, is_projected
from ...sensors.picks import find_unplaced_channels, list_meg_names, pick_named
from ...sensors.stretches import list_stretches
from ..streaming import StreamedRaw, read_samples
from .sensor_noise import estimate_sensor_noise

# A sensor has slid if it moved by between these distances (m) and kept its axis.
_SLID, _SAME_AXIS = (0.002, 0.04), 0.01
# The room may lack this share of the channels.
_MOST_MISSING = 0.2
# The fit is of harmonics up to this order, to channels that err by this share.
_ORDER, _ERROR = 3, 0.03
_NOISE_PERIOD = 1_000_003


class AlignedRoom(NamedTuple):
    """An empty room as the sensors of a run would have recorded it."""

    raw: mne.io.BaseRaw | None
    predicted: tuple[str, ...] = ()  # the channels that it lacked
    notes: tuple[str, ...] = ()


def align_room(room: mne.io.BaseRaw | None, info: mne.Info) -> AlignedRoom:
    """Give the room for a run's sensors. One of another array is left to be refused."""
    if not isinstance(room, mne.io.BaseRaw) or not list_stretches(room):
        return AlignedRoom(room)
    unusable = {*info["bads"], *find_unplaced_channels(info)}
    names = [name for name in list_meg_names(info) if name not in unusable]
    locs = {channel["ch_name"]: channel["loc"] for channel in room.info["chs"]}
    missing = [name for name in names if name not in locs]
    shared = [n for n in names if n in locs and n not in room.info["bads"]]
    own = pick_named(info, shared)["chs"] if shared else []
    changes = np.reshape([locs[c["ch_name"]] - c["loc"] for c in own], (-1, 12))
    distances = np.linalg.norm(changes[:, :3], axis=1)
    n_slid = int(np.sum(np.abs(changes[:, :3]).max(axis=1, initial=0) > _SLID[0]))
    is_alike = (
        (distances < _SLID[1]).all()
        and (np.abs(changes[:, 9:]) < _SAME_AXIS).all()
        and len(missing) <= _MOST_MISSING * len(names)
        and len(shared) > count_moments(1)
        and not is_projected(room.info["projs"], shared)
    )
    if not (is_alike and (n_slid or missing)):
        return AlignedRoom(room)
    slid = (
        f"{n_slid} channel(s) have slid by up to {1000 * distances.max():.0f} mm since "
        "the empty room. Its gains, axes and sensor noise still hold. Its smooth field "
        "was moved to the new places, but that of a source near the helmet was not."
    )
    notes = [slid] if n_slid else []
    if missing:
        notes.append(
            f"The empty room lacks {list_names(missing)}. These are not calibrated, "
            "their part of the room's field was predicted from the others, and they "
            "are bad in the cleaned room."
        )
    return AlignedRoom(_move(room, info, shared, missing), (*missing,), (*notes,))


def blank_predicted(room: mne.io.BaseRaw, names: tuple[str, ...]) -> mne.io.BaseRaw:
    """Give a stream whose channels that were never recorded are bad, and zero."""
    if not names:
        return room
    is_kept = ~np.isin(room.ch_names, names)[:, None]
    blanked = StreamedRaw(room, lambda a, b: is_kept * read_samples(room, a, b))
    blanked.info["bads"] = list(dict.fromkeys([*room.info["bads"], *names]))
    return blanked


def _move(
    room: mne.io.BaseRaw, info: mne.Info, shared: list[str], missing: list[str]
) -> StreamedRaw:
    before, after = _place(room.info, shared), _place(info, [*shared, *missing])
    center, std = before.positions.mean(axis=0), channel_noise(after, None)[:, None]
    old, new = (
        integrate_basis(each, center, 0, _ORDER) * distant_moment_std(_ORDER)
        for each in (before, after)
    )
    errors = np.diag(
        _ERROR**2 * np.sum(old**2, axis=1) + 1e-12 * std[: len(old), 0] ** 2
    )
    fit = np.linalg.solve(old @ old.T + errors, old).T
    change = new - np.pad(old, ((0, len(missing)), (0, 0)))
    rows = [room.ch_names.index(name) for name in shared]
    # A predicted channel gets typical noise of its own, or it would seem interpolated.
    first, last = max(list_stretches(room), key=np.ptp)
    steps = np.diff(np.nan_to_num(room.get_data(rows, first, min(last, first + 5000))))
    own_std = estimate_sensor_noise(np.atleast_2d(np.cov(steps / std[: len(old)])))
    level = std[len(old) :] * np.median(own_std) / np.sqrt(2)
    noise = np.random.default_rng(0).normal(size=_NOISE_PERIOD if missing else 0)
    delays = np.arange(len(missing))[:, None] * (_NOISE_PERIOD // max(len(missing), 1))

    def read(start: int, stop: int) -> np.ndarray:
        samples = read_samples(room, start, stop)
        moved = change @ (fit @ np.nan_to_num(samples[rows], posinf=0, neginf=0))
        samples[rows] += moved[: len(rows)]
        own = level * noise[(np.arange(start, stop) + delays) % _NOISE_PERIOD]
        return np.vstack([samples, moved[len(rows) :] + own])

    return StreamedRaw(room, read, _describe(room.info, info, shared, missing))


def _place(info: mne.Info, names: list[str]) -> Geometry:
    """Give some channels in the device frame."""
    info = pick_named(info, names)
    info["bads"], info["dev_head_t"] = [], None
    return read_geometry(info)


def _describe(
    room: mne.Info, info: mne.Info, shared: list[str], missing: list[str]
) -> mne.Info:
    """Give the room's description, with the run's places and its missing channels."""
    blank = mne.io.RawArray(np.zeros((room["nchan"], 1)), room, verbose=False)
    if missing:
        added = mne.create_info(missing, room["sfreq"], "mag")
        other = mne.io.RawArray(np.zeros((len(missing), 1)), added, verbose=False)
        blank.add_channels([other], force_update_info=True)
    for channel in pick_named(info, [*shared, *missing])["chs"]:
        own = blank.info["chs"][blank.ch_names.index(channel["ch_name"])]
        own.update({key: channel[key] for key in ("loc", "coil_type", "unit")})
    return blank.info
