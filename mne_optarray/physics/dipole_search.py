"""Finding the dipole, free to move and turn, that best explains some patterns.

This is MUSIC (Mosher, Lewis and Leahy 1992). Let the columns of U span the patterns,
and those of G(r) be the fields of dipoles along x, y and z at a place r. The search
maximises |U' G(r) q|^2 / |G(r) q|^2 over the moment q, which is an eigenproblem, and
then over r.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Gives the fields at some places, (n_channels, n_places, 3); zero where none may be.
Reader = Callable[[np.ndarray], np.ndarray]

# A grid is a few centimetres coarse, and the climb ends at half a millimetre.
_STEPS = 1e-3 * np.array([16, 8, 8, 8, 4, 4, 4, 2, 2, 2, 1, 1, 0.5])
_MOVES = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_N_STARTS, _APART = 4, 0.06


class DipoleFit(NamedTuple):
    """The best dipole."""

    place: np.ndarray  # (3,), in m
    field: np.ndarray  # (n_channels,), of unit length
    misfit: float  # the share of that field's power outside the patterns


def fit_dipole(
    span: np.ndarray, read: Reader, places: np.ndarray, grid: np.ndarray
) -> DipoleFit:
    """Climb from the best few ``places``, whose fields ``grid`` holds.

    ``span`` has the shape (n_channels, n_patterns). Its columns are orthogonal, and one
    that is shorter than 1 counts for less.
    """
    fits, starts = scan_dipoles(grid, span)[0], []
    for _ in range(_N_STARTS):
        starts.append(places[fits.argmax()])
        fits = np.where(np.linalg.norm(places - starts[-1], axis=1) < _APART, -1, fits)
    tried = np.zeros((_N_STARTS, len(_MOVES), 3)) + np.array(starts)[:, None]
    fits, winners = np.zeros(tried.shape[:2]), np.zeros(_N_STARTS, int)
    for step, last in zip(_STEPS, [0, *_STEPS], strict=False):
        # A climb that has stopped would only try the same places again.
        if (moving := np.flatnonzero((winners > 0) | (step != last))).size:
            tried[moving] = tried[moving, winners[moving], None] + step * _MOVES
            fields = read(tried[moving].reshape(-1, 3))
            found, moments = scan_dipoles(fields, span)
            fits[moving] = found.reshape(len(moving), -1)
            winners = fits.argmax(axis=1)
    top = fits.argmax()  # the last step is of a new size, and so has tried all
    place, misfit = tried.reshape(-1, 3)[top], float(1 - fits.max())
    return DipoleFit(place, fields[:, top] @ moments[top], misfit)


def scan_dipoles(fields: np.ndarray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each place's largest share of power in a span, and the moment for it."""
    axes = _orthonormalize(fields)
    within = np.tensordot(span.T, fields, 1).swapaxes(0, 1) @ axes
    if span.shape[1] == 1:
        sizes = np.linalg.norm(within, axis=2)
        return sizes[:, 0] ** 2, (axes @ within.mT)[..., 0] / (sizes + 1e-300)
    fits, moments = np.linalg.eigh(within.mT @ within)
    return fits[:, -1], (axes @ moments[..., -1:])[..., 0]


def _orthonormalize(fields: np.ndarray) -> np.ndarray:
    """Give the moments whose fields are orthonormal at each place, as columns.

    They are the inverse of the Cholesky factor of G' G, written out for 3 x 3.
    """
    x, y, z = np.ascontiguousarray(np.moveaxis(fields, 2, 0))
    xx, yy, zz, xy, xz, yz = (
        np.einsum("cp,cp->p", *pair)
        for pair in ((x, x), (y, y), (z, z), (x, y), (x, z), (y, z))
    )
    # The ridge is for a silent direction, such as the radial one in a sphere.
    ridge = 1e-10 * (xx + yy + zz) + 1e-200
    xx, yy, zz = xx + ridge, yy + ridge, zz + ridge
    first = 1 / np.sqrt(xx)
    yx, zx = xy * first, xz * first
    second = 1 / np.sqrt(yy - yx**2)
    zy = (yz - zx * yx) * second
    third = 1 / np.sqrt(zz - zx**2 - zy**2)
    axes = np.zeros((len(xx), 3, 3))
    axes[:, 0, 0], axes[:, 1, 1], axes[:, 2, 2] = first, second, third
    axes[:, 0, 1], axes[:, 1, 2] = -yx * first * second, -zy * second * third
    axes[:, 0, 2] = -(zx * first + zy * axes[:, 0, 1]) * third
    return axes
