"""Recording in an ``Info`` what a filter did to its data.

MNE locks these fields and offers no way to fill them but its own filters, so the
workarounds are kept here.
"""

from collections.abc import Collection, Sequence
from copy import deepcopy
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

_CREATOR = "mne_optarray"
_MENDED = f"Axes, slots or gains were corrected by {_CREATOR}."
_FILTERED = f"Filtered by {_CREATOR}"
_RECIPE = f"Cleaned by {_CREATOR} with the recipe "
# MNE's time stamp for "no date", which anonymising leaves alone.
_NO_DATE = (0, 2**31 - 1)


def make_projection(
    vector: np.ndarray, ch_names: Sequence[str], desc: str
) -> mne.Projection:
    """Wrap one pattern as a projector that has not been applied."""
    data = {"nrow": 1, "ncol": len(ch_names), "row_names": None}
    return mne.Projection(
        data=data | {"col_names": list(ch_names), "data": np.array([vector])}, desc=desc
    )


def mark_projected(held: list[mne.Projection], projs: Sequence[mne.Projection]) -> None:
    """List projectors as applied. Those that were waiting still wait."""
    applied = [proj for proj in held if proj["active"]]
    added = [deepcopy(p) for p in projs if not any(_is_same(p, a) for a in applied)]
    for proj in added:
        proj["active"] = True
        # As a FIF file holds them, or MNE would not join a saved run to this one.
        proj["data"]["data"] = proj["data"]["data"].astype(np.float32).astype(float)
    waiting = [
        p for p in held if not p["active"] and not any(_is_same(p, a) for a in added)
    ]
    held[:] = [*applied, *added, *waiting]


def drop_projectors(held: list[mne.Projection], ch_names: Collection[str]) -> None:
    """Remove the projectors of some channels, as SSS does."""
    held[:] = [p for p in held if set(ch_names).isdisjoint(p["data"]["col_names"])]


def read_sss_record(info: mne.Info) -> dict[str, Any]:
    """Give what MNE's Maxwell filter wrote of itself, as plain data."""
    record = info["proc_history"][0]["max_info"]["sss_info"]
    return {key: np.asarray(value).tolist() for key, value in record.items()}


def mark_filtered(info: mne.Info, description: str, sss_record: dict[str, Any]) -> None:
    """Add a filter to the history. With its record, MNE knows the rank after SSS."""
    sss_info = {
        key: np.array(value) if isinstance(value, list) else value
        for key, value in sss_record.items()
    }
    _add_step(info, f"{_CREATOR}: {description}", sss_info)
    note = (
        f"{_FILTERED} ({description}). MNE's inverse tools do not model "
        f"this: apply the same filter to the forward."
    )
    _describe(info, note)
    if sss_record and info.get("maxshield"):
        dict.__setitem__(info, "maxshield", False)


def mark_rank(info: mne.Info, description: str, rank: int, n_channels: int) -> None:
    """Add a filter to the history, with the record from which MNE reads a rank.

    That is the record of SSS, whose internal components MNE counts.
    """
    order = int(np.sqrt(rank))
    record = {
        "job": FIFF.FIFFV_SSS_JOB_FILTER,
        "frame": FIFF.FIFFV_COORD_DEVICE,
        "origin": np.zeros(3),
        "in_order": order,
        "out_order": 0,
        "nchan": n_channels,
        "components": (np.arange((order + 1) ** 2 - 1) < rank).astype(np.int32),
        "nfree": rank,
    }
    _add_step(info, f"{_CREATOR}: {description}", record if rank < n_channels else {})


def has_marked_rank(info: mne.Info) -> bool:
    """Tell whether a filter of ours lowered the rank with no projector to say so."""
    return any(
        step.get("creator", "").startswith(_CREATOR)
        and step["max_info"].get("sss_info")
        for step in info["proc_history"]
    )


def mark_recipe(info: mne.Info, recipe: str) -> None:
    """Add a cleaning's recipe to the history."""
    _add_step(info, _RECIPE + recipe, {})


def list_applied_stages(info: mne.Info) -> set[str]:
    """Name the stages of all recipes in the history."""
    creators = (step.get("creator", "") for step in info.get("proc_history", ()))
    recipes = (c.removeprefix(_RECIPE) for c in creators if c.startswith(_RECIPE))
    return {text.split(":")[0] for recipe in recipes for text in recipe.split("+")}


def mark_mended(info: mne.Info) -> None:
    """Note that the samples were repaired or calibrated once more."""
    _add_step(info, _MENDED, {})


def count_mendings(info: mne.Info) -> int:
    """Count the times that the samples were repaired or calibrated."""
    creators = [step.get("creator") for step in info.get("proc_history", ())]
    # The first files have the mark in their description.
    return creators.count(_MENDED) + (_MENDED in (info.get("description") or ""))


def mark_model_filtered(model: mne.Forward | mne.Covariance) -> None:
    """Note a filter on what has no history, and refuse a second one."""
    is_cov = isinstance(model, mne.Covariance)
    # These are the free texts that their files keep.
    holder, key = (model, "method") if is_cov else (model["info"], "command_line")
    if _FILTERED in (text := holder.get(key) or ""):
        raise ValueError(
            f"The {'covariance' if is_cov else 'forward'} has already been filtered, "
            "which cannot be done twice. Use it as it was before."
        )
    dict.__setitem__(holder, key, f"{text} ({_FILTERED})".strip())


def check_unfiltered(info: mne.Info, name: str) -> None:
    """Refuse a recording that has been through a filter that is no projection."""
    for step in info.get("proc_history", ()):
        done = "Maxwell filtered" if step["max_info"].get("sss_info") else ""
        if step.get("creator", "").startswith(_CREATOR):
            done = f"filtered ({step['creator']})"
        if done:
            raise ValueError(
                f"{name} has already been {done}, which cannot be done twice. Use the "
                "recording as it was before."
            )


def _add_step(info: mne.Info, creator: str, sss_info: dict[str, Any]) -> None:
    """Add to the history a record with all the parts that MNE expects of one."""
    secs, usecs = _NO_DATE
    block = {
        "version": 65540,
        "machid": np.zeros(2, np.int32),
        "secs": secs,
        "usecs": usecs,
    }
    max_info = {"sss_info": sss_info, "max_st": {}, "sss_cal": {}, "sss_ctc": {}}
    step = {"creator": creator, "experimenter": "", "block_id": block, "date": _NO_DATE}
    # MNE takes the rank after SSS from the first record.
    history = info["proc_history"]
    is_behind = bool(history and history[0]["max_info"].get("sss_info"))
    history.insert(is_behind, step | {"max_info": max_info})


def _describe(info: mne.Info, sentence: str) -> None:
    info["description"] = " ".join(filter(None, [info["description"], sentence]))


def _is_same(first: mne.Projection, second: mne.Projection) -> bool:
    a, b = first["data"], second["data"]
    return (
        a["col_names"] == b["col_names"]
        and a["data"].shape == b["data"].shape
        and np.allclose(a["data"], b["data"], atol=1e-6)
    )
