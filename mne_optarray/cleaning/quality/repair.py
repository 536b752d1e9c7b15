"""Changing a recording in place to mend its faults."""

from collections.abc import Sequence

import mne
import numpy as np

from ...physics.points import normalize
from ...sensors.noise import check_unprojected
from ...sensors.picks import list_meg_names
from ...sensors.provenance import mark_mended
from ...sensors.stretches import RUN, cut_range
from ..estimation.dropouts import Span
from ..stages.spans import mend_spans
from .fault import Mend


def repair_in_place(
    raw: mne.io.BaseRaw,
    mends: Sequence[Mend],
    bads: Sequence[str],
    spans: Sequence[Span],
) -> None:
    """Mend or annotate the passing faults, then mend the array, then mark the rest."""
    mend_spans(raw.load_data(verbose=False), spans)
    bads = list(bads)
    for mend in mends:
        if set(mend.ch_names) <= set(raw.ch_names) - set(bads):
            check_unprojected(raw.info, mend.ch_names, "raw")
            rows = [raw.ch_names.index(name) for name in mend.ch_names]
            mix_channels(raw, rows, mend.matrix)
            mark_mended(raw.info)
            if mend.axes is not None:
                turn_axes(raw.info, rows, mend.axes)
        else:
            bads += mend.ch_names
    raw.info["bads"] = [name for name in dict.fromkeys(bads) if name in raw.ch_names]
    # MNE's projectors multiply bad channels by zero, and zero times NaN is NaN.
    for name in set(raw.info["bads"]) & set(list_meg_names(raw.info)):
        raw[name] = np.nan_to_num(raw[name][0], posinf=0.0, neginf=0.0)


def mix_channels(raw: mne.io.BaseRaw, rows: list[int], matrix: np.ndarray) -> None:
    """Replace some channels by a matrix, or a column of factors, times them."""
    for start, stop in cut_range(0, raw.n_times, max(RUN // len(rows), 1)):
        samples = raw[rows, start:stop][0]
        is_column = matrix.shape[1] == 1
        raw[rows, start:stop] = matrix * samples if is_column else matrix @ samples


def turn_axes(info: mne.Info, rows: Sequence[int], axes: np.ndarray) -> None:
    """Give channels new sensitive axes, by the least turn of their coils."""
    from scipy.spatial.transform import Rotation

    for row, axis in zip(rows, axes, strict=True):
        loc = info["chs"][row]["loc"]
        turn = Rotation.align_vectors(normalize(axis), normalize(loc[9:]))[0]
        loc[3:] = turn.apply(loc[3:].reshape(3, 3)).ravel()
