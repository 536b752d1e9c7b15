"""Tables in text or xlsx, however they were saved."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np
from charset_normalizer import CharsetMatch, from_path

from ..checks import MAX_CHANNELS

_MAX_BYTES = 20_000_000
# An array has at most so many channels, and a table a few lines for each.
_MOST_LINES = 5 * MAX_CHANNELS
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_SEPARATORS = "\t;,| "
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a\x00"))
WRITTEN_HEADINGS = ["name", "Px", "Py", "Pz", "Ox", "Oy", "Oz", "units", "status"]
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}
_MISSING = {"", "n/a", "na", "nan", "none", "null", "-", "#n/a"}
_HEADING_WITH_UNIT = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|[_ /](mm|cm|m))?")
_FORMULA = re.compile(r"'*[=+@-]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The rows below a header, as trimmed text."""

    path: Path
    header: list[str]  # as it was written
    headings: list[str]  # in lower case, without units
    heading_units: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    written: dict[str, str] = field(default_factory=dict)  # headings before renaming

    def text(self, heading: str) -> list[str]:
        """Get a column; one that the table lacks is empty."""
        places = [i for i, name in enumerate(self.headings) if name == heading]
        copies = {tuple(row[place] for row in self.rows) for place in places}
        if len(copies) > 1:
            raise ValueError(
                f"{self.path.name} has {len(places)} different columns named "
                f"{heading!r}. Rename or remove all but one."
            )
        cells = list(copies.pop()) if copies else [""] * len(self.rows)
        return [c.removeprefix("'") if _FORMULA.match(c) else c for c in cells]

    def words(self, heading: str) -> list[str]:
        """Get a column of keywords, in plain lower-case letters."""
        return [_flatten(cell) for cell in self.text(heading)]

    def keep_rows(self, is_kept: np.ndarray) -> "Table":
        """Give the table with only some of its rows."""
        rows = list(compress(self.rows, is_kept))
        numbers = list(compress(self.line_numbers, is_kept))
        return replace(self, rows=rows, line_numbers=numbers)

    def numbers(self, heading: str) -> np.ndarray:
        """Get a column of numbers, with NaN for empty cells."""
        values = np.full(len(self.rows), np.nan)
        for index, cell in enumerate(self.text(heading)):
            if is_missing(cell):
                continue
            # No coordinate reaches a thousand, so a comma is a decimal mark.
            plain = unicodedata.normalize("NFKC", cell).removeprefix("'")
            plain = plain.replace(",", ".").replace("\u2212", "-")
            if not _NUMBER.fullmatch(plain) or not np.isfinite(float(plain)):
                raise ValueError(
                    f"{self.locate(index)}: {cell!r} in column "
                    f"{self.written.get(heading, heading)!r} is not a number. Correct "
                    "it, or remove the row."
                )
            values[index] = float(plain)
        return values

    def list_units(self, headings: Collection[str]) -> list[str]:
        """List what some headings, and any column of units, say of their unit."""
        pairs = zip(self.headings, self.heading_units, strict=True)
        words = [unit for heading, unit in pairs if heading in headings]
        return words + self.words("units") + self.words("unit")

    def locate(self, index: int) -> str:
        """Name a row for a message."""
        return f"{self.path.name}, line {self.line_numbers[index]}"


def protect_cell(text: str) -> str:
    """Keep a spreadsheet from running text as a formula; reading undoes this."""
    return f"'{text}" if _FORMULA.match(text) else text


def format_table(rows: list[list[str]]) -> str:
    """Give the text of a table with tabs."""
    stream = io.StringIO()
    csv.writer(stream, delimiter="\t", lineterminator="\n").writerows(rows)
    return stream.getvalue()


