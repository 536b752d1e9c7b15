"""The excerpts of some runs, parted into what follows their events and the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import mne

from ...sensors.recordings import Band
from ...sensors.stretches import list_stretches
from .cross_spectra import CrossSpectra, measure_cross_spectra
from .locked import Piece, subtract_locked
from .survey import Survey


class Residuals(NamedTuple):
    """Each run's excerpts as the sum of two parts."""

    raws: list[mne.io.RawArray]  # what the events do not explain
    locked: list[mne.io.RawArray]  # empty if they are too few to explain anything
    spent: float  # the share of the samples that the locked part took
    coverage: float  # the share of the runs that the excerpts hold

    def measure(self, band: Band) -> CrossSpectra:
        """Give the cross-spectra, up to the top of a band."""
        return measure_cross_spectra(
            self.raws, self.locked, band, self.spent, self.coverage
        )

    def join(self) -> list[mne.io.RawArray]:
        """Put the locked part back, in place, and give the excerpts."""
        for raw, locked in zip(self.raws, self.locked, strict=False):
            raw[:] = raw.get_data() + locked.get_data()
        return self.raws


def take_residuals(surveys: Sequence[Survey]) -> Residuals:
    """Fit one response to each kind of event in all runs, and subtract it."""
    raws, pieces, places = [survey.excerpts.copy() for survey in surveys], [], []
    for survey, raw in zip(surveys, raws, strict=True):
        stretches = list_stretches(raw) if survey.events else []
        for ends, origin in zip(stretches, survey.find_origins(stretches), strict=True):
            pieces.append(Piece(raw.get_data(None, *ends), origin[0], survey.events))
            places.append((raw, slice(*ends)))
    sfreq, locked = raws[0].info["sfreq"], []
    if spent := subtract_locked(pieces, sfreq):
        for raw, span in places:
            raw[:, span] = pieces.pop(0).samples
        locked = [survey.excerpts.copy() for survey in surveys]
        for part, raw in zip(locked, raws, strict=True):
            part[:] = part.get_data() - raw.get_data()
    measured = sfreq * sum(survey.seconds for survey in surveys)
    coverage = min(measured / sum(survey.n_usable for survey in surveys), 1.0)
    return Residuals(raws, locked, spent, coverage)
