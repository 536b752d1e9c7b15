"""Channels that are noisy, humming or made of others for all of a recording."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...physics.harmonics import count_moments
from .fault import MARK_BAD, Fault
from .sensor_noise import count_silent, invert_covariance, is_shared
from .spectra import Spectra, find_floor

_NOISY = 5.0
# Crosstalk gives another sensor less than this share of a channel's hum. A head coil
# right under one sensor can give as little, but those are driven above this frequency.
_CROSSTALK, _LOWEST_COIL = 0.05, 80.0

# The bands in which a channel's own noise is judged, in Hz, and the neighbours that
# predict it there. All channels would take more samples than a band has.
_EDGES, _N_NEIGHBORS = (1.0, 10.0, 30.0, 80.0, 200.0, np.inf), 40


def find_dependent_channels(
    covariance: np.ndarray, ch_names: list[str], n_samples: float, least: float
) -> list[Fault]:
    """Find copies and interpolations, which leave a pattern with no noise.

    No true sensor has a variance below ``least``. On a small array the room fills most
    patterns, and plain noise would otherwise seem silent beside them.
    """
    variances, axes = np.linalg.eigh(covariance)
    count = count_silent(variances)
    if len(variances) <= 2 * count_moments(3):
        count = min(count, int(np.sum(variances < least)))
    silent = axes[:, :count]
    if n_samples < 3 * len(variances) or silent.shape[1] > len(variances) // 4:
        return []
    faults = []
    for _ in range(silent.shape[1]):
        shares = np.sum(silent**2, axis=1)
        row = int(shares.argmax())
        if shares[row] < 0.3:  # a projector, which spreads over all channels
            break
        recipe = silent @ silent[row]
        silent = silent - np.outer(recipe, silent[row]) / shares[row]
        partner = int(np.argsort(np.abs(recipe))[-2])
        pair = sorted([row, partner])
        correlation = abs(covariance[row, partner]) / np.sqrt(
            np.diag(covariance)[pair].prod()
        )
        if np.sum(recipe[pair] ** 2) > 0.97 * (recipe @ recipe) and correlation > 0.98:
            evidence = "They share even their own noise, so one is a copy of the other."
            cure = "Mark both bad: the data do not tell which is the original."
            faults.append(Fault("copied", [ch_names[i] for i in pair], evidence, cure))
        else:
            evidence = "The other channels predict even its own noise."
            faults.append(Fault("interpolated", [ch_names[row]], evidence, MARK_BAD))
    return faults


def find_noisy_channels(
    precision: np.ndarray, ch_names: list[str], sensors: np.ndarray, n_samples: float
) -> list[Fault]:
    """Find channels that have much that the others neither predict nor share."""
    return _name_noisy(
        1 / np.sqrt(np.diag(precision)),
        ch_names,
        lambda row: is_shared(precision, row, sensors, n_samples),
        "",
    )


def find_noisy_bands(
    spectra: Spectra, positions: np.ndarray, sensors: np.ndarray
) -> list[Fault]:
    """Do the same in each band, with each channel's nearest neighbours."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) - np.eye(
        len(sensors)
    )
    near = np.argsort(distances, axis=1, kind="stable")[:, : _N_NEIGHBORS + 1]
    faults, is_line = [], spectra.find_lines(local=False).any(axis=0)
    for low, high in pairwise(_EDGES):
        bins = (spectra.frequencies >= low) & (spectra.frequencies < high) & ~is_line
        if (n_samples := spectra.count_samples(bins)) < 4 * near.shape[1]:
            continue
        covariance = spectra.covariance(bins)
        blocks = near[:, :, None], near[:, None]
        if n_samples > 2 * len(near):
            # What projectors have removed must not predict anything.
            local = np.linalg.inv(np.linalg.inv(invert_covariance(covariance))[blocks])
        else:
            local = np.linalg.pinv(covariance[blocks], hermitian=True)

        def is_field(
            row: int, local: np.ndarray = local, count: float = n_samples
        ) -> bool:
            return is_shared(local[row], 0, sensors[near[row]], count)

        where = " from {:.0f} to {:.0f} Hz".format(*spectra.frequencies[bins][[0, -1]])
        faults += _name_noisy(
            1 / np.sqrt(local[:, 0, 0]), spectra.ch_names, is_field, where
        )
    return faults


def _name_noisy(
    own: np.ndarray, ch_names: list[str], is_field: Callable[[int], bool], where: str
) -> list[Fault]:
    ratios = own / np.median(own)
    # Some sensors have one noisy axis by design, which is then a third of the channels.
    is_noisy = (ratios > _NOISY) & (own > 2.5 * np.quantile(own, 0.75))
    return [
        Fault(
            "noisy",
            [ch_names[row]],
            f"Its own noise{where} is {ratios[row]:.0f} times the typical.",
            MARK_BAD,
        )
        for row in np.flatnonzero(is_noisy).tolist()
        if not is_field(row)
    ]


def find_humming_channels(
    spectra: Spectra, precision: np.ndarray, sensors: np.ndarray
) -> list[Fault]:
    """Find channels with a line of their own that is louder than their noise."""
    if spectra.values.shape[2] < 20:
        return []
    unmixing = precision / np.diag(precision)[:, None]
    own = spectra.measure_density(unmixing) ** 2 * np.diff(spectra.frequencies)[0]
    floor = find_floor(own)
    is_line = (own > 30 * floor) & (own > 20 * np.quantile(own, 0.9, axis=0))
    is_line &= (spectra.power > own / 2) & (spectra.frequencies > 5)
    hums = np.sum(own * is_line, axis=1)
    rows = np.flatnonzero(hums > 4 * np.median(floor.sum(axis=1))).tolist()
    peaks = {
        row: spectra.frequencies[np.argmax(own[row] * is_line[row])] for row in rows
    }
    heard = [
        r
        for r in rows
        if _is_heard_elsewhere(spectra, r, is_line[r], sensors, precision)
    ]
    # Head coils come several at a time.
    has_coils = any(peaks[row] > _LOWEST_COIL for row in heard)
    return [
        Fault(
            "humming",
            [spectra.ch_names[row]],
            f"It has {1e12 * np.sqrt(hums[row]):.2g} pT of its own at {peak:.0f} Hz.",
            MARK_BAD,
        )
        for row, peak in peaks.items()
        if row not in heard and not (has_coils and peak > _LOWEST_COIL)
    ]


def _is_heard_elsewhere(
    spectra: Spectra,
    row: int,
    is_line: np.ndarray,
    sensors: np.ndarray,
    precision: np.ndarray,
) -> bool:
    """Tell whether other sensors have a channel's line too, as from a head coil."""
    others = sensors != sensors[row]
    whitener = np.linalg.cholesky(
        np.linalg.inv(np.linalg.inv(precision)[np.ix_(others, others)])
    ).T
    peak = int(np.argmax(spectra.power[row] * is_line))
    near = spectra.values[:, :, max(peak - 10, 0) : peak + 11]
    # What goes with the line in the other channels, at its frequency and beside it.
    own = spectra.values[:, row, peak]
    traces = np.einsum("scf,s->cf", near[:, others], own.conj()) / np.vdot(own, own)
    sizes = np.sum(np.abs(whitener @ traces) ** 2, axis=0)
    trace = min(peak, 10)
    is_clear = sizes[trace] > 3 * np.median(sizes)
    is_coil = spectra.frequencies[peak] > _LOWEST_COIL
    return bool(is_clear and (is_coil or np.abs(traces[:, trace]).max() > _CROSSTALK))
