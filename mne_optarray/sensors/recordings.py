"""Covariances of recordings."""

from typing import TypeAlias

import mne
import numpy as np

from ..checks import list_names

Measured: TypeAlias = mne.Covariance | mne.io.BaseRaw

_N_BLOCKS = 8
# Samples are read in runs of about this many values.
_RUN = 2_000_000


def read_covariance(
    source: Measured, name: str
) -> tuple[mne.Covariance, list[mne.Covariance]]:
    """Give a covariance and, for a recording, those of two halves of its samples.

    The halves take turns in time. Bad segments are skipped, and a MEG channel that is
    flat or not finite is marked bad.
    """
    if isinstance(source, mne.Covariance):
        return source, []
    if not isinstance(source, mne.io.BaseRaw):
        raise TypeError(
            f"{name} must be a Covariance or a Raw, got {type(source).__name__}."
        )
    picks = mne.pick_types(source.info, meg=True, ref_meg=False, exclude=[])
    if not len(picks):
        raise ValueError(f"{name} has no MEG channels. Use a MEG recording.")
    counts, sums, products, is_broken = _sum_halves(source, picks)
    if counts.min() < 2:
        raise ValueError(
            f"{name} has too few usable samples ({counts.sum()}). Use a longer "
            "recording, or one with fewer bad segments."
        )
    mean = sums.sum(axis=0) / counts.sum()
    for half in range(2):
        cross = np.outer(sums[half], mean)
        products[half] += counts[half] * np.outer(mean, mean) - cross - cross.T
    is_broken |= ~(np.diag(products.sum(axis=0)) > 0)
    names = [source.ch_names[pick] for pick in picks]
    marked = set(source.info["bads"])
    bads = [
        n for n, broken in zip(names, is_broken, strict=True) if broken or n in marked
    ]
    if len(bads) == len(names):
        raise ValueError(
            f"Every MEG channel of {name} is bad, flat or not finite "
            f"({list_names(bads)}). Use a recording that holds data."
        )

    def wrap(product: np.ndarray, count: int) -> mne.Covariance:
        projs = list(source.info["projs"])
        return mne.Covariance(product / count, names, bads, projs, count, verbose=False)

    halves = [wrap(products[half], int(counts[half])) for half in range(2)]
    return wrap(products.sum(axis=0), int(counts.sum()) - 1), halves


def read_noise(noise_cov: Measured | None) -> mne.Covariance | None:
    """Give the covariance of an optional ``noise_cov`` argument."""
    return None if noise_cov is None else read_covariance(noise_cov, "noise_cov")[0]


def count_independent_samples(cov: mne.Covariance, info: mne.Info) -> float:
    """Estimate the independent samples behind a covariance, in a recording's band.

    One that claims at most a single sample was built by hand, and counts as exact.
    """
    if cov["nfree"] <= 1:
        return 1e12
    band = (info["lowpass"] - info["highpass"]) / (info["sfreq"] / 2)
    return max(cov["nfree"] * min(band, 1.0), 2.0)


def check_unfiltered(info: mne.Info, name: str) -> None:
    """Refuse a recording that has been through SSS."""
    if any(step["max_info"].get("sss_info") for step in info["proc_history"]):
        raise ValueError(
            f"{name} has already been Maxwell filtered, which cannot be done twice. "
            "Use the recording as it was before."
        )


def _sum_halves(
    raw: mne.io.BaseRaw, picks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Count and sum each half's samples and products; flag non-finite channels."""
    counts, sums = np.zeros(2, int), np.zeros((2, len(picks)))
    products = np.zeros((2, len(picks), len(picks)))
    is_broken, offset = np.zeros(len(picks), bool), None
    step = max(min(-(-raw.n_times // _N_BLOCKS), _RUN // len(picks)), 1)
    for block, start in enumerate(range(0, raw.n_times, step)):
        stop = min(start + step, raw.n_times)
        data = raw.get_data(picks, start, stop, "omit", verbose=False)
        data = data[:, np.isfinite(data).any(axis=0)]
        if not data.size:
            continue
        is_broken |= ~np.isfinite(data).all(axis=1)
        data[is_broken] = 0
        # An OPM's offset can be a million times its signal, and would swamp the sums.
        offset = data[:, :1].copy() if offset is None else offset
        data -= offset
        counts[block % 2] += data.shape[1]
        sums[block % 2] += data.sum(axis=1)
        products[block % 2] += data @ data.T
    return counts, sums, products, is_broken
