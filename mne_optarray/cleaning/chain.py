"""An MNE object on its way through the stages of a filter.

Most stages are matrices, and a burst is a field times a short time course. So the
stages only collect their work here, and the samples are multiplied once, when they are
read.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import mne
import numpy as np
from mne.utils import warn

from ..checks import list_names
from ..head.container import multiply_forward
from ..physics.factored import plan_product
from ..sensors.picks import as_slice, list_meg_names
from .streaming import Reader, StreamedRaw, read_samples


class Stage(Protocol):
    """One step of a filter. It is a dataclass of arrays and of what JSON can hold."""

    @property
    def label(self) -> str:
        """The step in words."""

    def apply(self, chain: "Chain") -> "Chain":
        """Add the step, and note it in the chain's ``holder``."""


class Subtraction(NamedTuple):
    """Patterns that are taken out for a while."""

    start: int
    patterns: np.ndarray  # (n_channels, n_patterns)
    courses: np.ndarray  # (n_patterns, n_times)


@dataclass(frozen=True)
class Chain:
    """A copy of an object, and what is still to be done to its values."""

    inst: Any  # of a Raw, a stream of the samples as they are
    ch_names: list[str]  # that are filtered
    is_present: np.ndarray  # for each of the filter's channels, whether it is of those
    covariance: np.ndarray | None = None  # of all the filter's, to predict the others
    regressors: tuple[str, ...] = ()  # further columns of the matrix
    matrix: np.ndarray | None = None  # None changes nothing
    repairs: np.ndarray | None = None  # its first factor, if that is sparse
    subtractions: tuple[Subtraction, ...] = ()  # after the matrix
    # Columns and rows that take out what rounding leaves in the emptied patterns.
    emptied: tuple[np.ndarray, np.ndarray] | None = None
    bursts: tuple[Any, ...] = ()
    losses: np.ndarray | float = 0.0  # the most that each source loses, if they know

    @classmethod
    def start(cls, raw: mne.io.BaseRaw, ch_names: list[str]) -> "Chain":
        """Begin with a recording that has all the filter's channels."""
        stream = StreamedRaw(raw, partial(read_samples, raw))
        return cls(stream, ch_names, np.ones(len(ch_names), bool))

    @property
    def is_raw(self) -> bool:
        """Whether the object is a continuous recording."""
        return isinstance(self.inst, mne.io.BaseRaw)

    @property
    def has_samples(self) -> bool:
        """Whether it is a recording, epochs or an average."""
        return not isinstance(self.inst, mne.Covariance | mne.Forward)

    @property
    def holder(self) -> Any:
        """What holds the object's bad channels and projectors."""
        return find_holder(self.inst)

    @property
    def rows(self) -> list[int]:
        """The places of the filtered channels in the object."""
        return self._find(self.ch_names)

    def mark_bad(self, names: list[str]) -> None:
        """Mark channels that are not filtered."""
        holder = self.holder
        holder["bads"] = list(dict.fromkeys([*holder["bads"], *names]))
        for name in names if self.has_samples else ():
            loc = holder["chs"][holder["ch_names"].index(name)]["loc"]
            if not loc[:3].any():  # a forward would take it for a sensor in the head
                loc[:] = np.nan

    def multiply(self, matrix: np.ndarray) -> "Chain":
        """Add a matrix between the filtered channels."""
        return replace(
            self,
            matrix=matrix if self.matrix is None else matrix @ self.matrix,
            subtractions=tuple(
                each._replace(patterns=matrix @ each.patterns)
                for each in self.subtractions
            ),
        )

    def repair(self, matrix: np.ndarray) -> "Chain":
        """Add one that mixes few channels."""
        return replace(self.multiply(matrix), repairs=matrix)

    def regress(self, names: list[str], weights: np.ndarray) -> "Chain":
        """Subtract other channels of the object, times (n_channels, n_names)."""
        matrix = np.eye(len(weights)) if self.matrix is None else self.matrix
        regressors = (*self.regressors, *names)
        return replace(self, matrix=np.c_[matrix, -weights], regressors=regressors)

    def subtract(self, *subtractions: Subtraction) -> "Chain":
        """Add patterns to take out of a recording."""
        return replace(self, subtractions=(*self.subtractions, *subtractions))

    def adapt(self, matrix: np.ndarray) -> np.ndarray:
        """Give one of the filter's matrices for the channels that are left."""
        return matrix if self.is_present.all() else matrix[self.is_present] @ self.fill

    @cached_property
    def fill(self) -> np.ndarray:
        """The least-squares prediction of all the filter's channels from those left."""
        if (kept := self.is_present).all():
            return np.eye(len(kept))
        assert self.covariance is not None
        std = np.sqrt(np.diag(self.covariance))
        correlation = self.covariance / np.outer(std, std)
        fill = np.linalg.lstsq(correlation[np.ix_(kept, kept)], correlation[kept])[0].T
        return std[:, None] * fill / std[kept]

    def can_take(self, label: str) -> bool:
        """Tell whether a stage that is no matrix can act; warn if it should have."""
        if self.has_samples and not self.is_raw:
            warn(
                f"Only the matrices of this filter are applied, as {label} can only "
                "be removed from a Raw. Filter the continuous recording instead."
            )
        return self.is_raw

    def read_inputs(self, start: int, stop: int) -> np.ndarray:
        """Give a recording's samples that the matrix acts on."""
        return read_samples(self.inst, start, stop)[self._columns]

    def mix(self, inputs: np.ndarray) -> np.ndarray:
        """Apply the matrix, but refuse to spread samples that are not numbers."""
        if not np.isfinite(inputs.sum()):
            # A gap in all channels at once spreads nowhere.
            finite = np.isfinite(inputs)
            is_gap = ~finite[: len(self.ch_names)].any(axis=0)
            if (spoilt := ~finite[:, ~is_gap].all(axis=1)).any():
                names = np.array([*self.ch_names, *self.regressors])[spoilt]
                raise ValueError(
                    f"{list_names(names)} hold(s) non-finite samples, which a filter "
                    "would spread to all channels. Mark them bad and tune again."
                )
        with np.errstate(invalid="ignore"):
            return self._product(inputs)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Give a recording's filtered channels, as they are by now."""
        return self._take_out(self.mix(self.read_inputs(start, stop)), start)

    def average(self, starts: np.ndarray, length: int) -> np.ndarray:
        """Give their average over some ranges of one length."""
        total = self.mix(sum(self.read_inputs(s, s + length) for s in starts))  # type: ignore[arg-type]
        for start in starts:
            self._take_out(total, start)
        return total / len(starts)

    def restart(self, read: Reader) -> "Chain":
        """Go on with other samples for all channels of a recording."""
        return self._begin(StreamedRaw(self.inst, read))

    def settle(self) -> "Chain":
        """Do what was collected, for a stage that changes the values in place."""
        inst = self.finish()
        return self._begin(inst.load_data(verbose=False) if self.is_raw else inst)

    def finish(self) -> Any:
        """Give the filtered object. That of a recording is a stream."""
        inst, rows, columns = self.inst, as_slice(self.rows), self._columns
        if not self.has_samples:
            return self._finish_model()
        # MNE's projectors multiply bad channels by zero, and zero times NaN is NaN.
        aside = self._find(
            [n for n in list_meg_names(inst.info) if n in inst.info["bads"]]
        )

        def filter_samples(samples: np.ndarray, start: int = 0) -> np.ndarray:
            filtered = self._take_out(self.mix(samples[columns]), start)
            if self.emptied:  # or MNE would count them in the rank
                filtered -= self.emptied[0] @ (self.emptied[1] @ filtered)
            samples[rows] = filtered
            if aside:
                samples[aside] = np.nan_to_num(samples[aside], posinf=0.0, neginf=0.0)
            return samples

        if self.is_raw:
            return StreamedRaw(
                inst, lambda a, b: filter_samples(read_samples(inst, a, b), a)
            )
        for samples in list_trials(inst):
            filter_samples(samples)
        return inst

    @cached_property
    def _columns(self) -> list[int] | slice:
        """The places of the matrix's inputs."""
        return as_slice(self._find([*self.ch_names, *self.regressors]))

    @cached_property
    def _product(self) -> Callable[[np.ndarray], np.ndarray]:
        if self.matrix is None:
            return lambda inputs: inputs
        guess = np.eye(len(self.ch_names)) if self.repairs is None else self.repairs
        return plan_product(self.matrix, guess)

    def _find(self, names: list[str]) -> list[int]:
        index = {name: row for row, name in enumerate(self.inst.ch_names)}
        return [index[name] for name in names]

    def _begin(self, inst: Any) -> "Chain":
        return replace(
            self, inst=inst, regressors=(), matrix=None, repairs=None, subtractions=()
        )

    def _take_out(self, samples: np.ndarray, start: int) -> np.ndarray:
        stop = start + samples.shape[1]
        for first, patterns, courses in self.subtractions:
            a, b = max(first, start), min(first + courses.shape[1], stop)
            if a < b:
                part = patterns @ courses[:, a - first : b - first]
                samples[:, a - start : b - start] -= part
        return samples

    def _finish_model(self) -> mne.Covariance | mne.Forward:
        inst, matrix = self.inst, self.matrix
        if matrix is not None and isinstance(inst, mne.Forward):
            multiply_forward(inst, matrix, self.ch_names)
        elif matrix is not None:
            data = np.diag(inst.data) if inst["diag"] else np.array(inst.data)
            data[self.rows] = matrix @ data[self._columns]
            data[:, self.rows] = data[:, self._columns] @ matrix.T
            inst.update(data=data, diag=False, eig=None, eigvec=None)
        return inst


def find_holder(inst: Any) -> Any:
    """Give what holds an object's bad channels and projectors."""
    if isinstance(inst, mne.Covariance):
        return inst
    return inst["info"] if isinstance(inst, mne.Forward) else inst.info


def list_trials(inst: mne.BaseEpochs | mne.Evoked) -> Any:
    """Give the arrays of each epoch, or of an average, to be changed in place."""
    if isinstance(inst, mne.Evoked):
        return [inst.data]
    return inst.load_data().get_data(copy=False, verbose=False)
