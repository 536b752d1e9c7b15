"""Coil geometry in the head frame."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from ..checks import list_names
from ..physics.dipoles import sphere_fields
from ..physics.points import normalize, tangent_axes
from .coils import OPM_COILS, read_coils
from .picks import pick_good_channels

# Channels closer than this (m) are axes of one sensor.
_SAME_SENSOR = 0.002


@dataclass(frozen=True)
class Geometry:
    """The good MEG channels of an ``Info``.

    A channel reads the sum of ``field(point) . weighted_normal`` over its
    integration points, which are the rows ``bounds[i]:bounds[i + 1]``.
    """

    ch_names: list[str]
    coil_types: np.ndarray
    positions: np.ndarray
    axes: np.ndarray
    is_gradiometer: np.ndarray
    is_planar: np.ndarray  # reads T/m, not T
    points: np.ndarray
    weighted_normals: np.ndarray
    bounds: np.ndarray

    def __len__(self) -> int:
        """Count the channels."""
        return len(self.ch_names)

    @property
    def name_ranks(self) -> np.ndarray:
        """Each channel's place by name, which ties random draws to it in any order."""
        return np.argsort(np.argsort(self.ch_names))

    @property
    def kinds(self) -> np.ndarray:
        """0 for each magnetometer, 1 for an axial gradiometer, 2 for a planar one."""
        return self.is_gradiometer.astype(int) + self.is_planar

    @property
    def has_axes(self) -> bool:
        """Whether it is mostly magnetometers that read more than one axis."""
        positions = self.positions[~self.is_gradiometer]
        return len(positions) > 0 and len(positions) > 1.5 * len(
            locate_sensors(positions)
        )

    def names_where(self, mask: np.ndarray) -> str:
        """List some of the channels for a message."""
        return list_names(np.array(self.ch_names)[mask])

    def blocks(self, n_points: int) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Yield runs of channels, their points, and each channel's first point."""
        step = max(n_points // int(np.diff(self.bounds).max()), 1)
        for start in range(0, len(self), step):
            bounds = self.bounds[start : start + step + 1]
            points = slice(bounds[0], bounds[-1])
            yield slice(start, start + step), points, bounds[:-1] - bounds[0]

    def read_sphere(self, places: np.ndarray, center: np.ndarray) -> np.ndarray:
        """Give the gain of dipoles in a spherical head: (n_channels, n_places, 3)."""
        points, normals = self.points - center, self.weighted_normals
        return sphere_fields(places - center, points, normals, self.bounds)

    def distances_from(self, origin: np.ndarray) -> np.ndarray:
        """Measure how near each channel's coil comes to a point."""
        distances = np.linalg.norm(self.points - origin, axis=1)
        return np.minimum.reduceat(distances, self.bounds[:-1])


def read_geometry(info: mne.Info, *, mend_vectorview: bool = False) -> Geometry:
    """Place the good MEG channels in the head frame, or lacking one, the device's.

    MNE mends mislabelled Vectorview coils in its Maxwell basis, but not in forwards.
    """
    channels = pick_good_channels(info)
    locs = np.array([channel["loc"] for channel in channels], float).reshape(-1, 4, 3)
    if info["dev_head_t"] is not None:
        matrix = info["dev_head_t"]["trans"]
        if not np.isfinite(matrix).all():
            raise ValueError(
                "info['dev_head_t'] is not finite. Set it to None and use fit_array."
            )
        locs = locs @ matrix[:3, :3].T
        locs[:, 0] += matrix[:3, 3]
    if np.abs(locs[:, 0]).max() > 2:
        raise ValueError(
            f"A sensor is {np.abs(locs[:, 0]).max():.3g} m from the origin. Positions "
            "in an Info must be in metres: divide millimetres by 1000."
        )
    coil_types = _read_coil_types(channels)
    if mend_vectorview:
        _mend_vectorview(coil_types, channels)
    coils = [read_coils()[coil_type] for coil_type in coil_types.tolist()]
    sizes = [len(coil.points) for coil in coils]
    frames = np.repeat(locs, sizes, axis=0)
    points = np.concatenate([coil.points for coil in coils])
    normals = np.concatenate([coil.weighted_normals for coil in coils])
    return Geometry(
        ch_names=[channel["ch_name"] for channel in channels],
        coil_types=coil_types,
        positions=locs[:, 0],
        axes=locs[:, 3],
        is_gradiometer=np.array([coil.is_gradiometer for coil in coils]),
        is_planar=np.array([ch["unit"] for ch in channels]) == FIFF.FIFF_UNIT_T_M,
        points=frames[:, 0] + np.einsum("pi,pij->pj", points, frames[:, 1:]),
        weighted_normals=np.einsum("pi,pij->pj", normals, frames[:, 1:]),
        bounds=np.r_[0, np.cumsum(sizes)],
    )


def group_channels(positions: np.ndarray) -> np.ndarray:
    """Give each channel the number of its sensor, in order of first appearance."""
    from scipy.sparse.csgraph import connected_components

    tree = KDTree(positions)
    pairs = tree.sparse_distance_matrix(tree, _SAME_SENSOR, output_type="coo_matrix")
    pairs.data[:] = 1
    return connected_components(pairs, directed=False)[1]


def locate_sensors(positions: np.ndarray) -> np.ndarray:
    """Merge the positions of channels that share a housing, one row a sensor."""
    sensor = group_channels(positions)
    sums = np.array([np.bincount(sensor, column) for column in positions.T])
    return (sums / np.bincount(sensor)).T


def find_radial_channels(
    geometry: Geometry,
    sensors: np.ndarray,
    slants: np.ndarray,
    *,
    planar_too: bool = False,
) -> np.ndarray:
    """Give each sensor's channel whose axis has the largest outward component."""
    # Ties go by name, so that the order of the channels plays no part.
    order = np.lexsort((geometry.name_ranks, -np.round(np.abs(slants), 4), sensors))
    order = order[planar_too | ~geometry.is_planar[order]]
    return order[np.unique(sensors[order], return_index=True)[1]]


def order_axes(geometry: Geometry, outward: np.ndarray) -> np.ndarray:
    """Rank each sensor's channels: 0 for the most outward, then Y before X."""
    sensors = group_channels(geometry.positions)
    slants = np.vecdot(outward, geometry.axes)
    first = find_radial_channels(geometry, sensors, slants, planar_too=True)
    is_later = ~np.isin(np.arange(len(geometry)), first)
    order = np.lexsort((-geometry.name_ranks, is_later, sensors))
    starts = np.searchsorted(sensors[order], sensors[order])
    return (np.arange(len(order)) - starts)[np.argsort(order)]


def find_beams(geometry: Geometry) -> np.ndarray:
    """Give the direction of each channel's laser beam, which is across its axis.

    It is across the sensor's next axis too, so that those two share it.
    """
    beams, sensors = tangent_axes(geometry.axes)[0], group_channels(geometry.positions)
    for row in range(len(geometry)):
        others = np.flatnonzero(
            (sensors == sensors[row]) & (np.arange(len(beams)) != row)
        )
        if others.size:
            across = np.cross(geometry.axes[row], geometry.axes[others[0]])
            beams[row] = (
                normalize(across) if np.linalg.norm(across) > 0.5 else beams[row]
            )
    return beams


def count_axes(positions: np.ndarray) -> int:
    """Count the axes of the sensor that has the most, from its channels' positions."""
    return min(int(np.bincount(group_channels(positions)).max()), 3)


def shrink_cells(geometry: Geometry) -> Geometry:
    """Take each OPM for a point, where a change of 1% is no matter."""
    is_cell, sizes = np.isin(geometry.coil_types, OPM_COILS), np.diff(geometry.bounds)
    points, normals = geometry.points.copy(), geometry.weighted_normals.copy()
    starts = geometry.bounds[:-1][is_cell]
    points[starts] = geometry.positions[is_cell]
    normals[starts] = geometry.axes[is_cell]
    kept = ~np.repeat(is_cell, sizes)
    kept[starts] = True
    bounds = np.r_[0, np.cumsum(np.where(is_cell, 1, sizes))]
    return replace(
        geometry, points=points[kept], weighted_normals=normals[kept], bounds=bounds
    )


def _read_coil_types(channels: list[dict]) -> np.ndarray:
    coil_types = np.array([channel["coil_type"] for channel in channels], int)
    unknown = np.flatnonzero(~np.isin(coil_types, list(read_coils())))
    if len(unknown):
        names = list_names([channels[index]["ch_name"] for index in unknown])
        raise ValueError(
            f"MNE has no definition of coil type {coil_types[unknown[0]]} ({names}). "
            "Set 'coil_type' to a known one; 2000 is a point magnetometer."
        )
    return coil_types


def _mend_vectorview(coil_types: np.ndarray, channels: list[dict]) -> None:
    """Relabel the T3 magnetometers that old files call T1 or T2, known by their cal."""
    old = (FIFF.FIFFV_COIL_VV_MAG_T1, FIFF.FIFFV_COIL_VV_MAG_T2)
    for index in np.flatnonzero(np.isin(coil_types, old)):
        if channels[index]["cal"] > 3e-11:
            coil_types[index] = FIFF.FIFFV_COIL_VV_MAG_T3
