"""A prolate spheroid inside an array, and the fields of its internal harmonics."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from scipy.special import hyp2f1

from .points import normalize, tangent_axes

# A tilted spheroid is taken if it leaves less than this share of an upright's misfit.
_CLEARLY_BETTER = 0.5


class Spheroid(NamedTuple):
    """A centre, the direction of the long axis, and the long and the short radius."""

    center: np.ndarray
    axis: np.ndarray
    long: float
    short: float

    def measure(self, points: np.ndarray) -> np.ndarray:
        """Give the normalised radius of points, which is 1 on the surface."""
        offsets = points - self.center
        along = (offsets @ self.axis) ** 2
        across = np.vecdot(offsets, offsets) - along
        return np.sqrt(along / self.long**2 + across / self.short**2)


def fit_spheroid(points: np.ndarray) -> Spheroid | None:
    """Fit a prolate spheroid of a head's size and shrink it inside all points.

    Its long axis is one of the frame's, unless the points are clearly tilted. The
    result is None if there is no such spheroid.
    """
    choices = []
    for axes, handicap in ((np.eye(3), 1.0), (_find_own_axes(points), _CLEARLY_BETTER)):
        fits = filter(None, (_fit_along(points, axis) for axis in axes))
        choices += [(fit.measure(points).std() / handicap, fit) for fit in fits]
    if not choices:
        return None
    fit = min(choices, key=lambda choice: choice[0])[1]
    step = 0.005 * fit.long
    while fit.measure(points).min() <= 1:
        fit = fit._replace(long=fit.long - step, short=fit.short - step)
        if fit.short < 0.02:
            return None
    return fit


def spheroidal_fields(
    points: np.ndarray, directions: np.ndarray, spheroid: Spheroid, order: int
) -> np.ndarray:
    """Give the gradient of each internal harmonic along a direction at each point.

    The columns go by degree, from 1, each up to a factor. With equal radii they span
    the same fields as the internal basis of SSS.
    """
    frame = np.vstack([*tangent_axes(spheroid.axis[None]), spheroid.axis])
    local = (points - spheroid.center) @ frame.T / spheroid.long
    directions = directions @ frame.T
    focus = np.sqrt(1 - (spheroid.short / spheroid.long) ** 2)
    spokes = local - np.array([[[0, 0, focus]], [[0, 0, -focus]]])
    # Each coordinate is a pair: its value, and its slope along the direction.
    mu = np.linalg.norm(spokes, axis=2).mean(axis=0)
    d_mu = np.vecdot(normalize(spokes).mean(axis=0), directions)
    eta = local[:, 2] / mu
    d_eta = (directions[:, 2] - eta * d_mu) / mu
    ring, d_ring = (part[:, 0] + 1j * part[:, 1] for part in (local, directions))
    columns = []
    for degree in range(1, order + 1):
        for m in range(degree + 1):
            decay, d_decay = _decay(mu, focus, degree, m)
            polar = Legendre.basis(degree).deriv(m)
            meridian = decay * polar(eta)
            d_meridian = (
                d_decay * d_mu * polar(eta) + decay * polar.deriv()(eta) * d_eta
            )
            slope = d_meridian * ring**m + meridian * m * ring ** max(m - 1, 0) * d_ring
            columns += [slope.real, slope.imag] if m else [slope.real]
    return np.transpose(columns)


def _decay(
    mu: np.ndarray, focus: float, degree: int, m: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the radial factor, which holds Legendre's Q, and its slope in mu."""
    power, x = degree + m + 1, (focus / mu) ** 2
    a, b, c = power / 2, (power + 1) / 2, degree + 1.5
    series, d_series = hyp2f1(a, b, c, x), a * b / c * hyp2f1(a + 1, b + 1, c + 1, x)
    return series / mu**power, -(power * series + 2 * x * d_series) / mu ** (power + 1)


def _fit_along(points: np.ndarray, axis: np.ndarray) -> Spheroid | None:
    """Fit |x|^2 = s (|x|^2 - 3 (x . axis)^2) + 2 t . x + d."""
    squares = np.vecdot(points, points)
    terms = np.c_[squares - 3 * (points @ axis) ** 2, 2 * points, np.ones(len(points))]
    (s, *shift, d), _, rank, _ = np.linalg.lstsq(terms, squares)
    if rank < 5 or not -0.5 < s < 0:
        return None
    form = (1 - s) * np.eye(3) + 3 * s * np.outer(axis, axis)
    center = np.linalg.solve(form, shift)
    long, short = np.sqrt((d + center @ shift) / np.array([1 + 2 * s, 1 - s]))
    return Spheroid(center, axis, long, short) if short > 0.03 and long < 0.3 else None


def _find_own_axes(points: np.ndarray) -> np.ndarray:
    """Give the axes of the ellipsoid that fits best, as rows."""
    x, y, z = (points - points.mean(axis=0)).T
    terms = [x * x - z * z, y * y - z * z, 2 * x * y, 2 * x * z, 2 * y * z, x, y, z]
    fit = np.linalg.lstsq(np.c_[*terms, np.ones_like(x)], x * x + y * y + z * z)[0]
    xx, yy, xy, xz, yz = fit[:5]
    return np.linalg.eigh([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]])[1].T
