"""Channels that are noisy, humming or made of others for all of a recording."""

from typing import Any

import numpy as np
from scipy import ndimage

from .fault import MARK_BAD, Fault
from .spectra import Spectra

_NOISY = 5.0
# A channel is made of others if they predict it to this share of the typical own noise.
_PREDICTED = 0.15


def find_dependent_channels(
    covariance: np.ndarray, ch_names: list[str], n_samples: float
) -> list[Fault]:
    """Find copies and interpolations, which leave a pattern with no noise."""
    variances, axes = np.linalg.eigh(covariance)
    silent = axes[:, : _count_silent(variances)]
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


def find_noisy_channels(precision: np.ndarray, ch_names: list[str]) -> list[Fault]:
    """Find channels that have much that the others cannot predict."""
    own = 1 / np.sqrt(np.diag(precision))
    ratios = own / np.median(own)
    # Some sensors have one noisy axis by design, which is then a third of the channels.
    is_noisy = (ratios > _NOISY) & (own > 2.5 * np.quantile(own, 0.75))
    return [
        Fault(
            "noisy",
            [ch_names[row]],
            f"Its own noise is {ratios[row]:.0f} times the typical.",
            MARK_BAD,
        )
        for row in np.flatnonzero(is_noisy)
    ]


def find_humming_channels(
    spectra: Spectra, precision: np.ndarray, ch_names: list[str]
) -> list[Fault]:
    """Find channels with a line of their own that is louder than their noise."""
    if spectra.values.shape[2] < 20:
        return []
    unmixing = precision / np.diag(precision)[:, None]
    own: Any = sum(
        np.abs((unmixing @ np.ascontiguousarray(segment).view(float)).view(complex))
        ** 2
        for segment in spectra.values
    ) / len(spectra.values)
    floor = ndimage.median_filter(own, (1, 21), mode="reflect")
    is_line = (own > 30 * floor) & (own > 20 * np.quantile(own, 0.9, axis=0))
    is_line &= (spectra.power() > own / 2) & (spectra.frequencies > 5)
    hums = np.sum(own * is_line, axis=1)
    return [
        Fault(
            "humming",
            [ch_names[row]],
            f"It has {1e12 * np.sqrt(hums[row]):.2g} pT of its own at "
            f"{spectra.frequencies[np.argmax(own[row] * is_line[row])]:.0f} Hz.",
            MARK_BAD,
        )
        for row in np.flatnonzero(hums > 4 * np.median(floor.sum(axis=1)))
    ]


def invert_covariance(covariance: np.ndarray) -> np.ndarray:
    """Invert, giving the patterns that have no noise a typical one."""
    variances, axes = np.linalg.eigh(covariance)
    is_spanned = variances > 1e-13 * variances[-1]
    variances[: max(_count_silent(variances), np.sum(~is_spanned))] = np.median(
        variances[is_spanned]
    )
    return axes / variances @ axes.T


def _count_silent(variances: np.ndarray) -> int:
    """Count the rising eigenvalues that a gap parts from those of the noise."""
    is_silent = variances[:-1] < _PREDICTED**2 * np.median(variances)
    gaps = np.flatnonzero(is_silent & (variances[1:] > 10 * np.abs(variances[:-1])))
    return int(gaps[-1]) + 1 if len(gaps) else 0
