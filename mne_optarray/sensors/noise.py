"""Covariances, matched to channels by name."""

import re
from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn

from ..checks import (
    check_field,
    check_type,
    list_names,
)
from ..physics.subspaces import principal_axes, project_out
from .coils import OPM_COILS
from .geometry import Geometry
from .info import copy_info
from .picks import find_unplaced_channels, pick_good_channels, pick_named

# Planar gradiometer noise (T/m) over magnetometer noise (T). It is MNE's default
# ``mag_scale``, and makes 1 fT/cm count as 1 fT.
PLANAR_NOISE_RATIO = 100.0
# The default noise in T per root hertz, and that of an OPM's sample at 100 Hz, in T.
OPM_NOISE, SQUID_NOISE, NOISE_STD = 10e-15, 3e-15, 100e-15


def list_bads(info: mne.Info, **covs: mne.Covariance | None) -> list[str]:
    """Name the channels that are bad in the ``Info`` or in a covariance."""
    bads = set(info["bads"])
    for name, cov in covs.items():
        if cov is not None:
            check_type(cov, mne.Covariance, name)
            bads.update(cov["bads"])
    return [name for name in info["ch_names"] if name in bads]


def keep_good_channels(info: mne.Info, **covs: mne.Covariance | None) -> mne.Info:
    """Keep the MEG channels that are good in the ``Info`` and in each covariance."""
    info = copy_info(info)
    info["bads"] = list_bads(info, **covs)
    return pick_named(info, [ch["ch_name"] for ch in pick_good_channels(info)])


def keep_usable_channels(
    info: mne.Info, bads: Sequence[str] = (), **covs: mne.Covariance | None
) -> mne.Info:
    """Do the same, without those that have no position, and some further ``bads``."""
    unusable = {*info["bads"], *find_unplaced_channels(info), *bads}
    marked = info.copy()
    marked["bads"] = [name for name in info["ch_names"] if name in unusable]
    return keep_good_channels(marked, **covs)


def align_covariance(
    cov: mne.Covariance, ch_names: Sequence[str], name: str
) -> np.ndarray:
    """Extract the full matrix of the named channels, in their order."""
    index = {ch_name: number for number, ch_name in enumerate(cov.ch_names)}
    missing = [ch_name for ch_name in ch_names if ch_name not in index]
    if missing:
        raise ValueError(
            f"{name} lacks {len(missing)} of the channels: {list_names(missing)}. "
            "Use a covariance of the same array, or mark them bad."
        )
    order = [index[ch_name] for ch_name in ch_names]
    data = np.asarray(cov.data, float)
    matrix = np.diag(data[order]) if data.ndim == 1 else data[np.ix_(order, order)]
    broken = ~(np.diag(matrix) > 0) | np.isinf(np.diag(matrix))
    if not broken.any():
        broken = ~np.isfinite(matrix).all(axis=1)
    if broken.any():
        raise ValueError(
            f"{name} has no finite, positive variance for "
            f"{list_names(np.array(ch_names)[broken])}. Mark these channels bad."
        )
    return matrix


def channel_noise(geometry: Geometry, noise_cov: mne.Covariance | None) -> np.ndarray:
    """Give each channel's noise relative to that of a typical magnetometer.

    The reference is the RMS noise of the channels that read tesla. With planar
    gradiometers alone, it is theirs over ``PLANAR_NOISE_RATIO``.
    """
    nominal = np.where(geometry.is_planar, PLANAR_NOISE_RATIO, 1.0)
    if noise_cov is None:
        return nominal
    std = np.sqrt(np.diag(align_covariance(noise_cov, geometry.ch_names, "noise_cov")))
    reference = geometry.is_planar if geometry.is_planar.all() else ~geometry.is_planar
    return std / np.sqrt(np.mean((std / nominal)[reference] ** 2))


def noise_density(
    geometry: Geometry, opm_noise: float, squid_noise: float, *, or_zero: bool = False
) -> np.ndarray:
    """Give each channel's noise per root hertz, by its kind of coil."""
    opm = check_field(opm_noise, "opm_noise", or_zero=or_zero)
    squid = check_field(squid_noise, "squid_noise", or_zero=or_zero)
    density = np.where(np.isin(geometry.coil_types, OPM_COILS), opm, squid)
    return density * channel_noise(geometry, None)


