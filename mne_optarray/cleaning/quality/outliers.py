"""Where a few channels change in a way that the others do not predict.

It works on the changes from sample to sample, which know no drift. Whatever several
sensors see in step is a field, and no channel's fault.
"""

from collections import defaultdict
from typing import NamedTuple

import mne
import numpy as np
from scipy import ndimage

from ...physics.points import spiral_directions
from ...sensors.geometry import Geometry
from ...sensors.stretches import list_stretches, merge_ranges
from ...simulation.artefacts import read_magnetic_dipoles
from ...threads import map_threads
from .dropouts import Span

# A window is odd if a channel's own changes have this many times their usual RMS, or if
# one of them is this many times that RMS.
_BURST, _JUMP = 4.0, 12.0
_WINDOW, _MOST_AT_ONCE = 0.1, 6
# Crosstalk gives other sensors less than this share of the power of a channel's fault.
_CROSSTALK = 0.0005
# A faulty channel has this many times the power that all others have of its waveform.
_ALONE = 5.0
# A dipole beside a sensor explains a pattern if it misses by so many squared standard
# errors less than a fault does. Its place and its moment gain up to that by chance.
_BY_CHANCE = 12.0


class Group(NamedTuple):
    """Sound channels of one kind, and how their changes usually go together."""

    geometry: Geometry
    sensors: np.ndarray  # the number of each one's sensor
    covariance: np.ndarray
    precision: np.ndarray
    n_samples: float  # the independent ones behind them
    share: float  # of all samples that are independent, which filters lower

    @property
    def ch_names(self) -> list[str]:
        """The channels."""
        return self.geometry.ch_names


