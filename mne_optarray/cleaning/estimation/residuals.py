"""The cross-spectra of some runs: of what follows their events, and of the rest."""

from collections.abc import Sequence

from ...sensors.recordings import Band
from ...sensors.stretches import list_stretches
from ..quality.survey import Survey
from .cross_spectra import CrossSpectra, measure_cross_spectra
from .locked import Piece, subtract_locked


def measure_runs(surveys: Sequence[Survey], band: Band) -> CrossSpectra:
    """Fit one response to each kind of event in all runs, and measure both parts."""
    raws, pieces, places = [survey.excerpts for survey in surveys], [], []
    for number, (survey, raw) in enumerate(zip(surveys, raws, strict=True)):
        stretches = list_stretches(raw) if survey.events else []
        for ends, origin in zip(stretches, survey.find_origins(stretches), strict=True):
            pieces.append(Piece(raw.get_data(None, *ends), origin[0], survey.events))
            places.append((number, slice(*ends)))
    sfreq, locked = raws[0].info["sfreq"], []
    if spent := subtract_locked(pieces, sfreq):
        raws = [raw.copy() for raw in raws]
        for number, span in places:
            raws[number][:, span] = pieces.pop(0).samples
        locked = [
            survey.with_samples(survey.excerpts.get_data() - raw.get_data()).excerpts
            for survey, raw in zip(surveys, raws, strict=True)
        ]
    measured = sfreq * sum(survey.seconds for survey in surveys)
    coverage = min(measured / sum(survey.n_usable for survey in surveys), 1.0)
    return measure_cross_spectra(raws, locked, band, spent, coverage)
