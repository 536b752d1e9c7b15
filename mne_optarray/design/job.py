"""The whole job of a design: placing sensors freely, or filling a helmet's slots."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np

from ..arrays.housings import find_collisions, name_sensors, name_slots
from ..arrays.volumes import SamplingVolume
from ..head.envelope import Group
from ..metrics.rejection.room import Room
from ..metrics.sensitivity.capacity import TOTAL_MOMENT
from ..physics.packing import choose_farthest
from ..sensors.geometry import group_channels, locate_sensors, read_geometry
from ..sensors.models import SensorModel, record_model
from ..sensors.noise import OPM_NOISE
from ..sensors.orders import choose_orders
from ..sensors.origin import resolve_origin
from ..sensors.picks import pick_named
from .history import DesignHistory
from .optimize import optimize_array
from .slots import select_slots

# An array, and the places of its sensors, which may coincide.
Placed = tuple[mne.Info, np.ndarray]


class Slots(NamedTuple):
    """Places in the head frame, with their names and whether they are filled."""

    places: np.ndarray
    names: Sequence[str]
    is_filled: np.ndarray


class Placement(NamedTuple):
    """Where and how sensors may be placed freely."""

    volume: SamplingVolume
    n_axes: int
    limits: dict[str, Any]  # the options of ``optimize_array``


class Job(NamedTuple):
    """What is to be designed. With no ``placement``, ``given`` is a helmet to fill."""

    n_sensors: int
    group: Group
    regions: list[str]
    criterion: str | None  # None is the usual one, with regions or without
    orders: tuple[int | None, int | None]
    housing: SensorModel | None
    given: mne.Info | None  # the helmet or the start, on the largest head
    placement: Placement | None
    room: Room
    cortex_limit: float | None

    @property
    def goal(self) -> dict[str, Any]:
        """What to aim at, as the design functions take them."""
        usual = "localization_error" if self.regions else "noise_amplification"
        return {
            "criterion": self.criterion or usual,
            "region": self.regions or None,
            "sensor_model": self.housing,
            "room": self.room,
            "cortex_limit": self.cortex_limit,
        }


class Outcome(NamedTuple):
    """A design, the arrays to set it beside, and what it rests on."""

    arrays: dict[str, Placed]  # the design comes last
    slots: Slots
    expansion: dict[str, Any]  # the options of its noise amplification
    settings: dict[str, str]
    notes: list[str]
    history: DesignHistory | None = None

    @property
    def info(self) -> mne.Info:
        """The design."""
        return [*self.arrays.values()][-1][0]


def design_array(job: Job) -> Outcome:
    """Do the job."""
    outcome = _place(job, job.placement) if job.placement else _fill_slots(job)
    orders = "Internal {int_order}, external {ext_order}.".format(**outcome.expansion)
    return outcome._replace(
        settings=_describe(job) | {"Orders": orders} | outcome.settings
    )


def _describe(job: Job) -> dict[str, str]:
    regions = " and ".join(job.regions) or "the whole cortex"
    of_group = " The scores are for the head of middle size, unless they say otherwise."
    levels = job.housing.noise if job.housing else (OPM_NOISE,)
    noise = "/".join(dict.fromkeys(f"{1e15 * level:g}" for level in levels))
    criterion = job.goal["criterion"].replace("_", " ").capitalize()
    if job.cortex_limit:
        criterion += f", with the whole cortex within {1000 * job.cortex_limit:g} mm"
    return {
        "Criterion": f"{criterion}.",
        "Head": f"{job.group.describe()}, as a one-layer BEM."
        + (of_group if len(job.group.heads) > 1 else ""),
        **({"Fit": str(job.group.wearers)} if job.group.wearers else {}),
        "Sources": (
            "Independent sources with a root-sum-square moment of "
            f"{1e9 * TOTAL_MOMENT:g} nA·m, and OPMs with {noise} fT/√Hz over 100 Hz. "
            f"The capacity and the errors are for {regions}. Each error is the median "
            "for 10 nA·m and 100 trials."
        ),
        "Room": f"The error after rejection is for {job.room.describe()}, and errors "
        f"of calibration of {job.room.describe_errors()}.",
    }


def _choose_orders(job: Job, n_channels: int) -> dict[str, Any]:
    # The design itself refuses a pair that is too high, with the nearest cure.
    orders = (
        choose_orders(n_channels, *job.orders) if None in job.orders else job.orders
    )
    return {"int_order": orders[0], "ext_order": orders[1]}


def _place(job: Job, placement: Placement) -> Outcome:
    volume, n_axes, limits = placement
    head, expansion = job.group.largest, _choose_orders(job, job.n_sensors * n_axes)
    info, history = optimize_array(
        volume,
        job.n_sensors,
        n_axes=n_axes,
        start=job.given,
        anatomy=head,
        housing=job.housing,
        return_history=True,
        **job.goal,
        **expansion,
        **limits,
    )
    settings = {
        "Volume": f"{volume.description}.",
        "Options": ", ".join(f"{key}={value}" for key, value in limits.items()),
    }
    arrays = {
        name: (array, read_geometry(array).positions[::n_axes])
        for name, array in (("Before", history.start), ("After", info))
    }
    expansion.update(volume=volume, origin=history.origin)
    names = name_sensors(np.reshape(info["ch_names"], (-1, n_axes)).tolist())
    slots = Slots(arrays["After"][1], names, np.ones(len(names), bool))
    notes = [
        note.replace("housing='quspin'", "--housing quspin") for note in history.notes
    ]
    if not (job.housing or limits["min_spacing"] or "--housing" in "".join(notes)):
        notes += ["Sensors were allowed to overlap. Set --housing to build it."]
    return Outcome(arrays, slots, expansion, settings, notes, history)


def _fill_slots(job: Job) -> Outcome:
    count, helmet, group = job.n_sensors, job.given, job.group
    geometry = read_geometry(helmet)
    owners = group_channels(geometry.positions)
    places = locate_sensors(geometry.positions)
    expansion = _choose_orders(job, int(np.sort(np.bincount(owners))[-count:].sum()))
    expansion.update(volume=places, origin=resolve_origin("auto", helmet, places))
    info = select_slots(helmet, count, anatomy=group.heads, **job.goal, **expansion)
    record_model(info, job.housing)
    taken = np.unique(owners[np.isin(geometry.ch_names, info["ch_names"])])
    numbers = np.arange(len(places))
    fillings = {
        "All slots": numbers >= 0,
        "Even spread": np.isin(numbers, choose_farthest(places, len(taken))),
        "Chosen": np.isin(numbers, taken),
    }
    names = np.array(geometry.ch_names)
    arrays = {
        name: (pick_named(helmet, names[is_filled[owners]].tolist()), places[is_filled])
        for name, is_filled in fillings.items()
    }
    slots = Slots(places, name_slots(helmet), fillings["Chosen"])
    notes = [f"Fill these slots: {', '.join(np.array(slots.names)[slots.is_filled])}."]
    if job.housing and (
        found := find_collisions(info, group.largest, housing=job.housing)
    ):
        notes.append(f"With these housings, {found}.")
    settings = {"Volume": "Amplification is taken at every slot, filled or not."}
    return Outcome(arrays, slots, expansion, settings, notes)
