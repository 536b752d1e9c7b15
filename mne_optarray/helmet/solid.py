"""The solid of a helmet, and its figures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from mne.utils import warn
from scipy import sparse

from ..arrays.housings import (
    Sockets,
    find_collisions,
    make_boxes,
    measure_depths,
    measure_inset,
    read_sockets,
)
from ..checks import check_length, check_size, list_names
from ..head.envelope import LEDGE, Envelope, Group
from ..io.stl import is_watertight
from ..physics.mesh import list_edges
from ..sensors.models import SensorModel

if TYPE_CHECKING:
    from manifold3d import Manifold

TOLERANCE, THICKNESS, VENT_SIZE = 0.0001, 0.003, 0.012
# Hair and skin give about this much (m).
_GIVE = 0.001
# What lies this near (m) to the bed is in a print's first layer.
_FIRST_LAYER = 0.0002
_PLA = 1240.0  # kg per cubic metre


@dataclass(frozen=True, eq=False, repr=False)
class HelmetSolid:
    """The helmet that :func:`write_helmet` wrote. Printing it gives its figures.

    Attributes
    ----------
    vertices, triangles : ndarray
        Its surface in the head frame, in m.
    labels : list of str
        The label on each holder, in the order of the channels.
    markers : dict of str to ndarray
        The bottom of each marker's pit in the device frame, in m, for
        :func:`coregister_array`.
    mass : float
        Its mass in solid PLA, without sensors, in kg.
    size : ndarray, shape (3,)
        Its width, length and height as it stands upright on a print bed, in m.
    least_wall : float
        The thickness of its thinnest wall, in m. The raised letters are no wall.
    """

    vertices: np.ndarray
    triangles: np.ndarray
    labels: list[str]
    markers: dict[str, np.ndarray]
    mass: float
    size: np.ndarray
    least_wall: float
    _sockets: Sockets
    _model: SensorModel
    _dev_head_t: mne.Transform

    @property
    def overhang_area(self) -> float:
        """The area that leans out by over 45° when printed upright, in m²."""
        return measure_underside(self.vertices, self.triangles)[0]

    @property
    def bed_area(self) -> float:
        """The area on which it then stands, in m²."""
        return measure_underside(self.vertices, self.triangles)[1]

    def __repr__(self) -> str:
        """Count the holders and the markers."""
        return (
            f"<HelmetSolid | {len(self.labels)} holders, {len(self.markers)} markers>"
        )

    def __str__(self) -> str:
        """Give what a printer needs to know."""
        size = " by ".join(f"{1000 * side:.0f}" for side in self.size)
        return (
            f"The helmet weighs {1000 * self.mass:.0f} g in PLA, and takes {size} mm "
            f"on the print bed. No wall is thinner than {1000 * self.least_wall:.2g} "
            f"mm. It has {1e4 * self.overhang_area:.0f} cm² of overhang beyond 45° and "
            f"stands on {1e4 * self.bed_area:.1f} cm², so print it in a powder bed or "
            "with heavy supports. Nobody has printed one yet: try one holder first."
        )


def measure_underside(
    vertices: np.ndarray, triangles: np.ndarray
) -> tuple[float, float]:
    """Give the area that needs support, and that which rests on the bed."""
    a, b, c = corners = vertices[triangles].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a) / 2
    areas = np.linalg.norm(normals, axis=1)
    faces_down = -normals[:, 2] > areas * np.sqrt(0.5)
    is_on_bed = corners[..., 2].max(axis=0) < vertices[:, 2].min() + _FIRST_LAYER
    overhang, bed = areas[faces_down & ~is_on_bed], areas[faces_down & is_on_bed]
    return float(overhang.sum()), float(bed.sum())


def read_holders(helmet: HelmetSolid) -> tuple[Sockets, np.ndarray, np.ndarray]:
    """Give the holders, half a housing's X and Y, and the markers on the head."""
    markers = np.reshape([*helmet.markers.values()], (-1, 3))
    half = np.array(helmet._model.housing)[:2] / 2
    return helmet._sockets, half, apply_trans(helmet._dev_head_t, markers)


