"""Mending the faults of a recording."""

from collections.abc import Sequence

import mne
import numpy as np

from ...sensors.picks import list_meg_names, pick_named
from ..chain import Chain
from ..streaming import load_stream
from .dropouts import Span
from .fault import Mend
from .repairs import Repairs
from .spans import mend_spans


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
