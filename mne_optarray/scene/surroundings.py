"""The sources that the loud patterns of a recording are compared with."""

import numpy as np
from scipy.spatial import KDTree

from ..physics.brain_covariance import Sources
from ..physics.harmonics import degree_columns
from ..physics.points import spiral_directions, surround
from ..sensors.basis import integrate_basis
from ..sensors.geometry import shrink_cells
from ..simulation.artefacts import read_magnetic_dipoles
from .brain import BrainModel

_MOST_CORTICAL, _DISTANT_ORDER = 4200, 4
# No artefact is sought nearer than this (m) to the brain, or to a sensor.
_OFF_BRAIN, _OFF_SENSORS = 0.03, 0.012
_CALIBRATION = 0.02


def list_sources(model: BrainModel, weights: np.ndarray, room: np.ndarray) -> Sources:
    """Give the weighted fields of the brain, the room, and whatever lies between."""
    geometry, center = shrink_cells(model.geometry), model.sources.mean(axis=0)
    brain, sensors = KDTree(model.sources), KDTree(geometry.positions)

    def read_dipoles(places: np.ndarray) -> np.ndarray:
        is_clear = brain.query(places)[0] > _OFF_BRAIN
        is_clear &= sensors.query(places)[0] > _OFF_SENSORS
        fields = read_magnetic_dipoles(geometry, places) * is_clear[:, None]
        return weights[:, None, None] * fields

    distant = weights[:, None] * integrate_basis(geometry, center, 0, _DISTANT_ORDER)
    distant[geometry.is_gradiometer, :3] = 0
    degrees = [distant[:, degree_columns(d + 1)] for d in range(_DISTANT_ORDER)]
    even = model.covariance * np.outer(weights, weights)
    even = (even + _CALIBRATION**2 * np.diag(np.diag(even))) / np.diag(even).mean()
    stride = -(-model.gain.shape[1] // _MOST_CORTICAL)
    stride += stride % 3 == 0  # free sources come in threes
    return Sources(
        even=even,
        cortex=weights[:, None] * model.gain[:, ::stride],
        distant=[fields for fields in degrees if fields.any()],
        room=room,
        places=_list_places(geometry.positions, center),
        read_dipoles=read_dipoles,
    )


def _list_places(sensors: np.ndarray, center: np.ndarray) -> np.ndarray:
    """Spread places outside the helmet, and in the mouth, the neck and the chest."""
    shells = [
        surround(sensors, center, -0.5),
        center + 0.35 * spiral_directions(40, -1),
    ]
    low = _make_grid(
        np.linspace(-0.05, 0.05, 5), np.linspace(-0.04, 0.1, 6), [-0.05, -0.08, -0.12]
    )
    eyes = _make_grid([-0.03, 0.03], [0.09], [-0.01])
    chest = _make_grid([-0.1, 0, 0.1], [-0.05, 0.08], [-0.2, -0.32])
    return np.vstack([*shells, low, eyes, chest])


def _make_grid(*steps: np.ndarray | list[float]) -> np.ndarray:
    return np.reshape(np.meshgrid(*steps), (3, -1)).T
