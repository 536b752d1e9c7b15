"""Finding magnetic dipoles outside the head among loud patterns, in a fair contest.

A dipole counts only if it explains a pattern far better than any source in the brain.
Both may move and turn, and the brain may lie beyond where the head model has it.
"""

from typing import NamedTuple

import numpy as np

from ...physics.dipole_search import DipoleFit, fit_dipole, scan_dipoles
from ...physics.subspaces import column_space, project_out, unit_columns
from .source_models import SourceModels

# A dipole must account for all but this share of a pattern,
_MISFIT = 0.1
# and the best source in the brain must leave this many times as much.
_CLEARLY = 6.0
_MOST_DIPOLES, _MOST_MISSES = 10, 3


class Located(NamedTuple):
    """A pattern that comes from outside the head."""

    field: np.ndarray
    place: np.ndarray  # in the head frame, in m
    misfit: float  # the share of its whitened power that the dipole leaves
    rival: float  # the same for the best source in the brain

    @property
    def evidence(self) -> str:
        """The result of the contest, in words."""
        place = ", ".join(f"{100 * x:z.0f}" for x in self.place)
        return (
            f"A magnetic dipole outside the head, at ({place}) cm, leaves "
            f"{self.misfit:.1%} of it. The best source in the brain leaves "
            f"{self.rival:.0%}."
        )


class Locator:
    """The search, with patterns that are whitened by the floor they stand out from.

    ``whitener`` takes the channels to those whitened patterns. Unless ``is_strict``,
    any lead over the brain counts, which is ground for a suspicion and no more.
    """

    def __init__(
        self, source_models: SourceModels, whitener: np.ndarray, is_strict: bool = True
    ) -> None:
        self._clearly = _CLEARLY if is_strict else 1.0
        self._whitener, self._cortex = whitener, whitener @ source_models.cortex
        self._sides = {"inside": source_models.inside, "outside": source_models.outside}
        self._grids = {
            name: np.tensordot(whitener, side.fields, 1)
            for name, side in self._sides.items()
        }

    def is_promising(self, loud: np.ndarray) -> bool:
        """Tell at a glance whether a place outside fits about as well as one inside."""
        inside, outside = (
            scan_dipoles(grid, _weigh_by_loudness(loud))[0].max()
            for grid in self._grids.values()
        )
        return bool(outside > max(0.6, inside - 0.05))

    def find(
        self, loud: np.ndarray, known: np.ndarray
    ) -> tuple[list[Located], np.ndarray]:
        """Give the dipoles among loud patterns, and the patterns that are left.

        The search is blind to the ``known`` patterns, and to each dipole it has tried.
        """
        found: list[Located] = []
        lost = np.empty((len(loud), 0))
        most = min(
            _MOST_DIPOLES,
            3 * len(self._sides["outside"].grid),
            len(loud) // 2 - known.shape[1] - 3,
        )
        while loud.size and len(found) < most and lost.shape[1] < _MOST_MISSES:
            settled, tried = column_space(known), column_space(np.c_[known, lost])
            dipole = self._fit(
                "outside", _weigh_by_loudness(project_out(tried, loud)), tried
            )
            if dipole.misfit > 2 * _MISFIT:
                break
            # The loudest mixture that looks like the dipole.
            seen = project_out(settled, loud)
            nearest = seen @ np.linalg.lstsq(project_out(tried, loud), dipole.field)[0]
            along = seen.T @ nearest / np.linalg.norm(nearest)
            form = (1 - _MISFIT) * seen.T @ seen - np.outer(along, along)
            turned = loud @ np.linalg.eigh(form)[1]
            if located := self._contest(turned[:, 0], settled):
                found.append(located)
                known, loud = np.c_[known, turned[:, 0]], turned[:, 1:]
            else:
                lost = np.c_[lost, turned[:, 0]]
        return found, loud

    def _contest(self, pattern: np.ndarray, blind: np.ndarray) -> Located | None:
        span = unit_columns(project_out(blind, pattern[:, None]))
        outer = self._fit("outside", span, blind)
        if outer.misfit > _MISFIT:
            return None
        modelled = unit_columns(project_out(blind, self._cortex))
        rival = min(
            self._fit("inside", span, blind).misfit,
            1 - np.max((span.T @ modelled) ** 2),
        )
        if rival < self._clearly * outer.misfit:
            return None
        return Located(pattern, outer.place, max(outer.misfit, 0.0), float(rival))

    def _fit(self, side: str, span: np.ndarray, blind: np.ndarray) -> DipoleFit:
        places, grid = self._sides[side], self._grids[side]
        whitener = self._whitener
        if blind.size:
            whitener = project_out(blind, whitener)
            grid = project_out(blind, grid.reshape(len(grid), -1)).reshape(grid.shape)
        return fit_dipole(
            span,
            lambda where: np.tensordot(whitener, places.read(where), 1),
            places.grid,
            grid,
        )


def _weigh_by_loudness(loud: np.ndarray) -> np.ndarray:
    """Give the left singular vectors, weighted by s / sqrt(1 + s^2)."""
    axes, sizes, _ = np.linalg.svd(loud, full_matrices=False)
    return axes * sizes / np.hypot(sizes, 1)
