"""Refusing a head position that cannot be true."""

import mne
import numpy as np
from mne.transforms import apply_trans, rotation
from scipy.linalg import null_space
from scipy.spatial import KDTree

from ..physics.points import normalize
from ..sensors.geometry import locate_sensors, read_geometry
from ..sensors.origin import find_enclosed_center
from .shape import HeadShape

# A coregistration may be off by this much, in m. It covers the spread of heads too.
_SLACK = 0.045
# The usual mistakes, each as the turn of the head frame that undoes it.
_TURNS = {
    "The left and the right ear are probably swapped": rotation(y=np.pi),
    "Its frame probably has +y up, as a scanner's has": rotation(x=np.pi / 2),
    "Its frame probably has +x toward the nose, as CTF's has": rotation(z=np.pi / 2),
}


def check_head_position(info: mne.Info, head: HeadShape) -> None:
    """Refuse a ``dev_head_t`` at which nobody could wear the array, and say why."""
    matrix = info["dev_head_t"]["trans"]
    device = info.copy()
    device["dev_head_t"] = None
    sensors = locate_sensors(read_geometry(device).positions)
    if not (problem := _find_problem(matrix, sensors, head)):
        return
    in_metres = matrix.copy()
    in_metres[:3, 3] /= 1000
    undone = {cause: turn @ matrix for cause, turn in _TURNS.items()}
    undone["It probably goes from the head to the device"] = np.linalg.pinv(matrix)
    if np.abs(matrix[:3, 3]).max() > 1:
        undone = {"Its shift is probably in millimetres": in_metres}
    causes = (c for c, m in undone.items() if not _find_problem(m, sensors, head))
    cause = next(causes, "It is probably of another helmet or frame")
    raise ValueError(
        f"The head position cannot be true: {problem}. {cause}. Correct the "
        "coregistration, or set info['dev_head_t'] to None if the position is unknown."
    )


def _find_problem(matrix: np.ndarray, sensors: np.ndarray, head: HeadShape) -> str:
    """Say what is impossible about sensors that a transform puts on a head."""
    if not np.linalg.det(matrix) > 0:
        return "it mirrors the helmet, as a frame with one reversed axis does"
    sensors = apply_trans(matrix, sensors)
    gaps = head.mesh.nearest(sensors).distance
    if np.quantile(gaps, 0.25) > _SLACK + 0.02:  # a SQUID lies that far out anyway
        return f"the sensors lie {100 * np.median(gaps):.0f} cm from the scalp"
    if np.quantile(gaps, 0.05) < -_SLACK:
        return f"sensors lie up to {-100 * gaps.min():.0f} cm inside the head"
    if np.mean(sensors[:, 2]) - head.center[2] < -1.5 * _SLACK:
        return "the helmet hangs under the head, around the jaw and the neck"
    return _judge_helmet(sensors, head)


def _judge_helmet(sensors: np.ndarray, head: HeadShape) -> str:
    """Judge an array that surrounds the head. A patch could lie anywhere on it."""
    if len(sensors) < 20 or (middle := find_enclosed_center(sensors)) is None:
        return ""
    directions = normalize(sensors - middle)
    if np.linalg.norm(crown := directions.mean(axis=0)) > 0.5:
        return ""
    if (offset := np.linalg.norm(middle - head.center)) > 2 * _SLACK:
        return f"the head lies {100 * offset:.0f} cm from the middle of the helmet"
    if directions[:, 2].min() < -0.9:
        return "the helmet has no opening for the neck"
    if _is_worn_sideways(sensors - middle, crown):
        return "the helmet's midline runs from ear to ear"
    return ""


def _is_worn_sideways(spokes: np.ndarray, crown: np.ndarray) -> bool:
    """Tell whether a helmet mirrors its front in its back, but not left in right."""
    angles = np.radians(np.arange(0, 180, 2))
    normals = (null_space(crown[None])[:, :2] @ [np.cos(angles), np.sin(angles)]).T
    mirrored = spokes - 2 * (normals @ spokes.T)[..., None] * normals[:, None]
    misses = np.median(KDTree(spokes).query(mirrored)[0], axis=1)
    is_lateral = np.abs(normals[:, 0]) > 0.5
    lateral = misses.min(where=is_lateral, initial=1)
    return bool(misses.min() < min(0.004, lateral / 2))
