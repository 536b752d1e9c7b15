"""The multipole basis of an array."""

from collections.abc import Iterator

import mne
import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike

from ..checks import MAX_ORDER, check_count
from ..physics.harmonics import count_moments, degree_columns, multipole_fields
from ..physics.subspaces import column_space, degree_norms, extend_space
from .geometry import Geometry, read_geometry
from .origin import resolve_origin


@verbose
def compute_multipole_basis(
    info: mne.Info,
    origin: ArrayLike | str,
    int_order: int = 8,
    ext_order: int = 3,
    *,
    verbose: bool | str | int | None = None,
) -> np.ndarray:
    r"""Compute each channel's response to each multipole.

    The columns have the order and scale of
    :func:`mne.preprocessing.compute_maxwell_basis` with ``regularize=None``. Unlike
    that function, this one allows fewer channels than moments and is exact for
    sensors on the z axis.

    Each column is a channel's reading of one term of the field

    .. math::
        B(r) = -\mu_0 \nabla \sum_{\ell, m} \left( \alpha_{\ell m} r^{-\ell - 1}
        + \beta_{\ell m} r^\ell \right) Y_{\ell m}.

    Parameters
    ----------
    info : mne.Info
        The array, of any MEG coil types.
    origin : array-like, shape (3,) | "auto"
        The origin of the expansion in the head frame (the device frame if there is
        no ``dev_head_t``), in m. ``"auto"`` is the centre of a sphere fitted to the
        digitised head shape or, lacking one, to the sensors.
    int_order, ext_order : int
        The highest internal and external degrees, from 0 to 60.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    basis : ndarray, shape (n_channels, n_moments)
        A row for each good MEG channel, in T or T/m for a unit moment. The
        ``int_order * (int_order + 2)`` internal columns come first. Column norms
        span many decades: normalise them before inverting.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.
    Section 2.1.
    """
    int_order, ext_order = check_orders(int_order, ext_order)
    geometry = read_geometry(info, mend_vectorview=True)
    center = resolve_origin(origin, info, geometry.positions)
    return integrate_basis(geometry, center, int_order, ext_order)


def check_orders(
    int_order: int, ext_order: int, lowest_internal: int = 0
) -> tuple[int, int]:
    """Require an internal and an external order within the limits."""
    return (
        check_count(int_order, "int_order", lowest_internal, MAX_ORDER),
        check_count(ext_order, "ext_order", 0, MAX_ORDER),
    )


def check_enough_channels(n_channels: int, int_order: int, ext_order: int) -> None:
    """Require at least as many channels as moments."""
    n_moments = count_moments(int_order) + count_moments(ext_order)
    if n_moments > n_channels:
        room = n_channels - count_moments(ext_order)
        highest = int(np.sqrt(max(room, 0) + 1)) - 1
        cure = f"int_order={highest} or less" if highest else "more channels"
        lower = ", or a lower ext_order" if ext_order > 1 else ""
        raise ValueError(
            f"Orders {int_order} and {ext_order} have more moments ({n_moments}) than "
            f"the array has good channels ({n_channels}). Use {cure}{lower}."
        )


def integrate_basis(
    geometry: Geometry, origin: np.ndarray, int_order: int, ext_order: int
) -> np.ndarray:
    """Integrate the multipole fields over each coil."""
    if int_order and (singular := geometry.distances_from(origin) < 1e-3).any():
        raise ValueError(
            f"The origin is within 1 mm of {geometry.names_where(singular)}, where "
            "internal fields are infinite. Put the origin inside the head."
        )
    n_moments = count_moments(int_order) + count_moments(ext_order)
    basis = np.empty((len(geometry), n_moments))
    for channels, points, starts in geometry.blocks(1024):
        fields = multipole_fields(
            geometry.points[points] - origin,
            geometry.weighted_normals[points],
            int_order,
            ext_order,
        )
        one_point_each = len(starts) == len(fields)
        basis[channels] = fields if one_point_each else np.add.reduceat(fields, starts)
    return basis


def internal_subspaces(
    geometry: Geometry, noise_std: np.ndarray, origin: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield the orthonormal columns that each internal degree adds, while any can."""
    spanned = basis = np.empty((len(geometry), 0))
    for degree in range(1, MAX_ORDER + 1):
        if basis.shape[1] < count_moments(degree):
            order = min(degree + 11, MAX_ORDER)
            basis = integrate_basis(geometry, origin, order, 0) / noise_std[:, None]
        added = extend_space(spanned, basis[:, degree_columns(degree)])
        yield added
        spanned = np.hstack([spanned, added])
        if spanned.shape[1] >= len(geometry):
            return


def external_subspace(
    geometry: Geometry, noise_std: np.ndarray, ext_order: int
) -> np.ndarray:
    """Span the external fields that the channels see, in units of their noise."""
    # The span is the same about any origin; the centroid conditions it best.
    basis = integrate_basis(geometry, geometry.positions.mean(axis=0), 0, ext_order)
    basis /= noise_std[:, None]
    # What a gradiometer reads of a uniform field is rounding error.
    basis[geometry.is_gradiometer, :3] = 0
    return column_space(basis / degree_norms(basis, ext_order))
