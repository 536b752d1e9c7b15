"""The loud patterns of a room, which show how each channel really responds."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from scipy import linalg

from ...physics.dipoles import magnetic_dipole_readings
from ...physics.harmonics import count_moments
from ...physics.interference import find_noise_limit
from ...physics.multipole_slopes import vector_fields
from ...physics.points import fit_sphere, normalize, surround
from ...physics.subspaces import column_space, factor_covariance, project_out
from ...sensors.geometry import read_geometry
from .sensor_noise import estimate_sensor_noise
from .spectra import BandCovariance

# A pattern is taken for the room's if harmonics miss the typical channel by less.
_EXTERNAL = 0.25
# Errors of calibration leave this much. Beyond it, a pattern that is missed twice as
# far as the best one has a near source in it.
_CALIBRATED = 0.05
FEWEST_CHANNELS = 12


class Magnetometers(NamedTuple):
    """The channels that read the field itself, in the device frame."""

    ch_names: list[str]
    positions: np.ndarray
    axes: np.ndarray

    @property
    def order(self) -> int:
        """The external order that patterns are judged at."""
        return self.choose_order(4, 3)

    def choose_order(self, channels_per_moment: float, highest: int) -> int:
        """Give the highest external order that leaves enough channels to check it."""
        orders = range(1, highest + 1)
        fits = [
            o
            for o in orders
            if channels_per_moment * count_moments(o) <= len(self.axes)
        ]
        return max(fits, default=1)

    def make_fields(self, order: int) -> np.ndarray:
        """Give the external harmonics, with the shape (n_channels, 3, n_moments)."""
        offsets = self.positions - self.positions.mean(axis=0)
        return vector_fields(offsets / (np.abs(offsets).max() or 1), 0, order)

    def make_basis(self, order: int) -> np.ndarray:
        """Give each channel's reading of each external harmonic."""
        return np.einsum("cx,cxm->cm", self.axes, self.make_fields(order))


class RoomPatterns(NamedTuple):
    """Patterns as columns, in units of their own sampling error."""

    fields: np.ndarray
    bands: list[str]  # that they were found in
    noise: np.ndarray  # each channel's error in them, which is 1 for a typical one
    leverage: np.ndarray  # of each channel in the loud patterns that are not the room's


def read_magnetometers(info: mne.Info) -> Magnetometers:
    """Pick the good magnetometers. A gradiometer hardly sees the room."""
    info = info.copy()
    info["dev_head_t"] = None
    geometry = read_geometry(info)
    kept = np.flatnonzero(~geometry.is_gradiometer)
    names = [geometry.ch_names[index] for index in kept]
    return Magnetometers(
        names, geometry.positions[kept], normalize(geometry.axes[kept])
    )


def find_room_patterns(
    bands: Sequence[BandCovariance], array: Magnetometers
) -> RoomPatterns:
    """Keep what is loud and external in each band, and pool it."""
    basis = array.make_basis(array.order)
    pooled, labels = np.zeros((len(basis), len(basis))), []
    variances, leverage = np.zeros((2, len(basis)))
    fullest = max(bands, key=lambda band: band.n_samples, default=None)
    for band in bands:
        # A band with too few samples borrows the own noise of the fullest.
        own = _measure_own(band if band.n_samples > 3 * len(basis) else fullest or band)
        external, near = _keep_external(_find_loud(band, own, basis.shape[1]), basis)
        if external.size:
            leverage = np.maximum(leverage, near)
            pooled += external @ external.T
            labels.append(band.label)
            variances += own**2
    fields = factor_covariance(pooled, 1e-12)[:, ::-1][:, : basis.shape[1]]
    # Each band's noise is new, and adds up to weak patterns of its own.
    fields = fields[:, np.mean(fields**2, axis=0) > 100]
    fields, near = _keep_external(fields, basis)
    is_far = ~_is_near(fields, basis, array)
    return RoomPatterns(
        fields[:, is_far],
        list(dict.fromkeys(labels)),
        np.sqrt(variances / max(len(labels), 1)),
        np.maximum(leverage, near),
    )


