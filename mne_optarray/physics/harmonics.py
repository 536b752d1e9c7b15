"""Magnetic fields of real solid harmonics.

The derivative of a solid harmonic is a sum of three harmonics of the next degree
(internal) or the previous one (external). So fields follow from one Cartesian
recurrence, with no angles and no special case on the z axis.
"""

from collections.abc import Iterator

import numpy as np

MU_0 = 4e-7 * np.pi


def count_moments(order: int) -> int:
    """Count the harmonics of degrees 1 to ``order``."""
    return order * (order + 2)


def degree_columns(degree: int) -> slice:
    """Locate the columns of one degree within a basis that starts at degree 1."""
    return slice(count_moments(degree - 1), count_moments(degree))


def multipole_fields(
    points: np.ndarray, directions: np.ndarray, int_order: int, ext_order: int
) -> np.ndarray:
    """Compute the field of each multipole along a direction at each point.

    Parameters
    ----------
    points : ndarray, shape (n_points, 3)
        Positions relative to the origin of the expansion, in m.
    directions : ndarray, shape (n_points, 3)
        The result is linear in these, so they can carry integration weights.
    int_order, ext_order : int
        The highest internal and external degrees.

    Returns
    -------
    ndarray, shape (n_points, n_moments)
        ``-mu_0 n . grad(Y_lm / r^(l+1))``, then ``-mu_0 n . grad(r^l Y_lm)``, for
        orthonormal real ``Y_lm`` ordered by ``l`` and then by ``m = -l ... l``.
    """
    radius = np.linalg.norm(points, axis=1)
    # At the origin only the uniform external fields remain, for any unit vector.
    unit = points / np.where(radius > 0, radius, 1.0)[:, None]
    along_z = directions[:, 2]
    lowering = 0.5 * (directions[:, 0] + 1j * directions[:, 1])
    ladder = (along_z, lowering.conj(), lowering)

    n_internal = count_moments(int_order)
    fields = np.empty((n_internal + count_moments(ext_order), len(points)))
    internal, external = fields[:n_internal], fields[n_internal:]
    highest = max(int_order + 1, ext_order - 1)
    for degree, harmonics in enumerate(_racah_harmonics(unit, highest)):
        if 1 <= degree - 1 <= int_order:
            slope = _irregular_slope(harmonics, degree - 1, *ladder)
            _store_real(internal, slope, radius ** -(degree + 1))
        if degree + 1 <= ext_order:
            slope = _regular_slope(harmonics, degree + 1, *ladder)
            _store_real(external, slope, radius**degree)
    return fields.T


def _racah_harmonics(unit: np.ndarray, highest: int) -> Iterator[np.ndarray]:
    """Yield ``sqrt(4 pi / (2l + 1)) Y_lm`` for each degree, a row for each m >= 0.

    These complex harmonics never exceed 1, which keeps high degrees stable.
    """
    z, x_iy = unit[:, 2], unit[:, 0] + 1j * unit[:, 1]
    older = np.empty((0, len(unit)), complex)
    old = np.ones((1, len(unit)), complex)
    yield old
    for degree in range(1, highest + 1):
        m = np.arange(degree)[:, None]
        norm = np.sqrt(degree**2 - m**2)
        new = np.empty((degree + 1, len(unit)), complex)
        np.multiply((2 * degree - 1) / norm * z, old, out=new[:-1])
        new[:-2] -= (np.sqrt((degree - 1) ** 2 - m**2) / norm)[:-1] * older
        new[-1] = -np.sqrt(1 - 0.5 / degree) * x_iy * old[-1]
        older, old = old, new
        yield new


def _irregular_slope(
    above: np.ndarray,
    degree: int,
    along_z: np.ndarray,
    raising: np.ndarray,
    lowering: np.ndarray,
) -> np.ndarray:
    """Differentiate the irregular harmonics of a degree, given the next degree."""
    m = np.arange(degree + 1)[:, None]
    slope = -np.sqrt((degree + 1) ** 2 - m**2) * along_z * above[:-1]
    raised = np.sqrt((degree + m + 1) * (degree + m + 2)) * raising * above[1:]
    slope += raised
    slope[0] += raised[0].conj()  # the m = -1 term mirrors the m = 1 term
    weight = np.sqrt((degree - m + 1) * (degree - m + 2))
    slope[1:] -= weight[1:] * lowering * above[:-2]
    return slope


def _regular_slope(
    below: np.ndarray,
    degree: int,
    along_z: np.ndarray,
    raising: np.ndarray,
    lowering: np.ndarray,
) -> np.ndarray:
    """Differentiate the regular harmonics of a degree, given the previous degree."""
    m = np.arange(degree + 1)[:, None]
    slope = np.zeros((degree + 1, below.shape[1]), complex)
    slope[:-2] = np.sqrt((degree - m) * (degree - m - 1))[:-2] * raising * below[1:]
    slope[0] += slope[0].conj()  # the m = -1 term mirrors the m = 1 term
    slope[:-1] += np.sqrt(degree**2 - m**2)[:-1] * along_z * below
    slope[1:] -= np.sqrt((degree + m) * (degree + m - 1))[1:] * lowering * below
    return slope


def _store_real(fields: np.ndarray, slope: np.ndarray, radial: np.ndarray) -> None:
    """Write one degree's rows, with the signs and scale of MNE's basis."""
    degree = len(slope) - 1
    scale = -MU_0 * np.sqrt((2 * degree + 1) / (4 * np.pi)) * radial
    rows = fields[degree_columns(degree)]
    rows[degree] = scale * slope[0].real
    rows[degree + 1 :] = np.sqrt(2) * scale * slope[1:].real
    rows[:degree] = -np.sqrt(2) * scale * slope[:0:-1].imag
