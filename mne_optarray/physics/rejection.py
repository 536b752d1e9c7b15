"""The error of a dipole fit after the external fields up to an order are removed.

All fields are whitened by the noise that the fit allows for. Let Q have orthonormal
columns for the external fields, degree after degree, and let P remove those up to an
order. With a source's Jacobian J, the fit has the information F = J' P J. The room's
patterns R that P leaves are noise that the fit knows nothing of, so its covariance is

    F^-1 + F^-1 (J' P R) (J' P R)' F^-1.

The first term is the Cramér-Rao bound after the filter. A higher order raises it, and
lowers the second. Channels that misread the source's own field, with the variances D,
add the third term F^-1 (J' P D P J) F^-1, which no averaging lowers.
"""

from itertools import pairwise

import numpy as np

from .harmonics import degree_columns
from .localization import SILENT
from .subspaces import extend_space, project_out

# The highest order of rejection that is tried.
HIGHEST_ORDER = 4
_BLOCK = 512


def find_fit_variances(
    jacobians: np.ndarray,
    whitener: np.ndarray,
    basis: np.ndarray,
    spreads: np.ndarray,
    misreadings: np.ndarray | None = None,
) -> np.ndarray:
    """Give the sum of the terms, for each order from 0 to the highest.

    Parameters
    ----------
    jacobians : ndarray, shape (n_channels, n_sources, 3 + 3 * n_moments)
        The slopes of each unit source's field in its moment, and then in its place for
        each of the moments over which it is averaged.
    whitener : ndarray, shape (n_channels, n_channels)
        It gives the noise that the fit allows for a covariance of 1.
    basis : ndarray, shape (n_channels, n_external)
        The external fields.
    spreads : ndarray, shape (n_external,)
        The room's standard deviation along each of them.
    misreadings : ndarray, shape (n_channels, n_sources) | None
        The root of D, before whitening, in the unit of the noise.

    Returns
    -------
    variances : ndarray, shape (n_orders, n_sources)
        The summed variance of each place, in (m A m)^2. It is infinite where the filter
        leaves too little.
    """
    spanned, usable, room = _span_room(whitener @ basis, spreads)
    variances = np.full((HIGHEST_ORDER + 1, jacobians.shape[1]), np.inf)
    for start in range(0, jacobians.shape[1], _BLOCK):
        block = jacobians[:, start : start + _BLOCK]
        seen = (block.reshape(len(block), -1).T @ whitener.T).reshape(
            *block.shape[1:], -1
        )
        outer = (seen.reshape(-1, len(spanned)) @ spanned).reshape(*block.shape[1:], -1)
        information, by_order = seen @ seen.mT, []
        if misreadings is not None:
            weights = np.tensordot(seen, whitener, 1)  # of the channels, in the fit
            sizes = misreadings[:, start : start + _BLOCK].T[:, None]
        for first, last in pairwise([0, *usable]):
            information -= outer[..., first:last] @ outer[..., first:last].mT
            pulls = np.tensordot(outer[..., last:], room[last:], 1)
            excess = pulls @ pulls.mT
            if misreadings is not None:
                removed = spanned[:, first:last].T @ whitener
                weights -= np.tensordot(outer[..., first:last], removed, 1)
                excess += (weights * sizes**2) @ weights.mT
            by_order.append(_add_terms(information, excess))
        variances[: len(usable), start : start + _BLOCK] = by_order
    return variances


