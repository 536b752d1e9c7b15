"""The adaptive multipole model (AMM), as MNE projectors."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose

from ...checks import check_count
from ...physics.harmonics import count_moments
from ...physics.points import normalize
from ...physics.spheroid import Spheroid, fit_spheroid, spheroidal_fields
from ...physics.subspaces import extend_space
from ...sensors.basis import external_subspace
from ...sensors.geometry import Geometry, read_geometry
from ...sensors.info import copy_info
from ...sensors.origin import resolve_origin
from ...sensors.provenance import make_projection
from ..recipe import HIGHEST_ORDER


@verbose
def compute_proj_amm(
    info: mne.Info,
    int_order: int = 9,
    ext_order: int = 2,
    *,
    picks: Any = "meg",
    exclude: str | Sequence[str] = "bads",
    verbose: bool | str | int | None = None,
) -> list[mne.Projection]:
    r"""Make the projectors of the adaptive multipole model (AMM).

    They remove the external fields, as :func:`mne.preprocessing.compute_proj_hfc` does,
    and also all that sources inside a spheroid within the array cannot make. With no
    more channels than moments, that is plain HFC. Unlike SSS, AMM is a projection, so
    MNE's inverse tools allow for it.

    With the external basis :math:`E`, and the internal basis :math:`S`, the filter is

    .. math:: P = \tilde S \tilde S^+, \qquad \tilde S = (I - E E^+) \, S.

    Parameters
    ----------
    info : mne.Info
        The array. A patch, or an array that no prolate spheroid fits, takes a sphere
        about the origin ``"auto"`` of :func:`compute_multipole_basis`.
    int_order, ext_order : int
        The highest internal and external degrees, up to 20. They can be chosen by
        :func:`tune_maxwell_filter`.
    picks : str | array-like | slice
        The channels, as in MNE. They must all read one unit.
    exclude : "bads" | list of str
        The channels to leave out.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    projs : list of mne.Projection
        Orthonormal projectors, for ``raw.add_proj(projs).apply_proj()``.

    References
    ----------
    Tierney, Seedat, St Pier, Mellor and Barnes (2024). Adaptive multipole models of
    optically pumped magnetometer data. Hum. Brain Mapp. 45, e26596.
    """
    int_order = check_count(int_order, "int_order", 1, HIGHEST_ORDER)
    ext_order = check_count(ext_order, "ext_order", 0, HIGHEST_ORDER)
    info = copy_info(info)
    info["bads"] = list(info["bads"] if exclude == "bads" else exclude)
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose=False)
    info = blank.pick(picks, verbose="error").info
    geometry = read_geometry(info)
    if len(set(geometry.is_planar)) > 1:
        raise ValueError(
            "MNE's projectors cannot mix T with T/m. Use picks='mag' or picks='grad'."
        )
    if count_moments(ext_order) >= len(geometry):
        raise ValueError(
            f"ext_order={ext_order} would remove all of {len(geometry)} channels. Use "
            f"a lower one."
        )
    internal = make_internal_basis(info, geometry, int_order)
    vectors = find_removed_space(geometry, internal, ext_order)
    logger.info(
        f"AMM keeps {len(geometry) - vectors.shape[1]} of {len(geometry)} patterns"
    )
    return wrap_amm(vectors, geometry.ch_names, int_order, ext_order)


def make_internal_basis(info: mne.Info, geometry: Geometry, order: int) -> np.ndarray:
    """Give each channel's reading of each internal harmonic, in unit columns."""
    spheroid = _choose_spheroid(info, geometry)
    fields = spheroidal_fields(
        geometry.points, geometry.weighted_normals, spheroid, order
    )
    basis = np.add.reduceat(fields, geometry.bounds[:-1])
    return basis / np.maximum(np.linalg.norm(basis, axis=0), 1e-300)


def find_removed_space(
    geometry: Geometry, internal: np.ndarray, ext_order: int
) -> np.ndarray:
    """Span what AMM removes: the external fields, and what neither basis reaches."""
    external = external_subspace(geometry, np.ones(len(geometry)), ext_order)
    both = np.hstack([external, extend_space(external, internal)])
    rest = np.linalg.qr(both, mode="complete")[0][:, both.shape[1] :]
    return np.hstack([external, rest])


def wrap_amm(
    vectors: np.ndarray, ch_names: Sequence[str], int_order: int, ext_order: int
) -> list[mne.Projection]:
    """Name the projectors."""
    return [
        make_projection(vector, ch_names, f"AMM {int_order}/{ext_order}: {number:03d}")
        for number, vector in enumerate(vectors.T, start=1)
    ]


def _choose_spheroid(info: mne.Info, geometry: Geometry) -> Spheroid:
    positions = geometry.positions
    spheroid = fit_spheroid(positions)
    # A patch bends too little to say where the head is.
    if (
        spheroid
        and np.linalg.norm(normalize(positions - spheroid.center).mean(0)) < 0.75
    ):
        return spheroid
    center = resolve_origin("auto", info, positions)
    radius = float(geometry.distances_from(center).min())
    return Spheroid(center, np.array([0.0, 1.0, 0.0]), radius, radius)
