"""What the headline scores say, in a few sentences."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from .catalog import ERROR, ORDER
from .scores import NOISE_FACTORS, ROOM_LEVELS, ArrayScores, RegionScores, list_parts

# The bound holds up to this error (m). Beyond it, errors rank arrays and say no more.
_TIGHT = 0.01
# Errors within this factor are a tie, as the assumptions can change them as much.
_SLIGHT = 1.1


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
    """Tell whether arrays were scored on one head, in one band, background and room."""
    keys = ("subject", "head_scale", "bandwidth", "sources", "source_moment", "room")
    return len({tuple(getattr(a.assumptions, k) for k in keys) for a in arrays}) == 1


def write_verdict(arrays: Sequence[ArrayScores]) -> dict[str, str]:
    """Say for each part which array is best, by how much, and when that would turn."""
    if not are_comparable(arrays):
        return {
            "No verdict": "The arrays were scored on different heads, sources or rooms."
        }
    return {
        name_part(name, arrays): _judge(entries)
        for name, entries in list_entries(arrays).items()
    }


def rank_entries(entries: Sequence[Entry]) -> list[Entry]:
    """Put the arrays that have an error in order, the best first."""
    return sorted((e for e in entries if ERROR in e.part.values), key=_get_error)


def find_turning_noise(opm: Entry, squid: Entry) -> float:
    """Give the factor on the OPMs' noise at which the two tie, or else 0 or inf."""
    factors, errors = _refine(NOISE_FACTORS, opm.part.curves["noise"])
    return float(np.interp(_get_error(squid), errors, factors, 0, np.inf))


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
        "background activity spread over the brain. The errors are for 100 trials, "
        "with perfect coregistration. The error after rejection is for "
        f"{assumed.room.describe()}."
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
            "A 10 nA·m source cannot be located to within 10 mm here"
            + (", so these figures only rank the arrays." if ranked[1:] else ".")
        )
    if ranked[1:] and all("room" in entry.part.curves for entry in ranked):
        sentences.append(_describe_rooms(ranked, count))
    opms = [entry for entry in ranked if "noise" in entry.part.curves]
    squids = [entry for entry in ranked if entry.array.assumptions.opm_noise is None]
    if opms and squids:
        # The ranking turns with the OPM array that can bear the most noise.
        strongest = max(opms, key=lambda opm: find_turning_noise(opm, squids[0]))
        sentences.append(_describe_turn(strongest, squids[0]))
    return " ".join(sentences)


def _describe_lag(entry: Entry, least: float) -> str:
    error = _get_error(entry)
    lag = f"{error / least - 1:.0%} worse" if error <= _TIGHT else "behind"
    return f"{entry.array.name} is {lag} ({_quote(entry)})"


def _describe_rooms(ranked: Sequence[Entry], n_leaders: int) -> str:
    """Say how much quieter and louder a room must be for others to lead.

    That is where all the present leaders have fallen behind. Failing that, it is where
    another joins them, or else where one of them drops out.
    """
    curves = [_refine(ROOM_LEVELS, entry.part.curves["room"]) for entry in ranked]
    levels, now = curves[0][0], np.arange(len(ranked)) < n_leaders
    leaders = np.array([_find_leaders(e) for e in np.array([c[1] for c in curves]).T])
    here = int(np.searchsorted(levels, ranked[0].array.assumptions.room.level))
    sides = {"below": np.arange(here)[::-1], "above": np.arange(here, len(levels))}
    sentences = []
    for side, steps in sides.items():
        lost = steps[~(leaders[steps] & now).any(axis=1)]
        joined = steps[(leaders[steps] & ~now).any(axis=1)]
        changed = steps[(leaders[steps] != now).any(axis=1)]
        for step in [*lost, *joined, *changed][:1]:
            names = [e.array.name for e in compress(ranked, leaders[step])]
            level = float(f"{1e12 * levels[step]:.2g}")
            sentences.append(
                f"In a room {side} {level:g} pT, {_join(names)} would "
                + ("tie." if names[1:] else "be best.")
            )
    low, high = 1e12 * ROOM_LEVELS[[0, -1]]
    return " ".join(sentences) or f"That holds in any room from {low:g} to {high:g} pT."


def _describe_turn(opm: Entry, squid: Entry) -> str:
    factor, level = find_turning_noise(opm, squid), opm.array.assumptions.opm_noise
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
        f"{own} draws level with {other} at a noise of {turning:g} fT/√Hz{uneven}; "
        f"{1e15 * level:.3g} was assumed."
    )


def _join(texts: Sequence[str]) -> str:
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} and {texts[-1]}"
