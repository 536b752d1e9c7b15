"""The advice as sentences and as a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...text import align_columns
from .candidate import PROJECTED, FilterCandidate, Ranking

if TYPE_CHECKING:
    from .result import FilterTuning

HEADINGS = (
    "Filter",
    "Source SNR (dB)",
    "Output SNR (dB)",
    "Amplitude kept (%)",
    "Displacement (mm)",
    "Interference left (dB)",
    "Noise gain",
    "Condition",
)


def write_verdict(result: "FilterTuning", ranking: Ranking) -> str:
    """Give the setting, its gain, what it takes, and how far it moves a dipole."""
    best, usual, default = result.best, ranking.usual, result.default
    gains, is_unfit = [], ranking(usual)[0] > ranking(best)[0]
    if best is not usual and not is_unfit:
        gains.append(
            f"{ranking.score(best) - ranking.score(usual):z.1f} dB over {usual.name}"
        )
    gain = ranking.score(best) - ranking.score(default)
    if default.problem in (None, PROJECTED) and gain > 0:
        gains.append(f"{gain:z.1f} dB over MNE's default SSS")
    whom = "A typical source gains" if result.goal == "source" else "The channels gain"
    compared = (
        f"{whom} {' and '.join(gains)}" if gains else "No other filter gains clearly"
    )
    if is_unfit:
        compared += f", and {usual.name} does not suit this recording"
    if default.problem not in (None, PROJECTED):
        compared += ", and MNE's default SSS does not run here"
    kept = f"A typical source keeps {best.signal_kept:.0%} of its field's amplitude"
    if result.transfer:
        regular = np.median([result.transfer.locked, result.transfer.steady], axis=1)
        least = np.nanmin([*np.median(result.transfer.gain, axis=0), *regular])
        kept += f", and a probe in its worst band or in step {least:z.0%}"
    moved = f"It moves a fitted dipole by about {1000 * best.displacement:.1f} mm"
    if best.is_projector:
        moved = "It moves no fitted dipole, as MNE's inverse tools allow for it"
    return f"Use {best.name}. {compared}. {kept}. {moved}."


def describe_row(candidate: FilterCandidate) -> list[str]:
    """Write a candidate's cells, in the order of ``HEADINGS``."""
    marks = {"MNE's defaults": candidate.is_default, "refused": candidate.problem}
    marked = ", ".join(mark for mark, value in marks.items() if value)
    values = (
        (candidate.source_snr, "z.1f"),
        (candidate.snr, "z.1f"),
        (100 * candidate.signal_kept, ".0f"),
        (1000 * candidate.displacement, ".1f"),
        (10 * np.log10(np.maximum(candidate.interference_left, 1e-15)), "z.0f"),
        (candidate.noise_gain, ".2f"),
        (candidate.condition, ",.0f"),
    )
    return [
        candidate.label + (f" ({marked})" if marked else ""),
        *("n/a" if np.isnan(value) else format(value, spec) for value, spec in values),
    ]


def format_table(candidates: Sequence[FilterCandidate]) -> str:
    """Lay candidates out as plain text."""
    return align_columns([list(HEADINGS), *map(describe_row, candidates)])
