"""Trigger lines as clean stim channels, and the code that they make together."""

import numpy as np
from scipy import ndimage

from ..sensors.events import CODE_CHANNEL

# A line is high above the threshold of TTL logic, in V. A high one reads 5, whatever
# its true voltage.
THRESHOLD, HIGH = 1.4, 5.0
# A state that lasts less than this (s), or than two samples, is a glitch. Lines that
# are set together rise up to that far apart.
_GLITCH = 0.002


def count_margin(sfreq: float) -> int:
    """Give the samples that ``read_lines`` needs on each side of those it is for."""
    return 4 * _count_shortest(sfreq)


def read_lines(is_high: np.ndarray, rests_high: np.ndarray, sfreq: float) -> np.ndarray:
    """Give each line's state with no glitches, and below them their code.

    Line k adds 2^k to the code while it is not at rest. A code that lines pass through
    as they rise takes the value that follows it, and as they fall the one before it.
    """
    shortest = _count_shortest(sfreq)
    states = ndimage.median_filter(is_high, (1, 2 * shortest - 1), mode="nearest")
    code = 2 ** np.arange(len(states)) @ (states != rests_high[:, None])
    edges = np.r_[0, 1 + np.flatnonzero(np.diff(code)), len(code)]
    for start, stop in np.c_[edges[1:-2], edges[2:-1]][np.diff(edges)[1:-1] < shortest]:
        code[start:stop] = max(code[[start - 1, stop]].tolist(), key=int.bit_count)
    return np.vstack([states, code])


def name_code(ch_names: list[str]) -> str:
    """Name the channel of the code as MNE expects it, unless that name is taken."""
    return CODE_CHANNEL if CODE_CHANNEL not in ch_names else f"{CODE_CHANNEL} code"


def _count_shortest(sfreq: float) -> int:
    return max(round(_GLITCH * sfreq), 2)
