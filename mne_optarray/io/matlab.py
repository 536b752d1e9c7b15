"""Helmets in MATLAB files: Cerca's layout, or FieldTrip's."""

import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..sensors.info import build_info
from .fieldtrip import read_fieldtrip, read_texts
from .units import convert_to_metres

_MAX_BYTES = 500_000_000


def read_matlab(path: Path, units: str) -> tuple[mne.Info, np.ndarray]:
    """Read a helmet's channels, and the turn that its frame asks for."""
    content = _load(path)
    for value in (content, *content.values()):
        if isinstance(value, dict) and "sens_pos" in value:
            return _read_cerca(value, units, path), np.eye(3)
    return read_fieldtrip(content, units, path)


def _read_cerca(helmet: dict[str, Any], units: str, path: Path) -> mne.Info:
    """Name each axis after its slot, as Cerca's tables do."""
    letters = [letter for letter in "XYZ" if f"sens_ors_{letter}" in helmet]
    try:
        positions = np.array(helmet["sens_pos"], float).reshape(-1, 3)
        axes = np.array([helmet[f"sens_ors_{x}"] for x in letters], float)
        axes = axes.reshape(len(letters), len(positions), 3).swapaxes(0, 1)
        slots = read_texts(helmet.get("sens_labels", 1 + np.arange(len(positions))))
        if (
            not letters
            or len(slots) != len(positions)
            or not np.isfinite([axes.sum(), positions.sum()]).all()
        ):
            raise ValueError
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The sens_pos, sens_ors and sens_labels of {path.name} are incomplete or "
            f"do not agree in size. Give the helmet's table instead."
        ) from error
    positions = convert_to_metres(
        positions.repeat(len(letters), 0), units, set(), path.name
    )
    names = [f"{slot} {letter}" for slot in slots for letter in letters]
    return build_info(positions, axes.reshape(-1, 3), names, "quspin")


def _load(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(
            f"{path.name} is larger than {_MAX_BYTES // 10**6} MB. Save its grad alone."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of MATLAB objects, which are not needed
            return read_mat(path)
    except Exception as error:  # the readers fail in many ways on a damaged file
        raise ValueError(
            f"Cannot read {path.name} as a MATLAB file ({error}). Save it again."
        ) from error