def fit_robustly(
    patterns: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a basis, with little weight on channels that miss; give fit and weights."""
    axes, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    # With orthonormal columns, the normal equations are safe.
    axes, weights = axes[:, sizes > 1e-6 * sizes[0]], np.ones(len(basis))
    ridge = 1e-12 * np.eye(axes.shape[1])
    for _ in range(25):
        weighted = axes.T * weights
        fitted = axes @ np.linalg.solve(weighted @ axes + ridge, weighted @ patterns)
        squares = (patterns - fitted) ** 2
        misses = np.mean(squares / (np.median(squares, axis=0) + 1e-300), axis=1)
        earlier, weights = weights, 1 / (1 + misses / (3 * np.median(misses) + 1e-300))
        if np.abs(weights - earlier).max() < 1e-3:
            break
    return fitted, weights


def _measure_own(band: BandCovariance) -> np.ndarray:
    """Give each channel's own noise over the typical, where the samples allow it."""
    if band.n_samples <= 3 * len(band.matrix) or not band.matrix.any():
        return np.ones(len(band.matrix))
    own = estimate_sensor_noise(band.matrix)
    return own / np.median(own)


def _find_loud(band: BandCovariance, own: np.ndarray, most: int) -> np.ndarray:
    # Unless each channel is weighed by its own noise, a noisy one bends weak patterns.
    variances, axes = np.linalg.eigh(band.matrix / np.outer(own, own))
    axes *= own[:, None]
    n_channels = len(variances)
    rank = int(min(n_channels, band.n_samples))
    floor = max(np.median(variances[-rank:]), 1e-12 * variances[-1], 1e-300)
    edge = find_noise_limit(rank, max(n_channels, band.n_samples))
    loud = np.flatnonzero(variances > edge * floor)[-most:]
    n_samples = min(max(band.n_samples, n_channels), 1e8)
    return axes[:, loud] * np.sqrt((variances[loud] / floor - 1) * n_samples)


def _keep_external(
    patterns: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Turn mixtures so that the external patterns stand alone, and keep those.

    To do so is to regress the others out. That leaves an error where those peak, as
    beside a cable, so each channel's leverage in that regression is given too.
    """
    if not patterns.size:
        return patterns, np.zeros(len(basis))
    sizes = np.linalg.norm(patterns, axis=0)
    weights = fit_robustly(patterns[:, sizes > 0.1 * sizes.max()], basis)[1]
    root = np.sqrt(weights)[:, None]
    # Errors of calibration leave a few percent of any pattern, which is no matter.
    misses = root * (
        patterns - basis @ np.linalg.lstsq(root * basis, root * patterns, rcond=1e-6)[0]
    )
    seen = root * patterns
    shares, turn = linalg.eigh(misses.T @ misses, seen.T @ seen)
    turned = patterns @ turn
    fitted = basis @ np.linalg.lstsq(root * basis, root * turned, rcond=1e-6)[0]
    inflation = np.sqrt(len(basis) / max(len(basis) - basis.shape[1], 1))
    missed = inflation * np.median(np.abs(turned - fitted), axis=0)
    is_external = missed < _EXTERNAL * np.median(np.abs(fitted), axis=0)
    is_external &= shares < 0.3
    is_rough = ~is_external | (shares > max(4 * shares[0], _CALIBRATED**2))
    leverage = (turned - fitted) ** 2 @ (is_rough / np.maximum(shares, 1e-12))
    kept = patterns @ np.linalg.qr(turn[:, is_external])[0]
    axes, singular, _ = np.linalg.svd(kept, full_matrices=False)
    return axes * singular, leverage


def _is_near(
    patterns: np.ndarray, basis: np.ndarray, array: Magnetometers
) -> np.ndarray:
    """Tell the patterns of a source beside the helmet, which would feign faults there.

    A magnetic dipole explains what harmonics miss of them, and better than two faulty
    channels would.
    """
    center, radius = fit_sphere(array.positions)
    if not patterns.size or radius > 0.4:
        return np.zeros(patterns.shape[1], bool)
    span, places = column_space(basis), surround(array.positions, center, -1.0)
    fields = magnetic_dipole_readings(array.positions, array.axes, places)
    fields = project_out(span, fields.reshape(len(span), -1)).reshape(fields.shape)
    misses = project_out(span, patterns)
    by_dipole = np.sum(
        (np.linalg.qr(fields.swapaxes(0, 1))[0].mT @ misses) ** 2, axis=1
    )
    freedom = np.maximum(1 - np.sum(span**2, axis=1, keepdims=True), 0.1)
    by_channels = np.sort(misses**2 / freedom, axis=0)[-2:].sum(axis=0)
    total = np.sum(misses**2, axis=0)
    is_large = total > 0.1**2 * np.sum(patterns**2, axis=0)
    return is_large & (by_dipole.max(axis=0) > np.maximum(0.7 * total, by_channels))
