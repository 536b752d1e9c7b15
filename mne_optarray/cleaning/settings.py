"""What a cleaning is for, and what it may do."""

from dataclasses import dataclass

from ..checks import check_choice, check_type
from ..head.anatomy import Anatomy
from ..sensors.recordings import Band
from .tuning.choice import GOALS
from .tuning.inputs import check_band
from .tuning.search import Request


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

    def __post_init__(self) -> None:
        """Refuse wrong options before any work is done."""
        check_band(self.band)
        if self.anatomy is not None:
            check_type(self.anatomy, Anatomy, "anatomy")
        if self.request.goal != "sensor" and self.by_band:
            raise ValueError(
                "by_band is for goal='sensor', as MNE's source analysis cannot allow "
                "for a filter that differs by frequency. Give that goal too."
            )
        if self.by_band and self.band is not None:
            raise ValueError(
                "by_band tunes for every band, and band for one. Give one of them."
            )

    @property
    def request(self) -> Request:
        """What the spatial filter is tuned for."""
        return Request(check_choice(self.goal, "goal", GOALS), self.n_averages)

    @property
    def excerpt_seconds(self) -> float:
        """The length of an excerpt: that of a few periods of the lowest frequency."""
        return max(5.0, 6 / self.band[0]) if self.band and self.band[0] else 5.0
