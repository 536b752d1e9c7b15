"""What a cleaning does, as a value and as text: its stages, joined by ``+``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ..checks import check_band, check_type
from ..sensors.recordings import Band

HIGHEST_ORDER = 20
# Each word's place in a recipe, and an example. Those at 0 may stand anywhere.
_WORDS = {
    "no-repair": (0, "no-repair"),
    "no-calibration": (0, "no-calibration"),
    "band": (0, "band:8,30"),
    "references": (1, "references"),
    "regress": (2, "regress:HeadX,HeadY"),
    "bursts": (3, "bursts"),
    "temporal": (4, "temporal"),
    "none": (5, "none"),
    "hfc": (5, "hfc:2"),
    "amm": (5, "amm:9,2"),
    "sss": (5, "sss:8,3"),
    "tsss": (5, "tsss:8,3,10,0.98"),
    "room": (6, "room:6"),
}


@dataclass(frozen=True)
class Recipe:
    """The stages of a cleaning."""

    repair: bool = True
    calibrate: bool = True
    band: Band | None = None  # that the stages are fitted to
    references: bool = False
    regressors: tuple[str, ...] = ()
    bursts: bool = False
    temporal: bool = False
    spatial: str = "none"  # or "room", "hfc", "amm", "sss" or "tsss"
    int_order: int = 0
    ext_order: int = 0
    origin: tuple[float, ...] | None = None  # of SSS, in m; None is MNE's own
    regularize: str | None = "in"
    st_duration: float | None = None
    st_correlation: float | None = None
    n_projectors: int = 0  # from the empty room
    # The default leaves out what a recording cannot take, where a name is refused.
    is_default: bool = field(default=False, compare=False)

    def __str__(self) -> str:
        """Give the text that ``read_recipe`` reads."""
        names = ",".join(quote(name, " []()") for name in self.regressors)
        is_there = {
            "no-repair": not self.repair,
            "no-calibration": not self.calibrate,
            f"band:{_join(self.band or ())}": self.band,
            "references": self.references,
            f"regress:{names}": self.regressors,
            "bursts": self.bursts,
            "temporal": self.temporal,
        }
        words = [word for word, value in is_there.items() if value]
        orders = [self.int_order] if self.int_order else []
        window = [self.st_duration, self.st_correlation] if self.st_duration else []
        spatial = f"{self.spatial}:{_join([*orders, self.ext_order, *window])}"
        if self.origin:
            spatial += (
                f",origin={_join(np.round(1000 * np.array(self.origin), 6), '/')}"
            )
        if not self.regularize:
            spatial += ",regularize=none"
        if self.spatial != "none":
            words.append("room" if self.spatial == "room" else spatial)
        if self.n_projectors:
            words.append(f"room:{self.n_projectors}")
        if all(_WORDS[word.partition(":")[0]][0] == 0 for word in words):
            words.append("none")
        return "+".join(words)

    @property
    def loads_runs(self) -> bool:
        """Whether a stage needs a whole run in memory."""
        return self.spatial == "tsss"

    @property
    def label(self) -> str:
        """The spatial filter in words."""
        orders = f"orders {self.int_order} and {self.ext_order}"
        parts = {
            "room": ["The room's fields"],
            "hfc": ["HFC", f"order {self.ext_order}"],
            "amm": ["AMM", orders],
            "sss": ["Extended SSS" if self.n_projectors else "SSS", orders],
            "tsss": ["Temporal SSS", orders],
        }.get(self.spatial, [])
        if self.st_duration:
            parts.append(f"{self.st_duration:g} s, limit {self.st_correlation:g}")
        if self.n_projectors:
            parts.append(f"{self.n_projectors} projector(s) from the empty room")
        return ", ".join(parts) or "No filter"


def make_recipe(
    recipe: str = "auto",
    *,
    band: Band | None = None,
    temporal: bool = True,
    bursts: bool = True,
    repair: bool = True,
    calibrate: bool = True,
    regressors: Sequence[str] = (),
) -> Recipe:
    """Join a recipe's text and the options of ``clean_recording``."""
    check_type(recipe, str, "recipe")
    band = check_band(band)
    names = (
        (regressors,) if isinstance(regressors, str) else (*dict.fromkeys(regressors),)
    )
    if recipe.strip().lower() == "auto":
        named = Recipe(
            references=True,
            bursts=bursts,
            temporal=temporal,
            spatial="room",
            is_default=True,
        )
    else:
        named = read_recipe(recipe)
    clashes = {
        "temporal=False": named.temporal and not temporal,
        "bursts=False": named.bursts and not bursts,
        "band": band and named.band not in (None, band),
        "regressors": names and named.regressors not in ((), names),
    }
    if option := next((name for name, clash in clashes.items() if clash), None):
        raise ValueError(
            f"The recipe {recipe!r} and the option {option} disagree. Drop the option, "
            "or change the recipe."
        )
    return replace(
        named,
        repair=named.repair and repair,
        calibrate=named.calibrate and calibrate,
        band=named.band or band,
        regressors=named.regressors or names,
    )


