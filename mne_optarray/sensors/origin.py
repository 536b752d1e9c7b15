"""The origin of a multipole expansion."""

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike

from ..checks import check_point
from ..physics.points import fit_sphere


def resolve_origin(
    origin: ArrayLike | str, info: mne.Info, positions: np.ndarray
) -> np.ndarray:
    """Check an origin, or fit ``"auto"`` to the head shape or else to the sensors."""
    if not (isinstance(origin, str) and origin == "auto"):
        return check_point(origin, "origin")
    shape_kinds = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    n_shape = sum(point["kind"] in shape_kinds for point in info.get("dig") or [])
    if n_shape >= 4 and info["dev_head_t"] is not None:
        return mne.bem.fit_sphere_to_headshape(info, units="m", verbose=False)[1]
    center = find_enclosed_center(positions)
    if center is None:
        raise ValueError(
            "origin='auto' needs a digitised head shape, or sensors that curve around "
            "a head. Pass the origin as three coordinates in metres."
        )
    return center


def find_enclosed_center(positions: np.ndarray) -> np.ndarray | None:
    """Find the centre of the sensors' sphere, if it could surround a head."""
    center, radius = fit_sphere(positions)
    return center if 0.03 < radius < 0.4 else None
