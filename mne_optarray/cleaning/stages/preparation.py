"""The repairs and the calibration of an array, as one matrix."""

from typing import NamedTuple

import mne
import numpy as np


class Preparation(NamedTuple):
    """A matrix between the channels as they were recorded, and as they should be."""

    before: mne.Info
    after: mne.Info  # of the same channels, some with other axes
    matrix: np.ndarray

    @property
    def changed(self) -> list[str]:
        """The channels whose samples or axes change."""
        locs = [[ch["loc"] for ch in info["chs"]] for info in (self.before, self.after)]
        is_changed = (self.matrix != np.eye(len(self.matrix))).any(axis=1)
        is_changed |= np.not_equal(locs[0], locs[1]).any(axis=1)
        return np.array(self.before["ch_names"])[is_changed].tolist()

    @property
    def is_idle(self) -> bool:
        """Whether nothing changes."""
        return not self.changed

    def describe(self, info: mne.Info) -> mne.Info:
        """Copy an ``Info`` that has these channels, with their axes corrected."""
        info, locs = info.copy(), {ch["ch_name"]: ch["loc"] for ch in self.after["chs"]}
        for channel in info["chs"]:
            channel["loc"] = locs.get(channel["ch_name"], channel["loc"]).copy()
        return info
