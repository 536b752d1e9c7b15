"""Faults that have come since a filter was made, and that it would spread."""

from typing import Any

import mne
import numpy as np
from mne.utils import warn

from ...checks import list_names
from ...sensors.picks import pick_named
from ...sensors.stretches import list_annotated_channels, list_stretches
from ..quality.dropouts import Span
from ..quality.survey import survey_recording

_FEWEST_SAMPLES = 50


def screen_data(inst: Any, good: list[str]) -> tuple[list[str], list[Span]]:
    """Name the channels that have died, and give the spans to mend in a ``Raw``."""
    is_raw = isinstance(inst, mne.io.BaseRaw)
    raw = inst if is_raw else _join(inst, good)
    if raw.n_times < max(_FEWEST_SAMPLES, 2 * len(good)) or not list_stretches(raw):
        return [], []
    survey = survey_recording(raw, pick_named(raw.info, good))
    # Samples that are not numbers are refused later, with their own cure.
    spans = [s for s in survey.spans if s.kind not in ("blank", "non-finite")]
    lasting = survey.lasting & {span.ch_name for span in spans}
    dead = [n for n in good if n in lasting or n in list_annotated_channels(raw)]
    if 2 * len(dead) > len(good):  # a simulated signal, which is still most of the time
        return [], []
    if dead:
        cure = "rebuilt from the others" if is_raw else "marked bad"
        warn(
            f"{list_names(dead)} failed since the filter was made, and are {cure}. It "
            "is better to clean all runs together."
        )
    spans = [s for s in spans if s.ch_name not in dead and (s.ch_name or is_raw)]
    if faults := dict.fromkeys(
        f"{s.ch_name or 'all channels'} ({s.kind})" for s in spans
    ):
        n_steps = sum(span.step != 0 for span in spans)
        done = f"They are annotated as bad, and {n_steps} lasting step(s) subtracted."
        cure = done if is_raw else "The filter spreads them: drop those epochs."
        warn(f"There are passing faults in {list_names(list(faults))}. {cure}")
    return dead, spans if is_raw else []


def _join(inst: mne.BaseEpochs | mne.Evoked, good: list[str]) -> mne.io.RawArray:
    """Put epochs, or an average, end to end."""
    data = (
        inst.get_data(good)
        if isinstance(inst, mne.Evoked)
        else inst.load_data().get_data(good)
    )
    data = np.reshape(data, (-1, *data.shape[-2:]))
    raw = mne.io.RawArray(
        np.concatenate(data, axis=1), pick_named(inst.info, good), verbose=False
    )
    joins = np.arange(1, len(data)) * data.shape[2] / inst.info["sfreq"]
    raw.set_meas_date(None).annotations.append(joins, 0, "EDGE")
    return raw