class OutlierFinder:
    """Collects each window's own changes and level, from runs in any order."""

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
        scaled = np.empty(changes.shape, np.float32)
        np.multiply(changes, np.sqrt(self._group.precision.max()), out=scaled)
        scaled[:, is_spoilt] = 0
        squares = np.square(self._fast @ scaled, out=scaled)
        edges = np.arange(0, max(squares.shape[1] - self._width // 2, 1), self._width)
        sizes = np.diff(np.r_[edges, squares.shape[1]])
        levels = np.add.reduceat(data[:, :-1], edges, axis=1) / sizes
        levels[:, np.add.reduceat(is_spoilt, edges) > 0] = np.nan
        self._parts.append(
            (
                start + np.array([edges, edges + sizes + 1]),
                np.add.reduceat(squares, edges, axis=1) / sizes.astype(np.float32),
                np.maximum.reduceat(squares, edges, axis=1),
                levels,
            )
        )

    def list_spans(self) -> list[Span]:
        """Look again at the odd windows alone, and say what happened in each."""
        if not self._parts:
            return []
        self._parts.sort(key=lambda part: part[0][0, 0])
        windows, power, peak, levels = map(np.hstack, zip(*self._parts, strict=True))
        self._parts.clear()  # an hour's take 100 MB
        if not (is_used := power.any(axis=0)).any():
            return []
        usual = np.quantile(power[:, is_used], 0.3, axis=1, keepdims=True)
        is_odd = (power > _BURST**2 * usual) | (peak > _JUMP**2 * usual)
        del power, peak
        usual = np.ravel(usual).astype(float) * self._group.precision.max()
        suspects: dict[int, list[tuple[int, int, np.ndarray]]] = defaultdict(list)

        def blame(ends: list[int]) -> dict[int, np.ndarray]:
            changes = np.diff(self._read(*ends))
            changes[:, self._skipped[ends[0] : ends[1] - 1]] = 0
            return _select_outliers(changes, self._group, usual)

        odd = windows.T[is_odd.any(axis=0) & usual.all()].tolist()
        for (start, stop), outliers in zip(odd, map_threads(blame, odd), strict=True):
            for row, pattern in outliers.items():
                suspects[row].append((start, stop, pattern))
        fields = {
            ends
            for row, found in suspects.items()
            for ends in _list_fields(found, self._group, row)
        }
        blamed = {
            row: [(a, b) for a, b, _ in found if (a, b) not in fields]
            for row, found in suspects.items()
        }
        taken = [ends for found in blamed.values() for ends in found]
        spans = [
            Span("jump", None, *ends)
            for ends in self._find_jumps(windows, levels, taken)
        ]
        for row, found in blamed.items():
            unmixing = self._group.precision[row] / self._group.precision[row, row]
            ranges = merge_ranges(found, round(0.25 * self._raw.info["sfreq"]))
            own = [self._classify(row, unmixing, *ends) for ends in ranges]
            spans += _check_steps(own, windows, unmixing @ levels)
        return spans

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self._raw.get_data(self._picks, start, stop, verbose=False)

    def _find_jumps(
        self, windows: np.ndarray, levels: np.ndarray, taken: list[tuple[int, int]]
    ) -> list[tuple[int, int]]:
        """Find sudden changes of level that are not ``taken`` by single channels."""
        # Joined runs have levels of their own.
        taken = taken + [(start, start) for start, _ in list_stretches(self._raw)]
        shifts = np.nan_to_num(levels[:, 2:] - levels[:, :-2], copy=False)
        weights = self._group.precision @ shifts
        sizes = np.einsum("cw,cw->w", shifts, weights)
        usual, jumps = ndimage.median_filter(sizes, 21, mode="reflect"), []
        for index in np.flatnonzero((sizes > _JUMP * usual) & (usual > 0)).tolist():
            start, stop = windows[0, index], windows[1, index + 2]
            if stop - start > 5 * self._width or any(
                a < stop and start < b for a, b in taken
            ):
                continue
            # Along the shift, a jump goes from 0 to 1 at once, and is level around.
            course = weights[:, index] @ self._read(start, stop) / sizes[index]
            at = int(np.diff(course).argmax()) + 1
            before, after = course[: max(at - 3, 0)], course[at + 3 :]
            if min(len(before), len(after)) > self._width // 2:
                sudden = np.mean(after[:3]) - np.mean(before[-3:])
                if sudden > 0.7 and max(before.std(), after.std()) < 0.2 * sudden:
                    jumps.append(
                        (start + at - self._width // 2, start + at + self._width // 2)
                    )
        return merge_ranges(jumps, 0)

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
            return Span(
                kind="stepping",
                ch_name=name,
                start=start,
                stop=stop,
                step=whole,
                jump=first + jump,
            )
        power = np.abs(np.fft.rfft((own - own.mean()) * np.hanning(len(own)))) ** 2
        is_tone = (
            len(power) > 50
            and np.convolve(power, np.ones(5), "same")[5:].max() > 0.7 * power.sum()
        )
        return Span("humming" if is_tone else "noisy", name, start, stop)


def _select_outliers(
    changes: np.ndarray, group: Group, usual: np.ndarray
) -> dict[int, np.ndarray]:
    """Select outlier channels greedily, by their residuals under the precision.

    Each comes with the pattern that its own waveform has in all channels.
    """
    precision = group.precision
    rest = residues = precision @ changes
    blamed: list[int] = []
    own = changes[:0]
    while len(blamed) <= _MOST_AT_ONCE:
        powers = np.vecdot(rest, rest) / rest.shape[1]
        is_calm = np.all(powers < _BURST**2 / 4 * usual)
        if is_calm and np.all(rest**2 < _JUMP**2 / 3 * usual[:, None]):
            waveforms = own / np.linalg.norm(own, axis=1, keepdims=True)
            return dict(zip(blamed, waveforms @ changes.T, strict=True))
        blamed.append(int(np.argmax(powers / np.diag(precision))))
        own = np.linalg.solve(precision[np.ix_(blamed, blamed)], residues[blamed])
        rest = residues - precision[:, blamed] @ own
    return {}


def _list_fields(
    found: list[tuple[int, int, np.ndarray]], group: Group, row: int
) -> list[tuple[int, int]]:
    """List a channel's odd windows that other sensors show too, singly or summed."""
    total = sum(pattern[row] * pattern for *_, pattern in found)
    scale = np.linalg.norm([pattern[row] for *_, pattern in found])
    root = np.linalg.cholesky(group.precision).T
    around = np.multiply.outer([0.015, 0.025, 0.04], spiral_directions(60, -1.0))
    places = group.geometry.positions[row] + around.reshape(-1, 3)
    fields = read_magnetic_dipoles(group.geometry, places).swapaxes(0, 1)
    dipoles = np.linalg.qr(root @ fields)[0].mT @ root
    are_all = _is_field(total / scale, group, row, dipoles)
    return [
        (start, stop)
        for start, stop, pattern in found
        if are_all or _is_field(pattern, group, row, dipoles)
    ]


def _is_field(pattern: np.ndarray, group: Group, row: int, dipoles: np.ndarray) -> bool:
    """Tell whether other sensors have a pattern too, in any form or as a dipole's.

    ``dipoles``, (n_places, 3, n_channels), read the whitened fields of some beside it.
    """
    precision = group.precision
    # The pattern's size in standard errors, squared, with and without this sensor.
    mates = np.flatnonzero(group.sensors == group.sensors[row])
    whole, weighted = pattern @ precision @ pattern, precision @ pattern
    own = np.linalg.solve(precision[np.ix_(mates, mates)], weighted[mates])
    others = whole - weighted[mates] @ own
    # A channel is blamed only if it stands so far out that a field would have shown.
    if whole < _ALONE * max(others, len(pattern) / group.share):
        return True
    gain = np.sum((dipoles @ pattern) ** 2, axis=1).max() - (whole - others)
    if gain > _BY_CHANCE / group.share**1.5 + _CROSSTALK * whole:
        return True
    # One other channel is no witness, as it may have a hum of the same frequency.
    others -= np.max((weighted - precision[:, mates] @ own) ** 2 / np.diag(precision))
    # Filtered changes are in step, which gives chance more weight.
    chance = (len(pattern) + 5 * np.sqrt(2 * len(pattern))) / group.share**1.5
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
