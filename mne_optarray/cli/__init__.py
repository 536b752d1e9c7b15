"""The ``mne-optarray`` command. Heavy imports wait, so that ``--help`` is quick."""

import argparse
import gc
import io
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from .. import __version__
from ..text import describe_problem
from . import check, clean, design, evaluate, tune


class _StoreOnce(argparse.Action):
    """Stores a value, and refuses a second one that would silently replace it."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("_given", {})
        if given.setdefault(self.dest, values) != values:
            parser.error(f"{option_string} is given twice. It takes one value")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _StoreOnce)

    def list_flags(self) -> dict[str, str]:
        """Give the flags by their destinations, which are the library's arguments."""
        return {a.dest: a.option_strings[-1] for a in self._actions if a.option_strings}

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mne-optarray: error: {message} (see {self.prog} --help)\n")


def run() -> int:
    """Run the command as a program, which ends with it."""
    status = main()
    gc.freeze()  # or Python would take half a second to free its objects one by one
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    arguments = _make_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names must print in any locale, and progress must pass through a pipe.
        sys.stdout.reconfigure(errors="replace", line_buffering=True)
    try:
        with _tuning_python(), warnings.catch_warnings():
            # A glyph that the font lacks, say, is nothing a user can act on.
            warnings.simplefilter("ignore", UserWarning)
            status = arguments.run(arguments)
    except KeyboardInterrupt:
        sys.stderr.write("mne-optarray: interrupted\n")
        return 130
    except (ValueError, OSError, RuntimeError, MemoryError) as error:
        message = _name_flags(describe_problem(error), arguments.flags)
        sys.stderr.write(f"mne-optarray: error: {message}\n")
        return 1
    return status or 0


def _name_flags(message: str, flags: dict[str, str]) -> str:
    """Write each of the library's arguments as the flag that stands for it."""

    def rename(match: re.Match) -> str:
        name, value = match["name"], match["value"]
        # A plain word, such as "room", is an argument only before a value or a demand.
        is_argument = "_" in name or value or match["demand"] is not None
        if name not in flags or not is_argument:
            return match[0]
        return flags[name] if value in (None, "True") else f"{flags[name]} {value}"

    word = r"(?<![\w./'-])(?P<name>\w+)(?![\w-]|\.\w)"  # no part of a file's name
    return re.sub(
        word + r"(?:='?(?P<value>\w+)'?|(?P<demand>(?= must)))?", rename, message
    )


@contextmanager
def _tuning_python() -> Iterator[None]:
    """Change two settings of the whole process, as only a command may."""
    thresholds, interval = gc.get_threshold(), sys.getswitchinterval()
    # Imports and figures make many objects that live on, and to search them for cycles
    # again and again takes a sixth of their time.
    gc.set_threshold(100_000)
    # Or the thread that draws would keep the one that saves waiting, at every buffer.
    sys.setswitchinterval(2e-5)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mne-optarray",
        description="Clean OPM-MEG recordings, and compare and design sensor arrays.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", required=True)
    for command in (clean, check, tune, evaluate, design):
        command.add_command(commands)
    for each in commands.choices.values():
        each.set_defaults(flags=each.list_flags())
    return parser
