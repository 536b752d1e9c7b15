"""The spatial filter that a recipe names, in place of a search for the best."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...physics.harmonics import count_moments
from ..channels import Channels
from .candidate import SSS_METHODS, FilterCandidate
from .projectors import add_patterns, find_amm_obstacle, score_amm, score_hfc
from .scoring import Scorer
from .sss import Separator, Setting
from .sss_search import find_first_origin
from .wiener import score_wiener


class Method(NamedTuple):
    """A spatial filter's settings. They mean what they do in ``FilterCandidate``."""

    name: str = "none"  # or "hfc", "amm", "sss", "tsss", "wiener" or "by-band"
    int_order: int | None = None
    ext_order: int | None = None
    origin: tuple[float, ...] | None = None  # None is MNE's own
    regularize: str | None = "in"
    st_duration: float | None = None
    st_correlation: float | None = None
    n_projectors: int = 0
    projector_origin: str | None = None
    n_averages: int | None = None  # that a Wiener filter is for

    @property
    def is_fitted(self) -> bool:
        """Whether it is fitted to the participant's own samples."""
        is_adaptive = self.name in ("tsss", "wiener", "by-band")
        return is_adaptive or self.projector_origin == "recording"


def name_candidate(
    candidate: FilterCandidate, channels: Channels, center: np.ndarray, n_averages: int
) -> Method:
    """Give the settings that make a candidate again."""
    if candidate.method == "wiener":
        return Method("wiener", n_averages=n_averages)
    method = Method(
        {"ssp": "none", "esss": "sss"}.get(
            base := candidate.method.split("+")[0], base
        ),
        candidate.int_order,
        candidate.ext_order,
        n_projectors=candidate.n_projectors,
        projector_origin=candidate.projector_origin,
    )
    if candidate.method not in SSS_METHODS:
        return method
    is_usual = candidate.origin == find_first_origin(channels, center)
    return method._replace(
        origin=None if is_usual else candidate.origin,
        regularize=candidate.regularize,
        projector_origin="empty room" if candidate.n_projectors else None,
    )


def fit_method(
    method: Method, channels: Channels, scorer: Scorer, center: np.ndarray
) -> FilterCandidate:
    """Fit and score a named filter, or say why the array cannot take it.

    It gets fewer projectors than it asks for if fewer patterns stand above the noise.
    """
    if method.name in ("wiener", "by-band"):
        return score_wiener(channels, scorer)
    inner, outer, count = (
        method.int_order or 0,
        method.ext_order or 0,
        len(channels.geometry),
    )
    if method.name in SSS_METHODS:
        return _fit_sss(method, channels, scorer, center)
    if method.name == "amm":
        if problem := find_amm_obstacle(channels, inner, outer):
            raise _refuse("AMM", problem)
        found = score_amm(channels, scorer, [inner], [outer])
        problem = "the array is flat, and has no head shape to say where the inside is"
    else:
        found = score_hfc(channels, scorer, [outer])[method.name == "hfc" :]
        problem = (
            f"its {count_moments(outer)} fields would leave nothing of {count} channels"
        )
        if channels.geometry.is_gradiometer.all():
            problem = "no channel is a magnetometer, and so none sees a uniform field"
    if not found:
        raise _refuse(method.name.upper(), problem)
    if not method.projector_origin:
        return found[0]
    given = (method.projector_origin, [method.n_projectors])
    return next(add_patterns(channels, scorer, found[0], *given), found[0])


def _fit_sss(
    method: Method, channels: Channels, scorer: Scorer, center: np.ndarray
) -> FilterCandidate:
    separator, count = Separator(channels, scorer), len(channels.geometry)
    n_projectors = min(method.n_projectors, separator.patterns.shape[1])
    orders = (method.ext_order or 0, n_projectors, method.int_order or 0)
    if (setting := Setting(*orders, method.regularize)).n_columns > count:
        raise _refuse("SSS", f"it has {setting.n_columns} moments for {count} channels")
    origin = method.origin or find_first_origin(channels, center)
    found = next(iter(separator.score_separations(origin, [setting])), None)
    if problem := found.problem if found else "some of its fields reach no channel":
        raise _refuse("SSS", problem)
    assert found is not None
    if method.name == "sss":
        return found
    window = {
        "st_duration": method.st_duration,
        "st_correlation": method.st_correlation,
    }
    return replace(found, method="tsss", **window)  # type: ignore[arg-type]


def _refuse(name: str, problem: str) -> ValueError:
    return ValueError(
        f"This recording cannot take the recipe's {name}: {problem}. Use lower orders, "
        "or another recipe."
    )
