"""The ``.lvm`` files of a QuSpin Neuro-1: LabVIEW's text, with two headers."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import warn

from ..checks import check_memory, list_names
from ..sensors.stretches import find_runs
from .gaps import annotate_joins
from .triggers import THRESHOLD, name_code, read_lines

_TESLAS = {"ft": 1e-15, "pt": 1e-12, "nt": 1e-9, "ut": 1e-6, "t": 1.0}
_COUNTER = "MUX_Counter1"
_LINES_AT_ONCE = 20_000
# The lines of a segment's header begin with a word or with stars, or are blank.
_HEADER_LINE = re.compile(r"[\s,]*$|[A-Za-z*]")


def read_quspin(path: Path) -> mne.io.RawArray:
    """Read a recording. An absent sensor, which is all zero, is marked bad."""
    header, n_lines, separator = _read_header(path)
    names = [name for name in header["X_Value"] if name not in ("", "Comment")]
    decimal = "".join(header.get("Decimal_Separator", ["."])[:1]) or ","
    values = _read_values(path, n_lines, len(names) + 1, separator, decimal)
    times, data = values[0].copy(), values[1:]
    rate, joins = _measure_rate(times, path)
    empty = _fill_empty_cells(data)
    kinds = [_classify(name, row) for name, row in zip(names, data, strict=True)]
    # The sensors come first, so their units line up even where later ones do not.
    units = header.get("Y_Unit_Label", []) + [""] * len(names)
    for row in np.flatnonzero(np.array(kinds) == "mag").tolist():
        if units[row].lower() not in _TESLAS:
            raise ValueError(
                f"{path.name} gives {names[row]} in {units[row]!r}, which is no unit "
                "of field. Record in pT."
            )
        data[row] *= _TESLAS[units[row].lower()]
    if lines := [row for row, kind in enumerate(kinds) if kind == "stim"]:
        is_analogue = np.array([names[row].startswith("A") for row in lines])
        is_high = data[lines] > np.where(is_analogue, THRESHOLD, 0.5)[:, None]
        *states, code = read_lines(is_high, is_high.mean(axis=1) > 0.5, rate)
        # The code takes the row that the times had, to spare a copy of all samples.
        for row in range(len(data)):
            values[row] = states[lines.index(row)] if row in lines else values[row + 1]
        values[-1], data = code, values
        names, kinds = [*names, name_code(names)], [*kinds, "stim"]
    info = mne.create_info(names, rate, kinds)
    for row in np.flatnonzero(np.array(kinds) == "mag").tolist():
        info["chs"][row]["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
        info["bads"] += [names[row]] * (not data[row].any())
    info["dev_head_t"] = None
    raw = mne.io.RawArray(data, info, verbose=False)
    raw.orig_format = "single"
    with suppress(KeyError, IndexError, ValueError):  # an anonymised file has no date
        stamp = f"{header['Date'][0]} {header['Time'][0][:15].replace(',', '.')}"
        style = "%Y/%m/%d %H:%M:%S" + ".%f" * ("." in stamp)
        raw.set_meas_date(datetime.strptime(stamp, style).replace(tzinfo=UTC))
    if _COUNTER in names:
        joins = np.union1d(joins, _find_jumps(data[names.index(_COUNTER)]))
    annotate_joins(raw, joins.tolist(), f"The times or the counter of {path.name} jump")
    _annotate_empty_cells(raw, empty, path)
    return raw


def _read_header(path: Path) -> tuple[dict[str, list[str]], int, str]:
    """Give the cells after each line's first, the count of lines, and the separator."""
    header: dict[str, list[str]] = {}
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        lines = [line.rstrip("\n") for line in islice(stream, 100)]
    separator = "," if any(line.startswith("Separator,") for line in lines) else "\t"
    for number, line in enumerate(lines, start=1):
        key, *cells = (cell.strip() for cell in line.split(separator))
        header[key] = cells
        if key == "X_Value":
            return header, number, separator
    raise ValueError(
        f"{path.name} has no row that starts with X_Value, so it is cut off or no "
        "QuSpin recording."
    )


def _list_sample_lines(path: Path, n_skipped: int) -> Iterator[str]:
    """Yield the lines of samples, without the headers that later segments may have."""
    # Python's own reading counts the lines as the header's did, however they end.
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        for line in islice(stream, n_skipped, None):
            if not _HEADER_LINE.match(line):
                yield line


