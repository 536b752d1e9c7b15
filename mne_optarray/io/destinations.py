"""Writing files: whole or not at all, and never over a file unasked."""

import tempfile
from collections.abc import Callable
from pathlib import Path


def check_destination(path: Path, overwrite: bool, cure: str) -> None:
    """Refuse, before any work is done, a file that could not or should not be made."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give a file name.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or {cure}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")


def write_whole(
    path: Path, write: Callable[[Path], object], name: str = "draft"
) -> None:
    """Write a draft beside a file, and then put it in the file's place."""
    path = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as scratch:
        draft = Path(scratch) / name
        write(draft)
        draft.replace(path)
