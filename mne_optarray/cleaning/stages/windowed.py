"""The temporal step of filter files of version 2, which is kept to apply those.

It is fitted anew to each window of 10 s, and so cancels slow and event-locked signal.
"""

from dataclasses import dataclass

import numpy as np
from mne.utils import warn

from ...physics.interference import find_noise_limit
from ...physics.subspaces import unit_columns
from ...sensors.stretches import find_independent_share
from ..chain import Chain
from ..estimation.roughness import Roughness
from .head_model import HeadStage
from .temporal import LEAST_ROUGHNESS, ROUGHER, find_signal_subspace
from .windows import subtract_by_window

# These belong to the file's version: its window in s, and its margin over the noise.
_DURATION, _MARGIN = 10.0, 1.2


@dataclass(frozen=True)
class WindowedStep(HeadStage):
    """The regression on rough patterns, window by window."""

    label = "the temporal step"

    def apply(self, chain: Chain) -> Chain:
        """Filter a recording, which takes all its samples in memory."""
        if not self.can_repeat(chain):
            return chain
        warn(
            "This filter has the temporal step of an earlier release, which can take "
            "most of a response to events, and of all brain signal below 1 Hz. It is "
            "applied as it was. Clean the recording again."
        )
        share, std = (
            find_independent_share(chain.holder),
            self.own_std[chain.is_present],
        )
        fields = self.list_sources(chain).list_brain_fields()
        sources = unit_columns(fields / std[:, None])
        roughness = Roughness(sources, np.eye(len(std)), ROUGHER, LEAST_ROUGHNESS)

        def fit(
            products: np.ndarray, _: np.ndarray, count: int
        ) -> tuple[np.ndarray, np.ndarray]:
            """Give D and D' C^-1, for a window's covariance C and rough patterns D."""
            limit = find_noise_limit(len(std), share * count, _MARGIN)
            loud = find_signal_subspace(products / count / np.outer(std, std), limit)
            rough = roughness.split(loud.patterns)[0]
            readers = (rough.T @ loud.axes / loud.variances) @ loud.axes.T
            return std[:, None] * rough, readers / std

        chain = chain.settle()
        subtract_by_window(chain.inst, chain.ch_names, _DURATION, fit)
        return chain
