"""The steps of ``mne-optarray design``."""

import argparse
import sys
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure

from ..arrays.fitting import needs_fitting
from ..arrays.housings import find_collisions, name_sensors, name_slots
from ..arrays.volumes import make_helmet_volume, make_scalp_volume
from ..design.optimize import describe_misfit, optimize_array
from ..design.slots import select_slots
from ..head.envelope import Group
from ..head.regions import make_region
from ..helmet.printing import check_stl_name, check_tolerance, make_helmet
from ..io import outputs
from ..io.destinations import check_outputs
from ..io.writing import write_array
from ..metrics.sensitivity.capacity import TOTAL_MOMENT
from ..report.design import explain_amplification, format_designs, make_design_report
from ..scorecard.design_scores import Design, fill_slots, list_fillings, score_designs
from ..scorecard.entrants import Entrant
from ..sensors.geometry import group_channels, locate_sensors, read_geometry
from ..sensors.models import STAND_OFF, SensorModel, make_sensor_model, read_housing
from ..sensors.noise import NOISE_STD
from ..sensors.orders import choose_orders
from ..sensors.origin import resolve_origin
from ..text import collect_warnings
from ..viz.design import draw_history
from ..viz.slots import Slots, draw_helmet, draw_slots
from .inputs import list_label_files, read_heads, read_helmet, seat_arrays

_PLACEMENT = ["offset", "radius", "axes", "min_spacing", "normal", "start", "pin"]
_PLACEMENT += ["keep_free", "seed", "time_budget", "symmetric"]


class _Job(NamedTuple):
    arguments: argparse.Namespace
    group: Group
    given: mne.Info | None  # the helmet or the start, on the largest head
    housing: SensorModel | None

    @property
    def goal(self) -> dict[str, Any]:
        region = self.arguments.region or None
        usual = "localization_error" if region else "noise_amplification"
        return {"criterion": self.arguments.criterion or usual, "region": region}

    def choose_orders(self, n_channels: int) -> dict[str, Any]:
        asked = (self.arguments.int_order, self.arguments.ext_order)
        # The design itself refuses a pair that is too high, with the nearest cure.
        orders = choose_orders(n_channels, *asked) if None in asked else asked
        return {"int_order": orders[0], "ext_order": orders[1]}


class _Result(NamedTuple):
    designs: dict[str, Design]  # the last is the one that is written
    slots: Slots
    settings: dict[str, str]
    notes: list[str]
    figures: list[tuple[str, Figure, str]]


def run_design(arguments: argparse.Namespace) -> None:
    """Design an array, and write it with its report."""
    paths, notes = _plan_outputs(arguments), list[str]()
    with mne.use_log_level("warning" if arguments.quiet else "info"):
        with collect_warnings(notes):
            job = _prepare(arguments, notes)
            result = _fill_slots(job) if arguments.helmet else _place(job)
            best, head = [*result.designs.values()][-1], job.group.largest
            region = make_region(arguments.region, head) if arguments.region else None
            caption = "Each sensor by name" + ", over the region." * bool(region)
            figures = [("Slots", draw_slots(result.slots, head, region), caption)]
            if arguments.stl and job.housing:
                helmet = make_helmet(
                    best.info, job.group, job.housing, arguments.tolerance
                )
                figures.append(
                    (
                        "Helmet",
                        draw_helmet(*helmet[:2], head),
                        _describe_helmet(arguments),
                    )
                )
        notes += [*result.notes, *explain_amplification(best)]
        if read_geometry(best.info).is_gradiometer.any():
            notes.append(
                f"{paths.pop('table')} was not written: it cannot hold gradiometers."
            )
        settings = _describe_goal(job) | result.settings
        report = make_design_report(
            result.designs, head, figures + result.figures, settings, notes
        )
        with collect_warnings(notes):
            for kind in sorted(paths.keys() & {"info", "table"}):
                write_array(paths[kind], best.info, overwrite=True)
        if arguments.stl:
            helmet.save(arguments.stl)
        outputs.write_html(paths["report"], report)
    *others, last = map(str, paths.values())
    lines = [textwrap.fill(note, 88, subsequent_indent="  ") for note in notes]
    lines.append(f"Wrote {', '.join(others)} and {last}")
    sys.stdout.write("\n".join([format_designs(result.designs), "", *lines, ""]))


def _plan_outputs(arguments: argparse.Namespace) -> dict[str, Path]:
    """Check the flags against each other, and name the files."""
    unused = [name for name in _PLACEMENT if getattr(arguments, name) is not None]
    if arguments.helmet and unused:
        flag = unused[0].replace("_", "-")
        raise ValueError(
            f"--{flag} is for free placement. Drop it, or the helmet file."
        )
    html = arguments.out
    paths = {
        "info": html.with_name(f"{html.stem}-info.fif"),
        "table": html.with_name(f"{html.stem}_positions.tsv"),
    }
    if arguments.stl:
        if not arguments.housing:
            raise ValueError(
                "--stl needs the sensors' housing. Add --housing quspin, say."
            )
        check_stl_name(arguments.stl)
        check_tolerance(arguments.tolerance)
        paths["helmet"] = arguments.stl
    paths["report"] = html
    inputs = [path for path in (arguments.helmet, arguments.start) if path]
    check_outputs(
        [*paths.values()], inputs + list_label_files(arguments), arguments.overwrite
    )
    return paths


