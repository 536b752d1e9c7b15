"""A helmet to print."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from mne.utils import logger, verbose, warn

from ..arrays.fitting import HelmetFitError, fit_array, needs_fitting
from ..arrays.housings import (
    Sockets,
    find_collisions,
    make_boxes,
    measure_depths,
    measure_inset,
    read_sockets,
)
from ..checks import check_length, check_size, list_names
from ..head.envelope import Envelope, Group, Heads, read_group
from ..io.destinations import check_destination, write_whole
from ..io.stl import encode_stl, is_watertight
from ..sensors.info import copy_info
from ..sensors.models import HousingLike, SensorModel, read_housing
from ..sensors.picks import find_unplaced_channels

if TYPE_CHECKING:
    from manifold3d import Manifold

TOLERANCE, THICKNESS = 0.0001, 0.003
# Hair and skin give about this much (m).
_GIVE = 0.001


class Helmet(NamedTuple):
    """A closed surface in mm, and the label of each holder."""

    vertices: np.ndarray
    triangles: np.ndarray
    labels: list[str]

    def save(self, path: Path) -> None:
        """Write it as STL, whole or not at all."""
        content = encode_stl(self.vertices, self.triangles)
        write_whole(path, lambda draft: draft.write_bytes(content))


@verbose
def write_helmet(
    fname: str | os.PathLike,
    info: mne.Info,
    anatomy: Heads = None,
    *,
    housing: HousingLike,
    tolerance: float = TOLERANCE,
    thickness: float = THICKNESS,
    overwrite: bool = False,
    verbose: bool | str | int | None = None,
) -> None:
    """Write a rigid helmet with a labelled holder for each sensor, ready to print.

    The helmet is one watertight solid. It stands at least 1 mm off the scalp, leaves
    the face and ears free, and lifts straight off the head. Each sensor goes into its
    holder from the inside, until its back meets a lip. Nobody has printed one yet, so
    print a single holder first, and adjust ``tolerance`` to your printer.

    Parameters
    ----------
    fname : path-like
        An ``.stl`` file. Its lengths are in mm, in the head frame, or in the device
        frame for an array with no head position.
    info : mne.Info
        The array. One with no head position is seated first, with its housings clear of
        the scalp. Each sensor that has a position gets a holder, bad ones too.
    anatomy : Anatomy | list of Anatomy | None
        The head, or a group as in :func:`make_scalp_volume`. None is the fsaverage
        template, scaled down if a helmet that must be seated needs that.
    housing : str | SensorModel | sequence of float
        The housings, as in :func:`find_collisions`.
    tolerance : float
        The play on each side of a housing, in m, up to 0.0006.
    thickness : float
        The shell's thickness, in m.
    overwrite : bool
        Whether to replace an existing file.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Raises
    ------
    ValueError
        If two housings meet. It warns of housings that press into the scalp, or that
        stand in the way of the head as the helmet goes on.
    """
    path = Path(fname).expanduser()
    check_stl_name(path)
    check_destination(path, overwrite, "pass overwrite=True")
    model, group = read_housing(housing), read_group(anatomy)
    info = copy_info(info)
    info["bads"] = find_unplaced_channels(info, bad_too=True)
    if is_loose := needs_fitting(info, group.largest):
        info, group = _seat(info, group, model, may_shrink=anatomy is None)
    helmet = make_helmet(info, group, model, tolerance, thickness)
    if is_loose:
        to_device = invert_transform(info["dev_head_t"])
        vertices = 1000 * apply_trans(to_device, helmet.vertices / 1000)
        helmet = helmet._replace(vertices=vertices)
    helmet.save(path)
    logger.info(f"Wrote a helmet with {len(helmet.labels)} holders to {path}")


def check_stl_name(path: Path) -> None:
    """Require the ending that slicers look for."""
    if path.suffix.lower() != ".stl":
        raise ValueError(f"A helmet's file must end in .stl, got {path.name!r}.")


def check_tolerance(tolerance: float) -> None:
    """Refuse more play than a holder's wall has room for."""
    if check_length(tolerance, "tolerance", or_zero=True) > 0.0006:
        raise ValueError(
            f"tolerance must be at most 0.6 mm (0.0006 m), got {tolerance:g} m."
        )


