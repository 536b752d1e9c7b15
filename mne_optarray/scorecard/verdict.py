"""What the headline scores say, in a few sentences."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .scores import NOISE_FACTORS, ArrayScores, RegionScores, list_parts

ERROR, SNR = "localization_error", "snr_with_background"
# The bound is tight up to this error (m). Beyond it, arrays are ranked by their SNR.
_TIGHT = 0.01
# Less than this (dB; 10% in an error) is within what the assumptions can change.
_SLIGHT = {ERROR: 20 * np.log10(1.1), SNR: 1.0}


class Entry(NamedTuple):
    """One array's scores for one part of the brain."""

    array: ArrayScores
    part: RegionScores


def list_entries(arrays: Sequence[ArrayScores]) -> dict[str | None, list[Entry]]:
    """Gather the arrays by part. None is the whole cortex."""
    entries: dict[str | None, list[Entry]] = {}
    for array in arrays:
        for name, part in list_parts(array).items():
            entries.setdefault(name, []).append(Entry(array, part))
    return entries


def name_part(name: str | None, arrays: Sequence[ArrayScores]) -> str:
    """Give a part's title."""
    is_cortex = arrays[0].assumptions.sources == "cortex"
    return ("Whole cortex" if is_cortex else "Whole brain") if name is None else name


def are_comparable(arrays: Sequence[ArrayScores]) -> bool:
    """Tell whether arrays were scored on one head, with one band and background."""
    keys = ("subject", "head_scale", "bandwidth", "sources", "source_moment")
    return len({tuple(getattr(a.assumptions, k) for k in keys) for a in arrays}) == 1


def write_verdict(arrays: Sequence[ArrayScores]) -> dict[str, str]:
    """Say for each part which array is best, by how much, and when that would turn."""
    if not are_comparable(arrays):
        return {"No verdict": "The arrays were scored on different heads or sources."}
    return {
        name_part(name, arrays): _judge(entries)
        for name, entries in list_entries(arrays).items()
    }


def rank_entries(entries: Sequence[Entry]) -> tuple[str, list[Entry]]:
    """Choose the score that decides, and put the best array first."""
    least = min(entry.part.values.get(ERROR, np.inf) for entry in entries)
    key = ERROR if least <= _TIGHT else SNR
    known = [entry for entry in entries if key in entry.part.values]
    return key, sorted(known, key=lambda e: -_in_decibels(key, e.part.values[key]))


def find_turning_noise(key: str, opm: Entry, squid: Entry) -> float:
    """Give the factor on the OPMs' noise at which the two tie, or else 0 or inf."""
    leads = _in_decibels(key, opm.part.curves[key])
    leads = leads - _in_decibels(key, squid.part.values[key])
    return float(2 ** np.interp(0, -leads, np.log2(NOISE_FACTORS), -np.inf, np.inf))


def describe_noise(array: ArrayScores) -> str:
    """Give an array's assumed noise, in fT per root hertz."""
    assumed = array.assumptions
    levels = [*(assumed.axis_noise or [assumed.opm_noise]), assumed.squid_noise]
    texts = [f"{1e15 * level:.3g}" for level in levels if level is not None]
    return texts[0] if len(set(texts)) == 1 else "/".join(texts)


def describe_background(arrays: Sequence[ArrayScores]) -> str:
    """State what the headline scores rest on, beside the sensors' noise."""
    assumed = arrays[0].assumptions
    return (
        "Medians over the sources of each part, for a 10 nA·m source, a bandwidth of "
        f"{assumed.bandwidth:g} Hz, and {1e9 * assumed.source_moment:g} nA·m of "
        "background activity spread over the brain. The error is for 100 trials, with "
        "perfect coregistration."
    )


def _in_decibels(key: str, value: float | np.ndarray) -> float | np.ndarray:
    return -20 * np.log10(value) if key == ERROR else value


def _quote(key: str, entry: Entry) -> str:
    value = entry.part.values[key]
    return f"{1000 * value:.1f} mm" if key == ERROR else f"{value:z.1f} dB"


def _judge(entries: Sequence[Entry]) -> str:
    key, ranked = rank_entries(entries)
    if not ranked:
        return "No scores could be computed."
    best, sentences = ranked[0], []
    if key == SNR:
        sentences.append(
            "A 10 nA·m source cannot be located to within 10 mm here"
            + (", so the SNR decides." if len(ranked) > 1 else ".")
        )
    quantity = "a localisation error" if key == ERROR else "an SNR"
    verb = "is best, with" if len(ranked) > 1 else "has"
    sentences.append(f"{best.array.name} {verb} {quantity} of {_quote(key, best)}.")
    if len(ranked) > 1:
        sentences += _compare(key, ranked)
    opms = [entry for entry in ranked if key in entry.part.curves]
    squids = [entry for entry in ranked if entry.array.assumptions.opm_noise is None]
    if opms and squids:
        # The ranking turns with the OPM array that can bear the most noise.
        strongest = max(opms, key=lambda opm: find_turning_noise(key, opm, squids[0]))
        sentences.append(_describe_turn(key, strongest, squids[0]))
    return " ".join(sentences)


def _compare(key: str, ranked: Sequence[Entry]) -> list[str]:
    top = _in_decibels(key, ranked[0].part.values[key])
    gaps = [top - _in_decibels(key, entry.part.values[key]) for entry in ranked[1:]]
    close, behind = [], []
    for entry, gap in zip(ranked[1:], gaps, strict=True):
        name, value = entry.array.name, _quote(key, entry)
        if gap < _SLIGHT[key]:
            close.append(f"{name} ({value})")
        elif key == ERROR:
            behind.append(
                f"{name} is {100 * (10 ** (gap / 20) - 1):.0f}% worse ({value})"
            )
        else:
            behind.append(f"{name} is {gap:.1f} dB lower")
    sentences = []
    if close:
        sentences.append(f"Its lead over {_join(close)} is too small to matter.")
    if behind:
        sentences.append(f"{_join(behind)}.")
    return sentences


def _describe_turn(key: str, opm: Entry, squid: Entry) -> str:
    factor, level = find_turning_noise(key, opm, squid), opm.array.assumptions.opm_noise
    assert level is not None
    own, other = opm.array.name, squid.array.name
    if not factor:
        return (
            f"{own} would not beat {other} even with "
            f"{1e15 * level * NOISE_FACTORS[0]:.1g} fT/√Hz of noise."
        )
    if np.isinf(factor):
        return (
            f"{own} would beat {other} even with "
            f"{1e15 * level * NOISE_FACTORS[-1]:.0f} fT/√Hz of noise."
        )
    turning = float(f"{1e15 * level * factor:.2g}")
    uneven = ", with its axes in proportion" * ("/" in describe_noise(opm.array))
    return (
        f"{own} beats {other} if its noise is below {turning:g} fT/√Hz{uneven}; "
        f"{1e15 * level:.3g} was assumed."
    )


def _join(texts: Sequence[str]) -> str:
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} and {texts[-1]}"
