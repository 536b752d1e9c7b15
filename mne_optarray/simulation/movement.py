"""What a worn array reads as the head moves through a room's static field."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..physics.points import normalize
from .colors import tint

# The RMS turn (degrees) and shift (m) of a seated person who does not hold still.
_TURN, _SHIFT = 3.0, 0.006
# The static field changes by its own size over this distance, in m.
_REACH = 3.0


class Movement:
    """Slow turns and shifts. The sensors were zeroed in the mean position."""

    def __init__(
        self, remnant_field: float, n_times: int, sfreq: float, rng: np.random.Generator
    ) -> None:
        self._uniform = remnant_field * normalize(rng.normal(size=3))
        slopes = rng.normal(size=(3, 3))
        slopes += slopes.T - 2 / 3 * np.trace(slopes) * np.eye(3)  # no curl, no sources
        self._gradient = remnant_field / _REACH * slopes / np.linalg.norm(slopes, 2)
        paths = tint(
            rng.normal(size=(6, n_times)), lambda f: 1 / (1 + (f / 0.3) ** 3), sfreq
        )
        paths /= np.sqrt(3) * paths.std(axis=1, keepdims=True)
        self._turns = np.radians(_TURN) * paths[:3].T
        self._shifts = _SHIFT * paths[3:].T

    def read(self, positions: np.ndarray, axes: np.ndarray, times: slice) -> np.ndarray:
        """Give the change of the field along some axes, (n_channels, n_times), in T.

        With the turn R and the shift s, a sensor at r reads R' (B + G (R r + s)).
        """
        turns = Rotation.from_rotvec(self._turns[times]).as_matrix()
        uniform = np.einsum(
            "tij,ti->tj", turns, self._uniform + self._shifts[times] @ self._gradient
        )
        gradient = turns.mT @ self._gradient @ turns - self._gradient
        pairs = (axes[:, :, None] * positions[:, None]).reshape(-1, 9)
        return axes @ (uniform - self._uniform).T + pairs @ gradient.reshape(-1, 9).T
