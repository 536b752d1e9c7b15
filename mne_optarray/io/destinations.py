"""Writing files: whole or not at all, and never over a file unasked."""

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from ..threads import map_threads


def check_destination(path: Path, overwrite: bool, cure: str) -> None:
    """Refuse, before any work is done, a file that could not or should not be made."""
    check_writable(path)
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or {cure}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")


def check_writable(path: Path) -> None:
    """Refuse a file that could not be made, with any folders that it needs."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give a file name.")
    folder = next(above for above in path.absolute().parents if os.path.lexists(above))
    if not folder.is_dir():
        raise NotADirectoryError(f"{folder} is not a folder, so nothing can go in it.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"{folder} cannot be written to. Choose another folder.")


def locate(path: Path) -> Path:
    """Give the one name of a file's place. If it is a link, that is not followed."""
    return path.parent.resolve() / path.name


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Write one file whose destination has been checked."""
    write_together({path: write}, {}, overwrite=True)


def stamp_files(paths: Iterable[Path]) -> dict[Path, tuple[int, int]]:
    """Give each file's size and the time of its last change."""
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in paths}


def write_together(
    writers: Mapping[Path, Callable[[Path], object]],
    inputs: Mapping[Path, tuple[int, int]],
    overwrite: bool,
) -> None:
    """Write files in one folder, and put them in place only when all are whole.

    A writer may add files of its own, as MNE does when it splits a long recording.
    ``inputs`` has the stamps that the input files had when the work began. A link
    is replaced, as what it points to may be shared, like git-annex's objects.
    """
    folder = next(iter(writers)).parent
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
        map_threads(lambda path: writers[path](Path(scratch) / path.name), writers)
        drafts = sorted(Path(scratch).iterdir())
        check_outputs([folder / draft.name for draft in drafts], [*inputs], overwrite)
        for path, stamp in stamp_files(inputs).items():
            if stamp != inputs[path]:
                raise RuntimeError(f"{path} has changed during the work. Start again.")
        for draft in drafts:
            draft.replace(folder / draft.name)


def check_outputs(
    outputs: Sequence[Path], inputs: Sequence[Path], overwrite: bool
) -> None:
    """Check each destination, and that none is also an input or another output."""
    for index, path in enumerate(outputs):
        check_destination(path, overwrite, "add --overwrite")
        if path.resolve() in [other.resolve() for other in (*inputs, *outputs[:index])]:
            raise ValueError(f"{path} is named twice. Give each output its own name.")
