"""Keeping sensors in their space, apart, and out of the regions kept free."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from ..arrays.housings import WALL, make_boxes
from ..physics.boxes import Boxes, repel_boxes
from ..physics.points import neighbor_distances
from ..sensors.models import SensorModel
from .rig import Layout, Rig, read_frames

# Penalties aim this far (m) inside each limit, which is then met exactly.
_SLACK = 2e-5


@dataclass(frozen=True)
class Constraints:
    """The limits on a rig's free sensors."""

    rig: Rig
    min_spacing: float
    keep_free: np.ndarray  # a row for each ball: its centre and its radius
    housing: SensorModel | None = None

    def push(
        self, layout: Layout, margins: np.ndarray, slack: np.ndarray | float = _SLACK
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Do as ``penalize`` with the housings too, and add slopes in their axes."""
        penalty, by_points, by_margins = self.penalize(layout.positions, margins, slack)
        by_housings = np.zeros((len(by_points), 2, 3))
        if self.housing is None:
            return penalty, by_points, by_margins, by_housings
        slacks = np.zeros(len(by_points))
        slacks[self.rig.free] = slack
        boxes = self.make_boxes(layout)
        pairs = self._keep_free_pairs(boxes.find_near_pairs())
        squares, by_centers, by_frames = repel_boxes(boxes, pairs, slacks[pairs].max(0))
        by_x, by_y, by_z = by_frames.swapaxes(0, 1)
        by_z = by_z + (boxes.half[2] - WALL / 2 - self.housing.offset) * by_centers
        _, side, main = boxes.frames.swapaxes(0, 1)
        by_housings[:, 0] = by_z + np.cross(by_x, side)
        by_housings[:, 1] = by_y + np.cross(main, by_x)
        total = penalty + 1e6 * squares
        return total, by_points + 1e6 * by_centers, by_margins, 1e6 * by_housings

    def make_boxes(self, layout: Layout) -> Boxes:
        """Give the housings, each with its half of the wall between two."""
        assert self.housing is not None
        frames = read_frames(layout, self.rig.space.center)
        return make_boxes(layout.positions, frames, self.housing).grown(WALL / 2)

    def penalize(
        self,
        positions: np.ndarray,
        margins: np.ndarray,
        slack: np.ndarray | float = _SLACK,
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Sum the squared violations in mm; give slopes in positions and margins."""
        slacks = np.zeros(len(positions))
        slacks[self.rig.free] = slack
        by_points = np.zeros_like(positions)
        beyond = np.maximum(slack - margins, 0)
        total = beyond @ beyond
        if self.min_spacing:
            first, second = self._find_pairs(positions, self.min_spacing + slacks.max())
            limits = self.min_spacing + np.maximum(slacks[first], slacks[second])
            squares, slopes = _repel(positions[first] - positions[second], limits)
            np.add.at(by_points, first, slopes)
            np.add.at(by_points, second, -slopes)
            total += squares
        for ball in self.keep_free:
            squares, slopes = _repel(
                positions[self.rig.free] - ball[:3], ball[3] + slack
            )
            by_points[self.rig.free] += slopes
            total += squares
        return 1e6 * float(total), 1e6 * by_points, -2e6 * beyond

    def find_offenders(self, layout: Layout) -> np.ndarray:
        """Tell exactly which free sensors break a limit."""
        positions, offends = layout.positions, np.zeros(len(layout.positions), bool)
        if self.housing is not None:
            meeting = self.make_boxes(layout).find_meeting()
            offends[self._keep_free_pairs(meeting)] = True
        if self.min_spacing:
            # A pair at the limit itself is allowed.
            offends[self._find_pairs(positions, self.min_spacing * (1 - 1e-12))] = True
        for ball in self.keep_free:
            offends |= np.linalg.norm(positions - ball[:3], axis=1) < ball[3]
        free = self.rig.free
        return offends[free] | ~self.rig.space.contains(positions[free])

    def restore(self, parameters: np.ndarray) -> Layout | None:
        """Move sensors as little as needed to meet every limit; None if that fails."""
        slack = np.full(len(self.rig.free), _SLACK)
        for _ in range(10):
            parameters, penalty = self._relax(parameters, slack)
            layout = self.rig.snap(parameters)
            offenders = self.find_offenders(layout)
            if not offenders.any():
                return layout
            if penalty > (1e3 * slack.max()) ** 2:
                return None
            slack[offenders] *= 2.5  # the smooth map is off here
        return None

    def make_room(self, layout: Layout) -> Layout:
        """Make a layout meet the limits, or say what is the most that can be met."""
        parameters = self.rig.encode(layout)
        if found := self._arrange(parameters):
            return found
        loose = replace(self, min_spacing=0.0).restore(parameters)
        if loose is None:
            raise ValueError(
                "The regions kept free leave no room for the sensors. Make them "
                "smaller."
            )
        # Steps of 0.1 mm, so that the value that is advised is one that was met.
        low = int(1e4 * neighbor_distances(loose.positions).min())
        high = int(np.ceil(1e4 * self.min_spacing))
        while high - low > max(1, low // 100):
            middle = int(np.clip(np.sqrt(max(low, 10) * high), low + 1, high - 1))
            if replace(self, min_spacing=middle / 1e4)._arrange(parameters):
                low = middle
            else:
                high = middle
        raise ValueError(
            f"{len(layout.positions)} sensors do not fit {1000 * self.min_spacing:g} "
            f"mm apart. The largest spacing found is {low / 10:g} mm: use "
            "that min_spacing, or fewer sensors."
        )

    def _arrange(self, parameters: np.ndarray) -> Layout | None:
        found = self.restore(parameters)
        if found or not self.rig.space.thickness or not self.min_spacing:
            return found
        # Sensors on one wall push only along it: deal them over the levels.
        rows = parameters.reshape(-1, 10).copy()
        rows[:, 3] = self.rig.bounds[1][3] * (np.arange(len(rows)) * np.sqrt(2) % 1)
        return self.restore(rows.ravel())

    def _relax(
        self, parameters: np.ndarray, slack: np.ndarray
    ) -> tuple[np.ndarray, float]:
        def evaluate(values: np.ndarray) -> tuple[float, np.ndarray]:
            layout, margins, pull_back = self.rig.decode(values)
            penalty, by_points, *others = self.push(layout, margins, slack)
            return penalty, pull_back(by_points, np.zeros_like(layout.axes), *others)

        # The first step has unit length, and nothing would stop it overshooting: so the
        # unit is half the distance that the violations add up to.
        violation = np.sqrt(evaluate(parameters)[0]) / 1000
        if not violation:
            return parameters, 0.0
        unit = 0.5 * min(violation, 0.05) * self.rig.steps_per_metre

        def evaluate_scaled(steps: np.ndarray) -> tuple[float, np.ndarray]:
            penalty, gradient = evaluate(unit * steps)
            return penalty, unit * gradient

        history: list[float] = []

        def stop_early(intermediate_result: optimize.OptimizeResult) -> None:
            history.append(intermediate_result.fun)
            is_jammed = len(history) > 30 and history[-1] > 0.9 * history[-30]
            if is_jammed or history[-1] < (250 * _SLACK) ** 2:
                raise StopIteration

        result = optimize.minimize(
            evaluate_scaled,
            parameters / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(*(bound / unit for bound in self.rig.bounds)),
            callback=stop_early,
            options={"maxiter": 400, "gtol": 0.0},
        )
        return unit * result.x, float(result.fun)

    def _find_pairs(self, positions: np.ndarray, reach: float) -> np.ndarray:
        """Find the close pairs in which a sensor is free, as two rows."""
        pairs = KDTree(positions).query_pairs(reach, output_type="ndarray")
        return self._keep_free_pairs(pairs.T)

    def _keep_free_pairs(self, pairs: np.ndarray) -> np.ndarray:
        return pairs[:, np.isin(pairs, self.rig.free).any(axis=0)]


def _repel(offsets: np.ndarray, limits: np.ndarray | float) -> tuple[float, np.ndarray]:
    """Sum the squares by which offsets fall short of limits, and give the slopes."""
    # The nudge gives a direction to points that coincide.
    offsets = offsets + np.array([1e-10, 2e-10, 3e-10])
    distances = np.linalg.norm(offsets, axis=1)
    short = np.maximum(limits - distances, 0)
    return float(short @ short), (-2 * short / distances)[:, None] * offsets
