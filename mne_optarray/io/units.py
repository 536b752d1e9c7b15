"""The unit of length in a helmet file."""

import numpy as np
from mne.utils import logger

from ..physics.points import neighbor_distances

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_SPELLED_OUT = {
    prefix + ending: symbol
    for prefix, symbol in (("", "m"), ("centi", "cm"), ("milli", "mm"))
    for ending in ("meter", "meters", "metre", "metres")
}

# No helmet is wider than this (m), and no housings are closer than this.
_MAX_EXTENT = 0.7
_MIN_SPACING = 0.006


def parse_length_units(words: list[str]) -> set[str]:
    """Collect the units of length among some words; others, like fT, are ignored."""
    symbols = (_SPELLED_OUT.get(word.lower(), word.lower()) for word in words)
    return set(symbols) & set(METRES)


def convert_to_metres(
    positions: np.ndarray, asked: str, declared: set[str], name: str
) -> np.ndarray:
    """Apply the unit that was asked for, else the file's, else the only likely one."""
    extent = np.ptp(positions, axis=0).max()
    if asked != "auto":
        unit, source = asked, "as asked"
    elif len(declared) > 1:
        raise ValueError(
            f"{name} mixes the units {' and '.join(sorted(declared))}. Convert its "
            "positions to one unit."
        )
    elif declared:
        unit, source = next(iter(declared)), "as the file says"
    else:
        unit, source = _infer_unit(positions, extent, name), "judging by their spread"
    metres = extent * METRES[unit]
    if metres > 2 * _MAX_EXTENT or 0 < metres < _MIN_SPACING / 2:
        raise ValueError(
            f"In {unit}, {source}, the array in {name} is {metres:.3g} m across. Pass "
            "the right units ('m', 'cm' or 'mm'), or look for a mistyped position."
        )
    logger.info(f"Positions in {name} are in {unit}, {source}")
    return positions * METRES[unit]


def _infer_unit(positions: np.ndarray, extent: float, name: str) -> str:
    # The axes of one sensor can lie a little apart, so the step to the third
    # nearest channel is the first that surely reaches another sensor.
    spacing = np.median(neighbor_distances(positions, rank=min(3, len(positions) - 1)))
    likely = [
        unit
        for unit, metres in METRES.items()
        if extent * metres <= _MAX_EXTENT and spacing * metres >= _MIN_SPACING
    ]
    if len(likely) != 1:
        raise ValueError(
            f"{name} does not state its unit of length, and the size of the array "
            f"({extent:.3g} across) does not settle it. Pass units='mm', or cm or m."
        )
    return likely[0]
