"""Finding and annotating the places where a recording has lost samples."""

from collections.abc import Sequence

import mne
import numpy as np
from mne.utils import warn


def annotate_joins(raw: mne.io.BaseRaw, joins: Sequence[int], cause: str) -> None:
    """Mark the samples after each gap as MNE marks the join of two runs, and warn."""
    if not len(joins):
        return
    times = np.asarray(joins) / raw.info["sfreq"]
    for kind in ("BAD", "EDGE"):
        raw.annotations.append(times, 0, f"{kind} boundary")
    warn(
        f"{cause} at {len(times)} place(s), the first {times[0]:.3f} s in, so samples "
        "are missing. Each is annotated, and no epoch will reach across one."
    )
