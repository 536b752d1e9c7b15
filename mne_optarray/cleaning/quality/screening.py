"""The checks, for a step that must not be misled by a faulty channel."""

from collections.abc import Mapping

import mne

from ...sensors.noise import keep_usable_channels
from ...sensors.picks import check_same_array
from ...sensors.recordings import Measured, read_measurements
from .fault import ROOM
from .inspection import inspect, list_lasting
from .spans import mend_spans
from .survey import survey_recording


def screen_inputs(
    info: mne.Info, sources: Mapping[str, Measured | None]
) -> tuple[dict[str, Measured | None], list[str], list[str]]:
    """Check ``data_cov`` and ``noise_cov``.

    It gives them with their passing faults mended and annotated, the channels whose
    faults last, and all that in words.
    """
    names, mended = {"data_cov": "raw", "noise_cov": ROOM}, dict(sources)
    raws = {n: s for n, s in sources.items() if isinstance(s, mne.io.BaseRaw)}
    covs = read_measurements(info, {n: s for n, s in sources.items() if n not in raws})
    bads = [name for raw in raws.values() for name in raw.info["bads"]]
    info = keep_usable_channels(info, bads, **{n: m.cov for n, m in covs.items()})
    for name, raw in raws.items():
        check_same_array(info, raw.info, name)
    surveys = {names[n]: survey_recording(raw, info) for n, raw in raws.items()}
    if not (given := surveys | {names[n]: each for n, each in covs.items()}):
        return mended, [], []
    found = inspect(info, given).keep("raw")
    faulty = sorted(list_lasting(found.faults))
    if 2 * len(faulty) > info["nchan"]:
        kind = next(f.kind for f in found.faults if faulty[0] in f.ch_names)
        raise ValueError(
            f"Most channels have faults: {faulty[0]} is {kind}, for one. Check that "
            "the file holds a recording, and mend it with check_recording first."
        )
    mended |= {n: mend_spans(raw, found.spans[names[n]]) for n, raw in raws.items()}
    notes = []
    if lasting := [fault.title for fault in found.faults if not fault.spans]:
        notes.append(
            f"{len(faulty)} faulty channel(s) were left out. {'; '.join(lasting)}. To "
            "keep those that can be mended, repair the recordings with check_recording "
            "first."
        )
    if passing := [fault.title for fault in found.faults if fault.spans]:
        notes.append(
            f"Passing faults were not scored. {'; '.join(passing)}. Annotate them with "
            "check_recording before you filter."
        )
    return mended, faulty, notes
