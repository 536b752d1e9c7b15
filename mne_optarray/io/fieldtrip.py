"""FieldTrip's description of sensors, in a MATLAB file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn

from ..checks import list_names
from ..sensors.coils import SENSOR_COILS
from ..sensors.info import build_info
from .frames import find_turn
from .units import convert_to_metres, parse_length_units

_SQUID_SYSTEMS = "itab|chieti|neuromag|elekta|ctf|yokogawa|ricoh|kit|babysquid|artemis"
# The fields of positions and orientations, now and before 2011.
_COIL_FIELDS = (("coilpos", "coilori"), ("pnt", "ori"), ("chanpos", "chanori"))


def read_fieldtrip(
    content: dict[str, Any], units: str, path: Path
) -> tuple[mne.Info, np.ndarray]:
    """Read the magnetometers of a ``grad``, and the turn that its frame asks for."""
    grad = _choose_grad(content, path)
    names = np.array(read_texts(grad["label"]), object)
    kinds = [kind.lower() for kind in read_texts(grad.get("chantype", "unknown"))]
    kinds = kinds * len(names) if len(kinds) == 1 else kinds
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
    declared = parse_length_units(read_texts(grad.get("unit", [])))
    positions = convert_to_metres(positions[used], units, declared, path.name)
    fiducials = grad["fid"] if isinstance(grad.get("fid"), dict) else {}
    places = np.reshape(fiducials.get("pos", fiducials.get("pnt", [])), (-1, 3))
    landmarks = dict(zip(read_texts(fiducials.get("label", [])), places, strict=False))
    turn = find_turn(
        landmarks, "".join(read_texts(grad.get("coordsys", []))), path.name
    )
    info = build_info(positions, axes[used], list(names[used]), "point")
    coil_type = _choose_coil(grad, info["ch_names"], path)
    for channel in info["chs"]:
        channel["coil_type"] = coil_type
    return info, turn


def _choose_grad(content: dict[str, Any], path: Path) -> dict[str, Any]:
    found = dict(_find_grads(content, ""))
    # A data structure repeats its grad deeper down, in its header and its history.
    depth = min((name.count(".") for name in found), default=0)
    names = [name for name in found if name.count(".") == depth]
    if len(names) != 1:
        raise ValueError(
            f"{path.name} must hold one FieldTrip grad, with label, coilpos and "
            "coilori, but has "
            f"{list_names([name[1:] for name in names]) or 'none'}. "
            "Save the one that you mean alone."
        )
    return found[names[0]]


def _find_grads(value: Any, name: str) -> Iterator[tuple[str, dict]]:
    if isinstance(value, dict):
        if "label" in value and any(set(pair) <= value.keys() for pair in _COIL_FIELDS):
            yield name, value
        for key, inner in value.items():
            if key != "cfg":  # which holds what earlier steps were given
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
    coils = np.abs(weights).argmax(axis=1)
    if (np.count_nonzero(weights[is_meg], axis=1) > 1).any():
        coils[is_meg] = _unbalance(grad, weights, positions, is_meg, path)
        warn(
            f"The channels of {path.name} are mixed, as by HFC or another balancing. "
            "Each is read as its own coil, without that."
        )
    signs = np.sign(weights[np.arange(len(coils)), coils])
    return positions[coils], signs[:, None] * axes[coils]


def _unbalance(
    grad: dict[str, Any],
    weights: np.ndarray,
    coils: np.ndarray,
    is_meg: np.ndarray,
    path: Path,
) -> np.ndarray:
    """Find each mixed channel's own coil. Balancing can reorder channels, not coils."""
    from scipy.optimize import linear_sum_assignment

    sizes = np.abs(weights[is_meg])
    second, first = np.sort(sizes, axis=1)[:, -2:].T
    # A gradiometer has two coils of equal weight, and each belongs to it alone.
    is_paired = len(coils) >= 2 * len(sizes) and np.median(second - 0.8 * first) > 0
    if is_paired or len(coils) < len(sizes):
        raise _refuse_gradiometers(path)
    places = np.asarray(grad.get("chanpos", []), float)
    if places.shape == (len(weights), 3):
        distances = np.linalg.norm(places[is_meg, None] - coils, axis=2)
        sizes += 10 * sizes.max() * (distances < 0.01 * np.nanmax(np.abs(coils)))
    return linear_sum_assignment(sizes, maximize=True)[1]


def _choose_coil(grad: dict[str, Any], names: list[str], path: Path) -> int:
    """Tell the maker by the stated type or, for SQUIDs, by their usual names."""
    system = "".join(read_texts(grad.get("type", []))).lower()
    is_magnes = len(names) > 140 and all(re.fullmatch(r"A\d+", name) for name in names)
    if is_magnes or re.match("bti|4d|magnes", system):
        return FIFF.FIFFV_COIL_MAGNES_MAG
    is_itab = len(names) > 140 and all(re.fullmatch(r"MAG_\d+", name) for name in names)
    if is_itab or re.match(_SQUID_SYSTEMS, system):
        warn(
            f"{path.name} is of a SQUID system whose coils a grad does not describe. "
            "They are taken for those of a Magnes magnetometer."
        )
        return FIFF.FIFFV_COIL_MAGNES_MAG
    return SENSOR_COILS["fieldline" if "fieldline" in system else "quspin"]


def _refuse_gradiometers(path: Path) -> ValueError:
    return ValueError(
        f"{path.name} describes gradiometers, whose coils a grad does not name. Give "
        "the system's own file as FIF, or use make_squid_array."
    )


def read_texts(value: Any) -> list[str]:
    """Give a MATLAB string, or a cell array of them, as a list."""
    return [str(item).strip() for item in np.ravel(np.array(value, object))]
