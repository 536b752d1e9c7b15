"""The samples of a Cerca system's ``.cMEG`` files, read when they are asked for.

A file is a row of blocks. Each has its rows and its samples as two big-endian uint32,
and then big-endian float64, row after row. Row 0 is the time, and the others are volts.
"""

import re
import struct
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ..sensors.stretches import RUN, cut_range
from .gaps import Gaps
from .tables import find_beside
from .triggers import combine_lines

CHANNEL_LISTS = ("channels.tsv", "SessionInfo.txt")
# So many blocks, spread over a recording, show what its channels are.
_N_LOOKS = 50
# A part may begin this much late (s) with nothing lost.
_JITTER = 0.01
_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
_NAME = re.compile(r"(.+?)(_meg)?(?:_(\d{3}))?(\.cmeg)", re.IGNORECASE)


class Part(NamedTuple):
    """Where the samples of one file are."""

    path: Path
    n_rows: int  # the time's included
    offsets: np.ndarray  # of each block's values, in bytes
    edges: np.ndarray  # each block's first sample, and the end
    start: float  # the time of its first sample, in s since 1904 or since a start
    stop: float  # that of its last
    step: float  # the mean time from one sample to the next, where none is lost
    joins: np.ndarray  # the samples that follow a gap
    missing: np.ndarray  # the seconds that are missing before each


def find_stem(path: Path) -> str:
    """Give the name that a recording's files share."""
    match = _NAME.fullmatch(path.name)
    assert match is not None
    return match[1] if _is_part(path) or not match[3] else path.stem


def list_parts(path: Path) -> list[Path]:
    """List all numbered parts, unless the path is of a whole or joined recording."""
    match = _NAME.fullmatch(path.name)
    assert match is not None
    if path.is_file() and not _is_part(path):
        return [path]
    others = (_NAME.fullmatch(other.name) for other in path.parent.glob("*"))
    parts = {
        int(m[3]): path.with_name(m[0])
        for m in others
        if m and m[3] and m.group(1, 2) == match.group(1, 2)
    }
    if not parts or (match[3] and not path.is_file()):
        raise FileNotFoundError(f"There is no file {path}. Check its name.")
    if missing := sorted(set(range(1, max(parts))) - set(parts)):
        raise FileNotFoundError(
            f"Part {missing[0]:03d} of {match[1]} is missing. Put all parts in one "
            "folder."
        )
    return [parts[number] for number in sorted(parts)]


def _is_part(path: Path) -> bool:
    """Tell a part's number from one that the files beside it have too."""
    match = _NAME.fullmatch(path.name)
    assert match is not None
    own = (find_beside(path, f"{path.stem}_{end}") for end in CHANNEL_LISTS)
    return bool(match[3]) and not any(other.is_file() for other in own)


def index_part(path: Path) -> Part:
    """Find the blocks of a file, and refuse one that is cut off or damaged."""
    offsets: list[int] = []
    counts: list[int] = []
    size, times, n_rows = path.stat().st_size, [], 0
    with path.open("rb") as stream:
        while (place := stream.tell()) < size or not offsets:
            rows, count = struct.unpack(">II", stream.read(8).ljust(8, b"\xff"))
            end = place + 8 + 8 * rows * count
            if end > size or rows < 2 or not count or rows != (n_rows or rows):
                raise ValueError(
                    f"{path.name} is cut off or damaged after {sum(counts):,} samples. "
                    "Copy it again from where it was recorded."
                )
            n_rows = rows
            offsets.append(place + 8)
            counts.append(count)
            times.append(np.frombuffer(stream.read(8 * count), ">f8"))
            stream.seek(end)
    edges, whole = np.cumsum([0, *counts]), np.concatenate(times)
    step, joins = _find_gaps(whole, edges)
    if len(whole) > 1 and not step > 0:
        raise ValueError(f"The times in {path.name} do not rise, so it is damaged.")
    return Part(
        path=path,
        n_rows=n_rows,
        offsets=np.array(offsets),
        edges=edges,
        start=whole[0],
        stop=whole[-1],
        step=step,
        joins=joins,
        missing=whole[joins] - whole[joins - 1] - step,
    )


def _find_gaps(times: np.ndarray, edges: np.ndarray) -> tuple[float, np.ndarray]:
    """Give the mean step, and the samples after which the clock stays ahead.

    A block's time may jitter, and so be late for once with nothing lost.
    """
    steps = np.diff(times)
    if not (steps.size and (usual := np.median(steps)) > 0):
        return np.nan, np.empty(0, int)
    excess, is_edge = steps - usual, np.isin(np.arange(1, len(times)), edges)
    limits = np.full(len(steps), usual / 2)
    for is_own in (is_edge, ~is_edge):
        jitter = np.median(np.abs(excess[is_own])) if is_own.sum() > 2 else _JITTER / 6
        limits[is_own] += 6 * jitter
    jumps: list[int] = []
    for at in np.flatnonzero(np.abs(excess) > limits).tolist():
        if jumps and abs(excess[jumps[-1]] + excess[at]) < limits[at]:
            jumps.pop()
        else:
            jumps.append(at)
    return float(np.delete(steps, jumps).mean()), 1 + np.array(jumps, int)


