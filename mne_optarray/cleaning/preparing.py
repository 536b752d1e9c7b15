"""From surveyed recordings to their repairs and calibration, as one matrix."""

import mne
import numpy as np

from ..sensors.noise import check_unprojected, is_projected
from ..sensors.picks import pick_named
from .estimation.survey import Survey
from .quality.calibration import Calibration, fit_calibration
from .quality.inspection import Inspection
from .quality.repair import turn_axes
from .stages.preparation import Preparation


def plan_preparation(
    info: mne.Info, found: Inspection, surveys: dict[str, Survey]
) -> tuple[Preparation, Calibration | None]:
    """Mend the channels of ``info`` that stay good, and calibrate them on any room."""
    names, bads = info["ch_names"], set(found.list_bads())
    good = [name for name in names if name not in bads]
    if not good:
        raise ValueError(
            "Every MEG channel has a lasting fault. Use another recording."
        )
    before, matrix = pick_named(info, good), np.eye(len(good))
    after = before.copy()
    for mend in found.mends:
        for name, survey in surveys.items():
            check_unprojected(survey.info, mend.ch_names, name)
        rows = [good.index(name) for name in mend.ch_names]
        matrix[rows] = mend.matrix @ matrix[rows]
        if mend.axes is not None:
            turn_axes(after, rows, mend.axes)
    mended = Preparation(before, after, matrix)
    is_mixed = any(is_projected(each.info["projs"], good) for each in surveys.values())
    if "empty_room" not in surveys or is_mixed:
        return mended, None
    calibration = fit_calibration(after, prepare(surveys["empty_room"], mended), set())
    after, changed = after.copy(), np.flatnonzero(calibration.gains != 1)
    turn_axes(after, changed.tolist(), calibration.axes[changed])
    return Preparation(before, after, matrix / calibration.gains[:, None]), calibration


def prepare(survey: Survey, preparation: Preparation) -> Survey:
    """Give the survey of the recording as it will be after its preparation."""
    good, names = preparation.after["ch_names"], survey.info["ch_names"]
    if preparation.is_idle and good == names:
        return survey
    picking = np.eye(len(names))[[names.index(name) for name in good]]
    info = preparation.describe(pick_named(survey.info, good))
    return survey.mix(preparation.matrix @ picking, info)
