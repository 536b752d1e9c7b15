"""The ``.lvm`` files of a QuSpin Neuro-1: LabVIEW's text, with two headers."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

_TESLAS = {"ft": 1e-15, "pt": 1e-12, "nt": 1e-9, "ut": 1e-6, "t": 1.0}


def read_quspin(path: Path) -> mne.io.RawArray:
    """Read a recording. An absent sensor, which is all zero, is marked bad."""
    header, n_lines, separator = _read_header(path)
    names = [name for name in header["X_Value"] if name not in ("", "Comment")]
    decimal = "".join(header.get("Decimal_Separator", ["."])[:1]) or ","
    times, *rows = _read_values(path, n_lines, len(names) + 1, separator, decimal)
    data, kinds = np.array(rows), [_classify(name) for name in names]
    # The sensors come first, so their units line up even where later ones do not.
    units = header.get("Y_Unit_Label", []) + [""] * len(names)
    info = mne.create_info(names, _measure_rate(times, path), kinds)
    for row in np.flatnonzero(np.array(kinds) == "mag"):
        if units[row].lower() not in _TESLAS:
            raise ValueError(
                f"{path.name} gives {names[row]} in {units[row]!r}, which is no unit "
                "of field. Record in pT."
            )
        data[row] *= _TESLAS[units[row].lower()]
        info["chs"][row]["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
        info["bads"] += [names[row]] * (not data[row].any())
    info["dev_head_t"] = None
    raw = mne.io.RawArray(data, info, verbose=False)
    raw.orig_format = "single"
    with suppress(KeyError, IndexError, ValueError):  # an anonymised file has no date
        stamp = f"{header['Date'][0]} {header['Time'][0][:15].replace(',', '.')}"
        style = "%Y/%m/%d %H:%M:%S" + ".%f" * ("." in stamp)
        raw.set_meas_date(datetime.strptime(stamp, style).replace(tzinfo=UTC))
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


def _read_values(
    path: Path, n_lines: int, width: int, separator: str, decimal: str
) -> np.ndarray:
    import pandas as pd

    try:
        # Python's own reading counts the lines as the header's did, however they end.
        with path.open(encoding="utf-8-sig", errors="replace") as stream:
            table = pd.read_csv(
                stream,
                sep=separator,
                decimal=decimal,
                skiprows=n_lines,
                header=None,
                usecols=range(width),
                dtype=float,
            )
        values = table.dropna(how="all").to_numpy()
    except ValueError as error:
        raise ValueError(
            f"The samples in {path.name} are damaged ({error})."
        ) from error
    if len(values) < 2 or np.isnan(values[:, -1]).any():
        raise ValueError(
            f"{path.name} is cut off after {np.isfinite(values[:, -1]).sum():,} whole "
            "sample(s). Copy it again, or delete its broken line."
        )
    return values.T


def _measure_rate(times: np.ndarray, path: Path) -> float:
    """Take the rate from the whole span, as the stated step is rounded."""
    steps = np.diff(times)
    if not 0 < steps.max() < 1.5 * steps.min():
        raise ValueError(
            f"The times in {path.name} are uneven near {times[steps.argmax()]:g} s, so "
            "samples are missing. Cut the file there."
        )
    rate = float(1 / steps.mean())
    return float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate


def _classify(name: str) -> str:
    if re.fullmatch(r"[XYZ]\d+", name):
        return "mag"
    return "stim" if re.fullmatch(r"[TD]\d+", name) else "misc"
