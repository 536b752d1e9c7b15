"""A recording whose samples are computed when they are read."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import mne
import numpy as np

from ..sensors.provenance import has_marked_rank
from ..sensors.stretches import RUN, cut_range
from ..threads import map_threads

# Gives a new array of all channels, from one sample up to another.
Reader = Callable[[int, int], np.ndarray]

# Samples are written in runs of about this many values, which fit a CPU's cache.
_RUN = 400_000


class StreamedRaw(mne.io.BaseRaw):
    """A recording with the description and the annotations of another.

    MNE saves it a buffer at a time, so its samples are never all in memory.
    """

    def __init__(
        self, like: mne.io.BaseRaw, read: Reader, info: mne.Info | None = None
    ) -> None:
        info = (info or like.info).copy()
        # Rounding would fill the emptied dimensions, and MNE would count them.
        is_double = like.orig_format == "double" or has_marked_rank(info)
        super().__init__(
            info,
            first_samps=[like.first_samp],
            last_samps=[like.last_samp],
            raw_extras=[{"read": read, "first": like.first_samp}],
            # mne-bids writes in this format, and would round to a source's integers.
            orig_format="double" if is_double else "single",
            verbose=False,
        )
        self.read = read
        _copy_annotations(like, self)

    def _read_segment_file(
        self,
        data: np.ndarray,
        idx: Any,
        fi: int,
        start: int,
        stop: int,
        cals: Any,
        mult: Any,
    ) -> None:
        """Fill ``data``. This is the method that MNE has a reader provide."""
        if mult is not None:
            raise RuntimeError("Load the samples before a projector is applied.")
        read, first = (self._raw_extras[fi][key] for key in ("read", "first"))
        for a, b in cut_range(start, stop, RUN // len(data) + 1):
            data[:, a - start : b - start] = read(a - first, b - first)[idx]


def read_samples(raw: mne.io.BaseRaw, start: int, stop: int) -> np.ndarray:
    """Give a new array of all channels. A stream's comes with no copy on the way."""
    if isinstance(raw, StreamedRaw) and not raw.preload:
        return raw.read(start, stop)
    return raw.get_data(None, start, stop)


@contextmanager
def read_ahead(raw: mne.io.BaseRaw) -> Iterator[StreamedRaw]:
    """Give a stream that computes the next buffer while MNE writes the last one."""
    pending: dict[tuple[int, int], Future] = {}

    def read(start: int, stop: int) -> np.ndarray:
        now = pending.pop((start, stop), None)
        now = now or pool.submit(read_samples, raw, start, stop)
        pending.clear()
        if (end := min(2 * stop - start, raw.n_times)) > stop:
            pending[stop, end] = pool.submit(read_samples, raw, stop, end)
        return now.result()

    with ThreadPoolExecutor(1) as pool:
        yield StreamedRaw(raw, read)


def load_stream(stream: mne.io.BaseRaw, source: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Give a copy of the recording that a stream was made from, with all of that."""
    loaded = source.copy().load_data(verbose=False)
    if stream.ch_names != source.ch_names:
        samples = np.empty((len(stream.ch_names), stream.n_times))
        loaded = mne.io.RawArray(samples, stream.info, stream.first_samp, verbose=False)

    def fill(ends: tuple[int, int]) -> None:
        loaded[:, slice(*ends)] = read_samples(stream, *ends)

    map_threads(fill, cut_range(0, stream.n_times, _RUN // stream.info["nchan"] + 1))
    loaded.info = stream.info.copy()
    loaded.orig_format = "double" if source.orig_format == "double" else "single"
    _copy_annotations(stream, loaded.set_annotations(None))
    return loaded


def _copy_annotations(source: mne.io.BaseRaw, target: mne.io.BaseRaw) -> None:
    """Append them, as ``set_annotations`` would shift those that have no date."""
    if len(notes := source.annotations):
        parts = (notes.onset, notes.duration, notes.description, notes.ch_names)
        target.annotations.append(*parts, extras=notes.extras)