def _read_values(
    path: Path, n_lines: int, width: int, separator: str, decimal: str
) -> np.ndarray:
    """Give a row for the times and for each channel. An empty cell is NaN."""
    import pandas as pd

    first = next(_list_sample_lines(path, n_lines), "\n")
    check_memory(
        8.0 * width * path.stat().st_size / max(len(first), 2 * width),
        f"Reading {path.name}",
        "Record in shorter files, or read it on a larger machine and save it as FIF.",
    )
    count, last = 0, ""
    for last in _list_sample_lines(path, n_lines):  # noqa: B007
        count += 1
    is_cut = last.count(separator) < width - 1
    is_cut |= last.count(separator) < width and last.endswith(separator)
    if count < 2 or is_cut:
        raise ValueError(
            f"{path.name} is cut off after {max(count - is_cut, 0):,} whole sample(s). "
            "Copy it again, or delete its broken line."
        )
    values, lines = np.empty((width, count)), _list_sample_lines(path, n_lines)
    options = {"header": None, "usecols": range(width), "dtype": float}
    try:
        for start in range(0, count, _LINES_AT_ONCE):
            text = io.StringIO("".join(islice(lines, _LINES_AT_ONCE)))
            table = pd.read_csv(text, sep=separator, decimal=decimal, **options)
            values[:, start : start + _LINES_AT_ONCE] = table.to_numpy().T
    except ValueError as error:
        raise ValueError(
            f"The samples in {path.name} are damaged ({error})."
        ) from error
    return values


def _measure_rate(times: np.ndarray, path: Path) -> tuple[float, np.ndarray]:
    """Give the rate and the samples that follow a gap.

    The stated step is rounded, so all steps count. A segment's times may start again.
    """
    steps = np.diff(times)
    if not (np.isfinite(steps).all() and (usual := np.median(steps)) > 0):
        raise ValueError(f"The times in {path.name} do not rise, so it is damaged.")
    is_even = np.abs(steps - usual) < usual / 2
    is_restart = (steps < 0) & (times[1:] == times[0])
    rate = float(1 / steps[is_even].mean())
    rate = float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate
    return rate, 1 + np.flatnonzero(~is_even & ~is_restart)


def _find_jumps(counter: np.ndarray) -> np.ndarray:
    """Give the samples at which a counter skips. It may wrap at a power of two."""
    steps = np.diff(counter)
    if not (usual := np.median(steps)) > 0:
        return np.empty(0, int)
    steps[steps < 0] += 2 ** np.ceil(np.log2(counter.max() + 1))
    return 1 + np.flatnonzero(np.abs(steps - usual) > usual / 2)


def _fill_empty_cells(data: np.ndarray) -> dict[int, np.ndarray]:
    """Bridge them in place, and give each such row's ranges of them."""
    found = {}
    for number, row in enumerate(data):
        if (is_empty := np.isnan(row)).all():
            row[:] = 0
        elif is_empty.any():
            known = np.flatnonzero(~is_empty)
            row[is_empty] = np.interp(np.flatnonzero(is_empty), known, row[known])
            found[number] = find_runs(is_empty)
    return found


def _annotate_empty_cells(
    raw: mne.io.BaseRaw, empty: dict[int, np.ndarray], path: Path
) -> None:
    for row, ranges in empty.items():
        starts, stops = ranges.T / raw.info["sfreq"]
        names = [(raw.ch_names[row],)] * len(ranges)
        raw.annotations.append(starts, stops - starts, "BAD_missing", names)
    if empty:
        warn(
            f"{path.name} has empty cells for "
            f"{list_names([raw.ch_names[row] for row in empty])}. They are bridged, "
            "and annotated as BAD_missing."
        )


def _classify(name: str, values: np.ndarray) -> str:
    """Give a column's type. An analogue input with two levels is a trigger."""
    if re.fullmatch(r"[XYZ]\d+", name):
        return "mag"
    if re.fullmatch(r"(T|DI?)[ _]?\d+", name):
        return "stim"
    is_high = values > THRESHOLD
    if not re.fullmatch(r"AI?[ _]?\d+", name) or is_high.all() or not is_high.any():
        return "misc"
    low, high = np.median(values[~is_high]), np.median(values[is_high])
    misses = np.abs(values - np.where(is_high, high, low))
    is_two_level = (
        np.quantile(misses, 0.98) < (high - low) / 10 and high > 2 * THRESHOLD
    )
    return "stim" if is_two_level else "misc"
