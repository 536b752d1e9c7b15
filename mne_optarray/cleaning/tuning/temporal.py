"""Scoring MNE's temporal SSS (Taulu and Simola 2006), without running it.

Within a window it is linear: Y = A X (I - t t'), where A is plain SSS, and the columns
of t are the time courses that the internal moments share with what SSS leaves unfitted.
The interference is estimated as G X, with the Wiener gain G of the scene, and what the
filter leaves of that is measured in the band. Any other signal loses the share of its
amplitude that t has of the band.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import mne
import numpy as np
from scipy import fft, linalg

from ...physics.subspaces import factor_covariance
from ...sensors.recordings import Band
from ...sensors.stretches import list_stretches
from .candidate import FilterCandidate
from .scoring import Scorer
from .sss import Separator

_DURATIONS, _CORRELATIONS = (4.0, 10.0), (0.98, 0.95, 0.9, 0.8, 0.6)
# Interference shows in what SSS leaves unfitted, so that needs this many channels.
SPARE = 8


class _Window(NamedTuple):
    """A window, in an orthonormal basis Q of its channels' time courses: X = R Q'."""

    samples: np.ndarray  # R, of the weighted channels
    band: np.ndarray  # F, where F F' = Q' H' H Q for the band-pass H, over the length
    n_values: int  # that the band has in a window


def score_temporal(
    raw: mne.io.BaseRaw,
    band: Band,
    plain: Sequence[FilterCandidate],
    separator: Separator,
    scorer: Scorer,
) -> list[FilterCandidate]:
    """Score some settings of SSS at every window and limit, on a minute of samples."""
    scene, scored = scorer.scene, []
    total = scene.interference + scene.brain + np.diag(scene.own)
    wiener = np.linalg.solve(total, scene.interference).T
    for duration in _DURATIONS:
        found = _list_windows(raw, separator.ch_names, scorer.weights, duration, band)
        if not (windows := list(islice(found, round(60 / duration)))):
            continue
        # These samples may be louder or quieter than the whole recording.
        measured = sum(np.sum((wiener @ w.samples @ w.band) ** 2) for w in windows)
        scale = np.trace(wiener @ total @ wiener.T) / max(measured, 1e-300)
        for candidate in plain:
            fields, fit, residual = separator.split_maps(candidate)
            shared = [_find_shared(window, fit, residual) for window in windows]
            for limit in _CORRELATIONS:
                left, taken = [], []
                for window, (correlations, courses) in zip(
                    windows, shared, strict=True
                ):
                    t = courses[:, correlations >= limit]
                    rest = window.band - t @ (t.T @ window.band)
                    left.append(wiener @ window.samples @ rest)
                    taken.append(np.sum((t.T @ window.band) ** 2) / window.n_values)
                joined = np.hstack(left)
                factor = factor_covariance(scale * joined @ joined.T)
                scores = scorer.score_product(fields, fit, factor, 1 - np.mean(taken))
                scored.append(
                    replace(
                        candidate,
                        method="tsss",
                        st_duration=duration,
                        st_correlation=limit,
                        is_default=False,
                        **scores._asdict(),
                    )
                )
    return scored


def _list_windows(
    raw: mne.io.BaseRaw,
    ch_names: list[str],
    weights: np.ndarray,
    duration: float,
    band: Band,
) -> Iterator[_Window]:
    length = round(duration * raw.info["sfreq"])
    frequencies = fft.rfftfreq(length, 1 / raw.info["sfreq"])
    inside = (frequencies >= band[0]) & (frequencies <= band[1])
    # MNE fades each window into the next, so its middle counts most.
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) * 2 / np.sqrt(length)
    for first, last in list_stretches(raw) if length >= 3 * len(ch_names) else ():
        for start in range(first, last - length + 1, length):
            samples = weights * raw.get_data(ch_names, start, start + length)
            basis, triangle = linalg.qr(samples.T, mode="economic")
            courses = basis.T - np.linspace(basis[0], basis[-1], length, axis=1)
            passed = np.ascontiguousarray(fft.rfft(courses * taper)[:, inside]).view(
                float
            )
            factor = factor_covariance(passed @ passed.T)
            yield _Window(triangle.T, factor, passed.shape[1])


def _find_shared(
    window: _Window, fit: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the canonical correlations of moments and residual, and its courses."""
    inner, rest = (
        np.linalg.qr((rows @ window.samples).T)[0] for rows in (fit, residual)
    )
    _, correlations, turn = np.linalg.svd(inner.T @ rest, full_matrices=False)
    return correlations, rest @ turn.T