def _prepare(arguments: argparse.Namespace, notes: list[str]) -> _Job:
    group, info, housing = read_heads(arguments), None, None
    if arguments.region:
        make_region(arguments.region, group.largest)  # to refuse a wrong name at once
    if arguments.housing:
        housing = read_housing(make_sensor_model(**arguments.housing))
        # A seated helmet must leave room for the housings' tips.
        arguments.clearance = max(arguments.clearance, housing.offset + 0.001)
    if path := arguments.helmet or arguments.start:
        info = read_helmet(path, arguments)
        if needs_fitting(info, group.largest):
            (seated,), group = seat_arrays([Entrant(path.stem, info)], group, arguments)
            info = seated.info
            notes += seated.notes
    return _Job(arguments, group, info, housing)


def _describe_goal(job: _Job) -> dict[str, str]:
    regions = " and ".join(job.arguments.region) or "the whole cortex"
    of_group = " The scores are for the head of middle size, unless they say otherwise."
    return {
        "Criterion": f"{job.goal['criterion'].replace('_', ' ').capitalize()}.",
        "Head": f"{job.group.describe()}, as a one-layer BEM."
        + of_group * (len(job.group.heads) > 1),
        "Sources": (
            "Independent sources with a root-sum-square moment of "
            f"{1e9 * TOTAL_MOMENT:g} nA·m, and {1e15 * NOISE_STD:g} fT of noise a "
            f"sample. The capacity and the localisation error are for {regions}. The "
            "error is the median for 10 nA·m and 100 trials."
        ),
    }


def _describe_helmet(arguments: argparse.Namespace) -> str:
    return (
        f"{arguments.stl.name}, with {1000 * arguments.tolerance:g} mm of play on each "
        f"side of a housing. Nobody has printed one of these yet: try one holder first."
    )


def _describe_orders(expansion: dict[str, Any]) -> str:
    return f"Internal {expansion['int_order']}, external {expansion['ext_order']}."


def _place(job: _Job) -> _Result:
    arguments, n_axes, head = job.arguments, job.arguments.axes or 1, job.group.largest
    if arguments.radius:
        volume = make_helmet_volume(*arguments.radius)
    else:
        inner, outer = (
            arguments.offset or [job.housing.offset if job.housing else STAND_OFF] * 2
        )
        walls = {"inner_offset": inner, "outer_offset": outer, "rim": arguments.rim}
        volume = make_scalp_volume(job.group.heads, **walls)
    expansion = job.choose_orders(arguments.sensors * n_axes)
    limits = {
        "min_spacing": arguments.min_spacing,
        "normal": bool(arguments.normal),
        "symmetric": bool(arguments.symmetric),
        "pinned": arguments.pin or [],
        "keep_free": arguments.keep_free or [],
        "rng": arguments.seed or 0,
        "time_budget": 50.0 if arguments.time_budget is None else arguments.time_budget,
    }
    info, history = optimize_array(
        volume,
        arguments.sensors,
        n_axes=n_axes,
        start=job.given,
        anatomy=head,
        housing=job.housing,
        sensor=job.housing.sensor if job.housing else "point",
        return_history=True,
        **job.goal,
        **expansion,
        **limits,
    )
    settings = {
        "Orders": _describe_orders(expansion),
        "Volume": f"{volume.description}.",
        "Options": ", ".join(f"{key}={value}" for key, value in limits.items()),
    }
    arrays = {
        name: (array, read_geometry(array).positions[::n_axes])
        for name, array in (("Before", history.start), ("After", info))
    }
    expansion.update(volume=volume, origin=history.origin)
    designs = score_designs(arrays, job.group, job.goal["region"], **expansion)
    names = name_sensors(np.reshape(info["ch_names"], (-1, n_axes)).tolist())
    slots = Slots(arrays["After"][1], names, np.ones(len(names), bool))
    misfit = None if job.housing or arguments.radius else describe_misfit(info, head)
    notes = [misfit.replace("housing='quspin'", "--housing quspin")] if misfit else []
    if not (job.housing or arguments.min_spacing or notes):
        notes = ["Sensors were allowed to overlap. Set --housing to build it."]
    caption = "The best array so far, scored on points that the optimiser does not fit."
    return _Result(
        designs,
        slots,
        settings,
        notes,
        [("Convergence", draw_history(history), caption)],
    )


def _fill_slots(job: _Job) -> _Result:
    count, helmet, group = job.arguments.sensors, job.given, job.group
    positions = read_geometry(helmet).positions
    places = locate_sensors(positions)
    n_channels = np.sort(np.bincount(group_channels(positions)))[-count:].sum()
    expansion = job.choose_orders(int(n_channels))
    expansion.update(volume=places, origin=resolve_origin("auto", helmet, places))
    info = select_slots(helmet, count, anatomy=group.heads, **job.goal, **expansion)
    fillings = list_fillings(helmet, info)
    arrays = {name: fill_slots(helmet, mask) for name, mask in fillings.items()}
    slots = Slots(places, name_slots(helmet), fillings["Chosen"])
    notes = [f"Fill these slots: {', '.join(np.array(slots.names)[slots.is_filled])}."]
    if job.housing and (
        found := find_collisions(info, group.largest, housing=job.housing)
    ):
        notes.append(f"With these housings, {found}.")
    settings = {
        "Orders": _describe_orders(expansion),
        "Volume": "Amplification is taken at every slot, filled or not.",
    }
    designs = score_designs(arrays, group, job.goal["region"], **expansion)
    return _Result(designs, slots, settings, notes, [])
