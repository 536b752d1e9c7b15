"""Whether a pattern is rougher than the field of any source in the head.

With the shape S of all sources' fields, the roughness of x is x' S^-1 x / x' x, scaled
to 1 for noise that no two channels share. It is large where x has what the brain cannot
make, such as a field that curls, or that comes from outside. All fields are whitened by
the channels' own noise.
"""

import numpy as np

from ...physics.subspaces import principal_patterns, split_patterns
from .columns import Columns

# The usual error of a channel's gain and axis, as a fraction.
_CALIBRATION = 0.04
_N_BALANCING_STEPS = 8


class Roughness:
    """The test, for sources whose fields are columns of unit length."""

    def __init__(
        self, sources: np.ndarray, channels: np.ndarray, factor: float, least: float
    ) -> None:
        """Ask for ``factor`` times the roughest source's roughness, and for ``least``.

        ``channels`` has the pattern of each channel alone, as a column.
        """
        weights, fields = np.ones(sources.shape[1]), Columns(sources)
        # More weight on the roughest sources lowers the bar that they set.
        for _ in range(_N_BALANCING_STEPS):
            metric = np.linalg.inv(_add_errors(fields.sum_products(weights)))
            metric *= len(metric) / np.trace(metric)
            of_sources = fields.measure(metric)
            weights *= of_sources / of_sources.max()
        self._metric, self._factor = metric / of_sources.max(), factor
        self._limit = max(self._factor, least / of_sources.max())
        cures = self._metric @ channels
        self._cures = cures / np.sqrt(
            np.maximum(np.sum(channels * cures, axis=0), 1e-300)
        )

    def measure(self, patterns: np.ndarray) -> np.ndarray:
        """Give each pattern's roughness, over that of the roughest source."""
        return np.sum(patterns * (self._metric @ patterns), 0) / np.sum(patterns**2, 0)

    def split(self, loud: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the mixtures of loud patterns that are too rough, and the others."""
        form = loud.T @ (self._factor / 2 * loud - self._metric @ loud)
        found, rest = split_patterns(loud, form)
        found = principal_patterns(found)
        # One channel that is wired wrongly would make a brain source rough too.
        cured = np.max((found.T @ self._cures) ** 2, axis=1) / np.sum(found**2, axis=0)
        is_rough = self.measure(found) - cured > self._limit
        return found[:, is_rough], np.c_[rest, found[:, ~is_rough]]


def make_shape(fields: np.ndarray) -> np.ndarray:
    """Give the covariance of some fields at a trace of 1, with calibration errors."""
    return _add_errors(fields @ fields.T)


def _add_errors(products: np.ndarray) -> np.ndarray:
    errors = _CALIBRATION**2 / len(products) * np.eye(len(products))
    return products / np.trace(products) + errors
