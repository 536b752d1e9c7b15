"""The head's position, from a helmet's transform and a digitised head."""

from pathlib import Path

import mne
import numpy as np
from mne.transforms import Transform, apply_trans, get_ras_to_neuromag_trans

from .tables import read_text


def place_head(raw: mne.io.BaseRaw, transform: Path, digitized: Path) -> None:
    """Set the head's shape and position, whose frame the last three points give."""
    for path in (transform, digitized):
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}. Check the path.")
    matrix, points = _read_numbers(transform, 0, 4), _read_numbers(digitized, 2, 3)
    turn = matrix[:3, :3]
    if (
        len(matrix) != 4
        or not np.allclose(turn @ turn.T, np.eye(3), atol=0.01)
        or np.linalg.det(turn) < 0
    ):
        raise ValueError(
            f"{transform.name} is no 4 by 4 turn and shift. Mend or remove it."
        )
    if len(points) < 3 or not 0.05 < np.linalg.norm(points[-1] - points[-2]) < 0.25:
        raise ValueError(
            f"{digitized.name} must end with the nasion, LPA and RPA, in metres. Mend "
            "or remove it."
        )
    to_head = get_ras_to_neuromag_trans(*points[-3:])
    *shape, nasion, lpa, rpa = apply_trans(to_head, points)
    montage = mne.channels.make_dig_montage(
        None, nasion, lpa, rpa, np.array(shape) if shape else None, coord_frame="head"
    )
    raw.set_montage(montage, verbose=False)
    raw.info["dev_head_t"] = Transform("meg", "head", to_head @ matrix)


def _read_numbers(path: Path, n_skipped: int, width: int) -> np.ndarray:
    rows = [line.split() for line in read_text(path).splitlines()[n_skipped:]]
    try:
        cells = [
            [float(cell.replace(",", ".")) for cell in row[-width:]]
            for row in rows
            if row
        ]
        return np.array(cells).reshape(-1, width)
    except ValueError as error:
        raise ValueError(
            f"{path.name} must hold {width} numbers a line ({error}). Mend or remove "
            "it."
        ) from error
