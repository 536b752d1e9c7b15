"""A limit on the whole cortex's error, for a design that serves one region."""

from typing import Any

import mne
import numpy as np

from ..checks import check_length
from ..head.container import read_free_gain
from ..head.envelope import Group
from ..head.forward import make_brain_forward
from ..head.shape import HeadShape
from ..head.sources import LeadReader, read_dipoles
from ..metrics.rejection.fit_error import RoomScorer, choose_order
from ..metrics.sensitivity.localization import USUAL_STRENGTH, bound_errors, model_noise
from ..sensors.gain import read_gain
from .criteria import SOURCE_CRITERIA
from .signals import Aim

# The search aims this far below the limit, as a logarithm. At this stiffness, no gain
# in the region is worth going as far again.
_MARGIN, _STIFFNESS = 0.015, 60.0


class CortexLimit:
    """A penalty on a quick estimate of the error, which the true error keeps honest.

    The estimate is the mean logarithm over some sources. The limit is on the median of
    all, as the scorecard gives it for the head of middle size.
    """

    def __init__(self, limit: float, criterion: str, group: Group, aim: Aim) -> None:
        self.limit = check_length(limit, "cortex_limit")
        if criterion not in SOURCE_CRITERIA or aim.region is None:
            raise ValueError(
                "cortex_limit is for a design for a region. Name one, or drop it."
            )
        self._is_capacity, self._group, self._aim = criterion == "capacity", group, aim
        self._shift, self._least = 0.0, np.inf

    def penalize(self, estimate: Any) -> tuple[Any, Any]:
        """Give the penalty of an estimate, and its slope."""
        excess = np.maximum(estimate + self._shift + _MARGIN - np.log(self.limit), 0)
        return _STIFFNESS * excess**2, 2 * _STIFFNESS * excess

    def add(self, cost: Any, estimate: Any) -> Any:
        """Add the penalty to a criterion's cost, both as logarithms."""
        cost = -np.log(-cost) if self._is_capacity else cost
        return cost + self.penalize(estimate)[0]

    def accepts(self, info: mne.Info, estimate: float) -> bool:
        """Tell whether an array keeps the limit, and correct the estimate by it."""
        error = self._measure(self._group.put_on(info, self._group.typical))
        self._shift, self._least = np.log(error) - estimate, min(self._least, error)
        return error <= self.limit

    def check_met(self) -> None:
        """Refuse a limit that no array has kept."""
        if self._least > self.limit:
            raise ValueError(
                f"cortex_limit is {1000 * self.limit:g} mm, but the least error "
                f"that was found for the whole cortex is {1000 * self._least:.1f} mm. "
                "Raise it, or use more sensors."
            )

    def _measure(self, info: mne.Info) -> float:
        head, aim = self._group.heads[self._group.typical], self._aim
        forward, center = make_brain_forward(info, head), HeadShape(head).center
        geometry, gain = read_gain(forward)
        std = aim.noise_std * aim.compare_noise(geometry, center)
        moment = aim.scale(gain.shape[1]) * aim.noise_std * np.sqrt(gain.shape[1])
        reader = LeadReader(geometry, head)
        leads = reader.read(read_dipoles(forward), read_free_gain(forward))
        if aim.room is None:
            errors = bound_errors(leads, model_noise(gain, std, moment))
            return float(np.median(errors)) / USUAL_STRENGTH
        scorer = RoomScorer(
            geometry, center, gain=gain, std=std, source_moment=moment, room=aim.room
        )
        errors = scorer.find_errors(leads, scorer.find_misreadings(leads))
        return float(np.median(errors[choose_order(errors)]))