def find_beside(path: Path, name: str) -> Path:
    """Give the path of a file's neighbour, whose name may be in other capitals."""
    wanted = path.with_name(name)
    if wanted.exists():
        return wanted
    alike = [p for p in path.parent.glob("*") if p.name.casefold() == name.casefold()]
    return min(alike, default=wanted)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is one of the ways to write nothing."""
    return _flatten(cell) in _MISSING


def _flatten(text: str) -> str:
    """Turn full-width and other variant letters into plain lower-case ones."""
    return unicodedata.normalize("NFKC", text).lower().strip()


def read_table(
    path: Path, *layouts: Collection[str], encoding: str | None = None
) -> Table | None:
    """Read the table whose header has all headings of a layout, or None if none has."""
    for lines in _list_grids(path, encoding):
        for index, (_, header) in enumerate(lines[:100]):
            headings, units = zip(*map(_parse_heading, header), strict=True)
            if any(set(required) <= set(headings) for required in layouts):
                body = _trim_body(path, header, lines[index + 1 :])
                rows, numbers = [row for _, row in body], [line for line, _ in body]
                return Table(
                    path,
                    header,
                    headings=list(headings),
                    heading_units=list(units),
                    rows=rows,
                    line_numbers=numbers,
                )
    return None


def require_table(path: Path, *headings: str, encoding: str | None = None) -> Table:
    """Read a sidecar, which cannot be passed over if it lacks some headings."""
    if (table := read_table(path, headings, encoding=encoding)) is None:
        raise ValueError(
            f"{path.name} lacks the column {' or '.join(headings)}, or is not plain "
            "text. Mend it, or move it away."
        )
    return table


def _list_grids(
    path: Path, encoding: str | None
) -> Iterator[list[tuple[int, list[str]]]]:
    """Yield each sheet of a workbook, or a text as each separator splits it."""
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(
            f"{path.name} is larger than {_MAX_BYTES // 10**6} MB, so it is not a "
            "table of sensors. Give the file of positions, or a FIF recording."
        )
    if zipfile.is_zipfile(path):
        yield from _read_sheets(path)
    else:
        text = read_text(path, encoding)
        _check_length(path, sum(bool(x.strip(_SEPARATORS)) for x in text.splitlines()))
        yield from (_split(text, separator) for separator in _SEPARATORS)


def _check_length(path: Path, n_lines: int) -> None:
    if n_lines > _MOST_LINES:
        raise ValueError(
            f"{path.name} has more than {_MOST_LINES:,} rows, so it is not a table of "
            f"sensors: an array has at most {MAX_CHANNELS:,} channels."
        )


def _read_sheets(path: Path) -> list[list[tuple[int, list[str]]]]:
    import pandas as pd

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise ValueError(f"it unpacks to more than {_MAX_BYTES // 10**6} MB")
        with (
            warnings.catch_warnings(action="ignore"),
            pd.ExcelFile(path, "openpyxl") as file,
        ):
            # A hidden sheet is often an old copy, so it comes last.
            names = sorted(
                file.sheet_names, key=lambda n: file.book[n].sheet_state != "visible"
            )
            frames = pd.read_excel(file, names, header=None, dtype=str, na_filter=False)
    except Exception as error:  # the reader fails in many ways on a damaged file
        raise ValueError(
            f"Cannot read {path.name} as an xlsx workbook ({error}). Save its table as "
            "CSV."
        ) from error
    sheets = []
    for frame in frames.values():
        rows = ([_tidy(str(cell)).strip() for cell in row] for row in frame.to_numpy())
        sheets.append([(n, row) for n, row in enumerate(rows, 1) if any(row)])
        _check_length(path, len(sheets[-1]))
    return sheets


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a text file, in Unicode or else in a code page: Windows-1252 if None."""
    return _tidy(str(detect_text(path, encoding)))


def detect_text(path: Path, encoding: str | None = None) -> CharsetMatch:
    """Give that text with the encoding that it was found to have."""
    allowed = [*_UNICODE, encoding or "cp1252"]
    if not (found := from_path(path, cp_isolation=allowed, threshold=1.0)):
        raise ValueError(
            f"{path.name} is not text in Unicode or in the encoding {allowed[-1]!r}. "
            "Name its own, or save it as UTF-8."
        )
    # A few rare letters among numbers can look likelier in a code page, but are not.
    return min(found, key=lambda match: "utf_8" not in match.could_be_from_charset)


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ")


def _split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Split into numbered rows of cells, without the blank ones."""
    stream = io.StringIO(text, newline=None)
    lines = map(str.strip, stream) if separator == " " else stream
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error:
        return []
    return [(number, row) for number, row in rows if any(row)]


def _parse_heading(cell: str) -> tuple[str, str]:
    match = _HEADING_WITH_UNIT.fullmatch(" ".join(_flatten(cell).lstrip("#%").split()))
    assert match is not None  # every part of the pattern is optional
    return re.sub("[ .-]", "_", match[1]), match[2] or match[3] or ""


def _trim_body(
    path: Path, header: list[str], lines: list[tuple[int, list[str]]]
) -> list[tuple[int, list[str]]]:
    """Drop comments and repeated headers, and pad the rows to the header's width."""
    body = []
    for number, row in lines:
        # In a table that we wrote, a row with a status is a channel of any name.
        is_channel = header[:9] == WRITTEN_HEADINGS and row[8:9] in (["good"], ["bad"])
        if row == header or (_is_note(row) and not is_channel):
            continue
        if any(row[len(header) :]):
            raise ValueError(
                f"{path.name}, line {number} has {len(row)} cells under "
                f"{len(header)} headings. Separate the columns with tabs, and give "
                "each a heading."
            )
        body.append((number, (row + [""] * len(header))[: len(header)]))
    return body


def _is_note(row: list[str]) -> bool:
    """Tell a sum, a comment or text like ``Helmet: adult`` from a row of data."""
    if row[0].lower() in _SUMMARIES or row[0].startswith(("# ", "% ")):
        return True
    return row[0].endswith(":") or (not any(row[1:]) and ": " in row[0])
