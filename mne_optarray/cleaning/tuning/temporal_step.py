"""Whether the temporal step has earned its place before a spatial filter."""

from typing import NamedTuple

import numpy as np

from ...sensors.recordings import Band
from ..estimation.admission import find_objection
from ..estimation.cross_spectra import MOST_LEVERAGE, CrossSpectra
from ..estimation.signal_loss import make_usual_hfc, weigh_map
from ..stages.temporal import TemporalFitter
from .building import make_matrix
from .result import FilterTuning
from .wording import Grounds


class TemporalStep(NamedTuple):
    """The step, and its gain in dB on data that it was not fitted to."""

    matrix: np.ndarray
    gain: float


def try_temporal_step(
    spectra: CrossSpectra, band: Band, plain: FilterTuning, grounds: Grounds
) -> TemporalStep | None:
    """Fit the step, and give it if it beats the best spatial filter that is as mild."""
    channels, scene = grounds.channels, grounds.scene
    # To a single axis a brain can look like almost anything, and projectors give it an
    # external look. MNE cannot model a map that mixes T with T/m.
    if not channels.geometry.has_axes or channels.is_projected or channels.mixes_units:
        return None
    fitting = spectra.weigh((0, band[1]), with_lower=False)
    # With fewer samples, the fit would take too much of every band by chance.
    is_short = fitting.n_samples * MOST_LEVERAGE < len(fitting.whole) / 2
    around = grounds.list_sources()
    if is_short or not fitting.halves.size or not around.tells_apart:
        return None
    fitter = TemporalFitter(scene, around, grounds.watch)
    usual = make_usual_hfc(channels)
    mild = (c for c in plain.candidates if not c.problem and not c.at_risk > 0)
    rival = (
        usual if (best := next(mild, None)) is None else make_matrix(best, channels)[0]
    )
    fields = grounds.watch.sources / scene.weights[:, None]
    signal = fields @ fields.T
    modelled = scene.modelled / scene.weights[:, None]

    def measure_snr(matrix: np.ndarray, noise: np.ndarray) -> float:
        """Give that of a further source, to which the brain's background is noise."""
        weighted = scene.weights[:, None] * matrix
        powers = [np.vdot(weighted @ part, weighted) for part in (signal, noise)]
        return float(10 * np.log10(powers[0] / powers[1]))

    gains = []
    held_out = (
        spectra.sum_halves(1.0 * spectra.select(band))[::-1] + modelled @ modelled.T
    )
    for half, noise in zip(fitting.halves, held_out, strict=True):
        step = fitter.fit(half, fitting.n_samples / 2)
        snr = max(measure_snr(after @ step, noise) for after in (rival, usual))
        gains.append(snr - measure_snr(rival, noise))
    step, gain = fitter.fit(fitting.whole, fitting.n_samples), float(np.mean(gains))
    loss = grounds.watch.measure_loss(
        weigh_map(step, scene.weights) @ grounds.watch.fields
    )
    return None if find_objection("spatial", gain, loss) else TemporalStep(step, gain)
