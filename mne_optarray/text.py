"""Tables, errors and warnings as plain text."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


def align_columns(rows: list[list[str]]) -> str:
    """Set the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    ]
    return "\n".join(map(str.rstrip, lines))


def describe_problem(problem: Exception | str) -> str:
    """Put an error or a warning on one line."""
    return " ".join(str(problem).split()) or type(problem).__name__


@contextmanager
def collect_warnings(notes: list[str]) -> Iterator[None]:
    """Turn the warnings meant for users into notes, each once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        yield
    texts = dict.fromkeys(describe_problem(item.message) for item in caught)
    notes.extend(text for text in texts if text not in notes)


def make_unique(names: Sequence[str]) -> list[str]:
    """Tell equal names apart by their place in the list."""
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name} ({place})"
        for place, name in enumerate(names, start=1)
    ]
