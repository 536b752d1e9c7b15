"""What the headline scores say, in a few sentences."""

from collections.abc import Sequence
from itertools import compress, permutations
from typing import NamedTuple

import numpy as np

from .catalog import ERROR, ORDER, SPREAD
from .scores import FACTORS, ArrayScores, RegionScores, list_parts

# The bound holds up to this error (m). Beyond it, errors rank arrays and say no more.
_TIGHT = 0.01
# Errors within this factor are a tie, as the assumptions can change them as much.
_SLIGHT = 1.1
# Each assumption can well be off by this factor, from lab to lab.
_PLAUSIBLE = {"room": 10.0, "noise": 2.0, "background": 2.0, "head": 1 / 0.95}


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
    """Tell whether arrays were scored on one head, in one room and experiment."""
    keys = ("subject", "head_scale", "band", "sources", "source_moment", "amplitude")
    cases = {
        (*(getattr(assumed, key) for key in keys), assumed.n_averages, assumed.room[:3])
        for assumed in (array.assumptions for array in arrays)
    }
    return len(cases) == 1


def write_verdict(arrays: Sequence[ArrayScores]) -> dict[str, str]:
    """Say for each part which array is best, by how much, and when that would turn."""
    if not are_comparable(arrays):
        return {
            "No verdict": "The arrays were scored on different heads, sources or rooms."
        }
    verdict = {
        name_part(name, arrays): _judge(entries)
        for name, entries in list_entries(arrays).items()
    }
    if remark := _compare_spreads(arrays):
        verdict["Point spread"] = remark
    if crowded := [array.name for array in arrays if array.assumptions.n_overlaps]:
        verdict["Caution"] = f"{_join(crowded)} cannot be built, as housings overlap."
    return verdict


def rank_entries(entries: Sequence[Entry]) -> list[Entry]:
    """Put the arrays that have an error in order, the best first."""
    return sorted((e for e in entries if ERROR in e.part.values), key=_get_error)


def describe_noise(array: ArrayScores) -> str:
    """Give an array's noise, in fT per root hertz."""
    assumed = array.assumptions
    levels = [*(assumed.axis_noise or [assumed.opm_noise]), assumed.squid_noise]
    texts = [f"{1e15 * level:.3g}" for level in levels if level is not None]
    return texts[0] if len(set(texts)) == 1 else "/".join(texts)


def describe_background(arrays: Sequence[ArrayScores]) -> str:
    """State what the headline scores rest on, beside the sensors' noise."""
    assumed = arrays[0].assumptions
    return (
        f"Medians over the sources of each part, on a head of "
        f"{100 * assumed.circumference:.1f} cm, for a {1e9 * assumed.amplitude:g} nA·m "
        f"source and {assumed.n_averages} trials, with perfect coregistration. From "
        f"{assumed.band[0]:g} to {assumed.band[1]:g} Hz, the brain's background has "
        f"{1e9 * assumed.source_moment:.3g} nA·m, in {assumed.room.describe()}."
    )


def _get_error(entry: Entry) -> float:
    return entry.part.values[ERROR]


def _quote(entry: Entry) -> str:
    """Give an error, and the filter that it needs."""
    order = int(entry.part.values[ORDER])
    name = "HFC" if entry.array.assumptions.opm_noise else "SSS of external order"
    return f"{1000 * _get_error(entry):.1f} mm " + (
        f"after {name} {order}" if order else "with no filter"
    )


def _find_leaders(errors: Sequence[float] | np.ndarray) -> np.ndarray:
    """Tell which errors tie with the least."""
    return np.less(errors, _SLIGHT * min(errors))


def _describe_lag(entry: Entry, least: float) -> str:
    error = _get_error(entry)
    lag = f"{error / least - 1:.0%} worse" if error <= _TIGHT else "behind"
    return f"{entry.array.name} is {lag} ({_quote(entry)})"


def _judge(entries: Sequence[Entry]) -> str:
    """Say who wins, how far the others are behind, and what could turn that."""
    if not (ranked := rank_entries(entries)):
        return "No array can locate a source here."
    best, least = ranked[0], _get_error(ranked[0])
    count = int(_find_leaders([_get_error(entry) for entry in ranked]).sum())
    if len(ranked) == 1:
        lead = f"{best.array.name} has a localisation error of {_quote(best)}"
    elif count == 1:
        lead = f"{best.array.name} is best, with {_quote(best)}"
    else:
        tied = [f"{entry.array.name} ({_quote(entry)})" for entry in ranked[:count]]
        lead = f"It is a tie between {_join(tied)}"
    if least > _TIGHT and len(ranked) > 1:
        lead += ", though errors above 10 mm only rank the arrays"
    sentences = [lead]
    if behind := [_describe_lag(entry, least) for entry in ranked[count:]]:
        sentences.append(_join(behind))
    if len(ranked) > 1 and all(entry.part.curves for entry in ranked):
        sentences.append(_describe_turns(ranked))
    return ". ".join(sentences) + "."


