"""Removing each burst from outside the helmet while it lasts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy import ndimage, signal

from ...sensors.events import Events
from ...sensors.stretches import (
    cut_range,
    find_independent_share,
    list_stretches,
    merge_ranges,
)
from ...threads import map_threads
from ..estimation.artefact_models import ArtefactModels
from ..estimation.locked import Piece, subtract_locked
from ..estimation.surroundings import Surroundings
from .burst_search import find_bursts, measure_background

# Bursts are sought at about this sampling rate and above this frequency, in Hz,
_RATE, _LOWEST = 200.0, 2.0
# in windows of this length, against the background of about this much time, in s.
_WINDOW, _BATCH = 0.5, 60.0
# A burst's removal fades in and out over this time, in s.
_FADE = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class Burst:
    """A passing field from outside the head, which was removed while it lasted.

    Attributes
    ----------
    start, stop : float
        Its times, in s from the first sample.
    position : ndarray, shape (3,)
        The place of the magnetic dipole that explains it, in the head frame, in m.
    rms : float
        Its RMS field over the channels, in T.
    evidence : str
        How well that dipole and the best source in the brain explain it.
    """

    start: float
    stop: float
    position: np.ndarray
    rms: float
    evidence: str

    def __repr__(self) -> str:
        """Give the times and the size."""
        return (
            f"<Burst | {self.start:.1f} to {self.stop:.1f} s, {1e12 * self.rms:.2g} pT>"
        )


def remove_bursts(
    raw: mne.io.BaseRaw,
    ch_names: list[str],
    around: Surroundings,
    own_std: np.ndarray,
    events: Events,
    by_model: bool = True,
) -> list[Burst]:
    """Find the bursts in what is not locked to the events, and remove them in place.

    Filter files of version 2 remove the measured pattern, and not ``by_model``.
    """
    rows, sfreq = [raw.ch_names.index(name) for name in ch_names], raw.info["sfreq"]
    step = max(int(sfreq / _RATE), 1)
    width = round(_WINDOW * sfreq / step)
    if min(raw.info["lowpass"], sfreq / 2) < 4 * _LOWEST or (
        by_model and not around.tells_apart
    ):
        return []
    models = ArtefactModels(around, np.diag(1 / own_std)) if by_model else None

    def clear(batch: list[tuple[int, int]]) -> list[Burst]:
        bursts = []
        pieces = [
            _read_windows(raw, rows, ends, step, width) / own_std[:, None]
            for ends in batch
        ]
        share = min(find_independent_share(raw.info) * step, 1)
        if events:
            slower = {
                kind: np.round(at / step).astype(int) for kind, at in events.items()
            }
            starts = [round(start / step) for start, _ in batch]
            pieces = _take_residuals(pieces, starts, slower, sfreq / step, share)
        # A gap after each piece keeps a run of loud windows from going on into the
        # next.
        windows = np.concatenate([np.pad(p, ((0, 1), (0, 0), (0, 0))) for p in pieces])
        owners = np.repeat(np.arange(len(batch)), [len(piece) + 1 for piece in pieces])
        for first, last, found, reader in find_bursts(
            windows, around, own_std, share, models
        ):
            ends, before = batch[owners[first]], np.searchsorted(owners, owners[first])
            start, stop = (ends[0] + (k - before) * width * step for k in (first, last))
            field = own_std * found.field
            _subtract(raw, rows, field, reader / own_std, (start, stop), ends)
            rms = float(np.sqrt(np.mean(found.field**2)) * np.median(own_std))
            bursts.append(
                Burst(start / sfreq, stop / sfreq, found.place, rms, found.evidence)
            )
        return bursts

    found = map_threads(clear, _list_batches(raw, 2 * width * step))
    return _merge([burst for bursts in found for burst in bursts])


def count_seconds(bursts: Iterable[Burst]) -> float:
    """Give the time that some bursts cover, which may overlap."""
    ranges = [(round(1e3 * burst.start), round(1e3 * burst.stop)) for burst in bursts]
    return sum(stop - start for start, stop in merge_ranges(ranges, 0)) / 1e3


def _merge(bursts: list[Burst]) -> list[Burst]:
    """Join the pieces that one burst falls into where another overlaps it."""
    merged: list[Burst] = []
    for burst in bursts:
        for index, other in enumerate(merged):
            is_near = np.linalg.norm(other.position - burst.position) < 0.02
            if is_near and burst.start <= other.stop + _WINDOW:
                merged[index] = replace(other, stop=max(other.stop, burst.stop))
                break
        else:
            merged.append(burst)
    return merged


def _list_batches(raw: mne.io.BaseRaw, shortest: int) -> list[list[tuple[int, int]]]:
    """Group the usable ranges, so that each group has a background of its own."""
    longest = round(_BATCH * raw.info["sfreq"])
    ranges = [r for ends in list_stretches(raw) for r in cut_range(*ends, longest)]
    ranges = [(start, stop) for start, stop in ranges if stop - start >= shortest]
    sizes = np.array([stop - start for start, stop in ranges])
    count = max(round(sizes.sum() / longest), 1)
    numbers = ((np.cumsum(sizes) - sizes / 2) * count / max(sizes.sum(), 1)).astype(int)
    return [
        [r for r, n in zip(ranges, numbers, strict=True) if n == k]
        for k in np.unique(numbers)
    ]


def _read_windows(
    raw: mne.io.BaseRaw, rows: list[int], ends: tuple[int, int], step: int, width: int
) -> np.ndarray:
    """Give slower samples with no drift, (n_windows, n_channels, width)."""
    count = (ends[1] - ends[0]) // (step * width)
    slow, mean = np.empty((len(rows), count * width)), np.full(step, 1 / step)
    for first, last in cut_range(0, count * width, 4 * width):
        samples = raw[rows, ends[0] + first * step : ends[0] + last * step][0]
        slow[:, first:last] = samples.reshape(len(rows), -1, step) @ mean
    slow = _remove_drift(slow, _LOWEST, raw.info["sfreq"] / step)
    return slow.reshape(len(rows), count, width).swapaxes(0, 1)


def _take_residuals(
    windows: list[np.ndarray],
    starts: list[int],
    events: Events,
    sfreq: float,
    share: float,
) -> list[np.ndarray]:
    """Give the windows of some ranges without the part that is locked to the events.

    A burst would enter that part, and so come back faintly on every trial. So the part
    is fitted a second time, to the windows that are quiet without it.
    """
    width, edges = windows[0].shape[2], np.cumsum([len(own) for own in windows])
    is_quiet = np.ones(edges[-1], bool)
    for _ in range(2):
        masks = np.split(is_quiet, edges[:-1])
        pieces = [
            Piece(np.concatenate(own, axis=1), start, events, mask.repeat(width))
            for own, start, mask in zip(windows, starts, masks, strict=True)
        ]
        if not subtract_locked(pieces, sfreq):
            return windows
        residuals = [
            np.stack(
                np.hsplit(_remove_drift(piece.samples, _LOWEST / 2, sfreq), len(own))
            )
            for own, piece in zip(windows, pieces, strict=True)
        ]
        background = measure_background(np.concatenate(residuals), share)
        if not (background and background.is_loud.any()):
            break
        is_quiet = ~ndimage.binary_dilation(background.is_loud)
    return residuals


def _remove_drift(samples: np.ndarray, lowest: float, sfreq: float) -> np.ndarray:
    sections = signal.butter(2, lowest, "highpass", fs=sfreq, output="sos")
    padding = min(round(sfreq / lowest), samples.shape[-1] - 1)
    return signal.sosfiltfilt(sections, samples, padlen=padding)


def _subtract(
    raw: mne.io.BaseRaw,
    rows: list[int],
    field: np.ndarray,
    reader: np.ndarray,
    burst: tuple[int, int],
    limits: tuple[int, int],
) -> None:
    """Subtract a field times its time course, with a window to spare at each end."""
    sfreq = raw.info["sfreq"]
    margin, fade = round(_WINDOW * sfreq), _FADE * sfreq
    start, stop = (
        max(burst[0] - 3 * margin, limits[0]),
        min(burst[1] + 3 * margin, limits[1]),
    )
    samples, times = raw[rows, start:stop][0], np.arange(start, stop)
    # Offsets and drift must not be switched on and off with it.
    course = _remove_drift(reader @ samples, _LOWEST / 4, sfreq)
    inside = np.minimum(times - burst[0], burst[1] - times) + margin
    course *= np.sin(np.pi / 2 * np.clip(inside / fade, 0, 1)) ** 2
    raw[rows, start:stop] = samples - np.outer(field, course)
