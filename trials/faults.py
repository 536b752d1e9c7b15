"""Random faults, and how many of them a check names, for tests and benchmarks."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from mne_optarray.sensors.geometry import group_channels, read_geometry

_OF_SIGNAL = [
    "flat",
    "railed",
    "stepping",
    "noisy",
    "humming",
    "interpolated",
    "non-finite",
]


def draw_faults(info: mne.Info, rng: np.random.Generator) -> list[tuple]:
    """Draw one of each fault that the array can have, and two faults of the signal."""
    sensors = _list_sensors(info)
    picks = iter(
        [list(rng.permutation(sensors[i])) for i in rng.permutation(len(sensors))]
    )
    faults: list[tuple] = [(kind, next(picks)[0]) for kind in ("reversed", "gain")]
    faults.append(("swapped", next(picks)[0], next(picks)[0]))
    if len(sensors[0]) > 1:
        faults.append(("exchanged", *next(picks)[:2]))
    if len(sensors[0]) > 2:
        faults.append(("turned", next(picks)[0]))
    for kind in rng.choice(_OF_SIGNAL, 2, replace=False):
        is_passing = kind != "interpolated" and rng.random() < 0.5
        start = rng.uniform(1, 8)
        faults.append((kind, next(picks)[0], *(start, start + 0.4) * is_passing))
    return faults


def count_named(
    faults: Sequence[tuple], found: Sequence[Any], info: mne.Info
) -> tuple[int, int]:
    """Count the faults found with their kind and sensors, and sound sensors accused."""
    sensor = {name: i for i, names in enumerate(_list_sensors(info)) for name in names}
    true = {(f[0], frozenset(sensor[n] for n in f[1:] if n in sensor)) for f in faults}
    said = {(f.kind, frozenset(sensor[n] for n in f.ch_names)) for f in found}
    faulty, accused = (
        {s for _, group in pairs for s in group} for pairs in (true, said)
    )
    return len(true & said), len(accused - faulty)


def measure_hfc(raw: mne.io.BaseRaw, order: int = 3) -> float:
    """Give the fall in power under MNE's HFC, in dB."""
    projs = mne.preprocessing.compute_proj_hfc(raw.info, order, verbose=False)
    left = raw.copy().add_proj(projs, verbose=False).apply_proj(verbose=False)
    before, after = (each.get_data("data").var(axis=1).sum() for each in (raw, left))
    return float(10 * np.log10(before / after))


def _list_sensors(info: mne.Info) -> list[list[str]]:
    geometry = read_geometry(info)
    sensors, names = group_channels(geometry.positions), np.array(geometry.ch_names)
    return [names[sensors == sensor].tolist() for sensor in range(sensors.max() + 1)]
