"""From surveyed recordings to their repairs and calibration, as one matrix."""

from typing import NamedTuple

import mne
import numpy as np

from ..sensors.noise import check_unprojected, is_projected
from ..sensors.picks import pick_named
from .quality.calibration import Calibration, fit_calibration, list_mends
from .quality.inspection import Inspection, list_lasting
from .quality.repair import collect_mends
from .quality.repairs import Repairs
from .quality.survey import Survey
from .recipe import Recipe

# No covariance can be inverted with such a channel in it, so it is always marked bad.
_UNUSABLE = ("flat", "non-finite")


class Preparation(NamedTuple):
    """The channels that stay good, and what is done to them before any filter."""

    ch_names: list[str]
    repairs: Repairs
    calibration: Calibration | None = None

    def prepare(self, survey: Survey) -> Survey:
        """Give the survey of a recording as it will be then."""
        good, names = self.ch_names, survey.info["ch_names"]
        if good == names and not self.repairs.is_changed.any():
            return survey
        picking = np.eye(len(names))[[names.index(name) for name in good]]
        info = self.repairs.describe(pick_named(survey.info, good), good)
        return survey.mix(self.repairs.matrix @ picking, info)


def plan_preparation(
    info: mne.Info,
    found: Inspection,
    surveys: dict[str, Survey],
    room: Survey | None,
    recipe: Recipe,
) -> Preparation:
    """Mend the channels of ``info`` that stay good, and calibrate them on any room.

    ``room`` is as it was recorded: its sensors may lie elsewhere, or a few be missing.
    """
    bads, mends = set(found.list_bads()), found.mends
    if not recipe.repair:
        bads, mends = list_lasting(f for f in found.faults if f.kind in _UNUSABLE), []
    if not (good := [name for name in info["ch_names"] if name not in bads]):
        raise ValueError(
            "Every MEG channel has a lasting fault. Use another recording."
        )
    for mend in mends:
        for name, survey in surveys.items():
            check_unprojected(survey.info, mend.ch_names, name)
    info = pick_named(info, good)
    mended = Preparation(good, collect_mends(info, mends))
    is_mixed = any(is_projected(each.info["projs"], good) for each in surveys.values())
    if room is None or is_mixed or not recipe.calibrate:
        return mended
    faulty = set() if recipe.repair else list_lasting(found.faults)
    known = [name for name in good if name in room.info["ch_names"]]
    own = [mend for mend in mends if set(mend.ch_names) <= set(known)]
    room = Preparation(known, collect_mends(pick_named(room.info, known), own)).prepare(
        room
    )
    after = mended.repairs.describe(info.copy(), good)
    calibration = fit_calibration(after, room, faulty | (set(good) - set(known)))
    repairs = collect_mends(info, [*mends, *list_mends(calibration)])
    return Preparation(good, repairs, calibration)
