"""Measuring what any filter keeps of the brain, on the user's own recording."""

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from numpy.typing import ArrayLike

from ...checks import check_memory, check_type
from ...head.anatomy import Anatomy
from ...sensors.events import read_events
from ...sensors.noise import keep_good_channels
from ...sensors.picks import find_unplaced_channels
from ...sensors.stretches import list_stretches
from ..brain import model_brain
from ..quality.survey import survey_recording
from .gains import SignalTransfer, measure_doubt
from .probing import GOOD_ENOUGH, Process, probe_process


@verbose
def compute_signal_transfer(
    raw: mne.io.BaseRaw,
    process: Process,
    *,
    events: ArrayLike | None = None,
    anatomy: Anatomy | None = None,
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
) -> SignalTransfer:
    r"""Measure how much of the brain's signal a filter keeps, by place and frequency.

    Up to 12 weak probe sources are added to your recording. The process runs with them
    and without them, so anything that it fits to the data is fitted to the probes too.
    With the difference :math:`d` of the two outputs, a probe's field :math:`g` and time
    course :math:`s`, and the output's projectors :math:`P`, the gain in a band is

    .. math:: \frac{\langle (Pg)^T d, s\rangle}{\|Pg\|^2 \langle s, s\rangle}.

    So what a projector takes is no loss here, since an inverse allows for it. A delay
    is one. The probes are weak, and cannot show a filter that removes a source only
    because it is loud. Nor do they follow an artefact that has no events and no line in
    the spectrum.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is not changed. It takes 30 s to resolve the lowest band.
    process : callable
        A function from ``Raw`` to ``Raw``, which may change the copy that it is given.
        It may resample, crop and drop channels. It is called two to four times, and
        must give the same result for the same input, so fix any random seed.
    events : array-like, shape (n_events, 3) | None
        The events of the experiment. None takes the recording's own annotations and
        triggers.
    anatomy : Anatomy | None
        The participant's head. None is the fsaverage template.
    rng : int | numpy.random.Generator | None
        The seed of the probes' time courses.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows a summary.

    Returns
    -------
    transfer : SignalTransfer
        The share of the amplitude that is kept, with its standard error.

    References
    ----------
    Bendat and Piersol (2010). Random Data: Analysis and Measurement Procedures, 4th
    edition, chapter 6. Wiley.
    """
    check_type(raw, mne.io.BaseRaw, "raw")
    if not callable(process):
        raise TypeError(
            f"process must be a function from Raw to Raw, got {type(process).__name__}."
        )
    if not list_stretches(raw):
        raise ValueError("All of raw is annotated as bad. Use another recording.")
    n_bytes = 3 * 8.0 * int(raw.n_times) * raw.info["nchan"]
    check_memory(n_bytes, "Measuring the transfer", "Crop the recording.")
    marked = raw.info.copy()
    marked["bads"] = list({*marked["bads"], *find_unplaced_channels(marked)})
    with mne.use_log_level("warning"):
        survey = survey_recording(raw, info := keep_good_channels(marked))
        # A dead channel records no probe, and that is not the filter's doing.
        info["bads"] = [name for name in info["ch_names"] if name in survey.lasting]
        info = keep_good_channels(info)
        transfer = probe_process(
            raw=raw,
            process=process,
            survey=survey.pick(info["ch_names"]),
            events=read_events(raw, events),
            model=model_brain(info, anatomy),
            rng=np.random.default_rng(rng),
        )
    if (doubt := measure_doubt(transfer)) > 3 * GOOD_ENOUGH:
        warn(
            f"The gains are uncertain by up to {doubt:.2g}. If the process has a "
            "random seed, fix it. Otherwise use a longer recording."
        )
    logger.info(str(transfer))
    return transfer
