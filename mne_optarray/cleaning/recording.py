"""Cleaning one recording."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from numpy.typing import ArrayLike

from ..checks import check_type
from ..head.anatomy import Anatomy
from ..sensors.events import Events, read_events
from ..text import collect_warnings
from ..threads import limit_blas, run_together
from .averages import average_events, measure_artefacts
from .chain import Chain
from .planning import Plan, plan_cleaning
from .quality.check import make_check
from .quality.fault import ROOM
from .quality.repairs import Repairs
from .quality.rooms import blank_predicted
from .recipe import make_recipe
from .result import Cleaning, Details
from .session import Session
from .stages.regression import Regression
from .stages.spatial import list_stages, mark_cleaned
from .streaming import load_stream
from .views import take_views


@verbose
def clean_recording(
    raw: mne.io.BaseRaw,
    empty_room: mne.io.BaseRaw | None = None,
    *,
    recipe: str = "auto",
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
    r"""Check, repair, calibrate and filter a recording.

    It does all that ``mne-optarray clean`` does, and leaves its input as it was. Each
    stage subtracts :math:`D x`, an estimate of fields that physics or the empty room
    supplies. A source with the field :math:`g` then loses the share

    .. math:: \frac{(P g)^T D g}{\|P g\|^2}

    of its amplitude, where :math:`P` holds any projectors. That is held under a tenth
    for all stages together, whatever the source's time course.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, best unfiltered and with no projectors applied.
    empty_room : mne.io.Raw | None
        Its empty room, with the sensors in the same slots. Calibration needs it.
    recipe : str
        The stages, joined by ``+``, as in ``"references+hfc:2"``; :doc:`/cleaning`
        lists them. ``"auto"`` is ``"references+bursts+temporal+room"``, without the
        references if there are none.
    band : tuple of float | None
        The frequencies in which the room's patterns and lasting sources are sought, in
        Hz. None is 2 to 100 Hz. They are removed at all frequencies either way.
    temporal : bool
        Whether a moving head's sensor errors and lasting near sources, such as metal,
        are removed.
    bursts : bool
        Whether bursts from outside the head are removed.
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
        The events whose average is checked for artefacts, as from
        :func:`mne.find_events`. None takes the recording's own annotations and
        triggers. The clean samples do not depend on them.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows the summary.

    Returns
    -------
    cleaning : Cleaning
        The clean recordings, the filter, and what was done.

    References
    ----------
    Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical harmonic based noise
    rejection and neuronal sampling with multi-axis OPMs. NeuroImage 258, 119338.

    Borna et al. (2022). Cross-axis projection error in optically pumped magnetometers
    and its implication for magnetoencephalography systems. NeuroImage 247, 118818.
    """
    stages = make_recipe(
        recipe,
        band=band,
        temporal=temporal,
        bursts=bursts,
        repair=repair,
        calibrate=calibrate,
        regressors=regressors,
    )
    if anatomy is not None:
        check_type(anatomy, Anatomy, "anatomy")
    session = Session({"raw": raw}, empty_room)
    session.check_limits(is_loaded=True)
    onsets = read_events(raw, events)
    cleaning = follow_plan(plan_cleaning(session, stages, anatomy), "raw", onsets)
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


def follow_plan(plan: Plan, name: str, events: Events) -> Cleaning:
    """Clean the run of that name and any empty room. Both are given as streams."""
    mended, session, notes = plan.mended, plan.mended.session, list(plan.notes)
    with collect_warnings(notes), mne.use_log_level("warning"), limit_blas():
        before, after = mended.start(name), _filter(plan, name)
        raw, room = after.finish(), None
        pairs = [(before.finish(), raw)]
        if session.room is not None:
            room = _filter(plan, ROOM).finish()
            pairs.append((mended.start(ROOM).finish(), room))
            room = blank_predicted(room, session.aligned.predicted)
        views, averages = run_together(
            lambda: [take_views(*pair, mended.ch_names) for pair in pairs],
            lambda: average_events(before, after, events, plan),
        )
        artefacts = measure_artefacts(after, views[0][1])
    check = make_check(
        raw=session.runs[name],
        empty_room=session.aligned.raw,
        found=mended.found.keep(name),
        info=mended.info,
        notes=mended.unchecked,
        events=events,
    )
    kept = 1 - np.maximum(plan.ledger.losses, after.losses)
    return Cleaning(
        raw=raw,
        empty_room=room,
        check=check,
        calibration=mended.calibration,
        filter=plan.filter,
        bursts=after.bursts,
        least_kept=float(kept.min()),
        recipe=str(plan.recipe),
        _details=Details(plan, kept, views, averages, artefacts, notes=tuple(notes)),
    )


def _filter(plan: Plan, name: str) -> Chain:
    """Take a recording that has been checked through the stages."""
    chain = plan.mended.start(name)
    for stage in list_stages(plan.filter):
        if isinstance(stage, Regression):  # the room has no motion capture
            stage = stage.keep(chain.inst.ch_names)
        if not isinstance(stage, Repairs):
            chain = stage.apply(chain)
    return mark_cleaned(plan.filter, chain)
