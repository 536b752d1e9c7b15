"""Running a filter through MNE, without letting bad channels spoil the good ones."""

import mne
import numpy as np
from mne.utils import warn

from ..checks import check_type, list_names
from ..sensors.picks import find_unplaced_channels, list_meg_names
from .candidate import FilterCandidate
from .channels import Channels

# Samples are checked in runs of this many.
_RUN = 100_000


def clean_recording(
    raw: mne.io.BaseRaw, candidate: FilterCandidate, channels: Channels
) -> mne.io.BaseRaw:
    """Filter a copy. Bad channels stay bad and keep their samples, NaN as zero."""
    check_type(raw, mne.io.BaseRaw, "raw")
    good, bad = _match_channels(raw.info, channels)
    raw = raw.copy().load_data(verbose=False)
    bads = list(dict.fromkeys([*raw.info["bads"], *bad]))
    raw.info["bads"] = bads
    spoilt = _find_spoilt_channels(raw, good)
    if spoilt & set(good):
        raise ValueError(
            f"{list_names(sorted(spoilt & set(good)))} hold(s) non-finite samples, "
            "which a filter would spread to all channels. Mark them bad and tune again."
        )
    # MNE multiplies these by zero, and zero times NaN is NaN.
    aside = [raw.ch_names.index(name) for name in sorted({*bad, *spoilt})]
    kept = raw.get_data(aside) if aside else np.empty((0, raw.n_times))
    for index in aside:
        raw[index] = 0.0
    if candidate.method == "hfc":
        _correct_fields(raw, good, candidate.ext_order)
    elif candidate.method != "none":
        raw = _separate(raw, candidate, channels)
    raw.info["bads"] = bads
    for index, samples in zip(aside, kept, strict=True):
        if raw.ch_names[index] in bad:
            samples[~np.isfinite(samples)] = 0.0
        raw[index] = samples
    return raw


def _match_channels(info: mne.Info, channels: Channels) -> tuple[list[str], list[str]]:
    """Name the MEG channels to filter, and the rest, of the array that was tuned."""
    present = {channel["ch_name"]: channel for channel in info["chs"]}
    unusable = {*info["bads"], *find_unplaced_channels(info)}
    lost = [n for n in channels.info["ch_names"] if n not in present or n in unusable]
    tuned = [ch for ch in channels.info["chs"] if ch["ch_name"] not in lost]
    moved = [
        channel["ch_name"]
        for channel in tuned
        if not np.allclose(
            present[channel["ch_name"]]["loc"], channel["loc"], atol=1e-3
        )
    ]
    if moved or 2 * len(lost) > len(channels.geometry):
        raise ValueError(
            f"raw is not of the array that was tuned: {list_names(moved + lost)} moved "
            "or are missing. Tune this recording."
        )
    if lost:
        warn(
            f"{list_names(lost)} were good when the filter was tuned, but are now bad "
            "or missing. The scores may not hold: tune this recording."
        )
    good = [channel["ch_name"] for channel in tuned]
    bad = [name for name in list_meg_names(info) if name not in good]
    if added := [n for n in bad if n not in unusable and n not in channels.unmarked]:
        warn(f"{list_names(added)} took no part in the tuning, and are marked bad.")
    return good, bad


def _find_spoilt_channels(raw: mne.io.BaseRaw, good: list[str]) -> set[str]:
    """Name the channels that are not finite at times when a good channel is."""
    is_good = np.isin(raw.ch_names, good)
    spoilt = np.zeros(len(is_good), bool)
    for start in range(0, raw.n_times, _RUN):
        finite = np.isfinite(raw[:, start : start + _RUN][0])
        spoilt |= ~finite[:, finite[is_good].any(axis=0)].all(axis=1)
    return set(np.array(raw.ch_names)[spoilt].tolist())


def _correct_fields(raw: mne.io.BaseRaw, good: list[str], order: int | None) -> None:
    """Apply HFC in place, and leave inactive projectors inactive."""
    projs = raw.info["projs"]
    idle = [index for index, proj in enumerate(projs) if not proj["active"]]
    waiting = [projs[index] for index in idle]
    raw.del_proj(idle)
    own = mne.preprocessing.compute_proj_hfc(raw.info, order, good, verbose=False)
    raw.add_proj(own, verbose=False).apply_proj(verbose="error")
    raw.add_proj(waiting, verbose=False)


def _separate(
    raw: mne.io.BaseRaw, candidate: FilterCandidate, channels: Channels
) -> mne.io.BaseRaw:
    options = candidate.maxwell_kwargs | {"ignore_ref": True}
    position = raw.info["dev_head_t"]
    if position is None:  # an empty room takes the head position that was tuned
        raw.info["dev_head_t"] = channels.info["dev_head_t"]
    # Active projectors of other channels do not matter to SSS, but make MNE refuse.
    meg = set(channels.meg_names)
    touches_meg = [
        proj["active"] and bool(meg & set(proj["data"]["col_names"]))
        for proj in raw.info["projs"]
    ]
    if any(touches_meg):
        raise ValueError(
            "raw has projectors applied, so MNE cannot Maxwell filter it. Load it "
            "again without applying them, or tune this recording."
        )
    others, raw.info["projs"][:] = list(raw.info["projs"]), []
    with np.errstate(invalid="ignore"):  # channels with no position
        raw = mne.preprocessing.maxwell_filter(raw, **options, verbose=False)
    raw.info["projs"][:] = [p for p in others if not meg & set(p["data"]["col_names"])]
    raw.info["dev_head_t"] = position
    return raw
