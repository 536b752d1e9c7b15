"""The code that trigger lines make together. The lines keep their own samples."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..sensors.events import CODE_CHANNEL
from ..sensors.stretches import find_runs

# A line must swing this far, in V. Values that are half as far apart are one level.
_LEAST_SWING = 0.4
# Lines that are set together rise within this time in s, or within two samples.
_TOGETHER = 0.002


class Code(NamedTuple):
    """The values of the code, each from its own sample on."""

    starts: np.ndarray
    values: np.ndarray

    def read(self, samples: np.ndarray) -> np.ndarray:
        """Give the code at some samples."""
        return self.values[np.searchsorted(self.starts, samples, "right") - 1]


def combine_lines(lines: Iterable[np.ndarray], count: int, sfreq: float) -> Code:
    """Give the code of so many lines, of which one at a time is held in memory.

    Line k adds 2^k while it is not at rest. Its further levels, if it has any, add the
    bits above those of all lines.
    """
    shortest, spare = max(round(_TOGETHER * sfreq), 2), count
    parts = []
    for number, line in enumerate(lines):
        states = read_states(line)
        starts = np.r_[0, 1 + np.flatnonzero(np.diff(states))]
        levels = _skip_passing(
            Code(starts, states[starts].astype(int)), shortest, False
        )
        further = np.maximum(levels.values - 1, 0)
        bits = (levels.values > 0) * 2**number + further * 2**spare
        parts.append(Code(starts, bits))
        spare += int(further.max()).bit_length()
    starts = np.unique(np.concatenate([part.starts for part in parts]))
    values = np.sum([part.read(starts) for part in parts], axis=0)
    is_new = np.diff(values, prepend=-1) != 0
    return _skip_passing(Code(starts[is_new], values[is_new]), shortest, True)


def read_states(line: np.ndarray) -> np.ndarray:
    """Give 0 where a line is at its first level, and else the rank of its level.

    A line that carries a signal with no levels, as an eye tracker's does, is all 0.
    """
    swings = line - np.median(line[:3])
    swings -= np.median(swings[np.abs(swings) < _LEAST_SWING / 2])
    levels = np.r_[0, _list_levels(swings)]
    levels = levels[np.argsort(np.abs(levels))]
    rising = np.argsort(levels)
    edges = (levels[rising][1:] + levels[rising][:-1]) / 2
    states = rising.astype(np.uint8)[np.searchsorted(edges, swings)]
    misses = np.abs(swings - levels[states])
    is_trigger = np.quantile(misses, 0.8) < _LEAST_SWING / 4
    return states if is_trigger and len(levels) <= 256 else np.zeros_like(states)


def name_code(ch_names: list[str]) -> str:
    """Name the channel of the code as MNE expects it, unless that name is taken."""
    return CODE_CHANNEL if CODE_CHANNEL not in ch_names else f"{CODE_CHANNEL} code"


def _list_levels(swings: np.ndarray) -> list[float]:
    """List the levels that a line holds, and those that its short pulses all reach."""
    is_away, gap = np.abs(swings) > _LEAST_SWING, _LEAST_SWING / 2
    is_still = np.abs(np.diff(swings)) < gap / 4
    held = swings[1:-1][is_away[1:-1] & is_still[1:] & is_still[:-1]]
    pulses = (swings[a:b] for a, b in find_runs(is_away).tolist() if b - a < 4)
    peaks = np.array([pulse[np.abs(pulse).argmax()] for pulse in pulses])

    def cluster(values: np.ndarray) -> list[np.ndarray]:
        values = np.sort(values)
        return np.split(values, 1 + np.flatnonzero(np.diff(values) > gap))

    # A pulse that is too short to reach its height peaks anywhere below that.
    if all(len(each) > 1 and np.ptp(each) < gap for each in cluster(peaks)):
        held = np.r_[held, peaks]
    if not held.size:
        return [swings[np.abs(swings).argmax()]] if is_away.any() else []
    return [float(np.median(each)) for each in cluster(held)]


def _skip_passing(code: Code, shortest: int, are_bits: bool) -> Code:
    """Give a short value that lies on the way to or from a higher one that one."""
    values = code.values.copy()
    for at in 1 + np.flatnonzero(np.diff(code.starts)[1:] < shortest):
        higher = [
            other
            for other in (values[at - 1], code.values[at + 1])
            if (other & values[at] == values[at] if are_bits else other > values[at])
        ]
        if values[at] and higher:
            values[at] = max(higher)
    return Code(code.starts, values)
