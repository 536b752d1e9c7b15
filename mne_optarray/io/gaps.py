"""Keeping the time axis true where a recording has lost samples."""

from typing import NamedTuple

import mne
import numpy as np
from mne.utils import warn

# A longer jump of the clock (s) is a pause or a new start, and is not filled.
_LONGEST = 600.0


class Gaps(NamedTuple):
    """The stored samples that follow a gap, and how many are missing before each."""

    joins: np.ndarray
    counts: np.ndarray  # 0 where that is not known

    @classmethod
    def measure(cls, joins: np.ndarray, seconds: np.ndarray, sfreq: float) -> "Gaps":
        """Give the gaps from the time that is missing before each join."""
        counts = np.where((seconds > 0) & (seconds < _LONGEST), seconds * sfreq, 0)
        order = np.argsort(joins)
        return cls(np.asarray(joins, int)[order], counts.round().astype(int)[order])

    def count_up_to(self, stored: np.ndarray) -> np.ndarray:
        """Give the true numbers of some stored samples."""
        missing = np.r_[0, np.cumsum(self.counts)]
        return stored + missing[np.searchsorted(self.joins, stored, "right")]

    def find_stored(self, samples: np.ndarray) -> np.ndarray:
        """Give the stored sample for each true one. The last before a gap fills it."""
        missing = np.r_[0, np.cumsum(self.counts)]
        passed = np.searchsorted(self.joins + missing[1:], samples, "right")
        last = np.r_[self.joins - 1, np.iinfo(int).max][passed]
        return np.minimum(samples - missing[passed], last)

    def annotate(self, raw: mne.io.BaseRaw, cause: str) -> None:
        """Mark each gap, or each join as MNE marks that of two runs, and warn."""
        if not len(self.joins):
            return
        seconds, is_filled = self.counts / raw.info["sfreq"], self.counts > 0
        onsets = self.count_up_to(self.joins) / raw.info["sfreq"] - seconds
        raw.annotations.append(onsets[is_filled], seconds[is_filled], "BAD_gap")
        for kind in ("BAD", "EDGE"):
            raw.annotations.append(onsets[~is_filled], 0, f"{kind} boundary")
        cure = "Each gap is filled and annotated, so later times are true."
        if not is_filled.all():
            first = onsets[~is_filled][0]
            cure = f"Times after {first:.3f} s may be wrong, as that gap is not filled."
        warn(
            f"{cause} at {len(onsets)} place(s), the first {onsets[0]:.3f} s in, so "
            f"samples are missing. {cure}"
        )
