"""The temporal step of filter files of version 2, which is kept to apply those.

It is fitted anew to each window of 10 s, and so cancels slow and event-locked signal.
"""

import mne
import numpy as np

from ...physics.subspaces import unit_columns
from ...sensors.stretches import find_independent_share
from ..estimation.roughness import Roughness
from ..estimation.surroundings import Surroundings
from .temporal import LEAST_ROUGHNESS, ROUGHER, find_loud
from .windows import subtract_by_window

_DURATION = 10.0


def remove_rough_courses(
    raw: mne.io.BaseRaw, ch_names: list[str], around: Surroundings, own_std: np.ndarray
) -> None:
    """Apply the temporal step in place."""
    share = find_independent_share(raw.info)
    sources = unit_columns(around.list_brain_fields() / own_std[:, None])
    roughness = Roughness(sources, np.eye(len(own_std)), ROUGHER, LEAST_ROUGHNESS)

    def fit(
        products: np.ndarray, _: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give D and D' C^-1, for a window's covariance C and its rough patterns D."""
        loud = find_loud(products / count / np.outer(own_std, own_std), share * count)
        rough = roughness.split(loud.patterns)[0]
        readers = (rough.T @ loud.axes / loud.variances) @ loud.axes.T
        return own_std[:, None] * rough, readers / own_std

    subtract_by_window(raw, ch_names, _DURATION, fit)
