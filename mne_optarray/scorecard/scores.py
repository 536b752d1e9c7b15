"""An array's scores, and their form as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import mne
import numpy as np

from .. import __version__
from ..head.anatomy import Anatomy
from ..head.regions import BrainRegion
from ..metrics.multipoles.even_arrays import SpatialResolution
from ..metrics.rejection.attenuation import summarize_attenuation
from ..metrics.rejection.noise_amplification import NoiseAmplification
from ..metrics.rejection.room import Room
from ..sensors.gain import SourceValues
from ..sensors.models import SensorModel
from .catalog import EXTRAS, HEADLINES, QUESTIONS, SCORES, Score

FORMAT_VERSION = 1
# The error after rejection is also taken at these multiples of each assumption.
FACTORS = {
    "room": np.logspace(-2, 2, 9),
    "noise": np.logspace(-3, 3, 7, base=2),
    "background": np.array([0.5, 1, 2]),
    "head": np.array([0.95, 1, 1 / 0.95]),
}


@dataclass(frozen=True)
class Assumptions:
    """What the scores rest on, in SI units."""

    subject: str
    head_scale: float
    fit_clearance: float | None  # None where the array's own position was kept
    origin: tuple[float, ...]
    int_order: int
    ext_order: int
    automatic_orders: bool
    sampling_volume: str
    opm_noise: float | None  # None where the array has no such sensor
    squid_noise: float | None
    bandwidth: float
    sources: str
    source_moment: float
    functional_brain_radius: float
    multipole_snr: float
    given_multipole_model: bool  # else the published one
    circumference: float
    room: Room
    position: str
    band: tuple[float, float]
    n_averages: int
    amplitude: float
    sensor_model: str | None = None
    axis_noise: tuple[float, ...] | None = None  # the model's, for Z, Y and X
    noise_source: str | None = None  # "empty room" or "noise_cov", if it was measured
    channel_noise: tuple[float, ...] | None = None  # if measured; planar ones per cm
    n_overlaps: int = 0  # pairs of the sensor model's housings

    @property
    def model(self) -> SensorModel | None:
        """A sensor with the assumed noise on each axis."""
        if self.axis_noise is None:
            return None
        return SensorModel(self.sensor_model or "", self.axis_noise, 0.0, None, "point")


@dataclass(frozen=True, eq=False)
class RegionScores:
    """The headline scores of a part of the brain: medians over its sources."""

    region: BrainRegion | None  # None is the whole cortex
    values: dict[str, float]
    errors: dict[str, str]
    # The error after rejection at the multiples in ``FACTORS``.
    curves: dict[str, np.ndarray] = field(default_factory=dict, repr=False)


class HeadScores(NamedTuple):
    """The headline scores on one head of a group."""

    name: str
    circumference: float
    parts: dict[str | None, RegionScores]  # None is the whole cortex


@dataclass(frozen=True, eq=False, repr=False)
class ArrayScores:
    """The result of :func:`evaluate_array`. Printing it gives a table.

    Attributes
    ----------
    name : str
        The array's name in reports.
    values : dict of str to float
        The scores that could be computed, in SI units, under the keys of the JSON
        format.
    errors : dict of str to str
        Why each of the other scores could not be computed.
    assumptions : Assumptions
        The head, orders, noise and sources, with the fields of the JSON format.
    notes : tuple of str
        What a reader should know, such as channels that were left out.
    info : mne.Info
        The channels that were scored, on the head.
    anatomy : Anatomy
        The head.
    forward : mne.Forward | None
        The lead field.
    source_snr : mne.SourceEstimate | mne.VolSourceEstimate | None
        The SNR over sensor noise of the source at each place, in dB.
    attenuation : dict of int to source estimate
        The attenuation in dB, by external order.
    noise_amplification : NoiseAmplification | None
        The amplification over the scalp volume.
    resolution : SpatialResolution | None
        The resolution index, with what more sensors would bring.
    localization_error, error_after_rejection : source estimate | None
        Each source's error in m: with no room, and in the room after the rejection
        that suits the whole cortex.
    snr_with_background : source estimate | None
        Each source's SNR, in dB.
    point_spread : source estimate | None
        Each source's spatial spread in a minimum-norm estimate, in m.
    noise_cov : mne.Covariance | None
        All the noise, if you gave it.
    regions : dict
        For each region by name, an object whose ``values`` and ``errors`` are as above.
    heads : tuple
        For each head of a group, from the smallest, an object with its ``name``, its
        ``circumference`` and its ``parts``, which are like ``regions``, with None for
        the whole cortex. All other scores are those of the middle head.
    """

    name: str
    values: dict[str, float]
    errors: dict[str, str]
    assumptions: Assumptions
    notes: tuple[str, ...]
    info: mne.Info
    anatomy: Anatomy
    forward: mne.Forward | None = None
    source_snr: SourceValues | None = None
    attenuation: dict[int, SourceValues] = field(default_factory=dict)
    noise_amplification: NoiseAmplification | None = None
    resolution: SpatialResolution | None = None
    localization_error: SourceValues | None = None
    snr_with_background: SourceValues | None = None
    regions: dict[str, RegionScores] = field(default_factory=dict)
    heads: tuple[HeadScores, ...] = ()
    error_after_rejection: SourceValues | None = None
    point_spread: SourceValues | None = None
    noise_cov: mne.Covariance | None = None
    _curves: dict[str, np.ndarray] = field(default_factory=dict)

    def __repr__(self) -> str:
        """Name the array and count its scores."""
        failed = f", {len(self.errors)} not computed" if self.errors else ""
        return f"<ArrayScores | {self.name}, {len(self.values)} scores{failed}>"

    def __str__(self) -> str:
        """Lay the scores out as a table."""
        from .plain_text import format_table

        return format_table([self])

    def to_dict(self) -> dict[str, Any]:
        """Give the scores and assumptions as plain data, fit for strict JSON.

        Returns
        -------
        scores : dict
            The form that :ref:`scores-json` in the manual describes.
        """
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "scores": _store(self, list_scores([self])),
            "attenuation_by_order": [
                {"ext_order": order, "median": median, "worst": worst}
                for order, (median, worst) in summarize_attenuation(
                    self.attenuation
                ).items()
            ],
            "regions": _store_parts(self.regions),
            "heads": [
                {
                    "name": head.name,
                    "circumference": head.circumference,
                    "scores": _store(head.parts[None], HEADLINES),
                    "regions": _store_parts(head.parts),
                }
                for head in self.heads
            ],
            "assumptions": {
                key: list(value) if isinstance(value, tuple) else value
                for key, value in asdict(self.assumptions).items()
            }
            | {"room": self.assumptions.room._asdict()},
            "dev_head_t": self.info["dev_head_t"]["trans"].tolist(),
            "notes": list(self.notes),
            "versions": {"mne_optarray": __version__, "mne": mne.__version__},
        }


def list_scores(arrays: Sequence[ArrayScores]) -> dict[str, Score]:
    """List the usual scores, and the slower ones that any of the arrays has."""
    asked = {key for array in arrays for key in (*array.values, *array.errors)}
    extras = (item for group in EXTRAS.values() for item in group.items())
    return SCORES | {key: score for key, score in extras if key in asked}


def group_scores(arrays: Sequence[ArrayScores]) -> dict[str, dict[str, Score]]:
    """Sort the papers' scores by question. Own orders show only where they differ."""
    scores = list_scores(arrays)
    own = [
        (a.values.get("own_int_order"), a.values.get("own_ext_order")) for a in arrays
    ]
    if own == [(a.assumptions.int_order, a.assumptions.ext_order) for a in arrays]:
        scores = {k: score for k, score in scores.items() if not k.startswith("own_")}
    return {
        question: {key: scores[key] for key in keys if key in scores}
        for question, keys in QUESTIONS.items()
    }


def list_parts(scores: ArrayScores) -> dict[str | None, RegionScores]:
    """Give the headline scores of the whole cortex, under None, and of each region."""
    whole = RegionScores(None, scores.values, scores.errors, scores._curves)
    return dict([(None, whole), *scores.regions.items()])


def _store(
    found: ArrayScores | RegionScores, scores: Mapping[str, Score]
) -> dict[str, dict[str, Any]]:
    return {
        key: {
            "value": found.values.get(key),
            "unit": score.unit,
            "better": score.better,
            "error": found.errors.get(key),
        }
        for key, score in scores.items()
    }


def _store_parts(parts: Mapping[Any, RegionScores]) -> dict[str, Any]:
    return {
        name: _store(part, HEADLINES)
        for name, part in parts.items()
        if name is not None
    }