def check_sizes(
    tolerance: float, thickness: float = THICKNESS, vent_size: float = VENT_SIZE
) -> None:
    """Refuse more play than a holder's wall has room for, or an unsound shell."""
    if not 0.001 <= check_length(thickness, "thickness") <= 0.01:
        raise ValueError(
            f"thickness is in metres, from 0.001 to 0.01, got {thickness}."
        )
    if (
        check_length(vent_size, "vent_size", or_zero=True)
        and not 0.003 <= vent_size <= 0.03
    ):
        raise ValueError(
            f"vent_size must be 0, or from 3 to 30 mm (0.03 m), got {vent_size:g} m."
        )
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
    vent_size: float = VENT_SIZE,
) -> HelmetSolid:
    """Build the helmet of an array that is on a group's largest head."""
    from .assembly import assemble_helmet
    from .holder import choose_labels, size_holder

    check_sizes(tolerance, thickness, vent_size)
    head = Envelope(group, "high", measure_inset(model))
    sockets = read_sockets(info, head, model)
    check_size(len(sockets.positions), 1000, "sensors", "A helmet")
    _, y, z = head.mesh.nearest(sockets.positions).foot.T
    if (z < head.find_openings(y) - 0.002).any():
        head = Envelope(group, "low", measure_inset(model))
    is_tight = _check_fit(info, sockets, model, head)
    holder, names = size_holder(model, tolerance), np.array(sockets.names)
    labels = choose_labels(sockets.names, holder)
    solid, markers, has_ledge, is_joined = assemble_helmet(
        sockets,
        holder,
        labels,
        head,
        thickness=1000 * thickness,
        vent_size=1000 * vent_size,
    )
    if not is_joined.all():
        raise ValueError(
            f"The holders of {list_names(names[~is_joined])} cannot be joined to the "
            "shell: they are beside the face or neck, or inside the head. Leave them "
            "out, or use another head."
        )
    if not (has_ledge.all() or is_tight):
        warn(
            f"The tips of {list_names(names[~has_ledge])} are too near the head for a "
            "ledge, so nothing keeps these sensors off the scalp. A design for the "
            "result of make_wearers leaves room for one."
        )
    if not len(markers):
        warn("The holders leave no room for markers. Leave a few sensors out.")
    if labels != sockets.names:
        warn(
            "The sensors' names are too long to print, or not ASCII, so the holders "
            "are numbered from 1 in the order of the channels."
        )
    vertices, triangles = read_surface(solid)
    in_device = apply_trans(invert_transform(info["dev_head_t"]), markers / 1000)
    return HelmetSolid(
        vertices=vertices / 1000,
        triangles=triangles,
        labels=labels,
        markers={
            f"M{number}": point for number, point in enumerate(in_device, start=1)
        },
        mass=_PLA * solid.volume() / 1e9,
        size=np.ptp(vertices, axis=0) / 1000,
        least_wall=min(
            LEDGE, thickness, 0.96 * holder.wall / 1000
        ),  # its corners are facets
        _sockets=sockets,
        _model=model,
        _dev_head_t=info["dev_head_t"],
    )


def _check_fit(
    info: mne.Info, sockets: Sockets, model: SensorModel, head: Envelope
) -> bool:
    """Refuse housings that meet. Tell, with a warning, if any is in the way."""
    found = find_collisions(info, head.anatomy, housing=model, verbose=False)
    if found.pairs:
        raise ValueError(
            f"The array cannot be built: {found}, the deepest at "
            f"{' and '.join(found.pairs[0])}. Design it with these housings."
        )
    depths = measure_depths(make_boxes(*sockets[:2], model), head.mesh)
    is_sunk = found.scalp_depths.max(initial=0) > _GIVE
    is_blocking = depths > 2 * _GIVE + head.room
    if is_sunk:
        warn(
            f"On this head, {found}. Use a smaller head, or seat the array farther out."
        )
    elif is_blocking.any():
        warn(
            f"The tips of {list_names(np.array(sockets.names)[is_blocking])} reach up "
            f"to {1000 * (depths.max() - head.room):.0f} mm under a wider part of the "
            "head, so with those sensors in place the helmet must be tilted on. A "
            "design with housings avoids that."
        )
    return bool(is_sunk or is_blocking.any())


def _drop_crumbs(
    vertices: np.ndarray, triangles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep a surface's main body, without the specks that simplifying pinched off."""
    graph = sparse.coo_array((np.ones(triangles.size), list_edges(triangles).T))
    bodies = sparse.csgraph.connected_components(graph, directed=False)[1]
    is_kept = bodies == np.bincount(bodies).argmax()
    numbers = np.cumsum(is_kept) - 1
    return vertices[is_kept], numbers[triangles[is_kept[triangles[:, 0]]]]


def read_surface(solid: "Manifold") -> tuple[np.ndarray, np.ndarray]:
    """Give a surface that is still closed when its corners are rounded as in STL."""
    for precision in (0.002, 0.005, 0.01, 0.02):
        mesh = solid.as_original().simplify(precision).to_mesh64()
        vertices, triangles = _drop_crumbs(
            np.array(mesh.vert_properties[:, :3]), np.array(mesh.tri_verts, np.int64)
        )
        if is_watertight(vertices, triangles):
            return vertices, triangles
    raise RuntimeError(
        "Two parts of the helmet touch along an edge, which a slicer could not read. "
        "Change the tolerance or the thickness slightly."
    )
