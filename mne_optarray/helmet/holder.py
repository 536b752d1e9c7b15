"""The holder of one sensor. Lengths are in mm.

A holder is a tube that takes its sensor from outside. A ledge under the tip sets the
depth, and a cable tie through two tabs keeps the sensor on that ledge. The back is open
for the cable, and windows let air pass. The tab on the side of +Y is pointed, and has
the label under it.

The origin is on the housing's axis, level with the sensing point, and Z points outward.
"""

from typing import NamedTuple

import numpy as np
from manifold3d import CrossSection, JoinType, Manifold

from ..arrays.housings import WALL
from ..head.envelope import LEDGE
from ..sensors.models import SensorModel

# The ledge's width, and that of the posts between the windows.
_LEDGE_WIDTH, _POST = 1.2, 3.0
# The windows start this far up from the tip, which is above the shell.
_COLLAR = 8.0
# The width and the height of the hole for a cable tie of 2.5 mm, and the bar above it.
_TIE_WIDTH, _TIE_HEIGHT, _BAR = 3.0, 1.5, 2.0
# The height of the letters, how far they stand out, and the least width of one.
_LETTERS, _RELIEF, _NARROWEST = 4.0, 0.5, 1.5


class Holder(NamedTuple):
    """The sizes of a holder."""

    x: float  # half the width of the pocket
    y: float
    tip: float
    back: float
    wall: float

    def make_block(self, bottom: float, label: str, tie_axis: int = 1) -> Manifold:
        """Give the holder before its room is taken out, from some height up."""
        x, y, tip, back, wall = self
        outline = CrossSection.square((2 * x, 2 * y), center=True)
        outline = outline.offset(wall, JoinType.Round, 2.0, 12)
        block = outline.extrude(back - bottom).translate((0, 0, bottom))
        top, half = back + _TIE_HEIGHT + _BAR, _TIE_WIDTH / 2 + _BAR
        plain = [(-half, back - 1), (half, back - 1), (half, top), (-half, top)]
        wide = max(x, half)
        pointed = [(-wide, back - 1), (wide, back - 1), (wide, top - 1)]
        pointed += [(0, top + 0.7 * wide), (-wide, top - 1)]
        block += _stand(CrossSection([np.array(pointed)]), y - 0.5, y + wall)
        inner, turn = self[tie_axis], (0, 0, 90 * (1 - tie_axis))
        tab = _stand(CrossSection([np.array(plain)]), inner - 0.5, inner + wall)
        block += (tab + tab.mirror((0, 1, 0))).rotate(turn)
        if label:
            letters = _write(label, 2 * x - 1).translate((0, back - 1 - _LETTERS / 2))
            block += _stand(letters.mirror((1, 0)), y + wall - 0.2, y + wall + _RELIEF)
        far, low = x + y + 2 * wall, tip + _COLLAR
        hole = _make_box(_TIE_WIDTH / 2, far, back + 0.1, back + 0.1 + _TIE_HEIGHT)
        block -= hole.rotate(turn)
        for half_x, half_y, high in (
            (far, y - _POST, back - _POST),
            (x - _POST, far, back - _LETTERS - _POST),
        ):
            if min(half_x, half_y) > 1 and high > low + 2:
                block -= _make_box(half_x, half_y, low, high)
        return block

    def make_ledge(self) -> Manifold:
        """Give the plate under the tip, before it is opened."""
        x, y, tip, _, wall = self
        return _make_box(x + wall / 2, y + wall / 2, tip - 1000 * LEDGE, tip + 1)

    def make_room(self, bottom: float, has_ledge: bool) -> Manifold:
        """Give the sensor's way in from outside, and the opening under its tip."""
        x, y, tip, back, wall = self
        low, high = min(bottom, tip) - 1, 2 * back - tip + 1
        if not has_ledge:
            return _make_box(x, y, low, high)
        ledge = min(_LEDGE_WIDTH + (1000 * WALL - wall) / 2, x / 2, y / 2)
        opening = _make_box(x - ledge, y - ledge, low, tip + 1)
        return _make_box(x, y, tip, high) + opening

    def list_tie_exits(self) -> np.ndarray:
        """Give where a tie along X, and one along Y, come out: (2, 6, 3)."""
        out, aside = np.reshape(np.meshgrid([-1, 1], [-1, 0, 1]), (2, -1))
        aside, level = _TIE_WIDTH / 2 * aside, np.full(6, self.back)
        x, y = (out * (half + self.wall) for half in self[:2])
        return np.array([[x, aside, level], [aside, y, level]]).mT

    def make_sample(self) -> Manifold:
        """Give one holder alone, with its ledge on the print bed."""
        bottom = self.tip - 1000 * LEDGE
        solid = self.make_block(bottom, "") - self.make_room(bottom, True)
        return solid.translate((0, 0, -bottom))

    def measure_clearance(self, points: np.ndarray) -> np.ndarray:
        """Give how far points in its frame are from its outer wall, sideways."""
        beyond = np.maximum(np.abs(points[..., :2]) - [self.x, self.y], 0)
        return np.linalg.norm(beyond, axis=-1) - self.wall


def size_holder(model: SensorModel, tolerance: float) -> Holder:
    """Give the holder of a housing, with some play (m) on each side."""
    width, depth, length = (1000 * np.array(model.housing)).tolist()
    play, tip = 1000 * tolerance, -1000 * model.offset
    # A hair less than all that a design leaves, so that no neighbour's pocket cuts it.
    wall = 1000 * WALL - 2 * play - 0.05
    return Holder(width / 2 + play, depth / 2 + play, tip, tip + length, wall)


def choose_labels(names: list[str], holder: Holder) -> list[str]:
    """Take the slots' names if all can be printed and read, and else number them."""
    if all(
        name.isascii()
        and name.isprintable()
        and 0 < _NARROWEST * len(name.strip()) <= 2 * holder.x
        for name in names
    ):
        return names
    return [str(number) for number in range(1, len(names) + 1)]


def _make_box(half_x: float, half_y: float, low: float, high: float) -> Manifold:
    box = Manifold.cube((2 * half_x, 2 * half_y, high - low))
    return box.translate((-half_x, -half_y, low))


def _stand(section: CrossSection, low: float, high: float) -> Manifold:
    """Stand a section upright in the X-Z plane, and thicken it over a range of Y."""
    turn = np.array([[1, 0, 0, 0], [0, 0, -1, high], [0, 1, 0, 0]])
    return section.extrude(high - low).transform(turn)


def _write(label: str, width: float) -> CrossSection:
    """Give the outline of some letters, as large as will fit, about the origin."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import TextPath

    font = FontProperties(family="DejaVu Sans", weight="bold")
    path = TextPath((0, 0), label.replace("$", r"\$"), size=10, prop=font)
    loops = [np.asarray(loop) for loop in path.to_polygons()]
    low, high = np.vstack(loops).min(axis=0), np.vstack(loops).max(axis=0)
    scale = np.min(np.array([max(width, 1), _LETTERS]) / (high - low))
    # A font's outlines run clockwise, and those of a section the other way.
    return CrossSection([scale * (loop[::-1] - (low + high) / 2) for loop in loops])
