"""The localisation error in a room, after each order of rejection."""

import numpy as np

from ...head.sources import Leads
from ...physics.rejection import find_fit_variances
from ..sensitivity.localization import USUAL_STRENGTH, check_enough_channels
from .room import RoomFields


class RoomScorer:
    """An array among the brain's background, in a room of any level."""

    def __init__(
        self, gain: np.ndarray, std: np.ndarray, source_moment: float, room: RoomFields
    ) -> None:
        scaled = gain * (source_moment / np.sqrt(gain.shape[1]) / std[:, None])
        self._background, self._std, self._room = scaled @ scaled.T, std, room

    def find_errors(
        self, jacobians: np.ndarray, level: float, noise_factor: float = 1.0
    ) -> np.ndarray:
        """Give each usual source's error in m, with a row for each order from 0."""
        check_enough_channels(len(self._std))
        basis, spreads, leak = self._room
        own = noise_factor**2 + (level * leak / self._std) ** 2
        root = np.linalg.cholesky(self._background + np.diag(own))
        whitener = np.linalg.inv(root) / self._std
        variances = find_fit_variances(jacobians, whitener, basis, level * spreads)
        return np.sqrt(variances) / USUAL_STRENGTH


def list_jacobians(leads: Leads) -> np.ndarray:
    """Join the slopes in the moment and in the place, on the last axis."""
    slopes = leads.slopes.reshape(*leads.gain.shape[:2], -1)
    return np.concatenate([leads.gain, slopes], axis=2)


def choose_order(errors: np.ndarray) -> int:
    """Give the lowest order whose median error is within 1% of the least."""
    medians = np.median(errors, axis=1)
    return int(np.argmax(medians <= 1.01 * medians.min()))
