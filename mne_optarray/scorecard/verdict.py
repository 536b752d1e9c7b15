"""What the headline scores say, in a few sentences."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from .catalog import ERROR, ORDER
from .scores import (
    BACKGROUND_FACTORS,
    NOISE_FACTORS,
    ROOM_LEVELS,
    ArrayScores,
    Assumptions,
    RegionScores,
    list_parts,
)

# The bound holds up to this error (m). Beyond it, errors rank arrays and say no more.
_TIGHT = 0.01
# Errors within this factor are a tie, as the assumptions can change them as much.
_SLIGHT = 1.1
# Sensors of one kind differ in noise by up to this factor from lab to lab.
_PLAUSIBLE = 2.0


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
    keys: tuple[str, ...] = (
        "subject",
        "head_scale",
        "bandwidth",
        "sources",
        "source_moment",
        "room",
    )
    keys += ("amplitude", "n_averages")
    return len({tuple(getattr(a.assumptions, k) for k in keys) for a in arrays}) == 1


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
    if crowded := [array.name for array in arrays if array.assumptions.n_overlaps]:
        verdict["Caution"] = f"{_join(crowded)} cannot be built, as housings overlap."
    return verdict


def rank_entries(entries: Sequence[Entry]) -> list[Entry]:
    """Put the arrays that have an error in order, the best first."""
    return sorted((e for e in entries if ERROR in e.part.values), key=_get_error)


def find_turning_noise(opm: Entry, rival: Entry) -> float:
    """Give the factor on the OPMs' noise at which the two tie, or else 0 or inf."""
    factors, errors = _refine(NOISE_FACTORS, opm.part.curves["noise"])
    return float(np.interp(_get_error(rival), errors, factors, 0, np.inf))


def describe_noise(array: ArrayScores) -> str:
    """Give an array's noise, in fT per root hertz."""
    assumed = array.assumptions
    levels = [*(assumed.axis_noise or [assumed.opm_noise]), assumed.squid_noise]
    texts = [f"{1e15 * level:.3g}" for level in levels if level is not None]
    return texts[0] if len(set(texts)) == 1 else "/".join(texts)


def describe_noise_source(assumed: Assumptions) -> str:
    """Say whether an array's noise was measured, and how."""
    if assumed.noise_source is None:
        return "It is assumed."
    if assumed.channel_noise is not None:
        return "It is the median of the channels' own, which come from noise_cov."
    return (
        "It is that of the median OPM in your empty room, from "
        f"{assumed.band[0]:g} to {assumed.band[1]:g} Hz, without what the channels "
        "share."
    )


def describe_background(arrays: Sequence[ArrayScores]) -> str:
    """State what the headline scores rest on, beside the sensors' noise."""
    assumed = arrays[0].assumptions
    sources = dict.fromkeys(
        describe_noise_source(array.assumptions).replace("It", " The measured noise", 1)
        for array in arrays
        if array.assumptions.noise_source
    )
    return (
        f"Medians over the sources of each part, for a {1e9 * assumed.amplitude:g} "
        f"nA·m source, a bandwidth of {assumed.bandwidth:g} Hz, and "
        f"{1e9 * assumed.source_moment:g} nA·m of background activity spread over the "
        f"brain. The errors are for {assumed.n_averages} trials, with perfect "
        "coregistration. Other trials or another strength scale all errors alike, and "
        "change no ranking. The error after rejection and the trials are for "
        f"{assumed.room.describe()}." + "".join(sources)
    )


def _get_error(entry: Entry) -> float:
    return entry.part.values[ERROR]


