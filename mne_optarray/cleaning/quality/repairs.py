"""The repairs and the calibration of an array, as one matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from ...checks import list_names
from ...physics.points import normalize
from ...sensors.noise import check_unprojected
from ...sensors.picks import list_meg_names, pick_named
from ...sensors.provenance import count_mendings, mark_mended
from ..chain import Chain
from ..streaming import load_stream
from .dropouts import Span
from .fault import Mend
from .spans import mend_spans


@dataclass(frozen=True)
class Repairs:
    """A matrix between the channels as they were recorded, and as they should be."""

    matrix: np.ndarray
    first_locs: np.ndarray  # each channel's ``loc`` as it was stated, (n_channels, 12)
    locs: np.ndarray  # and with its true axis

    n_earlier: int = 0  # the mendings that the samples had been through

    label = "repairs"

    @classmethod
    def start(cls, info: mne.Info) -> "Repairs":
        """Begin with no change to the channels of an ``Info``."""
        locs = np.array([channel["loc"] for channel in info["chs"]])
        return cls(np.eye(len(locs)), locs, locs, count_mendings(info))

    @property
    def is_changed(self) -> np.ndarray:
        """Whether each channel's samples or axis change."""
        is_mixed = (self.matrix != np.eye(len(self.matrix))).any(axis=1)
        return is_mixed | (self.first_locs != self.locs).any(axis=1)

    def add(
        self, rows: list[int], matrix: np.ndarray, axes: np.ndarray | None
    ) -> "Repairs":
        """Mix some channels further, and give them axes by the least turn."""
        from scipy.spatial.transform import Rotation

        whole, locs = self.matrix.copy(), self.locs.copy()
        whole[rows] = matrix @ whole[rows]
        for row, axis in zip(rows, () if axes is None else axes, strict=False):
            turn = Rotation.align_vectors(normalize(axis), normalize(locs[row, 9:]))[0]
            locs[row, 3:] = turn.apply(locs[row, 3:].reshape(3, 3)).ravel()
        return replace(self, matrix=whole, locs=locs)

    def pick(self, rows: np.ndarray) -> "Repairs":
        """Keep some of the channels."""
        matrix = self.matrix[np.ix_(rows, rows)]
        return Repairs(matrix, self.first_locs[rows], self.locs[rows], self.n_earlier)

    def describe(self, info: mne.Info, ch_names: list[str]) -> mne.Info:
        """Correct in place the axes of an ``Info`` that has these channels."""
        for name, loc in zip(ch_names, self.locs, strict=True):
            info["chs"][info["ch_names"].index(name)]["loc"] = loc.copy()
        return info

    def apply(self, chain: Chain) -> Chain:
        """Mend samples that have not been. A model must be of data that have."""
        if not chain.has_samples or count_mendings(chain.holder) > self.n_earlier:
            return chain
        if count_mendings(chain.holder) < self.n_earlier:
            raise ValueError(
                "The filter was made for a recording that had been repaired, and this "
                "one has not been. Repair it in the same way first."
            )
        return self.pick(chain.is_present).mend(chain)

    def mend(self, chain: Chain) -> Chain:
        """Mend the chain's channels, which are these."""
        names = np.array(chain.ch_names)
        if not (has_source := self.matrix.any(axis=1)).all():
            raise ValueError(
                f"The samples of {list_names(names[~has_source])} are in a channel "
                "that is now bad. Clean this recording anew."
            )
        is_mixed = (self.matrix != np.eye(len(names))).any(axis=1)
        check_unprojected(chain.holder, names[is_mixed].tolist(), "The recording")
        mark_mended(self.describe(chain.holder, chain.ch_names))
        return chain.repair(self.matrix)


def collect_mends(info: mne.Info, mends: Sequence[Mend]) -> Repairs:
    """Make one stage of some mends, for the channels of an ``Info``."""
    repairs = Repairs.start(info)
    for mend in mends:
        rows = [info["ch_names"].index(name) for name in mend.ch_names]
        repairs = repairs.add(rows, mend.matrix, mend.axes)
    return repairs


def repair_copy(
    raw: mne.io.BaseRaw,
    mends: Sequence[Mend],
    bads: Sequence[str] = (),
    spans: Sequence[Span] = (),
) -> mne.io.BaseRaw:
    """Mend or annotate the passing faults, then mend the array, and mark the rest."""
    bads, possible = [*raw.info["bads"], *bads], []
    for mend in mends:
        if set(mend.ch_names) <= set(raw.ch_names) - set(bads):
            possible.append(mend)
        else:
            bads += mend.ch_names
    stream = mend_spans(raw, spans)
    stream.info["bads"] = [name for name in dict.fromkeys(bads) if name in raw.ch_names]
    if names := list(dict.fromkeys(n for mend in possible for n in mend.ch_names)):
        chain = Chain(stream, names, np.ones(len(names), bool))
        stream = (
            collect_mends(pick_named(raw.info, names), possible).mend(chain).finish()
        )
    repaired = load_stream(stream, raw)
    # MNE's projectors multiply bad channels by zero, and zero times NaN is NaN.
    for name in set(repaired.info["bads"]) & set(list_meg_names(raw.info)):
        repaired[name] = np.nan_to_num(repaired[name][0], posinf=0.0, neginf=0.0)
    return repaired
