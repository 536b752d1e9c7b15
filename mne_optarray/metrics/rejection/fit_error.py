"""The localisation error in a room, after each order of rejection."""

from functools import lru_cache

import numpy as np

from ...head.sources import Leads
from ...physics.rejection import find_fit_variances, find_matched_snr
from ..sensitivity.localization import USUAL_STRENGTH, check_enough_channels
from ..sensitivity.trials import find_noncentrality
from .room import RoomFields


class RoomScorer:
    """An array among the brain's background, in a room of any level."""

    def __init__(
        self, gain: np.ndarray, std: np.ndarray, source_moment: float, room: RoomFields
    ) -> None:
        scaled = gain * (source_moment / np.sqrt(gain.shape[1]) / std[:, None])
        self._background, self._std, self._room = scaled @ scaled.T, std, room
        self._prepare = lru_cache(maxsize=1)(self._whiten)  # for each block of sources

    def find_errors(
        self, jacobians: np.ndarray, level: float, noise_factor: float = 1.0
    ) -> np.ndarray:
        """Give each usual source's error in m, with a row for each order from 0."""
        variances = find_fit_variances(jacobians, *self._prepare(level, noise_factor))
        return np.sqrt(variances) / USUAL_STRENGTH

    def find_trials(self, fields: np.ndarray, level: float) -> np.ndarray:
        """Give the trials that detect each of some fields, in the same form."""
        snr = find_matched_snr(fields, *self._prepare(level, 1.0))
        return find_noncentrality() / np.maximum(snr, 1e-300)

    def _whiten(
        self, level: float, noise_factor: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the whitener, the external fields and the room's spread along them."""
        check_enough_channels(len(self._std))
        basis, spreads, leak = self._room
        own = noise_factor**2 + (level * leak / self._std) ** 2
        root = np.linalg.cholesky(self._background + np.diag(own))
        return np.linalg.inv(root) / self._std, basis, level * spreads


def list_jacobians(leads: Leads) -> np.ndarray:
    """Join the slopes in the moment and in the place, on the last axis."""
    slopes = leads.slopes.reshape(*leads.gain.shape[:2], -1)
    return np.concatenate([leads.gain, slopes], axis=2)


def choose_order(errors: np.ndarray) -> int:
    """Give the lowest order whose median error is within 1% of the least."""
    medians = np.median(errors, axis=1)
    return int(np.argmax(medians <= 1.01 * medians.min()))
