"""Removing, window by window, the time courses that no source in the head can have."""

import mne
import numpy as np

from ..physics.interference import sampling_edge
from ..physics.subspaces import unit_columns
from ..scene.roughness import Roughness
from ..scene.surroundings import Surroundings
from ..sensors.stretches import find_independent_share
from .windows import Fitter, subtract_by_window

DURATION = 10.0
# The bar is lower than for a projector, which would cost other sources too. It has to
# be: on dual-axis arrays, noise is under three times as rough as the roughest source.
_ROUGHER, _LEAST_ROUGHNESS = 2.0, 0.1


def remove_rough_courses(
    raw: mne.io.BaseRaw, ch_names: list[str], around: Surroundings, own_std: np.ndarray
) -> None:
    """Apply the temporal step in place."""
    share = find_independent_share(raw.info)
    subtract_by_window(
        raw, ch_names, DURATION, make_rough_fitter(around, own_std, share)
    )


def make_rough_fitter(
    around: Surroundings, own_std: np.ndarray, share: float
) -> Fitter:
    """Give the fit for one window. ``share`` of its samples are independent.

    As the head moves, interference takes on ever new patterns, and no one projector can
    follow. A window's covariance C is its own noise plus loud patterns. Those that are
    too rough for the brain, D, have the time courses D' C^-1 x, and D D' C^-1 x is
    subtracted. Unlike a projector, that spares a brain source that looks partly like D,
    as long as it has another time course. So the forward model stays as it is.
    """
    sources = unit_columns(around.list_brain_fields() / own_std[:, None])
    roughness = Roughness(sources, np.eye(len(own_std)), _ROUGHER, _LEAST_ROUGHNESS)

    def fit(
        products: np.ndarray, _: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        variances, axes = np.linalg.eigh(products / count / np.outer(own_std, own_std))
        floor = max(np.quantile(variances, 0.3), 1.0)
        is_loud = variances > 1.2 * floor * sampling_edge(len(axes), share * count)
        variances, axes = variances[is_loud], axes[:, is_loud]
        rough = roughness.split(axes * np.sqrt(variances - floor))[0]
        return own_std[:, None] * rough, (rough.T @ axes / variances) @ axes.T / own_std

    return fit