def _refine(steps: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate a curve smoothly on logarithmic axes."""
    from scipy.interpolate import pchip_interpolate

    fine = np.geomspace(steps[0], steps[-1], 400)
    known = np.log(np.minimum(errors, 1e6))
    return fine, np.exp(pchip_interpolate(np.log(steps), known, np.log(fine)))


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


def _judge(entries: Sequence[Entry]) -> str:
    if not (ranked := rank_entries(entries)):
        return "No array can locate a source here."
    least, sentences = _get_error(ranked[0]), []
    count = int(_find_leaders([_get_error(entry) for entry in ranked]).sum())
    if len(ranked) == 1:
        name = ranked[0].array.name
        sentences.append(f"{name} has a localisation error of {_quote(ranked[0])}.")
    elif count == 1:
        sentences.append(f"{ranked[0].array.name} is best, with {_quote(ranked[0])}.")
    else:
        tied = [f"{e.array.name} ({_quote(e)})" for e in ranked[:count]]
        sentences.append(f"It is a tie between {_join(tied)}.")
    if behind := [_describe_lag(entry, least) for entry in ranked[count:]]:
        sentences.append(f"{_join(behind)}.")
    if least > _TIGHT:
        sentences.append(
            f"A {1e9 * ranked[0].array.assumptions.amplitude:g} nA·m source cannot be "
            "located to within 10 mm here"
            + (", so these figures only rank the arrays." if ranked[1:] else ".")
        )
    if ranked[1:] and all("room" in entry.part.curves for entry in ranked):
        sentences += _describe_rooms(ranked, count)
        sentences += _describe_backgrounds(ranked, count)
    return " ".join(sentences + _describe_noises(ranked))


def _describe_lag(entry: Entry, least: float) -> str:
    error = _get_error(entry)
    lag = f"{error / least - 1:.0%} worse" if error <= _TIGHT else "behind"
    return f"{entry.array.name} is {lag} ({_quote(entry)})"


def _list_turns(
    ranked: Sequence[Entry], n_leaders: int, kind: str, grid: np.ndarray, here: float
) -> list[tuple[str, float, str]]:
    """Find where, below and above the assumed value, others lead, and name them.

    That is where all the present leaders have fallen behind. Failing that, it is where
    another joins them, or else where one of them drops out.
    """
    curves = [_refine(grid, entry.part.curves[kind]) for entry in ranked]
    levels, now = curves[0][0], np.arange(len(ranked)) < n_leaders
    leaders = np.array([_find_leaders(e) for e in np.array([c[1] for c in curves]).T])
    start = int(np.searchsorted(levels, here))
    sides = {"below": np.arange(start)[::-1], "above": np.arange(start, len(levels))}
    turns = []
    for side, steps in sides.items():
        lost = steps[~(leaders[steps] & now).any(axis=1)]
        joined = steps[(leaders[steps] & ~now).any(axis=1)]
        changed = steps[(leaders[steps] != now).any(axis=1)]
        for step in [*lost, *joined, *changed][:1]:
            names = [e.array.name for e in compress(ranked, leaders[step])]
            outcome = f"{_join(names)} would " + ("tie" if names[1:] else "be best")
            turns.append((side, float(f"{levels[step]:.2g}"), outcome))
    return turns


def _describe_rooms(ranked: Sequence[Entry], n_leaders: int) -> list[str]:
    levels, here = 1e12 * ROOM_LEVELS, 1e12 * ranked[0].array.assumptions.room.level
    return [
        f"In a room {side} {level:g} pT, {outcome}."
        for side, level, outcome in _list_turns(ranked, n_leaders, "room", levels, here)
    ] or [f"That holds in any room from {levels[0]:g} to {levels[-1]:g} pT."]


def _describe_backgrounds(ranked: Sequence[Entry], n_leaders: int) -> list[str]:
    here = 1e9 * ranked[0].array.assumptions.source_moment
    levels = here * BACKGROUND_FACTORS
    turns = _list_turns(ranked, n_leaders, "background", levels, here)
    return [
        f"With a background {side} {level:g} nA·m, {outcome}."
        for side, level, outcome in turns
    ] or [f"A background of {levels[0]:g} to {levels[-1]:g} nA·m changes no lead."]


def _describe_noises(ranked: Sequence[Entry]) -> list[str]:
    """Give each OPM array's break-even noise against the best SQUIDs, or best other."""
    squids = [entry for entry in ranked if entry.array.assumptions.opm_noise is None]
    pairs = [
        (opm, next(other for other in squids or ranked if other is not opm))
        for opm in ranked
        if "noise" in opm.part.curves and ranked[1:]
    ]
    factors = [find_turning_noise(*pair) for pair in pairs]
    sentences = [_describe_turn(*pair) for pair in pairs]
    if any(1 / _PLAUSIBLE < factor < _PLAUSIBLE for factor in factors):
        sentences.append(
            "So the ranking can turn if the noise is off by a factor of "
            f"{_PLAUSIBLE:g}."
        )
    return sentences


def _describe_turn(opm: Entry, rival: Entry) -> str:
    assumed, own, other = opm.array.assumptions, opm.array.name, rival.array.name
    factor, level = find_turning_noise(opm, rival), 1e15 * (assumed.opm_noise or 0)
    if not factor:
        return (
            f"{own} would not beat {other} even with "
            f"{level * NOISE_FACTORS[0]:.1g} fT/√Hz of noise."
        )
    if np.isinf(factor):
        return (
            f"{own} would beat {other} even with "
            f"{level * NOISE_FACTORS[-1]:.0f} fT/√Hz of noise."
        )
    turning = float(f"{level * factor:.2g}")
    uneven = ", with its axes in proportion" * ("/" in describe_noise(opm.array))
    return (
        f"{own} draws level with {other} at a noise of {turning:g} fT/√Hz{uneven}; "
        f"{level:.3g} was {'measured' if assumed.noise_source else 'assumed'}."
    )


def _join(texts: Sequence[str]) -> str:
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} and {texts[-1]}"
