"""Rigid sensors in a space, as a vector of parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays.housings import complete_frames
from ..arrays.regions import Region
from ..physics.points import normalize, tangent_axes

# A sensor's parameters are a row with these fields.
_DIRECTION = slice(0, 3)  # from the centre of the space
_LEVEL = 3  # from its inner wall to its outer
_FIRST, _SECOND = slice(4, 7), slice(7, 10)  # two vectors that span the axes
_PLACE, _AXES, _WIDTH = slice(0, 4), slice(4, 10), 10
# The space's map gives a row with these.
_POSITION, _NORMAL, _MARGIN = slice(0, 3), slice(3, 6), 6
# A step in the place changes the basis more, so it is stretched to even that out.
_STRETCH = 4.0
_STEP = 1e-6

_MIRROR = np.array([-1, 1, 1, 1, -1, 1, 1, -1, 1, 1])

PullBack = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Layout(NamedTuple):
    """Positions (n_sensors, 3) and sensitive axes (n_sensors, n_axes, 3)."""

    positions: np.ndarray
    axes: np.ndarray
    sides: np.ndarray | None = None  # the Y axis of each housing, if there are any


def read_frames(layout: Layout, center: np.ndarray) -> np.ndarray:
    """Give the X, Y and outward Z axis of each housing."""
    assert layout.sides is not None
    main = layout.axes[:, 0]
    signs = np.where(np.vecdot(main, layout.positions - center) < 0, -1, 1)
    return complete_frames(signs[:, None] * main, layout.sides)


class Rig:
    """Maps parameters to layouts. Pinned sensors stay as they are in the start."""

    def __init__(
        self,
        space: Region,
        start: Layout,
        is_pinned: np.ndarray,
        is_normal: bool,
        is_symmetric: bool = False,
    ) -> None:
        self.is_symmetric, self._is_housed = is_symmetric, start.sides is not None
        self.space, self.start, self.free = space, start, np.flatnonzero(~is_pinned)
        self._n_axes = start.axes.shape[1]
        # Three axes measure the same however they are turned.
        self.is_normal = is_normal or self._n_axes == 3 or self._is_housed
        self.steps_per_metre = _STRETCH / space.radius
        self._level_scale = self.steps_per_metre * max(space.thickness, 1e-3)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest value of each parameter."""
        high = np.full((len(self.free), _WIDTH), np.inf)
        low = -high
        low[:, _LEVEL], high[:, _LEVEL] = 0, self._level_scale
        return low.ravel(), high.ravel()

    def encode(self, layout: Layout) -> np.ndarray:
        """Give the parameters of the nearest layout that the rig can take."""
        directions, levels = self.space.chart(layout.positions[self.free])
        first = layout.axes[self.free, 0]
        if self.is_normal:
            first = self.space.locate(directions, levels)[:, _NORMAL]
        second = tangent_axes(first)[1]
        if self._n_axes == 2 or layout.sides is not None:
            given = (layout.axes[:, 1] if layout.sides is None else layout.sides)[
                self.free
            ]
            is_usable = np.abs(np.sum(given * first, axis=1)) < 0.9
            second[is_usable] = given[is_usable]
        return np.c_[
            _STRETCH * directions, self._level_scale * levels, first, second
        ].ravel()

    def shake(self, parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Turn the axes at random: radial ones sit on a ridge of the cost."""
        rows = parameters.reshape(-1, _WIDTH).copy()
        rows[:, _DIRECTION] += 0.01 * rng.normal(size=(len(rows), 3))
        rows[:, _AXES] += 0.3 * rng.normal(size=(len(rows), 6))
        return rows.ravel()

    def snap(self, parameters: np.ndarray) -> Layout:
        """Give the layout exactly on the space, not on its smooth map."""
        rows = self._tie(parameters.reshape(-1, _WIDTH))
        placed = self.space.snap(
            normalize(rows[:, _DIRECTION]), rows[:, _LEVEL] / self._level_scale
        )
        first = placed[:, _NORMAL] if self.is_normal else rows[:, _FIRST]
        first = self._tie(np.c_[rows[:, _PLACE], first, rows[:, _SECOND]])[:, _FIRST]
        is_upright = self._n_axes == 3 and not self._is_housed
        second = tangent_axes(first)[1] if is_upright else rows[:, _SECOND]
        return self._fill(placed[:, _POSITION], _make_frames(first, second)[0])

    def decode(self, parameters: np.ndarray) -> tuple[Layout, np.ndarray, PullBack]:
        """Give the layout, the free sensors' margins, and the map back for gradients.

        That map takes the gradients in the positions, the axes and the margins, and
        those in the housings' Z and Y axes.
        """
        rows = self._tie(parameters.reshape(-1, _WIDTH))
        # The space's map is cheap, so central differences give its Jacobian.
        steps = _STEP * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
        places = (rows[:, _PLACE] + steps[:, None]).reshape(-1, 4)
        located = self.space.locate(
            normalize(places[:, _DIRECTION]), places[:, _LEVEL] / self._level_scale
        ).reshape(9, -1, 7)
        jacobian = (located[1:5] - located[5:]) / (2 * _STEP)
        first = located[0, :, _NORMAL] if self.is_normal else rows[:, _FIRST]
        frames, pull_frames = _make_frames(first, rows[:, _SECOND])

        def pull_back(
            by_points: np.ndarray,
            by_axes: np.ndarray,
            by_margins: np.ndarray,
            by_housings: np.ndarray,
        ) -> np.ndarray:
            padded = np.zeros_like(frames)
            if self._n_axes < 3:
                padded[:, : self._n_axes] = by_axes[self.free]
            padded[:, :2] += by_housings[self.free]
            by_first, by_second = pull_frames(padded)
            outputs = np.c_[by_points[self.free], by_first * self.is_normal, by_margins]
            by_place = np.einsum("kso,so->sk", jacobian, outputs)
            by_rows = np.c_[by_place, by_first * (not self.is_normal), by_second]
            return self._tie(by_rows).ravel()

        return (
            self._fill(located[0, :, _POSITION], frames),
            located[0, :, _MARGIN],
            pull_back,
        )

    def _tie(self, rows: np.ndarray) -> np.ndarray:
        """Make the second half mirror the first. An odd one out is on the midline."""
        if not self.is_symmetric:
            return rows
        half = len(rows) // 2
        partners = np.r_[half : 2 * half, :half, 2 * half : len(rows)]
        return (rows + _MIRROR * rows[partners]) / 2

    def _fill(self, positions: np.ndarray, frames: np.ndarray) -> Layout:
        sides = None if self.start.sides is None else self.start.sides.copy()
        if sides is not None:
            sides[self.free] = frames[:, 1]
        layout = Layout(self.start.positions.copy(), self.start.axes.copy(), sides)
        layout.positions[self.free] = positions
        layout.axes[self.free] = frames[:, : self._n_axes]
        return layout


def _make_frames(
    first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
    """Make frames by Gram-Schmidt, with the map back for their first two axes."""

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sum(a * b, axis=1, keepdims=True)

    main = normalize(first)
    rest = second - dot(second, main) * main
    side = normalize(rest)

    def pull_back(gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_rest = (gradient[:, 1] - dot(gradient[:, 1], side) * side) / dot(rest, side)
        by_main = (
            gradient[:, 0] - dot(second, main) * by_rest - dot(by_rest, main) * second
        )
        by_first = (by_main - dot(by_main, main) * main) / dot(first, main)
        return by_first, by_rest - dot(by_rest, main) * main

    return np.stack([main, side, np.cross(side, main)], axis=1), pull_back
