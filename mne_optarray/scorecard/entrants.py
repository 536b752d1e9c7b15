"""Putting files and virtual arrays on one head, each once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import mne
from mne.utils import logger

from ..arrays.fitting import HelmetFitError, fit_array, needs_fitting
from ..arrays.sliding import slide_sensors
from ..checks import check_length, list_names
from ..head.anatomy import Anatomy
from ..head.envelope import Group
from ..head.shape import HeadShape
from ..io.positions import LEFT_OUT
from ..sensors.geometry import read_geometry
from ..sensors.info import copy_info
from ..sensors.models import ModelLike, read_model
from ..sensors.noise import keep_good_channels
from ..sensors.picks import find_unplaced_channels
from ..text import collect_warnings


class Entrant(NamedTuple):
    """An array to be compared: one that was read, or a way to build one on a head."""

    name: str
    source: mne.Info | Callable[[Anatomy], mne.Info]
    notes: tuple[str, ...] = ()
    model: ModelLike | None = None
    position: str | None = None  # in words, if it is built


class Seated(NamedTuple):
    """An array's usable channels, on a head."""

    name: str
    info: mne.Info
    anatomy: Anatomy
    fit_clearance: float | None  # None where the array's own position was kept
    notes: tuple[str, ...]
    model: ModelLike | None = None
    position: str = "Kept as given with the array."


def seat(
    name: str,
    info: mne.Info,
    anatomy: Anatomy,
    clearance: float,
    model: ModelLike | None = None,
) -> Seated:
    """Keep the usable channels, and seat them unless they have a head position."""
    info, notes = _keep_usable_channels(copy_info(info))
    array = Seated(name, info, anatomy, None, (*notes,), model)
    if needs_fitting(info, anatomy):
        clearance = _widen(clearance, model)
        array = array._replace(
            info=fit_array(info, anatomy, clearance=clearance),
            fit_clearance=clearance,
            position="Seated upright as a rigid helmet, with each sensing point at "
            f"least {1000 * clearance:g} mm off the scalp.",
        )
    HeadShape(anatomy).check_outside(read_geometry(array.info))
    return array


def _widen(clearance: float, model: ModelLike | None) -> float:
    """Leave room for the part of a sensor that is below its sensing point."""
    clearance = check_length(clearance, "clearance", or_zero=True)
    return clearance if model is None else max(clearance, read_model(model).offset)


def seat_together(
    entrants: Sequence[Entrant], anatomy: Anatomy, clearance: float, may_shrink: bool
) -> list[Seated]:
    """Seat all on one head, scaled down if allowed until the tightest helmet fits."""
    seated: dict[int, Seated] = {}
    scales: dict[float, int] = {}
    for index, entrant in enumerate(entrants):
        info = entrant.source
        with naming(entrant.name):
            if (
                may_shrink
                and isinstance(info, mne.Info)
                and needs_fitting(info, anatomy)
            ):
                try:
                    seated[index] = _seat_entrant(entrant, anatomy, clearance)
                except HelmetFitError as error:
                    scales[error.scale] = index
    if scales:
        scale = min(scales)
        entrants = _note_scale(entrants, scales[scale], scale, clearance)
        return seat_together(entrants, anatomy.scaled(scale), clearance, False)
    for index, entrant in enumerate(entrants):
        if index not in seated:
            with naming(entrant.name):
                seated[index] = _seat_entrant(entrant, anatomy, clearance)
    return [seated[index] for index in sorted(seated)]


def move_to_head(array: Seated, group: Group, index: int) -> Seated:
    """Put an array that is on a group's largest head on any head, as it is worn."""
    head, info = group.heads[index], array.info
    if index < len(group.heads) - 1 and array.fit_clearance is None:
        info = group.put_on(info, index)
        HeadShape(head).check_outside(read_geometry(info))
    elif index < len(group.heads) - 1:
        info = fit_array(info, head, clearance=array.fit_clearance, verbose="error")
    model = None if array.model is None else read_model(array.model)
    if model and model.slide:
        gap = model.offset if array.fit_clearance is None else array.fit_clearance
        info = slide_sensors(info, HeadShape(head), model.slide, gap)
        travel = f" Each sensor then slid in by up to {1000 * model.slide:g} mm."
        array = array._replace(position=array.position + travel)
    return array._replace(info=info, anatomy=head)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Tie errors to the array that caused them."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def _seat_entrant(entrant: Entrant, anatomy: Anatomy, clearance: float) -> Seated:
    notes, source = list(entrant.notes), entrant.source
    with collect_warnings(notes):
        info = source if isinstance(source, mne.Info) else source(anatomy)
        seated = seat(entrant.name, info, anatomy, clearance, entrant.model)
    return seated._replace(
        notes=(*notes, *seated.notes), position=entrant.position or seated.position
    )


def _note_scale(
    entrants: Sequence[Entrant], tightest: int, scale: float, clearance: float
) -> list[Entrant]:
    clearance = _widen(clearance, entrants[tightest].model)
    note = (
        f"The helmet does not fit the full-size template with a clearance of "
        f"{1000 * clearance:g} mm, so the head was scaled by {scale:g}"
        + (" for all the arrays." if len(entrants) > 1 else ".")
    )
    logger.info(f"{entrants[tightest].name}: {note}")
    return [
        entrant._replace(notes=(*entrant.notes, note)) if index == tightest else entrant
        for index, entrant in enumerate(entrants)
    ]


def _keep_usable_channels(info: mne.Info) -> tuple[mne.Info, list[str]]:
    unplaced = find_unplaced_channels(info)
    meg = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
    info = mne.pick_info(info, meg, verbose=False)
    notes = [
        f"Left out {len(names)} channel(s) {reason}: {list_names(names)}."
        for names, reason in (
            (info["bads"], "marked bad"),
            (unplaced, "with no position"),
        )
        if names
    ]
    if (info["description"] or "").startswith(LEFT_OUT):
        notes.append(info["description"])
    info["bads"] = [*info["bads"], *unplaced]
    return keep_good_channels(info), notes
