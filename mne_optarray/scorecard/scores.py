"""An array's scores, and their form as plain data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import mne

from .. import __version__
from ..head.anatomy import Anatomy
from ..metrics.multipoles.even_arrays import SpatialResolution
from ..metrics.rejection.attenuation import summarize_attenuation
from ..metrics.rejection.noise_amplification import NoiseAmplification
from ..sensors.gain import SourceValues
from ..text import align_columns
from .catalog import EXTRAS, SCORES, Score

FORMAT_VERSION = 1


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
    given_multipole_model: bool = False  # else the published one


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
        The SNR of a 10 nA m source at each place, in dB.
    attenuation : dict of int to source estimate
        The attenuation in dB, by external order.
    noise_amplification : NoiseAmplification | None
        The amplification over the scalp volume.
    resolution : SpatialResolution | None
        The resolution index, with what more sensors would bring.
    """

    name: str
    values: dict[str, float]
    errors: dict[str, str]
    assumptions: Assumptions
    notes: tuple[str, ...]
    info: mne.Info
    anatomy: Anatomy
    forward: mne.Forward | None
    source_snr: SourceValues | None
    attenuation: dict[int, SourceValues]
    noise_amplification: NoiseAmplification | None
    resolution: SpatialResolution | None = None

    def __repr__(self) -> str:
        """Name the array and count its scores."""
        failed = f", {len(self.errors)} not computed" if self.errors else ""
        return f"<ArrayScores | {self.name}, {len(self.values)} scores{failed}>"

    def __str__(self) -> str:
        """Lay the scores out as a table."""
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
            "scores": {
                key: {
                    "value": self.values.get(key),
                    "unit": score.unit,
                    "better": score.better,
                    "error": self.errors.get(key),
                }
                for key, score in list_scores([self]).items()
            },
            "attenuation_by_order": [
                {"ext_order": order, "median": median, "worst": worst}
                for order, (median, worst) in summarize_attenuation(
                    self.attenuation
                ).items()
            ],
            "assumptions": asdict(self.assumptions)
            | {"origin": list(self.assumptions.origin)},
            "dev_head_t": self.info["dev_head_t"]["trans"].tolist(),
            "notes": list(self.notes),
            "versions": {"mne_optarray": __version__, "mne": mne.__version__},
        }


def list_scores(arrays: Sequence[ArrayScores]) -> dict[str, Score]:
    """List the usual scores, and the slower ones that any of the arrays has."""
    asked = {key for array in arrays for key in (*array.values, *array.errors)}
    extras = (item for group in EXTRAS.values() for item in group.items())
    return SCORES | {key: score for key, score in extras if key in asked}


def format_table(arrays: Sequence[ArrayScores]) -> str:
    """Lay scores out as plain text, a column for each array."""
    rows = [["", *(array.name for array in arrays), "Better"]]
    for key, score in list_scores(arrays).items():
        cells = [
            score.format(array.values[key]) if key in array.values else "n/a"
            for array in arrays
        ]
        rows.append([score.heading, *cells, score.better or ""])
    lines = [align_columns(rows)]
    for array in arrays:
        remarks = dict.fromkeys([*array.notes, *array.errors.values()])
        lines += [f"{array.name}: {remark}" for remark in remarks]
    if not all(array.assumptions.given_multipole_model for array in arrays):
        lines.append(
            "Dimension, index and regime assume Table 1 of Wens (2023), not data."
        )
    return "\n".join(lines)


def collect_dicts(arrays: Sequence[ArrayScores]) -> dict[str, Any]:
    """Give the content of a JSON file of scores."""
    return {"format_version": FORMAT_VERSION, "arrays": [a.to_dict() for a in arrays]}
