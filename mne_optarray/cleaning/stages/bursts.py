"""Near sources that pass, such as a cable that swings.

Each half second is set beside what lasts in the recording, and the outside part of what
stands out is subtracted for as long as it does. A burst that comes back at one place
could be locked to a response, so it gets the full bound. One that happens once cannot
bias an average. It may take more while it lasts, within the bound over the whole run.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np

from ...physics.interference import find_noise_limit
from ...physics.subspaces import (
    column_space,
    principal_patterns,
    projection_space,
)
from ...sensors.events import BURST_NOTE
from ...sensors.geometry import read_geometry
from ...sensors.picks import pick_named
from ...sensors.stretches import cut_range, list_stretches, merge_ranges
from ...threads import limit_blas, map_threads
from ..brain import BrainModel
from ..chain import Chain, Subtraction
from .bound import MOST_IN_ALL, Ledger, drop_emptied
from .outside import Split, Surroundings, can_subtract, list_outside_places
from .windows import Background, Windows, high_pass, list_weights

# A burst comes back if another lies this near, in m, or if another burst or any window
# has one of its patterns, at this cosine.
_SAME_PLACE, _SAME_PATTERN = 0.03, 0.8
# A pattern with under this share of its power from outside the head is left alone.
_LEAST_OUTSIDE = 0.2
# A long burst is fitted in parts of at most so many windows, as its source may move.
_MOST_WINDOWS = 10
# What a source may lose while a single burst lasts.
_MOST_AT_ONCE = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Burst:
    """A passing field from outside the head, which was removed as far as was safe.

    Attributes
    ----------
    start, stop : float
        Its times, in s from the first sample.
    position : ndarray, shape (3,)
        The place of the magnetic dipole that explains it, in the head frame, in m.
    rms : float
        Its RMS field over the channels, in T.
    left : float
        The share of its amplitude that stays, as the bound allows no more to go.
    signal_kept : float
        The least share of its amplitude that any source in the brain keeps meanwhile.
    """

    start: float
    stop: float
    position: np.ndarray
    rms: float
    left: float
    signal_kept: float

    def __repr__(self) -> str:
        """Give the times and the size."""
        return (
            f"<Burst | {self.start:.1f} to {self.stop:.1f} s, {1e12 * self.rms:.2g} pT>"
        )


@dataclass(frozen=True)
class BurstRemoval:
    """The search for bursts, which is made anew in each recording.

    It looks at the channels as the later matrices will leave them. The first five
    arrays are those of their ``Ledger``.
    """

    fields: np.ndarray
    is_radial: np.ndarray
    projector: np.ndarray
    matrix: np.ndarray  # in SI units
    in_step: np.ndarray
    places: np.ndarray  # outside the head, in its frame
    dev_head_t: np.ndarray  # as the head was modelled

    label = "bursts"

    @classmethod
    def prepare(cls, model: BrainModel, ledger: Ledger) -> "BurstRemoval":
        """Keep what the bound needs of a head, and of the other stages."""
        return cls(
            fields=ledger.fields,
            is_radial=ledger.is_radial.astype(int),
            projector=ledger.projector,
            matrix=ledger.matrix * model.weights.T / model.weights,
            in_step=ledger.in_step,
            places=list_outside_places(model),
            dev_head_t=model.info["dev_head_t"]["trans"],
        )

    def apply(self, chain: Chain) -> Chain:
        """Subtract and annotate each burst of a recording."""
        if not chain.can_take(self.label):
            return chain
        with limit_blas():  # whose threads only slow the many small fits
            background = Windows(chain.holder).measure(chain)
            return _Search(self, chain, background).clear() if background else chain


class _Found(NamedTuple):
    """A range of samples, what is loud in it, and where that lies."""

    start: int
    stop: int
    split: Split
    place: np.ndarray
    axes: np.ndarray  # of its patterns, whitened
    echoes: np.ndarray  # the first sample of each window that has its pattern on top

    @property
    def outside_share(self) -> float:
        """The share of its power that comes from outside the head."""
        return float(np.sum(self.split.located**2) / np.sum(self.split.loud**2))


class _Search:
    """Searches one recording."""

    def __init__(
        self, stage: BurstRemoval, chain: Chain, background: Background
    ) -> None:
        self._chain, self._windows = chain, Windows(chain.holder)
        weights, kept = list_weights(chain.holder, chain.ch_names), chain.is_present
        removed = projection_space(np.eye(len(kept)) - stage.projector)
        removed = column_space(removed[kept])
        projector = np.eye(len(removed)) - removed @ removed.T
        matrix = projector @ (weights * chain.adapt(stage.matrix) / weights.T)
        ledger = Ledger(
            fields=stage.fields[:, kept],
            is_radial=stage.is_radial[kept].astype(bool),
            projector=projector,
            matrix=drop_emptied(matrix)[0],
            in_step=stage.in_step,
        )
        info = pick_named(chain.holder, chain.ch_names)
        info["dev_head_t"] = mne.Transform("meg", "head", stage.dev_head_t)
        geometry, self._unit = read_geometry(info), background.unit
        self._view = ledger.matrix * weights.T / background.unit
        lasting = background.passed(ledger.matrix) + np.diag(background.noise)
        self._around = Surroundings(
            geometry=geometry,
            places=stage.places,
            ledger=ledger,
            usual=lasting + ledger.brain,
            is_blind=can_subtract(geometry),
        )

    def clear(self) -> Chain:
        """Give the chain with a subtraction and an annotation for each burst."""
        chain, ledger, length = self._chain, self._around.ledger, self._windows.length
        starts = self._windows.list_starts(chain.inst)
        # The bound alone protects a brain, so a doubtful burst is subtracted within it.
        least = _LEAST_OUTSIDE if self._around.is_blind else 0.5
        if not (found := [f for f in self._find(starts) if f.outside_share > least]):
            return chain
        ranges = np.array([(each.start, each.stop) for each in found])
        is_once = _find_singles(found, length) & [f.outside_share > 0.5 for f in found]
        shares = (np.diff(ranges)[:, 0] + length) / (len(starts) * length)
        # A time course cannot be that of a lasting artefact, and of single bursts too.
        whole, worst = ledger.losses - ledger.in_step, ledger.losses
        subtractions, bursts = [], []

        def remove(index: int, allowed: np.ndarray) -> np.ndarray:
            split = found[index].split
            model, around = 3 * split.outside, self._around
            if not is_once[index]:  # a source in step would bend that fit
                model = around.spread(split.loud, around.scan(split.loud))
            subtraction, burst, losses = self._remove(
                found[index], model, ranges, allowed
            )
            subtractions.append(subtraction)
            bursts.append(burst)
            return losses

        full, repeated = ledger.allow(0.7), np.flatnonzero(~is_once).tolist()
        if not self._around.is_blind:
            bursts += [self._describe(found[index]) for index in repeated]
            repeated = repeated[:0]
        for index, losses in zip(
            repeated, map_threads(lambda k: remove(k, full), repeated), strict=True
        ):
            whole = whole + shares[index] * losses
            worst = np.maximum(worst, ledger.losses + losses)
        powers = shares * [np.sum(each.split.located**2) for each in found]
        for index in sorted(np.flatnonzero(is_once).tolist(), key=lambda k: -powers[k]):
            # The loudest comes first, and leaves a part of the allowance to the others.
            allowed = 0.7 * (MOST_IN_ALL - whole) / shares[index]
            losses = remove(index, np.clip(allowed, 1e-3, _MOST_AT_ONCE))
            whole = whole + shares[index] * losses
        raw = chain.inst
        for start, stop in merge_ranges(
            np.add(ranges[[*repeated, *np.flatnonzero(is_once)]], [-length, length]), 0
        ):
            onset, end = np.clip([start, stop], 0, raw.n_times) / raw.info["sfreq"]
            raw.annotations.append(raw.first_time + onset, end - onset, BURST_NOTE)
        return replace(
            chain.subtract(*sorted(subtractions, key=lambda each: each.start)),
            bursts=tuple(sorted(bursts, key=lambda burst: burst.start)),
            losses=np.maximum(worst, whole),
        )

    def _find(self, starts: np.ndarray) -> list[_Found]:
        """Find the runs of loud windows, and explain each."""
        chain, windows, around = self._chain, self._windows, self._around
        whitener = np.linalg.inv(np.linalg.cholesky(around.usual))
        reader = whitener @ self._view
        limit = find_noise_limit(len(reader), windows.basis.shape[1], 2.0)

        def measure(ends: tuple[int, int]) -> np.ndarray:
            seen = reader @ windows.read(chain, starts[slice(*ends)])
            return _find_loudest(seen)

        tops = np.vstack(map_threads(measure, cut_range(0, len(starts), 16)))
        variances = np.vecdot(tops, tops)
        odd = [(at, at + windows.length) for at in starts[variances > limit].tolist()]
        parts = []
        for start, stop in merge_ranges(odd, 0):
            own = np.arange(start, stop, windows.length)
            parts += [own[a:b] for a, b in cut_range(0, len(own), _MOST_WINDOWS)]

        def explain(own: np.ndarray) -> _Found | None:
            samples = self._view @ np.hstack(list(windows.read(chain, own)))
            count = samples.shape[1]
            if not (loud := around.find_loud(samples @ samples.T / count, count)).size:
                return None
            split = around.split(loud, has_errors=False)
            place = around.locate(principal_patterns(split.located)[:, 0])
            # Its patterns from the brain count too, as a source that returns under a
            # burst would lose a part of its average.
            axes = column_space(whitener @ loud)
            along = tops @ axes
            echoes = starts[np.vecdot(along, along) > _SAME_PATTERN**2 * variances]
            return _Found(
                start=int(own[0]),
                stop=int(own[-1]) + windows.length,
                split=split,
                place=place,
                axes=axes,
                echoes=echoes,
            )

        return [each for each in map_threads(explain, parts) if each]

    def _remove(
        self, found: _Found, model: np.ndarray, ranges: np.ndarray, allowed: np.ndarray
    ) -> tuple[Subtraction, Burst, np.ndarray]:
        """Give what to subtract for one burst, its description, and the losses."""
        chain, ledger, length = self._chain, self._around.ledger, self._windows.length
        removed, readers, losses = self._around.plan_subtraction(
            found.split.loud, model, allowed
        )
        sfreq, stretches = chain.holder["sfreq"], list_stretches(chain.inst)
        first, last = next(ends for ends in stretches if found.start < ends[1])
        start = max(found.start - 3 * length, first)
        stop = min(found.stop + 3 * length, last)
        # Offsets and drift must not be switched on and off with it.
        courses = readers @ self._view @ chain.read(start, stop)
        courses = high_pass(courses, 0.5, sfreq)
        # It fades over half a window: into a neighbour, or else beyond its own end.
        times = np.arange(start, stop)
        lead = 0.0 if found.start in ranges[:, 1] else 0.5
        tail = 0.0 if found.stop in ranges[:, 0] else 0.5
        after_start = (times - found.start) / length + lead
        before_stop = (found.stop - times) / length + tail
        inside = np.clip(2 * np.minimum(after_start, before_stop) + 0.5, 0, 1)
        courses *= np.sin(np.pi / 2 * inside) ** 2
        patterns = np.linalg.lstsq(self._view, removed, 1e-6)[0]
        loud = found.split.loud
        rest = loud - removed @ readers @ loud
        burst = replace(
            self._describe(found),
            left=float(np.linalg.norm(rest) / np.linalg.norm(loud)),
            signal_kept=1 - np.max(ledger.losses - ledger.in_step + losses),
        )
        return Subtraction(start, patterns, courses.astype(np.float32)), burst, losses

    def _describe(self, found: _Found) -> Burst:
        """Describe a burst that is left as it is."""
        sfreq, power = self._chain.holder["sfreq"], np.mean(found.split.loud**2, axis=0)
        return Burst(
            start=found.start / sfreq,
            stop=found.stop / sfreq,
            position=found.place,
            rms=self._unit * np.sqrt(power.sum() * self._windows.share),
            left=1.0,
            signal_kept=1 - self._around.ledger.losses.max(),
        )


def _find_singles(found: list[_Found], length: int) -> np.ndarray:
    """Tell of each burst whether its place and pattern are in one stretch alone.

    It may come back too faint to stand out, under a louder burst, or with so much of
    a brain that it then passes for one.
    """
    places = np.array([each.place for each in found])
    axes = np.hstack([each.axes for each in found])
    owners = np.repeat(range(len(found)), [each.axes.shape[1] for each in found])

    def is_single(burst: _Found) -> bool:
        is_like = np.linalg.norm(places - burst.place, axis=1) < _SAME_PLACE
        squares = np.sum((axes.T @ burst.axes) ** 2, axis=1)
        is_like |= np.bincount(owners, squares, len(found)) > _SAME_PATTERN**2
        ranges = [(found[k].start, found[k].stop) for k in np.flatnonzero(is_like)]
        ranges += [(start, start + length) for start in burst.echoes.tolist()]
        return len(merge_ranges(ranges, 0)) == 1

    return np.array([is_single(burst) for burst in found])


def _find_loudest(windows: np.ndarray) -> np.ndarray:
    """Give each window's loudest pattern, as long as its RMS, by power iteration."""
    loudest = np.einsum("wct,wct->wt", windows, windows).argmax(axis=1)
    patterns = windows[np.arange(len(windows)), :, loudest, None]
    for _ in range(4):
        patterns = windows @ (windows.mT @ patterns)
        powers = np.maximum(np.linalg.norm(patterns, axis=1, keepdims=True), 1e-300)
        patterns /= powers
    return (patterns * np.sqrt(powers / windows.shape[2]))[..., 0]
