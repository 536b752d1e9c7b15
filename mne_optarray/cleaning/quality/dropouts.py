"""Where channels stop recording: one at a time, or all at once."""

from collections import defaultdict
from threading import Lock
from typing import NamedTuple

import numpy as np

from ...sensors.stretches import find_runs, merge_ranges

# A channel that never moves is railed, not dead, if it reads more than this, in T.
_LOWEST_RAIL = 5e-10
# If all channels hold still for less than this (s), somebody blanked an artefact.
_LONGEST_BLANK = 0.25
# A channel is stuck if it holds a value for so many samples, and for this long in s.
_FEWEST_HELD, _SHORTEST_FLAT = 10, 0.02
# The tapered edge of such a blank, in samples.
_EDGE = 4


class Span(NamedTuple):
    """Samples that cannot be trusted."""

    kind: str  # that of a ``Fault``, or "blank"
    ch_name: str | None  # None for all channels
    start: int
    stop: int
    step: float = 0.0  # a lasting change of level, in the channel's unit
    jump: int = 0  # the first sample at the new level


class DropoutFinder:
    """Collects held values and gaps from runs of samples that overlap by two.

    The runs may come in any order, and from several threads.
    """

    def __init__(self, ch_names: list[str], sfreq: float) -> None:
        self._names, self._sfreq = ch_names, sfreq
        self._shortest = max(round(_SHORTEST_FLAT * sfreq), _FEWEST_HELD)
        self._top = np.full(len(ch_names), -np.inf)
        self._bottom, self._lock = -self._top, Lock()
        self._lost: dict[int | None, list[list[int]]] = defaultdict(list)
        self._held: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        self._pauses: list[tuple[int, int, np.ndarray]] = []

    def add(self, start: int, data: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Take a run and its differences; tell which of those are spoilt."""
        is_same, is_spoilt = changes == 0, np.zeros(changes.shape, bool)
        finite = data
        if not np.isfinite(changes.sum()):
            is_lost = self.add_lost(start, data)
            is_spoilt, finite = ~np.isfinite(changes), np.where(is_lost, np.nan, data)
        top, bottom = np.fmax.reduce(finite, axis=1), np.fmin.reduce(finite, axis=1)
        with self._lock:
            self._top = np.fmax(self._top, top)
            self._bottom = np.fmin(self._bottom, bottom)
        if not is_same.any():
            return is_spoilt
        for a, b in find_runs(is_same.mean(axis=0) > 0.9).tolist():
            self._pauses.append((start + a, start + b + 1, data[:, a].copy()))
            is_same[:, a:b], is_spoilt[:, max(a - _EDGE, 0) : b + _EDGE] = False, True
        is_same = is_same[:, 1:] & is_same[:, :-1]
        for row in np.flatnonzero(is_same.any(axis=1)).tolist():
            runs = find_runs(is_same[row])
            values = data[row, runs[:, 0]]
            is_kept = np.diff(runs)[:, 0] >= self._shortest // 2
            is_kept |= (values == top[row]) | (values == bottom[row])
            for (a, b), value in zip(
                runs[is_kept].tolist(), values[is_kept], strict=True
            ):
                with self._lock:
                    self._held[row].append((start + a, start + b + 2, value))
                is_spoilt[row, max(a - 1, 0) : b + 2] = True
        return is_spoilt

    def add_lost(self, start: int, data: np.ndarray) -> np.ndarray:
        """Take note of a run's samples that are not numbers, and mark them."""
        is_lost = ~np.isfinite(data)
        is_gap = is_lost.mean(axis=0) > 0.9
        self._note_lost(None, start + find_runs(is_gap))
        for row in np.flatnonzero((is_lost & ~is_gap).any(axis=1)).tolist():
            self._note_lost(row, start + find_runs(is_lost[row] & ~is_gap))
        return is_lost

    def list_spans(self) -> list[Span]:
        """Give all that was found."""
        spans = [
            Span("gap" if row is None else "non-finite", self._name(row), *ends)
            for row in (None, *range(len(self._names)))
            for ends in merge_ranges(self._lost[row], 0)
        ]
        for row, held in sorted(self._held.items()):
            spans += self._judge_holds(row, held)
        return spans + self._judge_pauses()

    def _note_lost(self, row: int | None, ranges: np.ndarray) -> None:
        with self._lock:
            self._lost[row] += ranges.tolist()

    def _name(self, row: int | None) -> str | None:
        return None if row is None else self._names[row]

    def _judge_holds(self, row: int, held: list[tuple[int, int, float]]) -> list[Span]:
        top, bottom, name = self._top[row], self._bottom[row], self._names[row]
        is_alive = top > bottom or abs(top) > _LOWEST_RAIL
        ends = {top, bottom} - {0.0} if is_alive else set()
        rails = merge_ranges([(a, b) for a, b, value in held if value in ends], 0)
        if sum(b - a for a, b in rails) < _FEWEST_HELD:
            rails = []
        flats = merge_ranges([(a, b) for a, b, value in held if value not in ends], -1)
        return [Span("railed", name, a, b) for a, b in rails] + [
            Span("flat", name, a, b) for a, b in flats if b - a >= self._shortest
        ]

    def _judge_pauses(self) -> list[Span]:
        """Tell a blank, which costs no trial, from a gap or a saturated array."""
        is_end = [
            ((values == self._top) | (values == self._bottom)) & (values != 0)
            for *_, values in self._pauses
        ]
        railed = {
            p[0] for p, e in zip(self._pauses, is_end, strict=True) if e.mean() > 0.5
        }
        return [
            Span("gap", None, a, b)
            if b - a >= _LONGEST_BLANK * self._sfreq or a in railed
            else Span("blank", None, max(a - _EDGE, 0), b + _EDGE)
            for a, b in merge_ranges([pause[:2] for pause in self._pauses], 0)
        ]
