"""Changing a recording in place to mend its faults."""

from collections.abc import Sequence

import mne
import numpy as np

from ..physics.points import normalize
from ..sensors.marks import mark_mended
from ..sensors.stretches import RUN, cut_range
from .fault import Fault


def repair_in_place(raw: mne.io.BaseRaw, faults: Sequence[Fault]) -> None:
    """Mend or annotate the passing faults, then mend the array, then mark the rest."""
    raw.load_data(verbose=False)
    present = [f for f in faults if set(f.ch_names) <= set(raw.ch_names)]
    for fault in sorted(
        (f for f in present if f.spans), key=lambda f: f.kind != "non-finite"
    ):
        _mend_spans(raw, fault)
    bads = [*raw.info["bads"]]
    for fault in (f for f in faults if not f.spans):
        if fault._mend and fault in present and set(bads).isdisjoint(fault.ch_names):
            rows = [raw.ch_names.index(name) for name in fault._mend.ch_names]
            mix_channels(raw, rows, fault._mend.matrix)
            mark_mended(raw.info)
            if fault._mend.axes is not None:
                turn_axes(raw.info, rows, fault._mend.axes)
        else:
            bads += [name for name in fault.ch_names if name in raw.ch_names]
    raw.info["bads"] = list(dict.fromkeys(bads))
    # MNE's projectors multiply bad channels by zero, and zero times NaN is NaN.
    for fault in (f for f in present if f.kind == "non-finite" and not f.spans):
        row = raw.ch_names.index(fault.ch_names[0])
        raw[row] = np.nan_to_num(raw[row][0], posinf=0.0, neginf=0.0)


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


def _mend_spans(raw: mne.io.BaseRaw, fault: Fault) -> None:
    row = raw.ch_names.index(fault.ch_names[0])
    samples = raw[row][0][0]
    if (is_lost := ~np.isfinite(samples)).any() and fault.kind == "non-finite":
        kept = np.flatnonzero(~is_lost)
        samples[is_lost] = np.interp(np.flatnonzero(is_lost), kept, samples[kept])
    for (start, stop), step in zip(fault.spans, fault._steps, strict=True):
        first, last = (round(time * raw.info["sfreq"]) for time in (start, stop))
        if step:
            jump = np.argmax(np.diff(samples[first:last]) * np.sign(step))
            samples[first + jump + 1 :] -= step
        raw.annotations.append(
            raw.first_time + start, stop - start, f"BAD_{fault.kind}"
        )
    raw[row] = samples
