"""Sums and fits over the fields of thousands of sources, which threads share."""

import numpy as np

from ...threads import map_threads

_BLOCK = 512


class Columns:
    """Fields x, as the columns of a matrix with a row for each channel."""

    def __init__(self, fields: np.ndarray) -> None:
        self._starts = range(0, fields.shape[1], _BLOCK)
        self._fields = fields

    def sum_products(self, weights: np.ndarray) -> np.ndarray:
        """Give the sum of w x x', for weights that are not negative."""

        def multiply(start: int) -> np.ndarray:
            block = slice(start, start + _BLOCK)
            scaled = self._fields[:, block] * np.sqrt(weights[block])
            return scaled @ scaled.T

        return np.sum(map_threads(multiply, self._starts), axis=0)

    def measure(self, form: np.ndarray) -> np.ndarray:
        """Give x' A x for each field."""

        def multiply(start: int) -> np.ndarray:
            block = self._fields[:, start : start + _BLOCK]
            return np.einsum("cs,cs->s", block, form @ block)

        return np.concatenate(map_threads(multiply, self._starts))

    def measure_filtered(
        self, precision: np.ndarray, covariance: np.ndarray
    ) -> np.ndarray:
        """Give two rows: f' C f and f' x, for each field's filter f = P x."""

        def multiply(start: int) -> list[np.ndarray]:
            block = self._fields[:, start : start + _BLOCK]
            filters = precision @ block
            others = (covariance @ filters, block)
            return [np.einsum("cs,cs->s", filters, other) for other in others]

        return np.hstack(map_threads(multiply, self._starts))


def fit_variances(
    covariance: np.ndarray,
    own: np.ndarray,
    columns: np.ndarray,
    groups: np.ndarray,
    ceilings: np.ndarray,
    n_steps: int,
) -> np.ndarray:
    """Fit ``own + sum of a_g x x'`` over columns x; give each column's variance a_g.

    ``groups`` numbers the columns that share a variance. Each variance starts at 1,
    and stays below its group's ceiling. The steps are the multiplicative ones of
    ``physics.variance_components``.
    """
    variances, fields = np.ones(len(ceilings)), Columns(columns)
    for _ in range(n_steps):
        precision = np.linalg.inv(own + fields.sum_products(variances[groups]))
        found, expected = (
            np.bincount(groups, powers)
            for powers in fields.measure_filtered(precision, covariance)
        )
        # Damped and limited, or columns that are alike would overshoot together.
        ratios = np.clip(found / np.maximum(expected, 1e-300), 0, 30) ** 0.8
        variances = np.minimum(variances * ratios, ceilings)
    return variances[groups]
