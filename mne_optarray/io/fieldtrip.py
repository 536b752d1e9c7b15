"""FieldTrip's description of sensors, in a MATLAB file."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.utils import warn

from ..checks import list_names
from ..sensors.info import build_info
from .frames import find_turn
from .units import convert_to_metres, parse_length_units

_MAX_BYTES = 500_000_000
# The fields of positions and orientations, now and before 2011.
_COIL_FIELDS = (("coilpos", "coilori"), ("pnt", "ori"), ("chanpos", "chanori"))


def read_fieldtrip(path: Path, units: str) -> tuple[mne.Info, np.ndarray]:
    """Read the magnetometers of a ``grad``, and the turn that its frame asks for."""
    grad = _load_grad(path)
    names = np.array(_as_texts(grad["label"]), object)
    kinds = _as_texts(grad.get("chantype", ["unknown"] * len(names)))
    if len(kinds) != len(names):
        raise ValueError(
            f"{path.name} has {len(names)} labels and {len(kinds)} types. Mend it."
        )
    is_meg = np.array(
        [k.lower().startswith("meg") or k == "unknown" for k in kinds], bool
    )
    is_meg &= np.array(["ref" not in kind.lower() for kind in kinds], bool)
    if any(
        "grad" in k or "planar" in k or "axial" in k for k in np.array(kinds)[is_meg]
    ):
        raise _refuse_gradiometers(path)
    positions, axes = _place_channels(grad, is_meg, path)
    is_placed = np.isfinite(np.c_[positions, axes]).all(axis=1)
    is_placed &= positions.any(axis=1) & axes.any(axis=1)
    used = is_meg & is_placed
    if not used.any():
        raise ValueError(
            f"{path.name} has no MEG channel with a position. Give another file."
        )
    if (is_meg & ~is_placed).any():
        warn(
            f"Channels of {path.name} with no position are left out: "
            f"{list_names(names[is_meg & ~is_placed])}."
        )
    declared = parse_length_units(_as_texts(grad.get("unit", [])))
    positions = convert_to_metres(positions[used], units, declared, path.name)
    vendor = (
        "fieldline" if "fieldline" in str(grad.get("type", "")).lower() else "quspin"
    )
    fiducials = grad["fid"] if isinstance(grad.get("fid"), dict) else {}
    places = np.reshape(fiducials.get("pos", fiducials.get("pnt", [])), (-1, 3))
    landmarks = dict(zip(_as_texts(fiducials.get("label", [])), places, strict=False))
    turn = find_turn(landmarks, "".join(_as_texts(grad.get("coordsys", []))), path.name)
    return build_info(positions, axes[used], list(names[used]), vendor), turn


def _load_grad(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(
            f"{path.name} is larger than {_MAX_BYTES // 10**6} MB. Save its grad alone."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of MATLAB objects, which are not needed
            content = read_mat(path)
    except Exception as error:  # the readers fail in many ways on a damaged file
        raise ValueError(
            f"Cannot read {path.name} as a MATLAB file ({error}). Save it again."
        ) from error
    found = dict(_find_grads(content, ""))
    # A data structure repeats its grad deeper down, in its header and its history.
    depth = min((name.count(".") for name in found), default=0)
    names = [name for name in found if name.count(".") == depth]
    if len(names) != 1:
        raise ValueError(
            f"{path.name} must hold one FieldTrip grad, with label, coilpos and "
            "coilori, but has "
            f"{len(names)}{': ' * bool(names)}{list_names([n[1:] for n in names])}. "
            "Save the one that you mean alone."
        )
    return found[names[0]]


def _find_grads(value: Any, name: str) -> Iterator[tuple[str, dict]]:
    if isinstance(value, dict):
        if "label" in value and any(set(pair) <= value.keys() for pair in _COIL_FIELDS):
            yield name, value
        for key, inner in value.items():
            yield from _find_grads(inner, f"{name}.{key}")


def _place_channels(
    grad: dict[str, Any], is_meg: np.ndarray, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Give each channel its one coil, with the sign of its weight."""
    fields = next(pair for pair in _COIL_FIELDS if set(pair) <= grad.keys())
    try:
        positions, axes = (np.array(grad[f], float).reshape(-1, 3) for f in fields)
        weights = np.eye(len(is_meg))
        if "tra" in grad and fields[0] != "chanpos":
            given = grad["tra"]
            weights = np.array(
                given.toarray() if hasattr(given, "toarray") else given, float
            )
        weights = np.nan_to_num(weights.reshape(len(is_meg), len(positions)))
        axes = axes.reshape(positions.shape)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The label, {fields[0]}, {fields[1]} and tra of {path.name} do not agree "
            "in size. Check the grad with ft_datatype_sens."
        ) from error
    if (np.count_nonzero(weights[is_meg], axis=1) > 1).any():
        if weights.shape[0] != weights.shape[1]:
            raise _refuse_gradiometers(path)
        warn(
            f"The channels of {path.name} are mixed, as by HFC or another balancing. "
            "Each is read as its own coil, without that."
        )
        return positions, axes
    coils = np.abs(weights).argmax(axis=1)
    signs = np.sign(weights[np.arange(len(coils)), coils])
    return positions[coils], signs[:, None] * axes[coils]


def _refuse_gradiometers(path: Path) -> ValueError:
    return ValueError(
        f"{path.name} describes gradiometers, whose coils a grad does not name. Give "
        "the system's own file as FIF, or use make_squid_array."
    )


def _as_texts(value: Any) -> list[str]:
    return [str(item).strip() for item in np.ravel(np.array(value, object))]
