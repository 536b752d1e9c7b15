"""Whether the temporal step has earned its place before a spatial filter."""

import numpy as np

from ...sensors.recordings import Band
from ...threads import map_threads
from ..estimation.admission import find_objection
from ..estimation.cross_spectra import MOST_LEVERAGE, CrossSpectra, FittingData
from ..estimation.signal_loss import weigh_map
from ..stages.temporal import TemporalFitter, TemporalStep
from .building import make_matrix
from .result import FilterTuning
from .scoring import Scorer
from .search import Tuner


def find_obstacle(tuner: Tuner, fitting: FittingData) -> str | None:
    """Say why the step cannot be fitted to a recording, or give None."""
    channels = tuner.channels
    # To a single axis a brain can look like almost anything.
    if not channels.geometry.has_axes:
        return "it needs magnetometers with two or three axes"
    if channels.is_projected:
        return "projectors have been applied, which give the brain an external look"
    if channels.mixes_units:
        return "MNE cannot model a map that mixes T with T/m"
    # With fewer samples, the fit would take too much of every band by chance.
    if (
        fitting.n_samples * MOST_LEVERAGE < len(fitting.whole) / 2
        or not fitting.halves.size
    ):
        return "the recording is too short to fit it to"
    if not tuner.source_models.tells_apart:
        return "the array is too small to tell a source outside the head from the brain"
    return None


def fit_temporal_step(
    tuner: Tuner, scorer: Scorer, spectra: CrossSpectra, band: Band
) -> TemporalStep:
    """Fit the step that a recipe names, or say why the recording cannot take it."""
    fitting = spectra.weigh((0, band[1]), with_lower=False)
    if obstacle := find_obstacle(tuner, fitting):
        raise ValueError(
            f"This recording cannot take the recipe's temporal step: {obstacle}. Leave "
            "that stage out."
        )
    with tuner.limit_threads():
        fitter = TemporalFitter(scorer.scene, tuner.source_models, scorer.monitor)
        return TemporalStep(fitter.fit(fitting.whole, fitting.n_samples))


def try_temporal_step(
    tuner: Tuner, scorer: Scorer, spectra: CrossSpectra, band: Band, plain: FilterTuning
) -> tuple[TemporalStep | None, float]:
    """Give the step if it beats the best spatial filter that is as mild, and its gain.

    The gain is in dB, on data that the step was not fitted to.
    """
    channels, scene, monitor = tuner.channels, scorer.scene, scorer.monitor
    fitting = spectra.weigh((0, band[1]), with_lower=False)
    if find_obstacle(tuner, fitting):
        return None, np.nan
    fitter, usual = (
        TemporalFitter(scene, tuner.source_models, monitor),
        channels.usual_hfc,
    )
    mild = (c for c in plain.candidates if not c.problem and not c.at_risk > 0)
    rival = (
        usual if (best := next(mild, None)) is None else make_matrix(best, channels)[0]
    )
    fields = monitor.sources / scene.weights[:, None]
    signal = fields @ fields.T
    modelled = scene.modelled / scene.weights[:, None]

    def measure_snr(matrix: np.ndarray, noise: np.ndarray) -> float:
        """Give that of a further source, to which the brain's background is noise."""
        weighted = scene.weights[:, None] * matrix
        powers = [np.vdot(weighted @ part, weighted) for part in (signal, noise)]
        return float(10 * np.log10(powers[0] / powers[1]))

    def measure_gain(pair: tuple[np.ndarray, np.ndarray]) -> float:
        step = fitter.fit(pair[0], fitting.n_samples / 2)
        snr = max(measure_snr(after @ step, pair[1]) for after in (rival, usual))
        return snr - measure_snr(rival, pair[1])

    held_out = (
        spectra.sum_halves(1.0 * spectra.select(band))[::-1] + modelled @ modelled.T
    )
    pairs = zip(fitting.halves, held_out, strict=True)
    gain = float(np.mean(map_threads(measure_gain, pairs)))
    if find_objection("spatial", gain, 0.0):
        return None, gain
    step = fit_temporal_step(tuner, scorer, spectra, band)
    loss = monitor.measure_loss(weigh_map(step.matrix, scene.weights) @ monitor.fields)
    return None if find_objection("spatial", gain, loss) else step, gain
