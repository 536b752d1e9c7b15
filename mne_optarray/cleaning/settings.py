"""What a cleaning is for, and what it may do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..checks import check_band, check_choice, check_type
from ..head.anatomy import Anatomy
from ..sensors.recordings import Band
from .recipe import Recipe, read_recipe
from .tuning.choice import GOALS
from .tuning.search import Request

AUTO = "auto"


@dataclass(frozen=True)
class Settings:
    """The options of ``clean_recording``."""

    goal: str = "source"
    by_band: bool = False
    n_averages: int = 1
    band: Band | None = None
    temporal: bool = True
    bursts: bool = True
    anatomy: Anatomy | None = None
    recipe: str = AUTO
    repair: bool = True
    calibrate: bool = True
    regressors: Sequence[str] = ()

    def __post_init__(self) -> None:
        """Refuse wrong options before any work is done."""
        check_band(self.band)
        check_choice(self.goal, "goal", GOALS)
        if self.anatomy is not None:
            check_type(self.anatomy, Anatomy, "anatomy")
        if self.goal != "sensor" and self.by_band:
            raise ValueError(
                "by_band is for goal='sensor', as MNE's source analysis cannot allow "
                "for a filter that differs by frequency. Give that goal too."
            )
        if self.plan.band and (self.by_band or self.plan.method.name == "by-band"):
            raise ValueError(
                "by_band tunes for every band, and band for one. Give one of them."
            )
        _ = self.request

    @property
    def is_auto(self) -> bool:
        """Whether the stages are to be chosen."""
        return isinstance(self.recipe, str) and self.recipe.strip().lower() == AUTO

    @cached_property
    def plan(self) -> Recipe:
        """The named recipe or, for ``auto``, the stages that may be tried."""
        names = (
            [self.regressors] if isinstance(self.regressors, str) else self.regressors
        )
        band = check_band(self.band)
        if self.is_auto:
            flags = (True, tuple(dict.fromkeys(names)), self.bursts, self.temporal)
            return Recipe(self.repair, self.calibrate, band, *flags)
        named = read_recipe(self.recipe)
        clashes = {
            "by_band": self.by_band and named.method.name != "by-band",
            "temporal=False": named.temporal and not self.temporal,
            "bursts=False": named.bursts and not self.bursts,
            "band": band and named.band not in (None, band),
            "regressors": names and named.regressors not in ((), tuple(names)),
        }
        if option := next((name for name, clash in clashes.items() if clash), None):
            raise ValueError(
                f"The recipe {self.recipe!r} and the option {option} disagree. Drop "
                "the option, or change the recipe."
            )
        method = named.method
        if method.name in ("wiener", "by-band"):
            method = method._replace(n_averages=method.n_averages or self.n_averages)
        return replace(
            named,
            repair=named.repair and self.repair,
            calibrate=named.calibrate and self.calibrate,
            band=named.band or band,
            regressors=named.regressors or tuple(dict.fromkeys(names)),
            method=method,
        )

    @property
    def request(self) -> Request:
        """What the spatial filter is tuned for."""
        if n_averages := self.plan.method.n_averages:
            return Request("sensor", n_averages)
        return Request(self.goal, self.n_averages)

    @property
    def is_by_band(self) -> bool:
        """Whether each band is to have a filter of its own."""
        return self.by_band or self.plan.method.name == "by-band"

    @property
    def loads_runs(self) -> bool:
        """Whether a whole run must be in memory, as for MNE's temporal SSS."""
        return self.plan.method.name == "tsss"

    @property
    def excerpt_seconds(self) -> float:
        """The length of an excerpt: that of a few periods of the lowest frequency."""
        band = self.plan.band
        return max(5.0, 6 / band[0]) if band and band[0] else 5.0
