"""Writing a helmet, or one holder, to print."""

import os
from pathlib import Path

import mne
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger, verbose

from ..arrays.fitting import HelmetFitError, fit_array, needs_fitting
from ..arrays.housings import (
    match_housing,
)
from ..head.envelope import Group, Heads, read_group
from ..io.destinations import check_destination
from ..io.markers import format_points
from ..io.outputs import write_text
from ..io.stl import write_stl
from ..sensors.info import copy_info
from ..sensors.models import HousingLike, SensorModel, read_housing
from ..sensors.picks import find_unplaced_channels
from .solid import (
    THICKNESS,
    TOLERANCE,
    VENT_SIZE,
    HelmetSolid,
    check_sizes,
    make_helmet,
    read_surface,
)

# A seated helmet keeps its tips this far (m) off the scalp, for their ledges.
SEAT = 0.0025


@verbose
def write_helmet(
    fname: str | os.PathLike,
    info: mne.Info,
    anatomy: Heads = None,
    *,
    housing: HousingLike,
    tolerance: float = TOLERANCE,
    thickness: float = THICKNESS,
    vent_size: float = VENT_SIZE,
    markers_fname: str | os.PathLike | None = None,
    overwrite: bool = False,
    verbose: bool | str | int | None = None,
) -> HelmetSolid:
    """Write a rigid helmet with a labelled holder for each sensor, ready to print.

    The helmet is one watertight solid, with vents, slots for a chin strap, and markers.
    It leaves the face and ears free, and lifts straight off the head. Each sensor goes
    into its holder from outside, until its tip meets a ledge. Nobody has printed one
    yet, so try :func:`write_holder` first, and adjust ``tolerance`` to your printer.

    Parameters
    ----------
    fname : path-like
        An ``.stl`` file. Its lengths are in mm, in the head frame, or in the device
        frame for an array with no head position.
    info : mne.Info
        The array. One with no head position is seated first, with its housings clear of
        the scalp. Each sensor that has a position gets a holder, bad ones too.
    anatomy : Wearers | Anatomy | list of Anatomy | None
        Whom the array was designed for. Only the result of :func:`make_wearers` leaves
        room for hair and for real ears: bare heads get 1 mm. None is the fsaverage
        template, scaled down if a helmet that must be seated needs that.
    housing : str | SensorModel | sequence of float
        The housings, as in :func:`find_collisions`.
    tolerance : float
        The play on each side of a housing, in m, up to 0.0006.
    thickness : float
        The shell's thickness, in m.
    vent_size : float
        The diameter of the shell's vents, in m, from 0.003 to 0.03. Zero makes none.
    markers_fname : path-like | None
        A file for the table of the markers. None writes none.
    overwrite : bool
        Whether to replace an existing file.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    helmet : HelmetSolid
        Its markers, its mass and its size.

    Raises
    ------
    ValueError
        If two housings meet. It warns of housings that press into the scalp, that
        stand in the way of the head, or that leave no room for a ledge.
    """
    path = _check_stl_destination(fname, overwrite)
    table = None if markers_fname is None else Path(markers_fname).expanduser()
    if table:
        check_destination(table, overwrite, "pass overwrite=True")
    info, group = copy_info(info), read_group(anatomy)
    info["bads"] = find_unplaced_channels(info, bad_too=True)
    model = match_housing(housing, info)
    if is_loose := needs_fitting(info, group.largest):
        info, group = _seat(info, group, model, may_shrink=anatomy is None)
    helmet = make_helmet(info, group, model, tolerance, thickness, vent_size)
    vertices = helmet.vertices
    if is_loose:
        vertices = apply_trans(invert_transform(info["dev_head_t"]), vertices)
    write_stl(path, 1000 * vertices, helmet.triangles)
    if table:
        write_text(table, format_points(helmet.markers))
    logger.info(f"Wrote a helmet with {len(helmet.labels)} holders to {path}. {helmet}")
    return helmet


@verbose
def write_holder(
    fname: str | os.PathLike,
    *,
    housing: HousingLike,
    tolerance: float = TOLERANCE,
    overwrite: bool = False,
    verbose: bool | str | int | None = None,
) -> None:
    """Write one holder alone, to try a printer and a tolerance before a whole helmet.

    Parameters
    ----------
    fname : path-like
        An ``.stl`` file, in mm.
    housing : str | SensorModel | sequence of float
        The housing, as in :func:`find_collisions`.
    tolerance : float
        The play on each side of the housing, in m, up to 0.0006.
    overwrite : bool
        Whether to replace an existing file.
    verbose : bool | str | int | None
        The logging level, as in MNE.
    """
    from .holder import size_holder

    path = _check_stl_destination(fname, overwrite)
    check_sizes(tolerance)
    sample = size_holder(read_housing(housing), tolerance).make_sample()
    write_stl(path, *read_surface(sample))


def _check_stl_destination(fname: str | os.PathLike, overwrite: bool) -> Path:
    check_stl_name(path := Path(fname).expanduser())
    check_destination(path, overwrite, "pass overwrite=True")
    return path


def check_stl_name(path: Path) -> None:
    """Require the ending that slicers look for."""
    if path.suffix.lower() != ".stl":
        raise ValueError(f"A helmet's file must end in .stl, got {path.name!r}.")


def _seat(
    info: mne.Info, group: Group, model: SensorModel, may_shrink: bool
) -> tuple[mne.Info, Group]:
    clearance = model.offset + SEAT + (group.wearers.hair if group.wearers else 0)
    try:
        return fit_array(info, group.largest, clearance=clearance), group
    except HelmetFitError as error:
        if not may_shrink:
            raise
        logger.info(f"The template was scaled by {error.scale:g} to fit the helmet")
        return _seat(info, read_group(group.largest.scaled(error.scale)), model, False)
