"""Multiplying many samples by a matrix that is sparse but for a part of low rank.

A repair mixes a few channels, and a projector changes a few patterns. Their product is
dense, but as S + U V it takes a fraction of the arithmetic.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

# A sparse product costs about this many times as much for each entry as a dense one.
_SPARSE_COST = 16
# Singular values below this are the rounding of a matrix whose entries are near 1.
_ROUNDING = 1e-13


def plan_product(
    matrix: np.ndarray, guess: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Give the quickest way to ``matrix @ samples``. ``guess`` is a candidate for S."""
    if guess.shape != matrix.shape:
        return matrix.__matmul__
    if matrix is guess:
        return sparse.csr_array(matrix).__matmul__
    left, sizes, right = np.linalg.svd(matrix - guess)
    rank = int(np.sum(sizes > _ROUNDING))
    cost = _SPARSE_COST * np.count_nonzero(guess) + rank * sum(matrix.shape)
    if 2 * cost > matrix.size:
        return matrix.__matmul__
    first, left, right = sparse.csr_array(guess), (left * sizes)[:, :rank], right[:rank]

    def multiply(samples: np.ndarray) -> np.ndarray:
        product = first @ samples
        product += left @ (right @ samples)
        return product

    return multiply
