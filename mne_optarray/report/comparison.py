"""Putting files and virtual arrays on one head, and scoring them at shared orders."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import mne
from mne.utils import logger

from ..arrays.fitting import HelmetFitError, fit_array, needs_fitting
from ..head.anatomy import Anatomy
from ..head.shape import HeadShape
from ..sensors.geometry import read_geometry
from ..sensors.orders import choose_orders
from ..sensors.text import collect_warnings
from .evaluation import evaluate_array, share_orders
from .scores import ArrayScores


@dataclass
class Entrant:
    """An array to be compared: one that was read, or a way to build one on a head."""

    name: str
    source: mne.Info | Callable[[Anatomy], mne.Info]
    notes: list[str] = field(default_factory=list)


def shrink_to_fit(
    entrants: Sequence[Entrant], anatomy: Anatomy, clearance: float
) -> Anatomy:
    """Scale the head down just enough for every helmet that has yet to be seated."""
    scales = {}
    for entrant in entrants:
        info = entrant.source
        with _naming(entrant):
            if isinstance(info, mne.Info) and needs_fitting(info, anatomy):
                try:
                    fit_array(info, anatomy, clearance=clearance, verbose="error")
                except HelmetFitError as error:
                    scales[error.scale] = entrant
    if not scales:
        return anatomy
    scale = min(scales)
    tightest = scales[scale]
    note = (
        f"The helmet does not fit the full-size template with a clearance of "
        f"{1000 * clearance:g} mm, so the head was scaled by {scale:g}"
        + (" for all the arrays." if len(entrants) > 1 else ".")
    )
    logger.info(f"{tightest.name}: {note}")
    tightest.notes.append(note)
    return anatomy.scaled(scale)


def score_together(
    entrants: Sequence[Entrant],
    anatomy: Anatomy,
    int_order: int | None,
    ext_order: int | None,
    **options: Any,
) -> list[ArrayScores]:
    """Check every array first, then score each at the orders of the smallest."""
    infos, orders = [], []
    for entrant in entrants:
        with _naming(entrant):
            source = entrant.source
            info = source if isinstance(source, mne.Info) else source(anatomy)
            geometry = read_geometry(info)
            if not needs_fitting(info, anatomy):
                HeadShape(anatomy).check_outside(geometry)
            orders.append(choose_orders(len(geometry), int_order, ext_order))
            infos.append(info)
    if int_order is not None or ext_order is not None:
        options["int_order"], options["ext_order"] = min(orders)
    results = []
    for entrant, info in zip(entrants, infos, strict=True):
        with _naming(entrant):
            scores = evaluate_array(info, anatomy, name=entrant.name, **options)
        results.append(replace(scores, notes=(*entrant.notes, *scores.notes)))
    return share_orders(results)


@contextmanager
def _naming(entrant: Entrant) -> Iterator[None]:
    """Tie errors and warnings to the array that caused them."""
    try:
        with collect_warnings(entrant.notes):
            yield
    except ValueError as error:
        raise ValueError(f"{entrant.name}: {error}") from error
