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
    # A suffix names the directions along which a term is differentiated.
    numerator = np.outer(xx, yy) - 1
    s_a, s_b, s_ab = np.outer(ax, yy), np.outer(xx, by), np.outer(ax, by)
    inverse = 1 / (numerator + 2 - 2 * x @ y.T)
    d_a, d_b, d_ab = s_a - 2 * a @ y.T, s_b - 2 * x @ b.T, s_ab - 2 * a @ b.T
    first = s_a * d_b + s_b * d_a + numerator * d_ab
    second = numerator * d_a * d_b
    total = s_ab + inverse * (3.75 * inverse * second - 1.5 * first)
    return total * inverse * np.sqrt(inverse) / (4 * np.pi)
