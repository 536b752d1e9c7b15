"""The ranking of the filters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .candidate import PROJECTED, SSS_METHODS, FilterCandidate
from .channels import Channels

GOALS = ("source", "sensor")
# The scores are estimates, so a filter must gain this (dB) to beat the usual one.
_CLEARLY = 0.8
# One that takes most of the brain, and clearly more than the usual, must gain this.
_GREATLY = 3.0


@dataclass(frozen=True)
class Ranking:
    """The order of the filters for a goal."""

    goal: str
    channels: Channels
    usual: FilterCandidate  # HFC of order 2, or the nearest that the array can take

    def score(self, candidate: FilterCandidate) -> float:
        """Give the SNR that counts for the goal, in dB."""
        return candidate.source_snr if self.goal == "source" else candidate.snr

    def __call__(self, candidate: FilterCandidate) -> tuple[int, float]:
        """Put the usable filters first, and among equals the one that scores higher."""
        standing = {None: 0, PROJECTED: 2}.get(candidate.problem, 4)
        # MNE whitens each unit on its own, so it cannot model an HFC that mixes them.
        is_mixed = self.channels.mixes_units and candidate.method.startswith("hfc")
        if self.goal == "source" and (candidate.displaces_sources or is_mixed):
            standing += 1
        # In loud noise, the channels' error is least if they are all but emptied.
        most_loss = max(0.5, 1.2 * self.usual.signal_loss)
        if self.goal == "sensor" and candidate.signal_loss > most_loss:
            standing += 1
        # Only SSS undoes active shielding.
        if self.channels.info.get("maxshield") and candidate.method not in SSS_METHODS:
            standing = 3
        score = np.nan_to_num(self.score(candidate), nan=-1e3)
        if candidate is not self.usual:
            score -= _CLEARLY
        if candidate.signal_kept < min(0.5, 0.8 * self.usual.signal_kept):
            score -= _GREATLY
        # Rounding lets the simpler filter, which is listed first, win a tie.
        return standing, -round(score, 6)


def find_usual(plain: Sequence[FilterCandidate]) -> FilterCandidate:
    """Give, of no filter and HFC, the one whose order is nearest to 2."""
    return min(plain, key=lambda candidate: abs((candidate.ext_order or 0) - 2.1))