def measure_rate(parts: list[Part]) -> float:
    """Give the sampling rate. The times of each part may start again."""
    timed = [part for part in parts if part.step > 0]
    if not timed:
        raise ValueError(f"{parts[0].path.name} has one sample, so it is cut off.")
    counts = [part.edges[-1] for part in timed]
    rate = float(1 / np.average([part.step for part in timed], weights=counts))
    return float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate


def read_volts(parts: list[Part], start: int, stop: int) -> np.ndarray:
    """Read all channels, from one sample of the recording up to another."""
    volts, before = np.empty((parts[0].n_rows - 1, stop - start)), 0
    for part in parts:
        edges = before + part.edges
        first, last = np.searchsorted(edges, [start, stop - 1], "right") - 1
        blocks = range(max(first, 0), min(last + 1, len(part.offsets)))
        with part.path.open("rb") if blocks else nullcontext() as stream:
            for block in blocks:
                begin, end = edges[block : block + 2]
                assert stream is not None
                stream.seek(part.offsets[block])
                values = np.fromfile(stream, ">f8", part.n_rows * (end - begin))
                a, b = max(start, begin), min(stop, end)
                rows = values.reshape(part.n_rows, -1)[1:, a - begin : b - begin]
                volts[:, a - start : b - start] = rows
        before = edges[-1]
    return volts


def look_at_volts(parts: list[Part]) -> np.ndarray:
    """Read some short runs of samples, from all over a recording."""
    total = sum(int(part.edges[-1]) for part in parts)
    starts = np.unique(np.linspace(0, total - 1, _N_LOOKS).astype(int))
    return np.hstack([read_volts(parts, at, min(at + 20, total)) for at in starts])


class RawCMEG(mne.io.BaseRaw):
    """A Cerca recording, whose ``scales`` turn volts into each channel's unit.

    If it has trigger lines, the last channel of ``info`` is that of their code.
    """

    def __init__(self, parts: list[Part], info: mne.Info, scales: np.ndarray) -> None:
        lines = mne.pick_types(info, meg=False, stim=True, exclude=[])[:-1]
        volts, code = (_read_line(parts, row) for row in lines), None
        if len(lines):
            code = combine_lines(volts, len(lines), info["sfreq"])
        firsts = np.cumsum([0, *(part.edges[-1] for part in parts)])
        gaps = _join_gaps(parts, firsts, info["sfreq"])
        firsts = gaps.count_up_to(firsts).tolist()
        facts = {"parts": parts, "scales": scales, "code": code, "gaps": gaps}
        super().__init__(
            info,
            first_samps=[0] * len(parts),
            last_samps=np.diff(firsts) - 1,
            filenames=[part.path for part in parts],
            raw_extras=[facts | {"first": first} for first in firsts[:-1]],
            orig_format="single",
            verbose=False,
        )
        if 2e9 < parts[0].start < 7e9:  # and not a time since the start
            self.set_meas_date(_EPOCH + timedelta(seconds=float(parts[0].start)))
        gaps.annotate(self, f"The times of {parts[0].path.name} jump")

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
        facts = self._raw_extras[fi]
        for a, b in cut_range(start, stop, RUN // len(facts["scales"])):
            values = _read_channels(facts, facts["first"] + a, facts["first"] + b)[idx]
            data[:, a - start : b - start] = (
                cals * values if mult is None else mult @ values
            )


def _join_gaps(parts: list[Part], firsts: np.ndarray, sfreq: float) -> Gaps:
    """Give the gaps within the parts, and between them."""
    joins = [first + part.joins for part, first in zip(parts, firsts, strict=False)]
    missing = [part.missing for part in parts]
    for last, part, first in zip(parts, parts[1:], firsts[1:], strict=False):
        # Times that start again say nothing, and a block's may jitter a little.
        if part.start - last.stop > max(1.5 / sfreq, _JITTER):
            joins.append(np.array([first]))
            missing.append(np.array([part.start - last.stop - 1 / sfreq]))
    return Gaps.measure(np.concatenate(joins), np.concatenate(missing), sfreq)


def _read_line(parts: list[Part], row: int) -> np.ndarray:
    """Read all of one channel, and nothing of the others."""
    blocks = []
    for part in parts:
        with part.path.open("rb", buffering=0) as stream:
            for offset, count in zip(part.offsets, np.diff(part.edges), strict=True):
                stream.seek(offset + 8 * (row + 1) * count)
                blocks.append(stream.read(8 * count))
    return np.frombuffer(b"".join(blocks), ">f8").astype(np.float32)


def _read_channels(facts: dict[str, Any], start: int, stop: int) -> np.ndarray:
    stored = facts["gaps"].find_stored(np.arange(start, stop))
    volts = read_volts(facts["parts"], stored[0], stored[-1] + 1)
    if volts.shape[1] < len(stored):
        volts = volts[:, stored - stored[0]]
    values = facts["scales"][:, None] * volts
    return np.vstack([values, facts["code"].read(stored)]) if facts["code"] else values
