"""The pose of rigid sensors around a head.

A pose is the shift (m) of the helmet's centre from the head's, and three small turns
(rad) about that centre. The optimiser sees both as motions of a sensor in cm.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .mesh import Mesh

# Any helmet clears any head if lifted far enough. It counts as seated while its
# highest fifth of sensors is on average within this (m) of the clearance.
CROWN_SLACK = 0.005
_MAX_TURN = np.deg2rad([15.0, 5.0, 5.0])  # pitch, roll, yaw
# A head is nearly round, so gaps barely fix the turns: one radian is made to cost
# as much as this RMS gap (m).
_TURN_COST = 0.02
# To roll or yaw a helmet that is built symmetric would favour one side of the brain, so
# that costs so much that only a tight fit does it.
_SIDE_COST = 0.5

_UNITS = np.array([0.01, 0.01, 0.01, 0.1, 0.1, 0.1, 0.1])  # the last is head scale
_CM = 100.0

Gaps = tuple[np.ndarray, np.ndarray]  # values, and their slopes in the variables


class Seating:
    """A helmet and a head, each with its fitted sphere."""

    def __init__(
        self,
        sensors: np.ndarray,
        helmet_center: np.ndarray,
        head: Mesh,
        head_center: np.ndarray,
        head_radius: float,
        clearance: float,
    ) -> None:
        self._spokes = sensors - helmet_center
        self._helmet_center = helmet_center
        self._head = head
        self._head_center = head_center
        self._clearance = clearance
        # Head size is counted in this unit, so a rescaled head poses the same problem.
        self._matched_scale = np.linalg.norm(self._spokes, axis=1).mean() / head_radius
        heights = self._spokes[:, 2]
        self._crown = heights >= np.quantile(heights, 0.8)
        across = sensors - sensors.mean(axis=0)
        is_symmetric = np.median(KDTree(across).query(across * [-1, 1, 1])[0]) < 0.002
        side = _SIDE_COST if is_symmetric else _TURN_COST
        self._turn_costs = np.array([_TURN_COST, side, side])
        self._last: tuple[bytes, Gaps] | None = None

    def find_largest_head(self) -> tuple[np.ndarray, float]:
        """Find the largest scale of the head on which the helmet sits, and the pose."""

        def cost(state: np.ndarray) -> tuple[float, np.ndarray]:
            turns = np.r_[0, 0, 0, state[3:6], 0]
            return 0.05 * turns @ turns - state[6], 0.1 * turns - np.eye(7)[6]

        def margins(state: np.ndarray) -> Gaps:
            excess, slopes = self._excess(state)
            slack = _CM * CROWN_SLACK - excess[self._crown].mean()
            crown_slope = -slopes[self._crown].mean(axis=0)
            return np.r_[excess, slack], np.vstack([slopes, crown_slope])

        state = _solve(cost, margins, np.r_[np.zeros(6), 1 / _UNITS[6]], (0.1, 10.0))
        # The optimiser can stall on a crease of the mesh with a sensor too close.
        while (shortfall := -self._excess(state)[0].min()) > 0 and state[6] > 1:
            state[6] -= shortfall + 1e-4
        return state[:6], float(state[6] * _UNITS[6] * self._matched_scale)

    def settle(self, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minimise the gaps at full scale; give the 4 x 4 transform and the gaps."""

        def cost(state: np.ndarray) -> tuple[float, np.ndarray]:
            excess, slopes = self._excess(state)
            gaps = excess + _CM * self._clearance
            weights = np.r_[0, 0, 0, (_CM * self._turn_costs * _UNITS[3:6]) ** 2, 0]
            value = np.mean(gaps**2) + weights @ state**2
            return value, 2 * gaps @ slopes / len(gaps) + 2 * weights * state

        size = 1 / self._matched_scale
        start = np.r_[pose, size / _UNITS[6]]
        state = _solve(cost, self._excess, start, (size, size))
        # The optimiser can end a hair inside. The start is clear, so back up to it.
        for share in np.r_[0, np.geomspace(1e-6, 1, 41)]:
            trial = state + share * (start - state)
            if self._excess(trial)[0].min() >= 0:
                break
        else:
            raise RuntimeError(
                "No pose keeps the clearance. Check the helmet's units and axes, or "
                "set info['dev_head_t'] yourself."
            )
        shift, turns = np.split((trial * _UNITS)[:6], 2)
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_euler("xyz", turns).as_matrix()
        matrix[:3, 3] = self._head_center + shift - matrix[:3, :3] @ self._helmet_center
        return matrix, self._excess(trial)[0] / _CM + self._clearance

    def _excess(self, state: np.ndarray) -> Gaps:
        """Measure by how many cm each sensor exceeds the clearance."""
        if self._last is None or self._last[0] != state.tobytes():
            self._last = state.tobytes(), self._measure(state * _UNITS)
        return self._last[1]

    def _measure(self, variables: np.ndarray) -> Gaps:
        shift, turns = variables[:3], variables[3:6]
        scale = variables[6] * self._matched_scale
        rotation = Rotation.from_euler("xyz", turns)
        spokes = rotation.apply(self._spokes)
        # Shrinking the helmet stands in for growing the head about its centre.
        found = self._head.nearest(self._head_center + (spokes + shift) / scale)
        hinges = np.array(
            [
                rotation.apply([1, 0, 0]),
                [-np.sin(turns[2]), np.cos(turns[2]), 0],
                [0, 0, 1],
            ]
        )
        by_turn = np.cross(spokes, found.gradient) @ hinges.T
        by_scale = -np.sum((found.foot - self._head_center) * found.gradient, axis=1)
        slopes = np.c_[found.gradient, by_turn, by_scale * self._matched_scale] * _UNITS
        return _CM * (scale * found.distance - self._clearance), _CM * slopes


def _solve(
    cost: Callable[[np.ndarray], tuple[float, np.ndarray]],
    margins: Callable[[np.ndarray], Gaps],
    start: np.ndarray,
    scales: tuple[float, float],
) -> np.ndarray:
    """Minimise a cost while the margins stay positive."""
    reach = np.r_[0.1, 0.1, 0.3, _MAX_TURN]
    bounds = np.c_[np.r_[-reach, scales[0]], np.r_[reach, scales[1]]] / _UNITS[:, None]
    constraint = {
        "type": "ineq",
        "fun": lambda state: margins(state)[0] - 1e-5,
        "jac": lambda state: margins(state)[1],
    }
    return minimize(
        cost,
        start,
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=constraint,
        options={"maxiter": 200, "ftol": 1e-9},
    ).x
