"""The samples of a Cerca system's ``.cMEG`` files, read when they are asked for.

A file is a row of blocks. Each has its rows and its samples as two big-endian uint32,
and then big-endian float64, row after row. Row 0 is the time, and the others are volts.
"""

import re
import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
_NAME = re.compile(r"(.+?)(_meg)?(?:_(\d{3}))?(\.cmeg)", re.IGNORECASE)


class Part(NamedTuple):
    """Where the samples of one file are."""

    path: Path
    n_rows: int  # the time's included
    offsets: np.ndarray  # of each block's values, in bytes
    edges: np.ndarray  # each block's first sample, and the end
    times: np.ndarray  # of each block's first and last sample, in s since 1904


def find_stem(path: Path) -> str:
    """Give the name that a recording's files share."""
    match = _NAME.fullmatch(path.name)
    assert match is not None
    return match[1]


def list_parts(path: Path) -> list[Path]:
    """List all numbered parts, unless the path is of a whole or joined recording."""
    match = _NAME.fullmatch(path.name)
    assert match is not None
    if path.is_file() and not match[3]:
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
            times.append(np.frombuffer(stream.read(8 * count), ">f8")[[0, -1]])
            stream.seek(end)
    return Part(
        path, n_rows, np.array(offsets), np.cumsum([0, *counts]), np.array(times, float)
    )


def measure_rate(parts: list[Part]) -> float:
    """Give the sampling rate, from the whole span, as single steps jitter."""
    starts, edges = _list_blocks(parts)
    if len(starts) < 3:
        count, seconds = edges[-1] - 1, parts[-1].times[-1, 1] - starts[0]
    else:
        steps = np.diff(starts) / np.diff(edges)[:-1]
        is_even = steps < 1.5 * np.median(steps)  # and no block was dropped
        count, seconds = (
            np.diff(edges)[:-1][is_even].sum(),
            np.diff(starts)[is_even].sum(),
        )
    if not seconds > 0:
        raise ValueError(
            f"The times in {parts[0].path.name} do not rise, so it is damaged."
        )
    rate = float(count / seconds)
    return float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate


class RawCMEG(mne.io.BaseRaw):
    """A Cerca recording, whose ``scales`` turn volts into each channel's unit."""

    def __init__(self, parts: list[Part], info: mne.Info, scales: np.ndarray) -> None:
        lengths = [int(part.edges[-1]) for part in parts]
        super().__init__(
            info,
            first_samps=[0] * len(parts),
            last_samps=[length - 1 for length in lengths],
            filenames=[part.path for part in parts],
            raw_extras=[{"part": part, "scales": scales} for part in parts],
            orig_format="single",
            verbose=False,
        )
        starts, edges = _list_blocks(parts)
        if 2e9 < starts[0] < 7e9:  # and not a time since the start
            self.set_meas_date(_EPOCH + timedelta(seconds=float(starts[0])))
        lost = np.diff(starts) - np.diff(edges)[:-1] / info["sfreq"]
        joins = edges[1:-1][
            np.abs(lost) > 0.5 * np.diff(edges)[:-1] / info["sfreq"] + 0.02
        ]
        for kind in ("BAD", "EDGE") if joins.size else ():
            self.annotations.append(joins / info["sfreq"], 0, f"{kind} boundary")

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
        part, scales = (self._raw_extras[fi][key] for key in ("part", "scales"))
        first, last = np.searchsorted(part.edges, [start, stop - 1], "right") - 1
        with part.path.open("rb") as stream:
            for block in range(first, last + 1):
                begin, end = part.edges[block : block + 2]
                stream.seek(part.offsets[block])
                volts = np.fromfile(stream, ">f8", part.n_rows * (end - begin))
                a, b = max(start, begin), min(stop, end)
                values = volts.reshape(part.n_rows, -1)[1:, a - begin : b - begin]
                values = (scales[:, None] * values)[idx]
                data[:, a - start : b - start] = (
                    cals * values if mult is None else mult @ values
                )


def _list_blocks(parts: list[Part]) -> tuple[np.ndarray, np.ndarray]:
    """Give the time and the number of each block's first sample, and then the end."""
    counts = np.concatenate([np.diff(part.edges) for part in parts])
    return np.concatenate([part.times[:, 0] for part in parts]), np.cumsum([0, *counts])
