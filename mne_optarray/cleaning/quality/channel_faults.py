"""Channels that are noisy, humming or made of others for all of a recording."""

from itertools import pairwise

import numpy as np

from ...physics.harmonics import count_moments
from .fault import MARK_BAD, Fault
from .sensor_noise import count_silent, invert_covariance, is_shared, measure_blindness
from .spectra import Spectra, find_floor

_NOISY = 5.0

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
    own = 1 / np.sqrt(np.diag(precision))
    return [
        _describe_noisy(own, row, ch_names, "")
        for row in _list_noisy(own, n_samples)
        if not is_shared(precision, row, sensors, n_samples)
    ]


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

        own = 1 / np.sqrt(local[:, 0, 0])
        where = " from {:.0f} to {:.0f} Hz".format(*spectra.frequencies[bins][[0, -1]])
        for row in _list_noisy(own, n_samples):
            if is_shared(local[row], 0, sensors[near[row]], n_samples):
                continue
            values = spectra.values[:, near[row]][..., bins]
            if _measure_lasting(values, local[row, 0]) > _NOISY / 2 * np.median(own):
                faults.append(_describe_noisy(own, row, spectra.ch_names, where))
    return faults


def _measure_lasting(values: np.ndarray, unmixing: np.ndarray) -> float:
    """Give the first channel's own noise without its loudest fifth of segments."""
    order = np.argsort(np.sum(np.abs(unmixing @ values) ** 2, axis=1))
    calm = values[order[: len(order) - len(order) // 5]]
    parts = np.hstack([*calm.real, *calm.imag])
    weights = np.linalg.lstsq(parts[1:].T, parts[0])[0]
    return float(np.linalg.norm(parts[0] - weights @ parts[1:]) / np.sqrt(len(calm)))


def _list_noisy(own: np.ndarray, n_samples: float) -> list[int]:
    """Give the rows whose own noise is far above the others'."""
    # Some sensors have one noisy axis by design, which is then a third of the channels.
    limit = max(_NOISY * np.median(own), 2.5 * np.quantile(own, 0.75))
    # Few samples hide a field's trace in other channels, unless it is that much louder.
    return np.flatnonzero(own > limit * measure_blindness(n_samples)).tolist()


def _describe_noisy(own: np.ndarray, row: int, names: list[str], where: str) -> Fault:
    ratio = own[row] / np.median(own)
    evidence = f"Its own noise{where} is {ratio:.0f} times the typical."
    return Fault("noisy", [names[row]], evidence, MARK_BAD)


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
    return [
        Fault(
            "humming",
            [spectra.ch_names[row]],
            f"It has {1e12 * np.sqrt(hums[row]):.2g} pT of its own at "
            f"{spectra.frequencies[np.argmax(own[row] * is_line[row])]:.0f} Hz.",
            MARK_BAD,
        )
        for row in rows
        if not _is_heard_elsewhere(spectra, row, is_line[row], sensors, precision)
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
    return bool(sizes[min(peak, 10)] > 3 * np.median(sizes))
