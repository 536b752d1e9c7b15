"""Removing each burst from outside the helmet while it lasts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from scipy import ndimage, signal

from ...sensors.events import BURST_NOTE, Events
from ...sensors.stretches import (
    cut_range,
    find_independent_share,
    list_stretches,
    merge_ranges,
)
from ...threads import limit_blas, map_threads
from ..chain import Chain, Subtraction
from ..estimation.artefact_models import ArtefactModels
from ..estimation.locked import Piece, subtract_locked
from ..estimation.source_models import SourceModels
from .burst_search import find_bursts, measure_background
from .head_model import HeadStage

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


@dataclass(frozen=True)
class BurstRemoval(HeadStage):
    """The search for bursts in what is not locked to the events, and their removal."""

    # Filter files of version 2 remove the measured pattern, and know of no events.
    by_model: bool = True

    label = "burst removal"

    def apply(self, chain: Chain) -> Chain:
        """Subtract and annotate each burst of a recording."""
        if not self.can_repeat(chain) or not is_fast_enough(chain.holder):
            return chain.skip("bursts")
        raw, sfreq = chain.inst, chain.holder["sfreq"]
        search = _Search(self, chain)
        with limit_blas():  # whose threads only slow the many small fits
            found = map_threads(search.clear, _list_batches(raw, 2 * search.window))
        bursts = _merge([burst for bursts, _ in found for burst in bursts])
        for burst in bursts:
            # The removal reaches a window beyond each end.
            start = max(burst.start - _WINDOW, 0)
            stop = min(burst.stop + _WINDOW, raw.n_times / sfreq)
            raw.annotations.append(raw.first_time + start, stop - start, BURST_NOTE)
        chain = chain.subtract(*(each for _, own in found for each in own))
        return replace(chain, bursts=tuple(bursts)) if bursts else chain.skip("bursts")


class _Search:
    """Searches one recording, at a slower rate."""

    def __init__(self, stage: BurstRemoval, chain: Chain) -> None:
        self._stage, self._chain, self._sfreq = stage, chain, chain.holder["sfreq"]
        self._std = stage.own_std[chain.is_present]
        self._step = max(int(self._sfreq / _RATE), 1)
        self._width = round(_WINDOW * self._sfreq / self._step)
        self.window = self._width * self._step  # in the recording's samples

    @cached_property
    def _sources(self) -> tuple[SourceModels, ArtefactModels | None]:
        """The fields to compare with, which a quiet recording never needs."""
        source_models = self._stage.list_sources(self._chain)
        if not self._stage.by_model:
            return source_models, None
        return source_models, ArtefactModels(source_models, np.diag(1 / self._std))

    def clear(
        self, batch: list[tuple[int, int]]
    ) -> tuple[list[Burst], tuple[Subtraction, ...]]:
        """Find the bursts in some ranges, and what to subtract for them."""
        chain, step, std, sfreq = self._chain, self._step, self._std, self._sfreq
        pieces = [
            _read_windows(chain, ends, step, self._width) / std[:, None]
            for ends in batch
        ]
        share = min(find_independent_share(chain.holder) * step, 1)
        if chain.events and self._stage.by_model:
            slower = {
                kind: np.round(at / step).astype(int)
                for kind, at in chain.events.items()
            }
            starts = [round(start / step) for start, _ in batch]
            pieces = _take_residuals(pieces, starts, slower, sfreq / step, share)
        # A gap after each piece keeps a run of loud windows from going on into the
        # next.
        windows = np.concatenate([np.pad(p, ((0, 1), (0, 0), (0, 0))) for p in pieces])
        owners = np.repeat(np.arange(len(batch)), [len(piece) + 1 for piece in pieces])
        background, bursts = measure_background(windows, share), []
        if not (background and background.is_loud.any()):
            return [], ()
        source_models, models = self._sources
        if models and not source_models.tells_apart:
            return [], ()
        for first, last, found, reader in find_bursts(
            windows, background, source_models, std, share, models
        ):
            ends, before = batch[owners[first]], np.searchsorted(owners, owners[first])
            start, stop = (ends[0] + (k - before) * self.window for k in (first, last))
            begin, course = _read_course(chain, reader / std, (start, stop), ends)
            chain = chain.subtract(Subtraction(begin, std * found.field, course))
            rms = float(np.sqrt(np.mean(found.field**2)) * np.median(std))
            bursts.append(
                Burst(start / sfreq, stop / sfreq, found.place, rms, found.evidence)
            )
        return bursts, chain.subtractions[len(self._chain.subtractions) :]


def is_fast_enough(info: mne.Info) -> bool:
    """Tell whether a recording has the frequencies at which bursts are sought."""
    return bool(min(info["lowpass"], info["sfreq"] / 2) >= 4 * _LOWEST)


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
    chain: Chain, ends: tuple[int, int], step: int, width: int
) -> np.ndarray:
    """Give slower samples with no drift, (n_windows, n_channels, width)."""
    count, mean = (ends[1] - ends[0]) // (step * width), np.full(step, 1 / step)
    parts = []
    for first, last in cut_range(0, count * width, 4 * width):
        samples = chain.read_inputs(ends[0] + first * step, ends[0] + last * step)
        parts.append(samples.reshape(len(samples), -1, step) @ mean)
    slow = chain.mix(np.hstack(parts))
    slow = _remove_drift(slow, _LOWEST, chain.holder["sfreq"] / step)
    return slow.reshape(len(slow), count, width).swapaxes(0, 1)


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


def _read_course(
    chain: Chain, reader: np.ndarray, burst: tuple[int, int], limits: tuple[int, int]
) -> tuple[int, np.ndarray]:
    """Give a first sample and a burst's time course, with a window on each side."""
    sfreq = chain.holder["sfreq"]
    margin, fade = round(_WINDOW * sfreq), _FADE * sfreq
    start = max(burst[0] - 3 * margin, limits[0])
    stop = min(burst[1] + 3 * margin, limits[1])
    # Offsets and drift must not be switched on and off with it.
    course = _remove_drift(reader @ chain.read(start, stop), _LOWEST / 4, sfreq)
    times = np.arange(start, stop)
    inside = np.minimum(times - burst[0], burst[1] - times) + margin
    return start, course * np.sin(np.pi / 2 * np.clip(inside / fade, 0, 1)) ** 2
