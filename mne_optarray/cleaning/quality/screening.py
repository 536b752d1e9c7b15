"""The checks, for a step that must not be misled by a faulty channel."""

from collections.abc import Mapping

import mne

from ...checks import list_names
from ...sensors.recordings import Measured, Measurement
from .inspection import inspect
from .survey import survey_recording

_NAMES = {"data_cov": "raw", "noise_cov": "empty_room"}
_MOST_NAMED = 5


def screen_inputs(
    info: mne.Info,
    sources: Mapping[str, Measured | None],
    found: Mapping[str, Measurement],
) -> tuple[list[str], list[str]]:
    """Name the faulty channels among those of ``info``, and word their faults."""
    given = {
        _NAMES[name]: survey_recording(sources[name], info)
        if isinstance(sources[name], mne.io.BaseRaw)
        else found[name]
        for name in _NAMES
        if name in found
    }
    faults = inspect(info, given).faults if given else []
    faulty = list(dict.fromkeys(name for fault in faults for name in fault.ch_names))
    if 2 * len(faulty) > info["nchan"]:
        raise ValueError(
            f"Most channels have faults ({list_names(faulty)}), so no filter could be "
            "trusted. Mend the recording with check_recording(raw).repair(raw) first."
        )
    if not faults:
        return [], []
    listed = " ".join(f"{f.title}. {f.evidence}" for f in faults[:_MOST_NAMED])
    if rest := faults[_MOST_NAMED:]:
        listed += f" Also {'; '.join(fault.title for fault in rest)}."
    if not faulty:
        return [], [f"{listed} Annotate that with check_recording first."]
    return faulty, [
        f"{len(faulty)} faulty channel(s) were left out. {listed} To keep those that "
        f"can be mended, repair the recordings with check_recording first."
    ]
