"""Tables of points, such as a helmet's markers."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .tables import format_table, read_table
from .units import convert_to_metres, parse_length_units

_AXES = ("x", "y", "z")


def format_points(points: Mapping[str, np.ndarray]) -> str:
    """Give the text of a table, in metres."""
    rows = [
        [name, *(f"{x:z.6f}" for x in point), "m"] for name, point in points.items()
    ]
    return format_table([["name", *_AXES, "units"], *rows])


def read_points(path: Path, asked: str) -> np.ndarray:
    """Give a table's points, in metres. A row with no place was not measured.

    The unit that is ``asked`` for counts only if the table states none.
    """
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    if (table := read_table(path, _AXES)) is None:
        raise ValueError(
            f"{path.name} is no table of points. Give it the headings x, y and z."
        )
    points = np.transpose([table.numbers(axis) for axis in _AXES])
    is_known = np.isfinite(points)
    for index in np.flatnonzero(is_known.any(axis=1) & ~is_known.all(axis=1)).tolist():
        raise ValueError(
            f"{table.locate(index)}: the place is incomplete. Fill it in, or remove "
            "the row."
        )
    if not is_known.any():
        raise ValueError(f"{path.name} lists no points. Fill it in.")
    units = parse_length_units(table.list_units(_AXES))
    return convert_to_metres(
        points[is_known.all(axis=1)], "auto" if units else asked, units, path.name
    )