def describe_doubtful_coils(geometry: Geometry) -> list[str]:
    """Give a caution if what seem to be OPMs have ``create_info``'s SQUID coil."""
    is_default = (geometry.coil_types == FIFF.FIFFV_COIL_VV_MAG_T3).all()
    if not is_default or re.fullmatch(r"MEG ?\d{4}", geometry.ch_names[0]):
        return []
    return [
        "The channels have the SQUID coil type that mne.create_info gives, so they get "
        "a SQUID's noise and size. If they are OPMs, set each channel's 'coil_type' to "
        "8002 for QuSpin or 8101 for FieldLine, or use make_array_info."
    ]


def warn_of_coils(geometry: Geometry) -> None:
    """Warn of that, wherever the coil type chooses the noise."""
    for caution in describe_doubtful_coils(geometry):
        warn(caution)


def make_projector(projs: Sequence[dict], ch_names: Sequence[str]) -> np.ndarray:
    """Build the matrix that applies the active projectors to the named channels."""
    vectors = [np.zeros((0, len(ch_names)))]
    for proj in projs:
        if proj["active"] and proj["data"]["col_names"] == ch_names:
            vectors.append(np.array(proj["data"]["data"], float))
        elif proj["active"]:
            columns = {name: i for i, name in enumerate(proj["data"]["col_names"])}
            padded = np.pad(np.array(proj["data"]["data"], float), ((0, 0), (0, 1)))
            vectors.append(padded[:, [columns.get(name, -1) for name in ch_names]])
    rows = np.vstack(vectors)
    rows = rows[rows.any(axis=1)]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    left, singular, _ = np.linalg.svd(rows.T, full_matrices=False)
    # MNE's threshold: copies of a projector differ by their single precision.
    removed = left[:, singular > 1e-2 * singular.max(initial=0.0)]
    return project_out(removed, np.eye(len(ch_names)))


def is_projected(projs: Sequence[dict], ch_names: Sequence[str]) -> bool:
    """Tell whether applied projectors have mixed any of the named channels."""
    names = set(ch_names)
    return any(
        name in names and values.any()
        for proj in projs
        if proj["active"]
        for name, values in zip(
            proj["data"]["col_names"], proj["data"]["data"].T, strict=True
        )
    )


def check_unprojected(info: mne.Info, ch_names: Sequence[str], name: str) -> None:
    """Refuse to correct single channels once projectors have mixed them."""
    if is_projected(info["projs"], ch_names):
        raise ValueError(
            f"{name} has projectors applied, which mix its channels, so "
            f"{list_names(ch_names)} cannot be repaired or calibrated. Use the "
            "recording as it was before them; for epochs, pass proj=False."
        )


def make_whitener(
    noise_cov: mne.Covariance, ch_names: Sequence[str], n_unknowns: int | None = None
) -> np.ndarray:
    """Build the matrix, rank by channels, that projects and then whitens.

    A covariance of rank p from N samples flatters a fit of k unknowns: the fit's
    variance comes out (N - p + k) / N times the true one (Muirhead 1982, Theorem
    3.2.11). Given ``n_unknowns``, the whitener is scaled to undo that.
    """
    matrix = align_covariance(noise_cov, ch_names, "noise_cov")
    # Unit variances put channels in T and in T/m on one scale for the rank.
    scaled = make_projector(noise_cov["projs"], ch_names)
    scaled /= np.sqrt(np.diag(matrix))[:, None]
    variances, axes = principal_axes(scaled @ matrix @ scaled.T)
    whitener = (axes / np.sqrt(variances)).T @ scaled
    rank, n_samples = len(whitener), noise_cov["nfree"]
    # One that is diagonal, shrunk or built by hand has no such bias.
    is_empirical = (
        np.count_nonzero(matrix) > len(matrix)
        and (noise_cov.get("method") or "empirical") == "empirical"
        and n_samples >= max(rank - 1, 2)
    )
    if n_unknowns is None or not is_empirical:
        return whitener
    if n_samples <= rank + 1:
        raise ValueError(
            f"noise_cov rests on {n_samples} samples, which is too few for "
            f"{len(matrix)} channels. Use more, or compute it with method='shrunk'."
        )
    return whitener * np.sqrt(min((n_samples - rank + n_unknowns) / n_samples, 1))
