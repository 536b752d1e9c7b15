"""One cell of a sweep: building its array, and reducing each metric to numbers."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import mne
import numpy as np

from ..checks import check_type
from ..head.anatomy import resolve_anatomy
from ..head.forward import make_brain_forward, make_region_forward
from ..head.regions import make_region
from ..metrics.multipoles.even_arrays import SpatialResolution
from ..metrics.rejection.noise_amplification import NoiseAmplification
from ..metrics.sampling.aliasing import Aliasing
from ..metrics.separation.discrimination import Discrimination
from ..metrics.separation.isr import SourceResolution
from ..metrics.separation.tolerances import ErrorBudget
from ..sensors.gain import SourceValues
from ..sensors.geometry import read_geometry
from ..text import collect_warnings, describe_problem

_HEADLINES = {
    Aliasing: ("aliased", "snr_ceiling"),
    Discrimination: ("radius",),
    ErrorBudget: ("gain_error", "angle_error", "position_error"),
    NoiseAmplification: ("max", "mean"),
    SourceResolution: ("isr", "isr_std", "snr"),
    SpatialResolution: ("index", "dimension"),
}


class Outcome(NamedTuple):
    """What one metric gave for one array."""

    n_channels: int | None
    values: dict[str, float]  # by statistic
    error: str | None = None
    warning: str | None = None


def list_arguments(function: Callable) -> tuple[list[str], bool]:
    """Name a function's arguments, and tell whether it takes any others too."""
    parameters = inspect.signature(function).parameters.values()
    named = [
        p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]
    return named, any(p.kind == p.VAR_KEYWORD for p in parameters)


def run_cell(
    make_array: Callable[..., mne.Info],
    cell: dict[str, Any],
    metrics: Mapping[str, Callable],
    shared: dict[str, Any],
) -> dict[str, Outcome]:
    """Run the metrics on one array. What fails is recorded, and the rest goes on."""
    from threadpoolctl import threadpool_limits

    offered = shared | cell
    array_arguments, takes_all = list_arguments(make_array)
    # In a grid, a builder's own "region" need not name a part of the brain.
    is_array_region = "region" in cell and "region" in array_arguments

    @cache
    def build() -> mne.Info:
        given = {
            k: v
            for k, v in offered.items()
            if k in array_arguments or (takes_all and k in cell)
        }
        info = make_array(**given)
        check_type(info, mne.Info, "The result of make_array")
        return info

    @cache
    def build_forward(is_regional: bool) -> mne.Forward:
        anatomy = resolve_anatomy(offered.get("anatomy"))
        if is_regional:
            region = make_region(offered["region"], anatomy)
            return make_region_forward(build(), anatomy, region)
        return make_brain_forward(build(), anatomy)

    outcomes = {}
    # One thread gives the same digits however many workers share the machine.
    with threadpool_limits(1), mne.use_log_level("warning"):
        for name, metric in metrics.items():
            n_channels, values, reason = None, {"value": np.nan}, None
            notes: list[str] = []
            with collect_warnings(notes):
                try:
                    n_channels = len(read_geometry(build()))
                    first, *others = list_arguments(metric)[0]
                    is_taken = is_array_region or "region" in others
                    region = None if is_taken else offered.get("region")
                    if first in ("forward", "fwd"):
                        subject = build_forward(region is not None)
                    else:
                        subject = build()
                        if region is not None:
                            notes.append("This metric does not depend on the region.")
                    given = {key: offered[key] for key in others if key in offered}
                    values = _reduce(metric(subject, **given))
                except Exception as error:  # a user's function can fail in any way
                    reason = f"{type(error).__name__}: {describe_problem(error)}"
            outcomes[name] = Outcome(
                n_channels, values, reason, " ".join(notes) or None
            )
    return outcomes


def _reduce(result: Any) -> dict[str, float]:
    if isinstance(result, Real):
        return {"value": float(result)}
    if isinstance(result, Mapping) and result:
        return {str(key): float(value) for key, value in result.items()}
    if isinstance(result, SourceValues | mne.Evoked):
        quantiles = np.nanquantile(result.data, [0.5, 0.025, 0.975]).tolist()
        return dict(zip(("median", "2.5%", "97.5%"), quantiles, strict=True))
    if type(result) in _HEADLINES:
        return {name: float(getattr(result, name)) for name in _HEADLINES[type(result)]}
    raise TypeError(
        "A metric must return a number, a dict of numbers, a source estimate or a "
        f"metric's result, got {type(result).__name__}."
    )
