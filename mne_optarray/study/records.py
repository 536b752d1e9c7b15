"""What was written into a study's folder, and from what.

A file there is ours only if a record claims it. A claim is made before the file is put
in place, so that an interruption at any point leaves no file that we would not know.
"""

import glob
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock
from mne.utils import warn

from ..digests import digest
from ..io import outputs
from .fingerprints import hash_ends, hash_whole

Row = dict[str, Any]

FORMAT_VERSION = 2
# The record of the files that belong to no one run. No run's name begins with a dot.
SHARED = ".study"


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
    return Record(
        recording=content.get("recording"),
        made_from=content.get("made_from", {}),
        files=files,
        row=dict(row),
        state=content.get("state"),
    )


def write_record(out: Path, name: str, record: Record) -> None:
    """Write a record as JSON."""
    content = {"format_version": FORMAT_VERSION, **asdict(record)}
    del content["state"]
    outputs.write_json(find_record(out, name), content)


def is_as_written(out: Path, file: str, claimed: str | None) -> bool:
    """Tell whether a file is still what a claim says, as far as that can be known."""
    if claimed is None or not (out / file).is_file():
        return True
    if "of the ends" in claimed:  # which is all that an earlier release took
        return hash_ends(out / file) == claimed
    return hash_whole(out / file) == claimed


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
    files = {f: hash_whole(draft) for f, draft in drafts.items()}
    for file, draft in drafts.items():
        (out / file).parent.mkdir(parents=True, exist_ok=True)
        draft.replace(out / file)  # a link is replaced, and what it points to is not
    _amend_claims(out, name, files)
    kept = record.files | files
    _remove(out, name, {f: claim for f, claim in old.files.items() if f not in kept})
    write_record(out, name, replace(record, files=dict(sorted(kept.items()))))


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
    """Give a folder for one run's drafts, from which they can be moved at once.

    Another call for that run waits meanwhile. What a killed call left there goes.
    """
    key = digest(name.encode(errors="replace"))
    scratch = out / f".writing-{key}"
    lock = out / "records" / ".locks" / key
    if lock.is_symlink():  # as git-annex leaves every file
        lock.unlink()
    with FileLock(lock):
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
