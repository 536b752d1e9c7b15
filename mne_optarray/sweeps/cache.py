"""Finished cells of a sweep, kept as small JSON files named after what made them."""

import inspect
import json
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .. import __version__
from ..digests import digest
from ..head.anatomy import Anatomy
from ..io.outputs import write_json
from .cells import Outcome

FORMAT_VERSION = 1


def name_entry(folder: Path, *inputs: Any) -> Path:
    """Give the file for some inputs, the same in every run of one version."""
    text = _describe((__version__, *inputs), set())
    return folder / f"{digest(text.encode())}.json"


def read_entry(path: Path) -> Outcome | None:
    """Read a finished cell; a missing or damaged one is None."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        content = json.loads(path.read_text(encoding="utf-8"))
        values = {key: float(value) for key, value in content["values"].items()}
        return Outcome(int(content["n_channels"]), values, None, content["warning"])
    return None


def write_entry(path: Path, outcome: Outcome) -> None:
    """Keep a finished cell. Numbers go as text: strict JSON has no infinity."""
    content = {
        "format_version": FORMAT_VERSION,
        "n_channels": outcome.n_channels,
        "values": {key: repr(value) for key, value in outcome.values.items()},
        "warning": outcome.warning,
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    write_json(path, content)


def _describe(value: Any, seen: set[int]) -> str:
    """Spell out a value by its content."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, Number | str | bytes | Path | range):
        return repr(value)
    if isinstance(value, np.ndarray):
        data = (
            repr(value.tolist()).encode() if value.dtype.hasobject else value.tobytes()
        )
        return f"{value.shape}{digest(data)}"
    if id(value) in seen:
        return "..."
    parts = [_describe(part, seen | {id(value)}) for part in _list_parts(value)]
    return f"{type(value).__name__}({','.join(parts)})"


def _list_parts(value: Any) -> list:
    if isinstance(value, mne.Forward):
        return [
            value["info"],
            value["sol"]["data"],
            value["source_rr"],
            value["source_nn"],
        ]
    if isinstance(value, mne.Info):
        channels = [(c["ch_name"], int(c["coil_type"]), c["loc"]) for c in value["chs"]]
        keys = ("bads", "dev_head_t", "dig", "projs", "sfreq", "highpass", "lowpass")
        kinds = [(int(c["kind"]), int(c["unit"])) for c in value["chs"]]
        return [channels, kinds, *(value.get(key) for key in keys)]
    if isinstance(value, Anatomy):
        return [value.subject, value.scalp["rr"], value.inner_skull["rr"]]
    if isinstance(value, mne.Label):
        return [value.hemi, value.vertices]
    if isinstance(value, mne.BiHemiLabel):
        return [value.lh, value.rh]
    if isinstance(value, dict):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.iscode(value):
        return [value.co_code, value.co_consts, value.co_names]
    if inspect.isfunction(value):
        return _list_function_parts(value)
    return _list_object_parts(value)


def _list_object_parts(value: Any) -> list:
    """Give the state of any other object, and what it does when called."""
    if inspect.ismodule(value):
        return []
    state = _hash(value) or {
        k: _hash(v) for k, v in getattr(value, "__dict__", {}).items()
    }
    call = inspect.getattr_static(type(value), "__call__", None)
    return [state, call if inspect.isfunction(call) else None]


def _hash(value: Any) -> str | None:
    import joblib

    try:
        return joblib.hash(value)
    except Exception:  # a lock, an open file or an instance of a local class
        return None


def _list_function_parts(function: Any) -> list:
    if (function.__module__ or "").split(".")[0] in ("mne_optarray", "mne", "numpy"):
        return [function.__module__, function.__qualname__]
    codes, names = [function.__code__], set()
    for code in codes:  # comprehensions and lambdas have code of their own
        codes += [constant for constant in code.co_consts if inspect.iscode(constant)]
        names.update(code.co_names)
    used = {
        name: function.__globals__[name] for name in names & function.__globals__.keys()
    }
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return [
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        used,
        closure,
    ]
