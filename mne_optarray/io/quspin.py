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
from .gaps import Gaps
from .triggers import combine_lines, name_code, read_states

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
    rate, missing = _measure_rate(times, path)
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
        code = combine_lines((data[row] for row in lines), len(lines), rate)
        # The code takes the row that the times had, to spare a copy of all samples.
        for row in range(len(data)):
            values[row] = values[row + 1]
        values[-1], data = code.read(np.arange(len(times))), values
        names, kinds = [*names, name_code(names)], [*kinds, "stim"]
    if _COUNTER in names:
        skipped = _count_skipped(data[names.index(_COUNTER)]) / rate
        missing = np.where(missing == 0, skipped, missing)
    joins = np.flatnonzero(missing)
    gaps = Gaps.measure(1 + joins, missing[joins], rate)
    if n_missing := gaps.counts.sum():
        data = data[:, gaps.find_stored(np.arange(len(times) + n_missing))]
    info = mne.create_info(names, rate, kinds)
    for row in np.flatnonzero(np.array(kinds) == "mag").tolist():
        info["chs"][row]["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
        if not data[row].any():
            info["bads"].append(names[row])
    info["dev_head_t"] = None
    raw = mne.io.RawArray(data, info, verbose=False)
    raw.orig_format = "single"
    with suppress(KeyError, IndexError, ValueError):  # an anonymised file has no date
        stamp = f"{header['Date'][0]} {header['Time'][0][:15].replace(',', '.')}"
        style = "%Y/%m/%d %H:%M:%S.%f" if "." in stamp else "%Y/%m/%d %H:%M:%S"
        raw.set_meas_date(datetime.strptime(stamp, style).replace(tzinfo=UTC))
    gaps.annotate(raw, f"The times or the counter of {path.name} jump")
    empty = {row: gaps.count_up_to(ranges) for row, ranges in empty.items()}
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
    """Give the rate, and the seconds that are missing after each sample.

    The stated step is rounded, so all steps count. A segment's times may start again.
    """
    steps = np.diff(times)
    if not (np.isfinite(steps).all() and (usual := np.median(steps)) > 0):
        raise ValueError(f"The times in {path.name} do not rise, so it is damaged.")
    is_even = np.abs(steps - usual) < usual / 2
    is_restart = (steps < 0) & (times[1:] == times[0])
    rate = float(1 / steps[is_even].mean())
    rate = float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate
    return rate, np.where(is_even | is_restart, 0, steps - 1 / rate)


def _count_skipped(counter: np.ndarray) -> np.ndarray:
    """Count the samples that a counter skips after each. It wraps at a power of two."""
    steps = np.diff(counter)
    if not (usual := np.median(steps)) > 0:
        return np.zeros(len(steps))
    steps[steps < 0] += 2 ** np.ceil(np.log2(counter.max() + 1))
    return np.round(steps / usual - 1)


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
    """Give a column's type. An analogue input with levels is a trigger."""
    if re.fullmatch(r"[XYZ]\d+", name):
        return "mag"
    if re.fullmatch(r"(T|DI?)[ _]?\d+", name):
        return "stim"
    is_input = re.fullmatch(r"AI?[ _]?\d+", name)
    return "stim" if is_input and read_states(values).any() else "misc"
