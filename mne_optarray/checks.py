"""Checks of arguments, with errors that say what is allowed and what came."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

MAX_ORDER = 60
MAX_SENSORS = 5000
MAX_CHANNELS = 3 * MAX_SENSORS
# What Python, the libraries and a head model take, in bytes.
_BASE_MEMORY = 1e9


def check_type(value: Any, kind: type, name: str) -> None:
    """Require an instance of an MNE or package class."""
    if not isinstance(value, kind):
        has_info = isinstance(getattr(value, "info", None), kind)
        cure = " Pass its .info." if has_info else ""
        raise TypeError(
            f"{name} must be of type {kind.__name__}, got {type(value).__name__}.{cure}"
        )


def check_count(value: Any, name: str, lowest: int, highest: int) -> int:
    """Require an integer within inclusive limits."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if not lowest <= int(value) <= highest:
        raise ValueError(f"{name} must be from {lowest} to {highest}, got {value}.")
    return int(value)


def check_size(count: int, highest: int, things: str, task: str) -> None:
    """Refuse a problem that would take too long or too much memory."""
    if count > highest:
        raise ValueError(
            f"{task} takes at most {highest:,} {things}, got {count:,}. Pick fewer."
        )


def check_memory(n_bytes: float, task: str, cure: str) -> None:
    """Refuse at once a task that would run out of memory later."""
    if n_bytes > (room := _find_memory_limit() - _BASE_MEMORY):
        raise ValueError(
            f"{task} needs about {n_bytes / 1e9:.1f} GB of memory, and at most "
            f"{max(room, 0) / 1e9:.1f} GB can be had. {cure}"
        )


def check_positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Require a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    if not np.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        allowed = "zero or positive" if or_zero else "positive"
        raise ValueError(f"{name} must be finite and {allowed}, got {value}.")
    return number


def check_at_least(
    value: Any, name: str, lowest: float, *, strictly: bool = False, cause: str = ""
) -> np.ndarray:
    """Require finite numbers, of any shape, that reach or exceed a limit."""
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be numbers, got {value!r}.")
    allowed = np.isfinite(numbers) & (
        numbers > lowest if strictly else numbers >= lowest
    )
    if not allowed.all():
        raise ValueError(
            f"{name} must be finite and {'above' if strictly else 'at least'} "
            f"{lowest:g}, got {numbers[~allowed].flat[0]:g}.{cause}"
        )
    return numbers.astype(float)


def check_fraction(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Require a share of a whole, which catches percentages."""
    fraction = check_positive(value, name, or_zero=or_zero)
    if fraction > 1:
        raise ValueError(
            f"{name} is a fraction and must be at most 1, got {value}. For "
            f"{fraction:g}%, pass {fraction / 100:g}."
        )
    return fraction


def check_field(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Require a brain's field or a sensor's noise in tesla, not in femtotesla."""
    return _check_si(value, name, 1e-9, "10 fT is 10e-15", or_zero)


def check_interference(value: Any, name: str = "interference") -> float:
    """Require a room's field in tesla, not in picotesla."""
    return _check_si(value, name, 1e-4, "3 pT is 3e-12", True)


def check_moment(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Require a dipole moment in A m, not in nA m."""
    return _check_si(value, name, 1e-3, "1 nA m is 1e-9", or_zero)


def check_length(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Require a length on the scale of a head, which catches millimetres."""
    length = check_positive(value, name, or_zero=or_zero)
    if length >= 1:
        raise ValueError(
            f"{name} is in metres and must be below 1, got {value}. For {length:g} mm, "
            f"pass {length / 1000:g}."
        )
    return length


def check_vectors(value: Any, name: str) -> np.ndarray:
    """Require a finite, non-empty array of shape (n, 3), and return a copy."""
    try:
        vectors = np.array(value, float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers, of shape (n, 3).") from None
    if vectors.ndim != 2 or vectors.shape[1] != 3 or not len(vectors):
        raise ValueError(f"{name} must have shape (n, 3), got {vectors.shape}.")
    broken = np.flatnonzero(~np.isfinite(vectors).all(axis=1))
    if len(broken):
        raise ValueError(f"{name} must be finite, but row {broken[0]} is not.")
    return vectors


def check_positions(value: Any, name: str) -> np.ndarray:
    """Require points near the head, which catches millimetres."""
    points = check_vectors(value, name)
    if np.abs(points).max() > 2:
        raise ValueError(
            f"{name} is in metres and must be within 2 m of the origin, got a "
            f"coordinate of {np.abs(points).max():g}. Divide millimetres by 1000."
        )
    return points


def check_point(value: Any, name: str) -> np.ndarray:
    """Require one point near the head."""
    if np.shape(value) != (3,):
        raise ValueError(f"{name} must be three coordinates in metres, got {value!r}.")
    return check_positions([value], name)[0]


def check_choice(value: Any, name: str, allowed: Iterable[str]) -> str:
    """Require one of some words, written in any case."""
    words = {word.lower(): word for word in allowed}
    if not isinstance(value, str) or value.lower() not in words:
        options = ", ".join(map(repr, words.values()))
        raise ValueError(f"{name} must be one of {options}, got {value!r}.")
    return words[value.lower()]


def fix_seed(rng: int | np.random.Generator | None) -> int:
    """Give a seed with which several calls draw the same numbers."""
    return (
        int(rng)
        if isinstance(rng, Integral)
        else int(np.random.default_rng(rng).integers(2**62))
    )


def list_names(names: Sequence[str] | np.ndarray) -> str:
    """Join channel names for a message, shortening a long list."""
    rest = f" and {len(names) - 6} more" if len(names) > 6 else ""
    return ", ".join(names[:6]) + rest


def _check_si(
    value: Any, name: str, limit: float, example: str, or_zero: bool
) -> float:
    if check_positive(value, name, or_zero=or_zero) >= limit:
        raise ValueError(f"{name} is in SI units ({example}), got {value:g}.")
    return float(value)


def _find_memory_limit() -> float:
    """Give the lowest of the machine's, the container's and the process's limits."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(
            int(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii"))
        )
    with suppress(ImportError):
        import resource

        limits += [
            resource.getrlimit(k)[0] for k in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    return min(limit for limit in limits if limit > 0)


def check_band(band: Any) -> tuple[float, float] | None:
    """Require two rising frequencies, or None."""
    if band is None:
        return None
    if np.shape(band) != (2,):
        raise ValueError(f"band must be two frequencies in Hz, got {band!r}.")
    low, high = (check_positive(edge, "band", or_zero=True) for edge in band)
    if low >= high:
        raise ValueError(f"band must rise, got {low:g} and then {high:g} Hz.")
    return low, high
