"""What was written into a study's folder, and from what.

A file there is ours only if a record claims it. A claim is made before the file is put
in place, so that an interruption at any point leaves no file that we would not know.
"""

import glob
import json
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from mne.utils import warn

from ..io import outputs
from .fingerprints import digest, fingerprint

Row = dict[str, Any]

FORMAT_VERSION = 2
# The record of the files that belong to no one run. No run's name begins with a dot.
SHARED = ".study"
_SCRATCH = ".writing-"
# A draft that names no run is taken for that of a killed call after this time, and the
# lock on the shared files after that one, in s.
_STALE_DRAFT, _STALE_LOCK = 86_400, 120


@dataclass(frozen=True)
class Record:
    """One run's results. Paths are as seen from the study's folder."""

    recording: str | None = None  # which version 1 does not name
    made_from: dict[str, Any] = field(default_factory=dict)  # empty if not finished
    files: dict[str, str | None] = field(default_factory=dict)  # with fingerprints
    row: Row = field(default_factory=dict)
    state: str | None = None  # version 1 has this digest in place of ``made_from``


def find_record(out: Path, name: str) -> Path:
    """Give the path of a run's record."""
    return out / "records" / f"{name}.json"


def read_records(out: Path, beside: str = "") -> dict[str, Record]:
    """Read the records by their runs' names. One that is damaged claims nothing.

    Given a run's name, it reads only those that could share a file with that run.
    """
    participant = glob.escape(beside.partition("_")[0])
    paths = sorted((out / "records").glob(f"{participant}*.json"))
    found = {path.name.removesuffix(".json"): _read_record(path) for path in paths}
    return {name: record for name, record in found.items() if record}


def _read_record(path: Path) -> Record | None:
    try:
        content = json.loads(path.read_text("utf-8-sig"))
        version, files, row = (content[k] for k in ("format_version", "files", "row"))
        is_later = version > FORMAT_VERSION
        files = dict.fromkeys(files) if version == 1 else dict(files)
        if any(PurePosixPath(n).is_absolute() or ".." in Path(n).parts for n in files):
            raise ValueError("it names a file outside the study's folder")
    except FileNotFoundError:  # another call has just removed it
        return None
    except (ValueError, KeyError, TypeError) as error:
        warn(f"{path} is not a whole record ({error}), and was ignored.")
        return None
    if is_later:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mne_optarray."
        )
    given = content.get("recording"), content.get("made_from", {})
    return Record(*given, files, dict(row), content.get("state"))


def write_record(out: Path, name: str, record: Record) -> None:
    """Write a record as JSON."""
    content = {"format_version": FORMAT_VERSION, **asdict(record)}
    del content["state"]
    outputs.write_json(find_record(out, name), content)


def is_as_written(out: Path, file: str, claimed: str | None) -> bool:
    """Tell whether a file is still what a claim says, as far as that can be known."""
    found = fingerprint(out / file, is_dated=False)
    return claimed in (None, found) or found == "missing"


def list_claims(records: Iterable[Record], file: str) -> list[str | None]:
    """Give the fingerprints under which some records claim a file."""
    return [record.files[file] for record in records if file in record.files]


def list_drafts(scratch: Path) -> list[str]:
    """Name the files in a draft of the study's folder."""
    files = (path for path in scratch.rglob("*") if path.is_file())
    return sorted(path.relative_to(scratch).as_posix() for path in files)


def publish(out: Path, name: str, record: Record, drafts: Mapping[str, Path]) -> None:
    """Put drafts in place under a new record, and remove what only the old one claims.

    ``record.files`` has any files of the old record that are to stay.
    """
    old = _read_record(find_record(out, name)) or Record()
    if drafts or old.files.keys() - record.files.keys():
        claims = old.files | dict.fromkeys(drafts)
        write_record(out, name, Record(record.recording, files=claims, row=old.row))
    _amend_claims(out, name, dict.fromkeys(drafts))
    files = {f: fingerprint(draft, is_dated=False) for f, draft in drafts.items()}
    for file, draft in drafts.items():
        (out / file).parent.mkdir(parents=True, exist_ok=True)
        draft.replace(out / file)  # a link is replaced, and what it points to is not
    _amend_claims(out, name, files)
    kept = record.files | files
    _remove(out, name, {f: claim for f, claim in old.files.items() if f not in kept})
    write_record(out, name, replace(record, files=dict(sorted(kept.items()))))


def withdraw(out: Path, name: str) -> None:
    """Remove a run's results and its record."""
    if record := _read_record(find_record(out, name)):
        _remove(out, name, record.files)
        find_record(out, name).unlink(missing_ok=True)


def _amend_claims(out: Path, name: str, files: Mapping[str, str | None]) -> None:
    """Tell the other runs that claim some files what these now hold."""
    for other, record in read_records(out, name).items():
        shared = {file: files[file] for file in record.files if file in files}
        if shared and other != name and not record.state:
            write_record(out, other, replace(record, files=record.files | shared))


def _remove(out: Path, name: str, claims: Mapping[str, str | None]) -> None:
    """Remove the files that are as we wrote them, and that no other run needs."""
    others = [r for n, r in read_records(out, name).items() if n != name]
    for file, claimed in claims.items():
        if list_claims(others, file):
            continue
        if not is_as_written(out, file, claimed):
            warn(f"{out / file} is out of date, but was edited and so was left there.")
            continue
        (out / file).unlink(missing_ok=True)
        with suppress(OSError):  # the first folder that still holds something
            for folder in Path(file).parents[:-1]:
                (out / folder).rmdir()


@contextmanager
def open_scratch(out: Path, name: str) -> Iterator[Path]:
    """Give a folder for one run's drafts, from which they can be moved at once."""
    with tempfile.TemporaryDirectory(prefix=_name_scratch(name), dir=out) as folder:
        yield Path(folder)


def remove_drafts(out: Path, names: Iterable[str]) -> None:
    """Remove what killed calls left of some runs, but no draft of a running call."""
    prefixes = tuple(map(_name_scratch, names))
    for scratch in [*out.glob(f"{_SCRATCH}*"), *out.glob(f"records/{_SCRATCH}*")]:
        if scratch.name.startswith(prefixes) or _measure_age(scratch) > _STALE_DRAFT:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def lock_shared(out: Path) -> Iterator[None]:
    """Let one call at a time write the shared files.

    The lock is a folder, as to make one is atomic on a cluster's file systems too.
    """
    lock = out / "records" / ".lock"
    while True:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            if _measure_age(lock) > _STALE_LOCK:
                shutil.rmtree(lock, ignore_errors=True)
            time.sleep(0.1)
    try:
        yield
    finally:
        shutil.rmtree(lock, ignore_errors=True)


def _name_scratch(name: str) -> str:
    return f"{_SCRATCH}{digest(name.encode(errors='replace'))}-"


def _measure_age(path: Path) -> float:
    try:
        return time.time() - path.stat().st_mtime
    except FileNotFoundError:
        return 0.0