def read_recipe(text: str) -> Recipe:
    """Read a recipe, and refuse one that no array could take."""
    recipe, last, seen = Recipe(), (0, ""), set()
    for part in text.split("+"):
        word, _, rest = (piece.strip() for piece in part.partition(":"))
        if (word := word.lower()) not in _WORDS:
            close = get_close_matches(word, _WORDS, 1, 0.65)
            raise ValueError(
                f"The recipe {text!r} has no stage {word!r}."
                + (f" Did you mean {_WORDS[close[0]][1]!r}?" if close else "")
                + f" Give 'auto' alone, or join with + some of: {', '.join(_WORDS)}."
            )
        place, example = _WORDS[word]
        if word in seen:
            raise ValueError(
                f"The recipe {text!r} has {word} twice. Give it only once."
            )
        if 0 < place <= last[0]:
            cure = "Give only one of them" if place == last[0] else "Swap them"
            raise ValueError(f"In a recipe, {word} cannot follow {last[1]}. {cure}.")
        seen.add(word)
        last = (place, word) if place else last
        values = [value.strip() for value in rest.split(",")] if rest else []
        try:
            recipe = replace(recipe, **_read_stage(word, values, recipe.spatial))
        except ValueError as error:
            raise ValueError(
                f"The recipe's {part.strip()!r} is wrong: {str(error).rstrip('.')}. "
                f"Write it as in {example}."
            ) from None
    return recipe


def _read_stage(word: str, values: list[str], spatial: str) -> dict[str, Any]:
    """Give the fields of a recipe that one word sets."""
    if word == "regress":
        if not values or not all(values):
            raise ValueError("it takes the names of channels")
        return {"regressors": tuple(dict.fromkeys(map(unquote, values)))}
    if word == "band":
        return {"band": check_band(tuple(_read_numbers(values, 2)))}
    if word == "room":
        if not values and spatial == "none":
            return {"spatial": "room"}
        if spatial == "tsss":
            raise ValueError("it stands alone, or follows hfc or amm or sss")
        return {"n_projectors": _read_count(_read_numbers(values, 1)[0], 1, 1000)}
    if word == "hfc":
        order = _read_count(_read_numbers(values, 1)[0], 1, HIGHEST_ORDER)
        return {"spatial": word, "ext_order": order}
    if word in ("amm", "sss", "tsss"):
        return _read_separation(word, values)
    _read_numbers(values, 0)
    special: dict[str, dict[str, Any]] = {
        "none": {},
        "no-repair": {"repair": False},
        "no-calibration": {"calibrate": False},
    }
    return special.get(word, {word: True})


def _read_separation(word: str, values: list[str]) -> dict[str, Any]:
    fields: dict[str, Any] = {"spatial": word}
    for key, _, value in (v.partition("=") for v in values if "=" in v):
        if key == "origin" and word != "amm":
            fields[key] = tuple(x / 1000 for x in _read_numbers(value.split("/"), 3))
        elif key == "regularize" and value in ("in", "none") and word != "amm":
            fields[key] = None if value == "none" else value
        else:
            raise ValueError(
                "only SSS has options: origin=X/Y/Z in mm, regularize=none"
            )
    plain = [value for value in values if "=" not in value]
    inner, outer, *window = _read_numbers(plain, 4 if word == "tsss" else 2)
    if window:
        if not (window[0] > 0 and 0 < window[1] <= 1):
            raise ValueError("its window is in seconds, and its limit at most 1")
        fields["st_duration"], fields["st_correlation"] = window
    fields["int_order"] = _read_count(inner, 1, HIGHEST_ORDER)
    fields["ext_order"] = _read_count(outer, 0, HIGHEST_ORDER)
    return fields


def _join(numbers: Any, by: str = ",") -> str:
    return by.join(np.format_float_positional(x + 0.0, trim="-") for x in numbers)


def _read_numbers(values: list[str], count: int) -> list[float]:
    try:
        numbers = [float(value) for value in values]
    except ValueError:
        numbers = [np.nan]
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise ValueError(f"it takes {count or 'no'} number(s)")
    return numbers


def _read_count(number: float, lowest: int, highest: int) -> int:
    if number != round(number) or not lowest <= number <= highest:
        raise ValueError(f"{number:g} is no whole number from {lowest} to {highest:,}")
    return round(number)
