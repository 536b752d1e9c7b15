"""Putting files and virtual arrays on one head, each once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import mne

from ..arrays.fitting import HelmetFitError, fit_array, needs_fitting
from ..arrays.sliding import slide_sensors
from ..checks import check_length, list_names
from ..head.anatomy import Anatomy
from ..head.envelope import Group
from ..head.shape import HeadShape
from ..io.positions import LEFT_OUT
from ..sensors.geometry import read_geometry
from ..sensors.info import copy_info
from ..sensors.models import ModelLike, choose_noise, read_model
from ..sensors.noise import keep_good_channels, list_bads
from ..sensors.picks import find_unplaced_channels
from ..text import collect_warnings
from .settings import Settings


class Entrant(NamedTuple):
    """An array to be compared: one that was read, or a way to build one on a head."""

    name: str
    source: mne.Info | Callable[[Anatomy], mne.Info]
    settings: Settings


class Seated(NamedTuple):
    """An array's usable channels, on a head."""

    name: str
    info: mne.Info
    anatomy: Anatomy
    settings: Settings
    fit_clearance: float | None = None  # None where its own position was kept
    notes: tuple[str, ...] = ()
    model: ModelLike | None = None
    position: str = "Kept as given with the array."


def seat(name: str, info: mne.Info, anatomy: Anatomy, settings: Settings) -> Seated:
    """Keep the usable channels, and seat them unless they have a head position."""
    info = copy_info(info)
    info["bads"] = list_bads(info, noise_cov=settings.all_noise)
    model = choose_noise(info, settings.sensor_model, settings.opm_noise)[0]
    info, notes = _keep_usable_channels(info)
    array = Seated(name, info, anatomy, settings, notes=(*notes,), model=model)
    if needs_fitting(info, anatomy):
        clearance = check_length(settings.clearance, "clearance", or_zero=True)
        if model is not None:  # the part of a sensor below its sensing point needs room
            clearance = max(clearance, read_model(model).offset)
        array = array._replace(
            info=fit_array(info, anatomy, clearance=clearance),
            fit_clearance=clearance,
            position="Seated upright as a rigid helmet, with each sensing point at "
            f"least {1000 * clearance:g} mm off the scalp.",
        )
    HeadShape(anatomy).check_outside(read_geometry(array.info))
    return array


def seat_together(
    entrants: Sequence[Entrant], anatomy: Anatomy, may_shrink: bool
) -> list[Seated]:
    """Seat all on one head, scaled down if allowed until the tightest helmet fits."""
    seated, scales = [], {}
    for index, entrant in enumerate(entrants):
        with naming(entrant.name):
            try:
                seated.append(_seat_entrant(entrant, anatomy))
            except HelmetFitError as error:
                if not may_shrink:
                    raise
                scales[error.scale] = index
    if not scales:
        return seated
    smaller, tightest = anatomy.scaled(min(scales)), scales[min(scales)]
    note = (
        f"The helmet does not fit a head of {100 * anatomy.circumference:.1f} cm, so "
        f"the head was scaled to {100 * smaller.circumference:.1f} cm."
    )
    seated = seat_together(entrants, smaller, may_shrink=False)
    seated[tightest] = seated[tightest]._replace(notes=(note, *seated[tightest].notes))
    return seated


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


def _seat_entrant(entrant: Entrant, anatomy: Anatomy) -> Seated:
    notes, source = list[str](), entrant.source
    with collect_warnings(notes):
        info = source(anatomy) if callable(source) else source
        seated = seat(entrant.name, info, anatomy, entrant.settings)
    if callable(source):
        seated = seated._replace(position="Made for this head.")
    return seated._replace(notes=(*notes, *seated.notes))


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
