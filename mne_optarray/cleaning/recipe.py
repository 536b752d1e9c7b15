"""A cleaning as text: its stages, joined by ``+``."""

from dataclasses import dataclass, replace
from difflib import get_close_matches
from urllib.parse import quote, unquote

import numpy as np

from ..checks import check_band, check_type
from ..sensors.recordings import Band
from .stages.amm import HIGHEST_ORDER
from .tuning.named import Method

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
    "wiener": (5, "wiener"),
    "by-band": (5, "by-band"),
    "room": (6, "room:6"),
    "ssp": (6, "ssp:3"),
}
_ORIGINS = {"room": "empty room", "ssp": "recording"}


@dataclass(frozen=True)
class Recipe:
    """The stages of a cleaning, in the order in which they act."""

    repair: bool = True
    calibrate: bool = True
    band: Band | None = None  # that the stages are fitted to
    references: bool = False
    regressors: tuple[str, ...] = ()
    bursts: bool = False
    temporal: bool = False
    method: Method = Method()  # noqa: RUF009  It is a tuple.

    def __str__(self) -> str:
        """Give the text that ``read_recipe`` reads."""
        words = ["no-repair"] * (not self.repair)
        words += ["no-calibration"] * (not self.calibrate)
        if self.band:
            words.append(f"band:{_join(*self.band)}")
        stages = ["references"] * self.references
        if self.regressors:
            names = (quote(name, " []()") for name in self.regressors)
            stages.append(f"regress:{','.join(names)}")
        stages += ["bursts"] * self.bursts + ["temporal"] * self.temporal
        return "+".join([*words, *([*stages, *_write_method(self.method)] or ["none"])])

    @property
    def is_fitted(self) -> bool:
        """Whether any stage is fitted to the participant's own samples."""
        has_regression = self.references or bool(self.regressors)
        return has_regression or self.bursts or self.temporal or self.method.is_fitted


def read_recipe(text: str) -> Recipe:
    """Read a recipe, and refuse one that no array could take."""
    check_type(text, str, "recipe")
    recipe, last = Recipe(), (0, "")
    for part in text.split("+"):
        word, _, rest = (piece.strip() for piece in part.partition(":"))
        if (word := word.lower()) == "study":
            raise ValueError(
                "The recipe 'study' stands alone, and is for a study. For one "
                "recording, use 'auto'."
            )
        if word not in _WORDS:
            close = get_close_matches(word, _WORDS, 1)
            raise ValueError(
                f"The recipe {text!r} has no stage {word!r}."
                + (f" Did you mean {_WORDS[close[0]][1]!r}?" if close else "")
                + f" Give 'auto' alone, or join with + some of: {', '.join(_WORDS)}."
            )
        place, example = _WORDS[word]
        if 0 < place <= last[0]:
            cure = "Give only one of them" if place == last[0] else "Swap them"
            raise ValueError(f"In a recipe, {word} cannot follow {last[1]}. {cure}.")
        last = (place, word) if place else last
        try:
            recipe = _add(recipe, word, [v.strip() for v in rest.split(",") if rest])
        except ValueError as error:
            raise ValueError(
                f"The recipe's {part.strip()!r} is wrong: {str(error).rstrip('.')}. "
                f"Write it as in {example}."
            ) from None
    return recipe


def _add(recipe: Recipe, word: str, values: list[str]) -> Recipe:
    if word == "regress":
        if not values or not all(values):
            raise ValueError("it takes the names of channels")
        return replace(recipe, regressors=tuple(dict.fromkeys(map(unquote, values))))
    if word == "band":
        return replace(recipe, band=check_band(tuple(_read_numbers(values, 2))))
    if word in _ORIGINS:
        takers = ("none", "hfc", "amm", *["sss"] * (word == "room"))
        if recipe.method.name not in takers:
            raise ValueError(f"it stands alone, or follows {' or '.join(takers[1:])}")
        count = _read_count(_read_numbers(values, 1)[0], 1, 1000)
        method = recipe.method._replace(
            n_projectors=count, projector_origin=_ORIGINS[word]
        )
        return replace(recipe, method=method)
    if _WORDS[word][0] == _WORDS["none"][0]:
        return replace(recipe, method=_read_method(word, values))
    _read_numbers(values, 0)
    field = {"no-repair": "repair", "no-calibration": "calibrate"}.get(word, word)
    return replace(recipe, **{field: not word.startswith("no-")})  # type: ignore[arg-type]


def _read_method(name: str, values: list[str]) -> Method:
    method = Method(name)
    if name in ("wiener", "by-band") and values:
        return Method(
            name, n_averages=_read_count(_read_numbers(values, 1)[0], 1, 10**9)
        )
    if name in ("sss", "tsss"):
        for key, _, value in (v.partition("=") for v in values if "=" in v):
            if key == "origin":
                origin = tuple(x / 1000 for x in _read_numbers(value.split("/"), 3))
                method = method._replace(origin=origin)
            elif (key, value) in (("regularize", "in"), ("regularize", "none")):
                method = method._replace(regularize=None if value == "none" else value)
            else:
                raise ValueError(
                    "its options are origin=X/Y/Z in mm and regularize=none"
                )
        values = [value for value in values if "=" not in value]
    numbers = _read_numbers(
        values, {"hfc": 1, "amm": 2, "sss": 2, "tsss": 4}.get(name, 0)
    )
    if name == "hfc":
        return Method(name, ext_order=_read_count(numbers[0], 1, HIGHEST_ORDER))
    if numbers:
        method = method._replace(
            int_order=_read_count(numbers[0], 1, HIGHEST_ORDER),
            ext_order=_read_count(numbers[1], 0, HIGHEST_ORDER),
        )
    if name == "tsss":
        if not (numbers[2] > 0 and 0 < numbers[3] <= 1):
            raise ValueError("its window is in seconds, and its limit at most 1")
        method = method._replace(st_duration=numbers[2], st_correlation=numbers[3])
    return method


def _write_method(method: Method) -> list[str]:
    numbers = [method.int_order, method.ext_order, method.st_duration]
    numbers += [
        method.st_correlation,
        method.n_averages if method.n_averages != 1 else None,
    ]
    values = [_join(number) for number in numbers if number is not None]
    if method.origin:
        values.append(
            f"origin={_join(*np.round(1000 * np.array(method.origin), 6), by='/')}"
        )
    if not method.regularize:
        values.append("regularize=none")
    words = [":".join(filter(None, [method.name, ",".join(values)]))]
    words *= method.name != "none"
    if method.n_projectors:
        word = next(
            w for w, origin in _ORIGINS.items() if origin == method.projector_origin
        )
        words.append(f"{word}:{method.n_projectors}")
    return words


def _join(*numbers: float, by: str = ",") -> str:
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