class Turn(NamedTuple):
    """A change to one assumption that gives other leaders."""

    factor: float
    leaders: list[str]
    is_reversal: bool  # whether all the present leaders fall behind


def find_turn(
    ranked: Sequence[Entry], kind: str, only: Entry | None = None
) -> Turn | None:
    """Find the least plausible change that unseats the leaders, or else alters them.

    The change is made for all arrays, or for ``only`` one.
    """
    from scipy.interpolate import pchip_interpolate

    steps = np.linspace(0, np.log(_PLAUSIBLE[kind]), 101)
    steps = np.ravel([steps, -steps], "F")  # the smallest changes first
    curves = [
        pchip_interpolate(
            np.log(FACTORS[kind]),
            np.log(np.minimum(entry.part.curves[kind], 1e6)),
            steps if only is None or only is entry else 0 * steps,
        )
        + np.log(_get_error(entry) / entry.part.curves[kind][len(FACTORS[kind]) // 2])
        for entry in ranked
    ]
    leaders = np.array([_find_leaders(errors) for errors in np.exp(curves).T])
    lost = np.flatnonzero(~(leaders & leaders[0]).any(axis=1))
    changed = np.flatnonzero((leaders != leaders[0]).any(axis=1))
    for step in [*lost, *changed]:
        names = [entry.array.name for entry in compress(ranked, leaders[step])]
        return Turn(float(np.exp(steps[step])), names, len(lost) > 0)
    return None


def _describe_turns(ranked: Sequence[Entry]) -> str:
    """Name the two assumptions that come nearest to turning the verdict."""
    assumed = ranked[0].array.assumptions
    cases: list[tuple[str, Entry | None, str, float, str]] = [
        ("room", None, "in a room", 1e12 * assumed.room.level, "pT"),
        ("head", None, "on a head", 100 * assumed.circumference, "cm"),
        ("background", None, "with a background", 1e9 * assumed.source_moment, "nA·m"),
    ]
    for entry in ranked:
        own, words = entry.array.assumptions, f"with the noise of {entry.array.name}"
        level = 1e15 * (own.opm_noise or own.squid_noise or 0)
        cases.append(("noise", entry, words, level, "fT/√Hz"))
    found = []
    for kind, only, words, level, unit in cases:
        if turn := find_turn(ranked, kind, only):
            side = "above" if turn.factor > 1 else "below"
            outcome = "tie" if len(turn.leaders) > 1 else "be best"
            value = float(f"{level * turn.factor:.{3 if kind == 'head' else 2}g}")
            text = f"{words} {side} {value:g} {unit}, "
            text += f"{_join(turn.leaders)} would {outcome}"
            change = abs(np.log(turn.factor) / np.log(_PLAUSIBLE[kind]))
            found.append((not turn.is_reversal, change, kind, text))
    if not found:
        return (
            "That holds in a room ten times as quiet or loud, on a head 5% smaller or "
            "larger, and with half or twice the background or any array's noise"
        )
    nearest: dict[str, str] = {}
    for *_, kind, text in sorted(found):
        nearest.setdefault(kind, text)
    return "But " + "; and ".join([*nearest.values()][:2])


def _compare_spreads(arrays: Sequence[ArrayScores]) -> str | None:
    """Say so if the point spread puts two arrays clearly the other way round."""
    known = [a for a in arrays if {SPREAD, ERROR} <= a.values.keys()]
    for sharper, other in permutations(
        sorted(known, key=lambda a: a.values[SPREAD]), 2
    ):
        spreads = [1000 * array.values[SPREAD] for array in (sharper, other)]
        is_behind = sharper.values[ERROR] > _SLIGHT * other.values[ERROR]
        if is_behind and 1.02 * spreads[0] < spreads[1]:
            return (
                f"It ranks the arrays otherwise: {sharper.name} smears a source over "
                f"{spreads[0]:.1f} mm, and {other.name} over {spreads[1]:.1f} mm. It "
                "knows of no room, and gives every array the same SNR."
            )
    return None


def _join(texts: Sequence[str]) -> str:
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} and {texts[-1]}"