def find_matched_snr(
    fields: np.ndarray, whitener: np.ndarray, basis: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """Give the SNR in power of each source's matched filter, for each order from 0.

    For a field g, the filter P g gives the signal F = g' P g, in noise of variance
    F + |g' P R|^2. ``fields`` has the shape (n_channels, n_sources, n_moments), and the
    result is the mean over the moments. The rest is as in ``find_fit_variances``.
    """
    spanned, usable, room = _span_room(whitener @ basis, spreads)
    seen = np.tensordot(fields, whitener, (0, 1))
    outer, total = seen @ spanned, np.sum(seen**2, axis=2)
    snr = np.zeros((HIGHEST_ORDER + 1, fields.shape[1]))
    for order, count in enumerate(usable):
        signal = np.maximum(total - np.sum(outer[..., :count] ** 2, axis=2), 1e-300)
        pull = np.sum((outer[..., count:] @ room[count:]) ** 2, axis=2)
        snr[order] = np.mean(signal / (1 + pull / signal), axis=1)
    return snr


def scan_dipoles(
    fields: np.ndarray,
    draws: np.ndarray,
    grid: np.ndarray,
    whitener: np.ndarray,
    basis: np.ndarray,
    spreads: np.ndarray,
    order: int,
) -> np.ndarray:
    """Add noise and the room to some fields, filter them, and find the best dipoles.

    ``fields`` is (n_channels, n_trials), in the unit of the noise, and ``draws`` are as
    many standard normal numbers. ``grid`` has the fields of the candidates,
    (n_channels, n_places, 3). The rest is as in ``find_fit_variances``. It gives each
    trial's place on the grid.
    """
    spanned, usable, room = _span_room(whitener @ basis, spreads)
    rng, count = np.random.default_rng(0), fields.shape[1]
    # Its polar factor gives the same noise, whichever whitener was chosen.
    left, _, right = np.linalg.svd(whitener, full_matrices=False)
    data = whitener @ fields + left @ right @ draws
    data += spanned @ room @ rng.normal(size=(room.shape[1], count))
    filtered = project_out(spanned[:, : usable[order]], whitener)
    seen = np.tensordot(grid, filtered, (0, 1))
    powers, moments = np.linalg.eigh(seen @ seen.mT)
    # As in mne.fit_dipole, a direction with under a fifth of the best's field is left
    # out.
    scales = (powers > 0.2**2 * powers[:, -1:]) / np.sqrt(np.maximum(powers, 1e-300))
    fits = np.tensordot((moments * scales[:, None]).mT @ seen, data, 1)
    return np.sum(fits**2, axis=1).argmax(axis=0)


def _span_room(
    fields: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, list[int], np.ndarray]:
    """Give Q, its columns up to each order that leaves enough, and Q' R."""
    spanned, counts = np.empty((len(fields), 0)), [0]
    for degree in range(1, round(np.sqrt(fields.shape[1] + 1))):
        added = extend_space(spanned, fields[:, degree_columns(degree)])
        spanned = np.hstack([spanned, added])
        counts.append(spanned.shape[1])
    # A dipole has six unknowns.
    usable = [n for n in counts[: HIGHEST_ORDER + 1] if len(fields) - n >= 6]
    return spanned, usable, spanned.T @ fields * spreads


def _add_terms(information: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Give the trace of the place's covariance, from F and the terms' middles."""
    n_sources, size = information.shape[:2]
    of_moment = information[:, :3, :3]
    floor = SILENT * np.abs(np.trace(of_moment, axis1=1, axis2=2)) + 1e-300
    # These rows give the slopes in the place, less what a change of moment can mimic.
    mimic = np.linalg.solve(
        of_moment + floor[:, None, None] * np.eye(3), information[:, :3, 3:]
    )
    rows = np.concatenate(
        [-mimic.mT, np.broadcast_to(np.eye(size - 3), (n_sources, size - 3, size - 3))],
        axis=2,
    ).reshape(n_sources, -1, 3, size)
    known, pulled = (
        np.mean(rows @ matrix[:, None] @ rows.mT, axis=1)
        for matrix in (information, pulls)
    )
    is_known = np.linalg.slogdet(known).sign > 0
    spread = np.linalg.inv(np.where(is_known[:, None, None], known, np.eye(3)))
    variances = np.trace(spread + spread @ pulled @ spread, axis1=1, axis2=2)
    return np.where(is_known & (variances > 0), variances, np.inf)
