"""Seating a rigid helmet on a head."""

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from ..checks import check_length
from ..head.anatomy import MIN_SCALE, Anatomy, describe_anatomy
from ..head.shape import HeadShape
from ..io.frames import make_turn
from ..physics.seating import Seating
from ..sensors.geometry import locate_sensors, read_geometry
from ..sensors.info import copy_info, place_on_head
from ..sensors.origin import find_enclosed_center
from .sliding import slide_sensors


class HelmetFitError(ValueError):
    """The head is too large for the helmet.

    Attributes
    ----------
    scale : float
        The helmet fits ``anatomy.scaled(scale)``.
    """

    def __init__(self, message: str, scale: float) -> None:
        super().__init__(message)
        self.scale = scale

    def __reduce__(self) -> tuple:
        """Keep ``scale`` on the way back from a worker process."""
        return type(self), (str(self), self.scale)


@verbose
def fit_array(
    info: mne.Info,
    anatomy: Anatomy | None = None,
    *,
    clearance: float = 0.004,
    orientation: str = "RAS",
    slide: float = 0.0,
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Seat a rigid helmet on a head.

    The helmet is shifted, and tilted a little, to the least root-mean-square gap at
    which every good sensor keeps the clearance. The origin of its own frame can be
    anywhere. It warns if the helmet seems to face another way than ``orientation``.

    Parameters
    ----------
    info : mne.Info
        The helmet. Any ``dev_head_t`` is replaced, so do not fit a recording whose
        own head position you want to score.
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    clearance : float
        The least distance from a sensing point to the scalp, in m.
    orientation : str
        Where the helmet's +x, +y and +z point, by the letters of right, left, anterior,
        posterior, superior and inferior. CTF's head frame is ``"ALS"``.
    slide : float
        How far each sensor may then slide along its axis toward the scalp, in m, as in
        an adjustable helmet or a flexible cap. It stops at the clearance. Give the
        helmet with its sensors drawn out.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        A copy with ``dev_head_t`` set and, unless it has electrodes, with the
        digitisation of this head. Sensors that slid have new positions.

    Raises
    ------
    HelmetFitError
        If the helmet could only perch on the head. Its ``scale`` is the factor by
        which to shrink the head.
    """
    info = copy_info(info)
    clearance = check_length(clearance, "clearance", or_zero=True)
    slide = check_length(slide, "slide", or_zero=True)
    turn = np.eye(4)
    turn[:3, :3] = make_turn(orientation)
    info["dev_head_t"] = None
    sensors = locate_sensors(read_geometry(info).positions) @ turn[:3, :3].T
    center = find_enclosed_center(sensors)
    if center is None:
        raise ValueError(
            f"The {len(sensors)} sensor(s) do not curve around a head, so they cannot "
            "be seated. Check their units, or set info['dev_head_t'] yourself."
        )
    _warn_if_turned(sensors - center)
    head = HeadShape(anatomy)
    seating = Seating(
        sensors,
        helmet_center=center,
        head=head.mesh,
        head_center=head.center,
        head_radius=head.radius,
        clearance=clearance,
    )
    pose, room = seating.find_largest_head()
    if room < 1:
        # Round down with a margin, so that the next attempt cannot just miss.
        scale = float(np.floor(200 * room - 0.2) / 200)
        problem = (
            f"The helmet does not fit on {describe_anatomy(head.anatomy)} with a "
            f"clearance of {1000 * clearance:g} mm"
        )
        if scale * head.anatomy.scale < MIN_SCALE:
            raise ValueError(
                f"{problem}, nor on any smaller head. Check its units, or lower the "
                "clearance."
            )
        raise HelmetFitError(
            f"{problem}. Scale the head by {scale:g}, with "
            "anatomy.scaled or --head-scale, or lower the clearance.",
            scale,
        )
    matrix, gaps = seating.settle(pose)
    info = place_on_head(info, head.digitize(), matrix @ turn)
    if slide:
        info = slide_sensors(info, head, slide, clearance)
        gaps = head.mesh.nearest(read_geometry(info).positions).distance
    logger.info(
        f"Seated {len(sensors)} sensors {1000 * gaps.min():.1f} to "
        f"{1000 * gaps.max():.1f} mm off the scalp"
    )
    return info


def needs_fitting(info: mne.Info, anatomy: Anatomy | None) -> bool:
    """Tell whether an array lacks a head position of its own.

    Some systems write an identity transform when nobody coregistered. It is taken
    for that only if nothing was digitised and it puts sensors inside the head.
    """
    positions = read_geometry(info).positions
    if info["dev_head_t"] is None:
        return True
    if info["dig"] or not np.allclose(info["dev_head_t"]["trans"], np.eye(4)):
        return False
    return bool(HeadShape(anatomy).find_inside(positions).any())


def _warn_if_turned(spokes: np.ndarray) -> None:
    """Warn when a whole-head helmet seems to have another axis up or forward."""
    width, length, _ = extent = np.ptp(spokes, axis=0)
    if np.sort(extent)[1] < 1.6 * np.linalg.norm(spokes, axis=1).mean():
        return  # a partial array can lie anywhere
    middle = spokes.mean(axis=0)
    if middle[2] < -0.005 or np.hypot(*middle[:2]) > 0.015 + 2 * abs(middle[2]):
        problem = "does not open downward"
    elif width > 1.08 * length:
        problem = "is wider than it is long"
    elif _find_rim(spokes, 1) < _find_rim(spokes, -1) - 0.025:
        problem = "reaches lower at the face than at the neck"
    else:
        return
    warn(
        f"The helmet {problem}, so it may be seated the wrong way round. Unless its "
        "frame has +x to the right, +y forward and +z up, pass its orientation."
    )


def _find_rim(spokes: np.ndarray, side: int) -> float:
    """Give the lowest height at the front (1) or the back (-1); NaN with no sensor."""
    heights = spokes[side * spokes[:, 1] > 2 * np.abs(spokes[:, 0]), 2]
    return float(heights.min()) if len(heights) else np.nan
