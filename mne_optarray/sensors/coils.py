"""Coil types and their integration points.

MNE has no public reader for its coil definitions, so its data file is read here.
"""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from mne.io.constants import FIFF

from ..physics.points import normalize

SENSOR_COILS = {
    "point": FIFF.FIFFV_COIL_POINT_MAGNETOMETER,
    "quspin": FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2,
    "fieldline": FIFF.FIFFV_COIL_FIELDLINE_OPM_MAG_GEN1,
    "kernel": FIFF.FIFFV_COIL_KERNEL_OPM_MAG_GEN1,
}
OPM_COILS = (*SENSOR_COILS.values(), FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG)

_MAGNETOMETER_CLASS = 1
_ACCURATE = 2


class Coil(NamedTuple):
    """Integration points in a coil's own frame."""

    points: np.ndarray
    weighted_normals: np.ndarray
    is_gradiometer: bool


@cache
def read_coils() -> dict[int, Coil]:
    """Read the accurate definition of each coil type that MNE knows."""
    text = (files("mne") / "data" / "coil_def.dat").read_text(encoding="utf-8")
    rows = (line.split() for line in text.splitlines())
    records = (row for row in rows if row and not row[0].startswith("#"))
    coils = {}
    for header in records:
        coil_class, coil_type, accuracy, n_points = map(int, header[:4])
        table = np.array([next(records) for _ in range(n_points)], float)
        if accuracy == _ACCURATE:
            normals = table[:, :1] * normalize(table[:, 4:])
            is_gradiometer = coil_class != _MAGNETOMETER_CLASS
            coils[coil_type] = Coil(table[:, 1:4], normals, is_gradiometer)
    return coils


def choose_coil(sensor: str | None, n_axes: int, of_model: str = "point") -> str:
    """Give the coil that was asked for, or else one that MNE can draw topomaps of."""
    if sensor is not None:
        return sensor
    return "quspin" if of_model == "point" and n_axes > 1 else of_model
