"""Scenes for the tuner's advice, which is judged as MNE applies it, against the truth.

The sensors drift and have errors, the neck's muscles tense, the heart beats, and the
head may turn by a degree. The head is not the one that the tuner assumes.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import mne
import numpy as np

import mne_optarray as opt

from .harm import apply_hfc
from .moving import make_moving_trial

ARRAYS = ((48, 1), (64, 1), (102, 1), (32, 2), (48, 2), (32, 3), (48, 3))


class AdviceScene(NamedTuple):
    """A recording, its empty room, and the truth from 2 Hz up."""

    raw: mne.io.RawArray
    empty_room: mne.io.RawArray | None
    fields: np.ndarray  # of the cortex's sources
    brain: np.ndarray  # the covariance of the brain's signal
    noise: np.ndarray  # that of all else
    description: str

    def measure(self, matrix: np.ndarray, goal: str) -> float:
        """Give the SNR of the channels, or the mean of the sources' SNRs, in dB."""
        if goal == "sensor":
            change = matrix - np.eye(len(matrix))
            errors = np.vdot(change @ self.brain, change)
            errors += np.vdot(matrix @ self.noise, matrix)
            return float(10 * np.log10(np.trace(self.brain) / errors))
        passed = matrix @ self.fields
        filters = matrix.T @ passed
        masking = np.sum(filters * (self.noise @ filters), axis=0)
        return float(np.mean(10 * np.log10(np.sum(passed**2, axis=0) ** 2 / masking)))

    def measure_loss(self, matrix: np.ndarray) -> float:
        """Give the power of the change to the brain's signal, over the signal's."""
        change = matrix - np.eye(len(matrix))
        return float(np.vdot(change @ self.brain, change) / np.trace(self.brain))

    def measure_kept(self, matrix: np.ndarray) -> float:
        """Give the share of its amplitude that the median source keeps."""
        sizes = [np.linalg.norm(x, axis=0) for x in (matrix @ self.fields, self.fields)]
        return float(np.median(np.divide(*sizes)))

    def advise(self, goal: str) -> tuple[opt.FilterTuning, np.ndarray]:
        """Tune, and give the matrix that MNE makes of the printed script."""
        result = opt.tune_maxwell_filter(
            self.raw, None, self.empty_room, self.raw, goal=goal
        )
        scope = {"mne": mne, "raw": self.unit, "result": result}
        exec(result.to_script(), scope)
        return result, scope["raw"].get_data()

    @property
    def unit(self) -> mne.io.RawArray:
        """A recording that any filter turns into its own matrix."""
        return mne.io.RawArray(np.eye(len(self.noise)), self.raw.info)

    def list_rivals(self, goal: str) -> Iterator[np.ndarray]:
        """Yield the filters of a brute-force search, each as MNE applies it.

        For sources, SSS takes part only if it changes the median field by under 3%, as
        MNE's inverse tools do not know of it.
        """
        info, count = self.raw.info, len(self.noise)
        bases = [
            [],
            *(mne.preprocessing.compute_proj_hfc(info, n) for n in range(1, 6)),
        ]
        for inner, outer in product(range(4, 12), (1, 2, 3)):
            if inner * (inner + 2) + outer * (outer + 2) >= count:
                continue
            bases.append(opt.compute_proj_amm(info, inner, outer))
            for regularize in (None, "in"):
                with suppress(RuntimeError):  # for its condition number
                    matrix = mne.preprocessing.maxwell_filter(
                        self.unit, "auto", inner, outer, regularize=regularize
                    ).get_data()
                    change = self.measure_kept(matrix - np.eye(count))
                    if goal == "sensor" or change < 0.03:
                        yield matrix
        room = self.empty_room and np.cov(_band(self.empty_room))
        for projs in bases:
            matrix = self.unit.add_proj(projs).apply_proj().get_data()
            yield matrix
            if room is not None and len(projs) <= 15:
                patterns = np.linalg.eigh(matrix @ room @ matrix)[1][:, ::-1]
                for number in (1, 2, 4, 8, 12, 16):
                    yield matrix - patterns[:, :number] @ patterns[:, :number].T

    def judge(self, goal: str) -> tuple[opt.FilterTuning, float, float, float]:
        """Give the advice, its gains over HFC 2 and the best rival, and what stays."""
        result, matrix = self.advise(goal)
        hfc = apply_hfc(self.unit).get_data()
        over_hfc = self.measure(matrix, goal) - self.measure(hfc, goal)
        least = min(0.5, 0.8 * self.measure_kept(hfc))
        most_loss = max(0.5, 1.2 * self.measure_loss(hfc))

        def merit(rival: np.ndarray) -> float:
            """To take most of the brain, and more than HFC does, must gain 3 dB."""
            if goal == "sensor" and self.measure_loss(rival) > most_loss:
                return -np.inf
            return self.measure(rival, goal) - 3 * (self.measure_kept(rival) < least)

        best = max(map(merit, self.list_rivals(goal)))
        ours = self.measure(matrix, goal) - 3 * (self.measure_kept(matrix) < least)
        return result, over_hfc, ours - best, self.measure_kept(matrix)


def make_advice_scene(seed: int) -> AdviceScene:
    """Draw a scene. The seed's digits choose the array and the circumstances."""
    n_sensors, n_axes = ARRAYS[seed % len(ARRAYS)]
    is_moving, is_passed, has_room = seed % 2, seed // 2 % 2, seed % 5 > 0
    trial = make_moving_trial(
        n_sensors, n_axes, seed, duration=30, is_moving=is_moving, cables=None, turn=1
    )
    rng = np.random.default_rng(seed)
    raw, room, brain = trial.raw, trial.empty_room, trial.brain
    for each in (raw, room):
        walks = np.cumsum(rng.normal(size=(each.info["nchan"], each.n_times)), axis=1)
        each[:] = each.get_data() + 3e-12 * walks / walks.std()
    if is_passed:
        for each in (raw, room, brain):
            each.filter(2, 40)
    fields = opt.make_forward(raw.info, opt.read_anatomy().scaled(0.96))["sol"]["data"]
    signal = _band(brain)
    facts = {"moving": is_moving, "band-passed": is_passed, "no room": not has_room}
    return AdviceScene(
        raw=raw,
        empty_room=room if has_room else None,
        fields=fields[:, ::20].astype(float),
        brain=np.cov(signal),
        noise=np.cov(_band(raw) - signal),
        description=", ".join(
            [f"{n_sensors} x {n_axes}", *(fact for fact in facts if facts[fact])]
        ),
    )


def _band(raw: mne.io.BaseRaw) -> np.ndarray:
    """Give the samples from 2 Hz up, without the ends, where that filter is unsure."""
    return raw.copy().filter(2, None, l_trans_bandwidth=1).get_data(tmin=2, tmax=28)
