"""Cleaning one recording."""

from collections.abc import Sequence
from dataclasses import replace

import mne
from mne.utils import logger, verbose, warn
from numpy.typing import ArrayLike

from ..head.anatomy import Anatomy
from .filtering import follow_plan
from .planning import plan_cleaning
from .result import Cleaning
from .session import Session
from .settings import Settings
from .streaming import load_stream


@verbose
def clean_recording(
    raw: mne.io.BaseRaw,
    empty_room: mne.io.BaseRaw | None = None,
    *,
    recipe: str = "auto",
    goal: str = "source",
    by_band: bool = False,
    n_averages: int = 1,
    band: tuple[float, float] | None = None,
    temporal: bool = True,
    bursts: bool = True,
    repair: bool = True,
    calibrate: bool = True,
    regressors: Sequence[str] = (),
    anatomy: Anatomy | None = None,
    events: ArrayLike | None = None,
    verbose: bool | str | int | None = None,
) -> Cleaning:
    """Check, repair, calibrate and filter a recording.

    It does all that ``mne-optarray clean`` does, and leaves its input as it was. A
    pattern of the recording is removed only on evidence that it is not the brain's.
    What the whole chain keeps of the brain is then measured with probe sources.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, best unfiltered and with no projectors applied.
    empty_room : mne.io.Raw | None
        Its empty room, with the sensors in the same slots. Calibration needs it.
    recipe : str
        The stages, joined by ``+``, as in ``"references+hfc:2"``; :doc:`/cleaning`
        lists them. ``"auto"`` chooses them, and takes milder ones if a fitted stage is
        measured to lose signal. A named recipe is applied as it is, with a warning of
        any such loss.
    goal : "source" | "sensor"
        What you will analyse. ``"source"`` takes a filter that leaves MNE's source
        analysis unbiased. ``"sensor"`` takes the one with the best SNR at the channels.
    by_band : bool
        Whether to give each band of frequencies a filter of its own. It needs the goal
        ``"sensor"``.
    n_averages : int
        The trials that you will average, which calls for a milder filter.
    band : tuple of float | None
        The frequencies to tune for, in Hz. None takes all from 2 Hz up. The filter is
        applied to all frequencies either way.
    temporal : bool
        Whether the temporal step may be taken, on an array with several axes, where it
        gains more than 1 dB. It removes interference of many patterns, as from a head
        that moves.
    bursts : bool
        Whether bursts that are located outside the head may be removed.
    repair : bool
        Whether faults are mended, marked bad or annotated. If not, they are only
        reported, but for a flat or non-finite channel, which is always marked bad.
    calibrate : bool
        Whether the gains and axes are calibrated on the empty room.
    regressors : sequence of str
        Further channels to regress out, such as those of motion capture. Reference
        sensors need not be named.
    anatomy : Anatomy | None
        The participant's head. None is the fsaverage template.
    events : array-like, shape (n_events, 3) | None
        The events of the experiment, as from :func:`mne.find_events`. None takes the
        recording's own annotations and triggers. No stage is fitted to what is locked
        to them, or it would cancel a response that goes with an artefact.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows the summary.

    Returns
    -------
    cleaning : Cleaning
        The clean recordings, the filter, and what was done and why.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.

    Gratton, Coles and Donchin (1983). A new method for off-line removal of ocular
    artifact. Electroencephalogr. Clin. Neurophysiol. 55, 468.
    """
    flags = (temporal, bursts, anatomy, recipe, repair, calibrate, regressors)
    settings = Settings(goal, by_band, n_averages, band, *flags)
    session = Session({"raw": raw}, empty_room, events)
    session.check_limits(is_loaded=True)
    cleaning = follow_plan(plan_cleaning(session, settings), "raw")
    cleaning = replace(cleaning, raw=load_stream(cleaning.raw, raw))
    if empty_room is not None:
        room = load_stream(cleaning.empty_room, empty_room)
        cleaning = replace(cleaning, empty_room=room)
    for note in cleaning.notes:
        warn(note)
    logger.info(
        "\n".join(f"{topic}: {text}" for topic, text in cleaning.summary.items())
    )
    return cleaning
