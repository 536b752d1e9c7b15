"""Finding where a helmet sits on a head, from its markers."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from mne.utils import logger, verbose
from numpy.typing import ArrayLike

from ..checks import check_choice, check_length, check_positions, check_size
from ..head.anatomy import read_anatomy
from ..head.position import check_head_position
from ..head.shape import HeadShape
from ..io.markers import read_points
from ..io.units import METRES
from ..physics.registration import FEWEST_POINTS, Match, list_matches
from ..sensors.info import copy_info

Points: TypeAlias = (
    ArrayLike | Mapping[str, ArrayLike] | mne.channels.DigMontage | str | os.PathLike
)

_MOST_MARKERS = 40
_WIDEST = 2.0  # that the points of a helmet lie apart, in m
# A match is in doubt unless every other leaves this many times its residual.
_CLEARLY = 2.0


@verbose
def coregister_array(
    info: mne.Info,
    markers: Points,
    measured: Points,
    *,
    units: str = "auto",
    max_residual: float = 0.002,
    return_residual: bool = False,
    verbose: bool | str | int | None = None,
) -> "mne.Info | tuple[mne.Info, float]":
    r"""Put a rigid helmet on a head, by markers that were scanned or digitised.

    Each measured point is paired with a marker by the shape that they make together.

    The turn :math:`R` and the shift :math:`t` that take the markers :math:`m_i` to
    their points :math:`p_i` minimise

    .. math:: \sum_i \| R \, m_i + t - p_i \|^2.

    Parameters
    ----------
    info : mne.Info
        The array, or a recording from it.
    markers : array-like, shape (n_markers, 3) | dict | path-like
        The helmet's markers in the device frame, in m. A file is a table with the
        columns ``x``, ``y`` and ``z``, such as the one that is written with a helmet.
    measured : array-like, shape (n_measured, 3) | dict | DigMontage | path-like
        The same points in the head frame, in any order. Some may be missing, but four
        are needed, and each further one makes the result better. Of a montage, the
        coils are taken, or else its named points, or else its other points; its
        fiducials give the head frame.
    units : "auto" | "m" | "cm" | "mm"
        The unit of a table that states none, and of points that are too far apart to be
        in metres. ``"auto"`` takes the only one that gives a table a helmet's size.
    max_residual : float
        The largest RMS distance between the paired points that is accepted, in m.
    return_residual : bool
        Whether to return that distance too.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows the residual.

    Returns
    -------
    info : mne.Info
        A copy with ``dev_head_t`` set.
    residual : float
        The RMS distance, in m. Only if ``return_residual`` is set.

    Raises
    ------
    ValueError
        If the points do not match, if they match as a mirror image, if they match in
        more than one way, or if nobody could wear the helmet so, as when the ears were
        swapped.

    References
    ----------
    Zetter, Iivanainen and Parkkonen (2019). Optical co-registration of MRI and on-scalp
    MEG. Sci. Rep. 9, 5490.
    """
    info, limit = copy_info(info), check_length(max_residual, "max_residual")
    units = check_choice(units, "units", ["auto", *METRES])
    known, found = _read(markers, "markers", units), _read(measured, "measured", units)
    check_size(len(known), _MOST_MARKERS, "markers", "A coregistration")
    if len(found) > len(known):
        raise ValueError(
            f"measured has {len(found)} points, but there are {len(known)} markers. "
            "Leave out the fiducials and any other points."
        )
    best = _choose_match(known, found, limit)
    info["dev_head_t"] = mne.Transform("meg", "head", best.matrix)
    check_head_position(info, HeadShape(read_anatomy()))
    logger.info(
        f"Matched {len(found)} of {len(known)} markers, with a residual of "
        f"{1000 * best.residual:.2f} mm RMS and {1000 * best.misses.max():.2f} mm at "
        "most"
    )
    return (info, best.residual) if return_residual else info


def _read_montage(montage: mne.channels.DigMontage) -> ArrayLike:
    places = montage.get_positions()
    if places["coord_frame"] != "head":
        if any(places[name] is None for name in ("nasion", "lpa", "rpa")):
            raise ValueError(
                "The montage is not in the head frame, and has no fiducials to put it "
                "there. Add the nasion, LPA and RPA."
            )
        montage = montage.copy()
        montage.apply_trans(mne.channels.compute_native_head_t(montage))
        places = montage.get_positions()
    kinds = (places["hpi"], [*(places["ch_pos"] or {}).values()], places["hsp"])
    return next((k for k in kinds if k is not None and len(k)), np.empty((0, 3)))


def _read(given: Points, name: str, units: str) -> np.ndarray:
    if isinstance(given, str | os.PathLike):
        given = read_points(Path(given).expanduser(), units)
    elif isinstance(given, mne.channels.DigMontage):
        given = _read_montage(given)
    values = np.asarray([*given.values()] if isinstance(given, Mapping) else given)
    if values.dtype.kind in "fiu" and values.size and np.ptp(values) > _WIDEST:
        values = values * METRES.get(units, 1.0)
    points = check_positions(values, name)
    if len(points) < FEWEST_POINTS:
        raise ValueError(
            f"{name} has {len(points)} point(s), and it takes {FEWEST_POINTS} to tell "
            "a helmet from its mirror image. Measure more markers."
        )
    if np.linalg.svd(points - points.mean(axis=0))[1][1] < 0.01:
        raise ValueError(
            f"The points of {name} lie within 1 cm of a line, which leaves a turn "
            "open. Check that they are in metres, and use markers all round the helmet."
        )
    return points


def _choose_match(known: np.ndarray, found: np.ndarray, limit: float) -> Match:
    matches, mirrored = (list_matches(known, found * [s, 1, 1]) for s in (1, -1))
    best, second = ([match.residual for match in matches] + [np.inf] * 2)[:2]
    # Below this, a residual is rounding, and says nothing of how good a match is.
    floor = limit / 10
    if mirrored and mirrored[0].residual <= limit:
        clear = _CLEARLY * max(mirrored[0].residual, floor)
        if best > min(limit, clear):
            raise ValueError(
                "The measured points are a mirror image of the markers. Their frame is "
                "left-handed: reverse one of its axes, so that +x is right, +y forward "
                "and +z up."
            )
    if best > limit:
        closest = "No pairing comes close."
        if matches:
            worst = int(matches[0].misses.argmax())
            closest = (
                f"The best pairing leaves {1000 * best:.1f} mm RMS, where "
                f"{1000 * limit:g} mm is allowed, and point {worst + 1} of "
                f"{len(found)} misses by {1000 * matches[0].misses[worst]:.1f} mm."
            )
        raise ValueError(
            f"The measured points do not match the markers. {closest} Check that they "
            "are of this helmet and in metres, and measure again or leave a point out."
        )
    if second < max(limit, _CLEARLY * best):
        raise ValueError(
            "The measured points match the markers in more than one way. Measure more "
            "of them, or use markers with no symmetry."
        )
    return matches[0]
