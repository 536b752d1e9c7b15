"""The sources that the loud patterns of a recording are compared with."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...physics.dipole_search import Reader
from ...physics.dipoles import sphere_fields
from ...physics.points import fit_sphere, spiral_directions, surround
from ...physics.subspaces import column_space, project_out, unit_columns
from ...sensors.basis import external_subspace
from ...sensors.geometry import Geometry, shrink_cells
from ...simulation.artefacts import read_magnetic_dipoles
from ..brain import BrainModel
from .admission import MAY_LOSE

# The brain may lie this far (m) beyond the modelled skull, if the head's position is
# known and if it is not.
_SLACK = {True: 0.010, False: 0.025}
# An artefact lies at least this far (m) from the skull: beyond the scalp and the eyes.
_OFF_SKULL = 0.025
# No source is sought nearer than this (m) to a sensor, where a dipole fits anything.
_OFF_SENSORS = 0.012
_MOST_CORTICAL = 1700


class Head(NamedTuple):
    """As much of a head model as the tests need."""

    skull: np.ndarray  # points of its inner surface, in the head frame, in m
    is_placed: bool  # whether the recording says where it is
    cortex: np.ndarray  # the fields of some of its sources, as columns


class Places(NamedTuple):
    """Where one kind of dipole may be."""

    grid: np.ndarray  # (n_places, 3), in the head frame, in m
    fields: np.ndarray  # there, (n_channels, n_places, 3)
    read: Reader

    def narrow(self, grid: np.ndarray) -> "Places":
        """Start the search from other places."""
        return self._replace(grid=grid, fields=self.read(grid))


class SourceModels(NamedTuple):
    """What could have made a pattern. Fields are columns, a row for each channel."""

    cortex: np.ndarray  # of the head model's own sources
    inside: Places  # current dipoles in a head that may be larger, or elsewhere
    outside: Places  # magnetic dipoles
    smooth: np.ndarray  # orthonormal: uniform fields and their gradients
    curved: np.ndarray  # the same up to order 3, as a source in the room makes them
    room: np.ndarray  # the patterns of an empty room, at their level there
    has_axes: bool  # whether most sensors have more than one
    tells_apart: bool  # whether the array can tell a source outside from the brain

    def mix(self, matrix: np.ndarray) -> "SourceModels":
        """Give the sources' fields as mixtures of the channels see them."""

        def mix_places(places: Places) -> Places:
            return places._replace(
                fields=np.tensordot(matrix, places.fields, 1),
                read=lambda where: np.tensordot(matrix, places.read(where), 1),
            )

        inside, outside = map(mix_places, (self.inside, self.outside))
        return self._replace(
            cortex=matrix @ self.cortex,
            inside=inside,
            outside=outside,
            smooth=column_space(matrix @ self.smooth),
            curved=column_space(matrix @ self.curved),
        )

    def list_brain_fields(self) -> np.ndarray:
        """Give the fields of the model's sources, and of dipoles all over the head."""
        return np.hstack(
            [self.cortex, self.inside.fields.reshape(len(self.cortex), -1)]
        )


def reduce_head(model: BrainModel) -> Head:
    """Keep of a model what the tests need."""
    stride = -(-model.gain.shape[1] // _MOST_CORTICAL)
    stride += stride % 3 == 0  # free sources come in threes
    fields = np.c_[model.gain[:, ::stride], model.subcortical]
    return Head(model.skull, model.is_placed, fields)


def list_sources(head: Head, geometry: Geometry, weights: np.ndarray) -> SourceModels:
    """Give the weighted fields of the brain and of what may lie around it."""
    geometry, center = shrink_cells(geometry), fit_sphere(head.skull)[0]
    spokes, slack = head.skull - center, _SLACK[head.is_placed]
    layers = [center + depth * spokes[::2] for depth in (0.2, 0.4, 0.6, 0.8, 0.9)]
    filled = KDTree(np.vstack([head.skull, *layers]))
    sensors = KDTree(geometry.positions)
    heights = np.linalg.norm(geometry.positions - center, axis=1)
    coils = (geometry.points - center, geometry.weighted_normals, geometry.bounds)

    def read_inside(places: np.ndarray) -> np.ndarray:
        gaps, nearest = sensors.query(places)
        is_allowed = (filled.query(places)[0] < slack) & (gaps > _OFF_SENSORS)
        is_allowed &= np.linalg.norm(places - center, axis=1) < heights[nearest]
        fields = sphere_fields((places - center) * is_allowed[:, None], *coils)
        return weights[:, None, None] * fields

    def read_outside(places: np.ndarray) -> np.ndarray:
        is_allowed = np.isinf(filled.query(places, distance_upper_bound=_OFF_SKULL)[0])
        is_allowed &= sensors.query(places)[0] > _OFF_SENSORS
        fields = read_magnetic_dipoles(geometry, places) * is_allowed[:, None]
        return weights[:, None, None] * fields

    inner = center + np.vstack([spokes[::8], 0.8 * spokes[1::12], 0.5 * spokes[2::30]])
    outer = _list_outer_places(geometry.positions, center)
    cortex, fields = weights[:, None] * head.cortex, read_outside(outer)
    smooth = external_subspace(geometry, 1 / weights, 2)
    return SourceModels(
        cortex=cortex,
        inside=Places(inner, read_inside(inner), read_inside),
        outside=Places(outer, fields, read_outside),
        smooth=smooth,
        curved=external_subspace(geometry, 1 / weights, 3),
        room=np.empty((len(geometry), 0)),
        has_axes=geometry.has_axes,
        tells_apart=_tells_apart(cortex, fields, smooth),
    )


def _tells_apart(cortex: np.ndarray, outside: np.ndarray, smooth: np.ndarray) -> bool:
    """Tell whether a typical source can afford the removal of a typical dipole.

    To a patch, or to few sensors, a dipole's three fields look like most of the brain.
    """
    sources = unit_columns(project_out(smooth, cortex[:, ::4]))
    dipoles = [project_out(smooth, f) for f in outside.swapaxes(0, 1)[::8] if f.any()]
    if len(cortex) <= smooth.shape[1] or not dipoles:
        return False
    shares = np.sum((np.linalg.qr(dipoles)[0].mT @ sources) ** 2, axis=1)
    return bool(1 - np.median(shares) > (1 - MAY_LOSE["spatial"]) ** 2)


def _list_outer_places(sensors: np.ndarray, center: np.ndarray) -> np.ndarray:
    """Spread places outside the helmet, and in the mouth, the neck and the chest."""
    far = [center + reach * spiral_directions(40, -1) for reach in (0.3, 0.6)]
    low = _make_grid(
        np.linspace(-0.05, 0.05, 5), np.linspace(-0.04, 0.1, 6), [-0.05, -0.08, -0.12]
    )
    chest = _make_grid([-0.1, 0, 0.1], [-0.05, 0.08], [-0.2, -0.32])
    return np.vstack([surround(sensors, center, -0.5), *far, low, chest])


def _make_grid(*steps: np.ndarray | list[float]) -> np.ndarray:
    return np.reshape(np.meshgrid(*steps), (3, -1)).T
