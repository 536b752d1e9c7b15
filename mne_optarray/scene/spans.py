"""Where a few channels change in a way that the others do not predict.

It works on the changes from sample to sample, which know no drift. Whatever several
sensors see in step is a field, and no channel's fault.
"""

from typing import NamedTuple

import mne
import numpy as np

from ..sensors.stretches import merge_ranges
from .stuck import Span

# A window is odd if a channel's own changes have this many times their usual RMS, or if
# one of them is this many times that RMS.
_BURST, _JUMP = 4.0, 12.0
_WINDOW, _MOST_AT_ONCE = 0.1, 6
# Crosstalk gives other sensors less than this share of the power of a channel's fault.
_CROSSTALK = 0.005


class Group(NamedTuple):
    """Sound channels of one kind, and how their changes usually go together."""

    ch_names: list[str]
    sensors: np.ndarray  # the number of each one's sensor
    covariance: np.ndarray
    precision: np.ndarray


class OddFinder:
    """Collects each window's own changes and level, from runs of samples."""

    def __init__(self, raw: mne.io.BaseRaw, group: Group) -> None:
        self._raw, self._group = raw, group
        self._picks = [raw.ch_names.index(name) for name in group.ch_names]
        self._width = max(round(_WINDOW * raw.info["sfreq"]), 20)
        self._parts: list[tuple[np.ndarray, ...]] = []
        self._skipped = np.zeros(raw.n_times, bool)
        # Scaled to at most 1, as single precision would overflow in SI units.
        self._fast = (group.precision / group.precision.max()).astype(np.float32)

    def add(
        self, start: int, data: np.ndarray, changes: np.ndarray, is_spoilt: np.ndarray
    ) -> None:
        """Take a run, its differences, and which of these to skip in all channels."""
        self._skipped[start : start + len(is_spoilt)] = is_spoilt
        scaled = (changes * np.sqrt(self._group.precision.max())).astype(np.float32)
        scaled[:, is_spoilt] = 0
        squares = np.square(self._fast @ scaled)
        edges = np.arange(0, max(squares.shape[1] - self._width // 2, 1), self._width)
        sizes = np.diff(np.r_[edges, squares.shape[1]])
        levels = np.add.reduceat(data[:, :-1], edges, axis=1) / sizes
        levels[:, np.add.reduceat(is_spoilt, edges) > 0] = np.nan
        self._parts.append(
            (
                start + np.array([edges, edges + sizes + 1]),
                np.add.reduceat(squares, edges, axis=1) / sizes,
                np.maximum.reduceat(squares, edges, axis=1),
                levels,
            )
        )

    def list_spans(self) -> list[Span]:
        """Look again at the odd windows alone, and say what happened in each."""
        if not self._parts:
            return []
        windows, power, peak, levels = map(np.hstack, zip(*self._parts, strict=True))
        if not (is_used := power.any(axis=0)).any():
            return []
        usual = np.quantile(power[:, is_used], 0.3, axis=1, keepdims=True)
        is_odd = (power > _BURST**2 * usual) | (peak > _JUMP**2 * usual)
        usual = np.ravel(usual).astype(float) * self._group.precision.max()
        blamed: dict[int, list[tuple[int, int]]] = {}
        jumps = []
        for start, stop in windows.T[is_odd.any(axis=0) & usual.all()].tolist():
            changes = np.diff(self._read(start, stop))
            changes[:, self._skipped[start : stop - 1]] = 0
            rows = _blame(changes, self._group, usual)
            for row in rows:
                blamed.setdefault(row, []).append((start, stop))
            if not rows:
                jumps += self._find_jump(start, changes)
        spans = [Span("jump", None, *ends) for ends in merge_ranges(jumps, self._width)]
        for row, found in blamed.items():
            unmixing = self._group.precision[row] / self._group.precision[row, row]
            ranges = merge_ranges(found, round(0.25 * self._raw.info["sfreq"]))
            own = [self._classify(row, unmixing, *ends) for ends in ranges]
            spans += _check_steps(own, windows, unmixing @ levels)
        return spans

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self._raw.get_data(self._picks, start, stop, verbose=False)

    def _find_jump(self, start: int, changes: np.ndarray) -> list[tuple[int, int]]:
        """Find a sudden change in many channels that does not come back."""
        precision, half = self._group.precision, self._width // 2
        sizes = np.sum(changes * (precision @ changes), axis=0)
        at = start + int(sizes.argmax())
        if sizes.max() < 10 * np.median(sizes[sizes > 0]):
            return []
        if at < half or at + half >= self._raw.n_times:
            return []
        around, near = self._read(at - half, at + half + 1), half // 2
        if self._skipped[at - half : at + half].any() or not np.isfinite(around).all():
            return []
        sudden = around[:, half + 3] - around[:, half - 2]
        lasting = np.median(around[:, -near:], 1) - np.median(around[:, :near], 1)
        # Both must be the one change that stood out, and a pulse has neither.
        weights = precision @ changes[:, at - start] / sizes.max()
        is_step = (
            weights @ sudden > 0.7
            and 0.6 < weights @ lasting / (weights @ sudden) < 1.4
        )
        return [(at - half, at + half)] * bool(is_step)

    def _classify(self, row: int, unmixing: np.ndarray, start: int, stop: int) -> Span:
        """Tell a step from a hum or a burst, by the channel's own part near a span."""
        name, margin = self._group.ch_names[row], self._width // 2
        first = max(start - margin, 0)
        last = min(stop + margin, self._raw.n_times, start + 20_000)
        own = np.nan_to_num(unmixing @ self._read(first, last))
        changes = np.diff(own) * ~self._skipped[first : last - 1]
        own = np.r_[0, np.cumsum(changes)]
        jump = int(np.abs(changes).argmax()) + 1
        before, after = own[max(jump - margin, 0) : jump], own[jump : jump + margin]
        step = float(np.median(after) - np.median(before))
        if abs(step) > 0.4 * np.ptp(own):
            whole = float(np.median(own[-margin:]) - np.median(own[:margin]))
            return Span("stepping", name, start, stop, whole, first + jump)
        power = np.abs(np.fft.rfft((own - own.mean()) * np.hanning(len(own)))) ** 2
        is_tone = (
            len(power) > 50
            and np.convolve(power, np.ones(5), "same")[5:].max() > 0.7 * power.sum()
        )
        return Span("humming" if is_tone else "noisy", name, start, stop)


def _blame(changes: np.ndarray, group: Group, usual: np.ndarray) -> list[int]:
    """Name the few channels without which a window is usual, or none."""
    precision = group.precision
    rest = residues = precision @ changes
    blamed: list[int] = []
    while len(blamed) <= _MOST_AT_ONCE:
        squares = rest**2 / usual[:, None]
        if squares.mean(axis=1).max() < _BURST**2 / 4 and squares.max() < _JUMP**2 / 3:
            return [r for r in blamed if not _is_field(changes, group, r, blamed)]
        blamed.append(int(np.argmax(np.sum(rest**2, axis=1) / np.diag(precision))))
        own = np.linalg.lstsq(precision[np.ix_(blamed, blamed)], residues[blamed])[0]
        rest = residues - precision[:, blamed] @ own
    return []


def _is_field(changes: np.ndarray, group: Group, row: int, blamed: list[int]) -> bool:
    """Tell whether other sensors show the waveform for which a channel is blamed."""
    precision = group.precision
    inner = precision[np.ix_(blamed, blamed)]
    own = np.linalg.lstsq(inner, precision[blamed] @ changes)[0]
    waveform = own[blamed.index(row)] / np.linalg.norm(own[blamed.index(row)])
    pattern = changes @ waveform
    # The pattern's size in standard errors, squared, with and without this sensor.
    mates = np.flatnonzero(group.sensors == group.sensors[row])
    whole, weighted = pattern @ precision @ pattern, precision[mates] @ pattern
    others = whole - weighted @ np.linalg.solve(
        precision[np.ix_(mates, mates)], weighted
    )
    chance = len(pattern) + 5 * np.sqrt(2 * len(pattern))
    return bool(others > chance + _CROSSTALK * whole)


def _check_steps(
    spans: list[Span], windows: np.ndarray, levels: np.ndarray
) -> list[Span]:
    """Keep a channel's steps only if it stays at the new level until the next.

    Otherwise it recovers by itself, or a high-pass filter has undone the step, and to
    subtract it would add an offset. Its span then reaches as far as the disturbance.
    ``levels`` is the channel's own part in each window.
    """
    steps = [span for span in spans if span.kind == "stepping"]
    checked = [span for span in spans if span.kind != "stepping"]
    is_known = np.isfinite(levels)
    starts, stops, levels = *windows[:, is_known], levels[is_known]
    earlier = [0, *(span.stop for span in steps)]
    later = [*(span.start for span in steps[1:]), np.inf]
    for span, first, last in zip(steps, earlier, later, strict=False):
        before = levels[(starts >= first - 1) & (stops <= span.start + 1)]
        after = levels[(starts >= span.stop - 1) & (stops <= last + 1)]
        if before.size and after.size:
            after = after - np.median(before)
            if np.sum((after - span.step) ** 2) < 0.1 * np.sum(after**2):
                checked.append(span)
                continue
        away = np.abs(levels - np.median(levels))
        is_calm = away < max(6 * np.median(away), 0.05 * abs(span.step))
        start = stops[is_calm & (stops <= span.start + 1)].max(initial=0)
        stop = starts[is_calm & (starts >= span.stop - 1)].min(
            initial=stops.max(initial=0)
        )
        checked.append(
            Span(
                "stepping",
                span.ch_name,
                int(min(start, span.start)),
                int(max(stop, span.stop)),
            )
        )
    return checked
