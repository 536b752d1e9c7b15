"""The errors of dipole fits in a room, after each order of rejection."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...head.anatomy import Anatomy
from ...head.sources import Dipoles, LeadReader, Leads
from ...physics.mesh import Mesh
from ...physics.rejection import find_fit_variances, find_matched_snr, scan_dipoles
from ...sensors.geometry import Geometry, shrink_cells
from ..sensitivity.localization import USUAL_STRENGTH, check_enough_channels
from ..sensitivity.trials import find_noncentrality
from .room import Room, read_room_fields, tilt_sensors

# A fit that misses by more than this (m) has found another part of the brain.
STRAY = 0.02
# So many fits are simulated, which gives their share to within 5 points.
_N_FITS = 400
_GRID_STEP = 0.009


class Change(NamedTuple):
    """Factors on what was assumed."""

    room: float = 1.0
    noise: float = 1.0
    background: float = 1.0


AS_ASSUMED = Change()


class RoomScorer:
    """An array among the brain's background, in a room, for one source and average.

    ``std`` is each channel's own noise in T, and the background has ``source_moment``
    in A m, spread over the columns of ``gain``. A ``whitener`` of measured noise
    replaces both, and the room. ``strength`` is the source's moment in A m, times the
    root of the trials.
    """

    def __init__(
        self,
        geometry: Geometry,
        origin: np.ndarray,
        *,
        gain: np.ndarray,
        std: np.ndarray,
        source_moment: float,
        room: Room,
        strength: float = USUAL_STRENGTH,
        whitener: np.ndarray | None = None,
    ) -> None:
        scaled = gain * (source_moment / np.sqrt(gain.shape[1]) / std[:, None])
        self._background, self._std, self._measured = scaled @ scaled.T, std, whitener
        self._geometry, self._origin, self._strength = geometry, origin, strength
        self._room, self._fields = room, read_room_fields(room, geometry, origin)
        self._prepare = lru_cache(maxsize=1)(self._whiten)  # for each block of sources

    def find_errors(
        self,
        leads: Leads,
        misreadings: np.ndarray | None = None,
        change: Change = AS_ASSUMED,
    ) -> np.ndarray:
        """Give each source's error in m, with a row for each order from 0."""
        slopes = leads.slopes.reshape(*leads.gain.shape[:2], -1)
        jacobians = np.concatenate([leads.gain, slopes], axis=2)
        variances = find_fit_variances(jacobians, *self._prepare(change), misreadings)
        return np.sqrt(variances) / self._strength

    def find_trials(self, fields: np.ndarray) -> np.ndarray:
        """Give the trials that detect each of some fields, in the same form."""
        snr = find_matched_snr(fields, *self._prepare(AS_ASSUMED))
        return find_noncentrality() / np.maximum(snr, 1e-300)

    def find_misreadings(self, leads: Leads) -> np.ndarray:
        """Give the RMS by which errors of calibration change each source's field.

        The effect of a tilt is taken in a sphere, as it is small.
        """
        nominal, dipoles = shrink_cells(self._geometry), leads.dipoles
        tilted = tilt_sensors(nominal, self._origin, self._room.angle_error)
        before, after = (
            each.read_sphere(dipoles.places, self._origin) for each in (nominal, tilted)
        )
        turned = np.einsum("csx,smx->csm", after - before, dipoles.moments)
        powers = turned**2 + (self._room.gain_error * leads.fields) ** 2
        return self._strength * np.sqrt(powers.mean(axis=2))

    def find_misses(self, leads: Leads, grid: Leads, order: int) -> np.ndarray:
        """Simulate fits of some sources in a scan of a grid; give their errors in m."""
        rng, fields = np.random.default_rng(1), self._strength * leads.fields
        sources = np.arange(_N_FITS) * fields.shape[1] // _N_FITS
        moments = rng.normal(size=(_N_FITS, fields.shape[2]))
        moments /= np.linalg.norm(moments, axis=1, keepdims=True)
        read = np.einsum("csm,sm->cs", fields[:, sources], moments)
        errors, noise = rng.normal(size=(2, *read.shape))[:, self._geometry.name_ranks]
        read += self.find_misreadings(leads)[:, sources] * errors
        found = scan_dipoles(read, noise, grid.gain, *self._prepare(AS_ASSUMED), order)
        places = leads.dipoles.places[sources]
        return np.linalg.norm(grid.dipoles.places[found] - places, axis=1)

    def _whiten(self, change: Change) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the whitener, the external fields and the room's spread along them."""
        basis, spreads, leak = self._fields
        if self._measured is not None:
            return self._measured, basis, 0 * spreads
        check_enough_channels(len(self._std))
        level = change.room * self._room.level
        own = change.noise**2 + (level * leak / self._std) ** 2
        root = np.linalg.cholesky(
            change.background**2 * self._background + np.diag(own)
        )
        return np.linalg.inv(root) / self._std, basis, level * spreads


def read_scan_grid(reader: LeadReader, anatomy: Anatomy) -> Leads:
    """Give the fields of a grid all through the brain."""
    dipoles = Dipoles(_fill_brain(anatomy), None, [])
    return Leads(dipoles, reader.read_gain(dipoles), np.empty(0))


@lru_cache(maxsize=1)
def _fill_brain(anatomy: Anatomy) -> np.ndarray:
    skull = Mesh(anatomy.inner_skull["rr"], anatomy.inner_skull["tris"])
    ends = zip(skull.vertices.min(axis=0), skull.vertices.max(axis=0), strict=True)
    steps = [np.arange(low, high, _GRID_STEP * anatomy.scale) for low, high in ends]
    places = np.reshape(np.meshgrid(*steps), (3, -1)).T
    return places[skull.nearest(places).distance < -0.005]


def choose_order(errors: np.ndarray) -> int:
    """Give the lowest order whose median error is within 1% of the least."""
    medians = np.median(errors, axis=1)
    return int(np.argmax(medians <= 1.01 * medians.min()))
