"""Putting faults into simulated recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks import check_choice
from ..sensors.geometry import Geometry, group_channels

# Each kind, with the number of channels that name it.
ARRAY_FAULTS = {"reversed": 1, "gain": 1, "turned": 1, "exchanged": 2, "swapped": 2}
SIGNAL_FAULTS = dict.fromkeys(
    ["flat", "railed", "stepping", "noisy", "humming", "interpolated", "non-finite"], 1
) | {"copied": 2}
_GAIN, _RAIL, _STEP, _HUM, _HUM_FREQUENCY = 3.0, 1.5e-9, 100e-12, 10e-12, 77.0

# A kind, the rows of its channels, and a range of times in seconds or None.
Injection = tuple[str, list[int], tuple[float, float] | None]


def read_faults(faults: Sequence[Sequence[Any]], geometry: Geometry) -> list[Injection]:
    """Check faults that are given as a kind, channel names, and perhaps two times."""
    kinds, found = ARRAY_FAULTS | SIGNAL_FAULTS, []
    for fault in faults:
        if isinstance(fault, str) or len(fault) < 2:
            raise ValueError(
                f"Each of faults must be like ('reversed', 'S001-Z'), got {fault!r}."
            )
        kind = check_choice(fault[0], "A fault's kind", kinds)
        names, times = fault[1 : 1 + kinds[kind]], fault[1 + kinds[kind] :]
        if len(names) < kinds[kind] or not set(names) <= set(geometry.ch_names):
            raise ValueError(
                f"A fault {kind!r} takes {kinds[kind]} good MEG channel(s), got "
                f"{names!r}."
            )
        if times and (
            kind in ARRAY_FAULTS or len(times) != 2 or not 0 <= times[0] < times[1]
        ):
            raise ValueError(
                f"Only a fault of the signal takes a start and a stop, in s, got "
                f"{fault!r}."
            )
        rows = [geometry.ch_names.index(name) for name in names]
        found.append((kind, rows, (times[0], times[1]) if times else None))
    return found


def add_faults(
    data: np.ndarray,
    faults: list[Injection],
    geometry: Geometry,
    sfreq: float,
    rng: np.random.Generator,
    is_run: bool,
) -> None:
    """Spoil samples in place. A fault with times belongs to the run alone."""
    for kind, rows, times in faults:
        if kind in ARRAY_FAULTS:
            _miswire(data, kind, rows, geometry)
        elif is_run or times is None:
            span = (
                slice(*(round(time * sfreq) for time in times))
                if times
                else slice(None)
            )
            _spoil(
                data=data,
                kind=kind,
                rows=rows,
                span=span,
                geometry=geometry,
                sfreq=sfreq,
                rng=rng,
            )


def _miswire(data: np.ndarray, kind: str, rows: list[int], geometry: Geometry) -> None:
    sensors = group_channels(geometry.positions)
    own = [np.flatnonzero(sensors == sensors[row]).tolist() for row in rows]
    if kind in ("reversed", "gain"):
        data[rows] *= -1 if kind == "reversed" else _GAIN
    elif kind == "exchanged":
        data[rows] = data[rows[::-1]]
    elif kind == "swapped" and len(own[0]) == len(own[1]):
        data[own[0] + own[1]] = data[own[1] + own[0]]
    elif kind == "turned" and len(own[0]) == 3:  # a quarter turn about the named axis
        first, second = (row for row in own[0] if row != rows[0])
        data[[first, second]] = data[second], -data[first]
    else:
        raise ValueError(
            "A fault 'turned' needs a triaxial sensor, and 'swapped' two sensors with "
            "as many axes."
        )


def _spoil(
    data: np.ndarray,
    kind: str,
    rows: list[int],
    span: slice,
    geometry: Geometry,
    sfreq: float,
    rng: np.random.Generator,
) -> None:
    samples = data[rows[0], span]
    if kind in ("flat", "railed", "non-finite"):
        samples[:] = {"flat": 0.0, "railed": _RAIL, "non-finite": np.nan}[kind]
    elif kind == "stepping":
        data[rows[0], data.shape[1] // 2 if span.start is None else span.start :] += (
            _STEP
        )
    elif kind == "noisy":
        samples += 200e-15 * np.sqrt(sfreq / 2) * rng.normal(size=len(samples))
    elif kind == "humming":
        samples += _HUM * np.sin(
            2 * np.pi * _HUM_FREQUENCY / sfreq * np.arange(len(samples))
        )
    elif kind == "copied":
        samples[:] = data[rows[1], span]
    else:
        distances = np.linalg.norm(
            geometry.positions - geometry.positions[rows[0]], axis=1
        )
        distances[
            (distances < 0.002) | (geometry.axes @ geometry.axes[rows[0]] < 0.7)
        ] = np.inf
        samples[:] = data[np.argsort(distances)[:4], span].mean(axis=0)