def make_helmet(
    info: mne.Info,
    group: Group,
    model: SensorModel,
    tolerance: float = TOLERANCE,
    thickness: float = THICKNESS,
) -> Helmet:
    """Build the helmet of an array that is on a group's largest head."""
    from .shell import Sizes, build_helmet, make_lips

    check_tolerance(tolerance)
    if not 0.001 <= check_length(thickness, "thickness") <= 0.01:
        raise ValueError(
            f"thickness is in metres, from 0.001 to 0.01, got {thickness}."
        )
    head = Envelope(group, "high", measure_inset(model))
    sockets = read_sockets(info, head)
    check_size(len(sockets.positions), 1000, "sensors", "A helmet")
    _, y, z = head.mesh.nearest(sockets.positions).foot.T
    if (z < head.find_openings(y) - 0.002).any():
        head = Envelope(group, "low", measure_inset(model))
    _check_fit(info, sockets, model, head)
    solid, labels = build_helmet(
        sockets, model, head, Sizes(1000 * tolerance, 1000 * thickness)
    )
    is_loose = np.array(
        [(lip - solid).volume() > 0.5 for lip in make_lips(sockets, model)]
    )
    if is_loose.any():
        raise ValueError(
            f"The holders of {list_names(np.array(sockets.names)[is_loose])} cannot be "
            "joined to the shell: they are beside the face or neck, or inside the "
            "head. Leave them out, or use another head."
        )
    if labels != sockets.names:
        warn(
            "The sensors' names are too long to print, or not ASCII, so the holders "
            "are numbered from 1 in the order of the channels."
        )
    return Helmet(*_read_surface(solid), labels)


def _seat(
    info: mne.Info, group: Group, model: SensorModel, may_shrink: bool
) -> tuple[mne.Info, Group]:
    clearance = model.offset + _GIVE
    try:
        return fit_array(info, group.largest, clearance=clearance), group
    except HelmetFitError as error:
        if not may_shrink:
            raise
        logger.info(f"The template was scaled by {error.scale:g} to fit the helmet")
        return _seat(info, read_group(group.largest.scaled(error.scale)), model, False)


def _check_fit(
    info: mne.Info, sockets: Sockets, model: SensorModel, head: Envelope
) -> None:
    found = find_collisions(info, head.anatomy, housing=model, verbose=False)
    if found.pairs:
        raise ValueError(
            f"The array cannot be built: {found}, the deepest at "
            f"{' and '.join(found.pairs[0])}. Design it with these housings."
        )
    depths = measure_depths(make_boxes(*sockets[:2], model), head.mesh)
    if found.scalp_depths.max(initial=0) > _GIVE:
        warn(
            f"On this head, {found}. Use a smaller head, or seat the array farther out."
        )
    elif (is_blocking := depths > 2 * _GIVE).any():
        warn(
            f"The tips of {list_names(np.array(sockets.names)[is_blocking])} reach up "
            f"to {1000 * depths.max():.0f} mm under a wider part of the head, so with "
            "those sensors in place the helmet must be tilted on. A design with "
            "housings avoids that."
        )


def _read_surface(solid: "Manifold") -> tuple[np.ndarray, np.ndarray]:
    """Give a surface that is still closed when its corners are rounded as in STL."""
    for precision in (0.002, 0.005, 0.01, 0.02):
        mesh = solid.as_original().simplify(precision).to_mesh64()
        vertices = np.array(mesh.vert_properties[:, :3])
        triangles = np.array(mesh.tri_verts, np.int64)
        if is_watertight(vertices, triangles):
            return vertices, triangles
    raise RuntimeError(
        "Two parts of the helmet touch along an edge, which a slicer could not read. "
        "Change the tolerance or the thickness slightly."
    )
