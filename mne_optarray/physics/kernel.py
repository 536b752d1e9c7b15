"""The sum over all internal multipoles, in closed form."""

import numpy as np


def multipole_kernel(
    x: np.ndarray, a: np.ndarray, y: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """Compute the covariance of field components when all moments have unit variance.

    With ``s = |x|^2 |y|^2``, the potentials ``Y_lm / r^(l+1)`` of all degrees from
    0 sum to ``(s - 1) / (4 pi (s - 2 x.y + 1)^(3/2))``. This is the derivative of
    that sum along ``a`` at ``x`` and along ``b`` at ``y``.

    Parameters
    ----------
    x, a : ndarray, shape (n, 3)
        Points outside the unit sphere, and a direction at each.
    y, b : ndarray, shape (m, 3)
        The same for the second set.

    Returns
    -------
    ndarray, shape (n, m)
    """
    xx, yy = np.sum(x * x, axis=1), np.sum(y * y, axis=1)
    ax, by = 2 * np.sum(a * x, axis=1), 2 * np.sum(b * y, axis=1)
    ones_x, ones_y = np.ones_like(xx), np.ones_like(yy)

    def pair(left: list[np.ndarray], right: list[np.ndarray]) -> np.ndarray:
        return np.column_stack(left) @ np.column_stack(right).T

    # With n = s - 1 and d = s - 2 x.y + 1, a suffix names the directions along which a
    # term is differentiated. Each is of low rank, and so one matrix product.
    inverse = pair([xx, -2 * x, ones_x], [yy, y, ones_y])
    np.reciprocal(inverse, out=inverse)
    d_a, d_b = pair([ax, -2 * a], [yy, y]), pair([xx, -2 * x], [by, b])
    total = pair([xx, -ones_x], [yy, ones_y])  # n
    curved = 2.5 * inverse
    curved *= d_a
    curved *= d_b
    curved -= pair([ax, -2 * a], [by, b])  # d_ab
    total *= curved
    total -= np.multiply(d_b, np.outer(ax, yy), out=d_b)  # n_a d_b
    total -= np.multiply(d_a, np.outer(xx, by), out=d_a)  # n_b d_a
    total *= inverse
    total += np.outer(ax / 1.5, by)  # n_ab
    total *= inverse
    total *= np.sqrt(inverse, out=inverse)
    total *= 1.5 / (4 * np.pi)
    return total
