"""From the flags of ``mne-optarray design`` to its job, and from the job to files."""

import argparse
import contextlib
import sys
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..arrays.fitting import needs_fitting
from ..arrays.volumes import make_helmet_volume, make_scalp_volume
from ..design.job import Job, Placement, design_array
from ..head.envelope import Group, read_group
from ..head.growth import ADULT
from ..head.regions import make_region
from ..head.wearers import HAIR, PERCENTILE, choose_template, make_wearers
from ..helmet.printing import SEAT, check_stl_name, write_holder
from ..helmet.solid import check_sizes, make_helmet
from ..io import outputs
from ..io.destinations import check_outputs
from ..io.markers import format_points
from ..io.slots import format_slots
from ..io.stl import write_stl
from ..io.writing import write_array
from ..report.design import explain_scores, format_designs, make_design_report
from ..scorecard.design_scores import score_designs
from ..scorecard.entrants import Entrant, seat_together
from ..scorecard.settings import Settings
from ..sensors.geometry import count_axes, read_geometry
from ..sensors.models import (
    STAND_OFF,
    SensorModel,
    make_sensor_model,
    read_housing,
)
from ..sensors.names import split_axis
from ..text import collect_warnings
from .inputs import (
    is_head_given,
    list_option_files,
    read_heads,
    read_helmet,
    read_room_options,
)

_PLACEMENT = ["offset", "radius", "n_axes", "min_spacing", "normal", "start", "pinned"]
_PLACEMENT += ["keep_free", "seed", "time_budget", "symmetric", "percentile", "hair"]


def run_design(arguments: argparse.Namespace) -> None:
    """Design an array, and write it with its report."""
    paths, notes, helmet = _plan_outputs(arguments), list[str](), None
    if arguments.n_sensors is None:
        _write_holder(arguments)
        sys.stdout.write(f"Wrote {arguments.holder}\n")
        return
    with mne.use_log_level("warning" if arguments.quiet else "info"):
        with collect_warnings(notes):
            job = _read_job(arguments, notes)
            outcome = design_array(job)
            designs = score_designs(job, outcome)
            if arguments.stl and job.housing:
                sizes = {
                    "tolerance": arguments.tolerance,
                    "vent_size": arguments.vent_size,
                }
                helmet = make_helmet(outcome.info, job.group, job.housing, **sizes)
        notes += [*outcome.notes, *explain_scores(job, designs)]
        if read_geometry(outcome.info).is_gradiometer.any():
            notes.append(
                f"{paths.pop('table')} was not written: it cannot hold gradiometers."
            )
        if helmet:
            notes.append(str(helmet))
        filled = np.array(outcome.slots.names)[outcome.slots.is_filled].tolist()
        if set(filled) != {split_axis(name)[0] for name in outcome.info["ch_names"]}:
            notes.append(
                f"{paths.pop('slots')} was not written: the channels of a slot must be "
                "named as S001-Z and S001-Y are."
            )
        report = make_design_report(job, outcome, designs, helmet, notes)
        with collect_warnings(notes):
            for kind in sorted(paths.keys() & {"info", "table"}):
                write_array(
                    paths[kind], outcome.info, head_position=True, overwrite=True
                )
        if "slots" in paths:
            outputs.write_text(paths["slots"], format_slots(filled))
        if helmet:
            write_stl(paths["helmet"], 1000 * helmet.vertices, helmet.triangles)
            outputs.write_text(paths["markers"], format_points(helmet.markers))
        if arguments.holder:
            _write_holder(arguments)
        outputs.write_html(paths["report"], report)
    *others, last = map(str, paths.values())
    lines = [textwrap.fill(note, 88, subsequent_indent="  ") for note in notes]
    lines.append(f"Wrote {', '.join(others)} and {last}")
    sys.stdout.write("\n".join([format_designs(designs), "", *lines, ""]))


def _write_holder(arguments: argparse.Namespace) -> None:
    model = make_sensor_model(**arguments.housing)
    options = {"tolerance": arguments.tolerance, "overwrite": True}
    write_holder(arguments.holder, housing=model, **options)


def _plan_outputs(arguments: argparse.Namespace) -> dict[str, Path]:
    """Check the flags against each other, and name the files."""
    unused = [name for name in _PLACEMENT if getattr(arguments, name) is not None]
    if arguments.helmet and unused:
        flag = arguments.flags[unused[0]]
        raise ValueError(f"{flag} is for free placement. Drop it, or the helmet file.")
    if arguments.n_sensors is None and (arguments.stl or not arguments.holder):
        raise ValueError("Give --sensors, or else --holder alone for a test print.")
    for flag in ("stl", "holder", "percentile", "hair"):
        if getattr(arguments, flag) is not None and not arguments.housing:
            raise ValueError(
                f"--{flag} needs the sensors' housing. Add --housing quspin, say."
            )
    if (
        arguments.percentile is not None
        and is_head_given(arguments)
        and not arguments.age
    ):
        raise ValueError("--percentile is of the heads of an age. Add --age.")
    check_sizes(arguments.tolerance, vent_size=arguments.vent_size)
    html, stl = arguments.out, arguments.stl
    paths = {
        "info": html.with_name(f"{html.stem}-info.fif"),
        "table": html.with_name(f"{html.stem}_positions.tsv"),
        "slots": html.with_name(f"{html.stem}_slots.tsv"),
        "helmet": stl,
        "markers": stl and stl.with_name(f"{stl.stem}_markers.tsv"),
        "holder": arguments.holder,
        "report": html,
    }
    wanted = ["holder"] if arguments.n_sensors is None else paths
    paths = {kind: paths[kind] for kind in wanted if paths[kind]}
    for kind in paths.keys() & {"helmet", "holder"}:
        check_stl_name(paths[kind])
    inputs = [path for path in (arguments.helmet, arguments.start) if path]
    check_outputs(
        [*paths.values()], inputs + list_option_files(arguments), arguments.overwrite
    )
    return paths


def _read_job(arguments: argparse.Namespace, notes: list[str]) -> Job:
    group, info, housing = read_heads(arguments), None, None
    if arguments.region:
        make_region(arguments.region, group.largest)  # to refuse a wrong name at once
    if path := arguments.helmet or arguments.start:
        info = read_helmet(path, arguments, group.largest)
        if not is_head_given(arguments):
            group = read_group(choose_template([info]))
    if arguments.housing:
        n_axes = arguments.n_axes or 1
        if arguments.helmet:
            n_axes = count_axes(read_geometry(info).positions)
        housing = _read_housing(arguments.housing, n_axes)
        # A seated helmet must leave room for the housings' tips.
        least = housing.offset + (SEAT if arguments.stl else 0.001)
        arguments.clearance = max(arguments.clearance, least)
    with mne.use_log_level("warning"):
        room = read_room_options(arguments)
    if info is not None and needs_fitting(info, group.largest):
        entrant = Entrant(path.stem, info, Settings(clearance=arguments.clearance))
        may_shrink = not is_head_given(arguments)
        (seated,) = seat_together([entrant], group.largest, may_shrink)
        info, group = seated.info, read_group(seated.anatomy) if may_shrink else group
        notes += seated.notes
    if housing and not arguments.helmet:
        group = _leave_room(group, arguments)
    return Job(
        n_sensors=arguments.n_sensors,
        group=group,
        regions=arguments.region,
        criterion=arguments.criterion,
        orders=(arguments.int_order, arguments.ext_order),
        housing=housing,
        given=info,
        placement=None
        if arguments.helmet
        else _read_placement(arguments, group, housing),
        room=room,
        cortex_limit=arguments.cortex_limit,
    )


def _leave_room(group: Group, arguments: argparse.Namespace) -> Group:
    """Add the room for hair, and for the larger heads of any age that was given."""
    subjects = list({head.subject: head for head in group.heads}.values())
    wearers = make_wearers(
        subjects,
        age=max(arguments.age, default=None) if is_head_given(arguments) else ADULT,
        percentile=PERCENTILE if arguments.percentile is None else arguments.percentile,
        hair=HAIR if arguments.hair is None else arguments.hair,
    )
    return read_group(replace(wearers, heads=group.heads))


def _read_housing(options: dict[str, Any], n_axes: int) -> SensorModel:
    """Give the model with so many axes. One that it lacks has the noise of its last."""
    model = read_housing(make_sensor_model(**options))
    with contextlib.suppress(ValueError):
        return make_sensor_model(n_axes=n_axes, **options)
    return replace(model, noise=(*model.noise, *model.noise[-1:] * 2)[:n_axes])


def _read_placement(
    arguments: argparse.Namespace, group: Group, housing: SensorModel | None
) -> Placement:
    if arguments.radius:
        volume = make_helmet_volume(*arguments.radius)
    else:
        inner, outer = (
            arguments.offset or [housing.offset if housing else STAND_OFF] * 2
        )
        walls = {"inner_offset": inner, "outer_offset": outer, "rim": arguments.rim}
        volume = make_scalp_volume(group.anatomy, **walls)
    limits = {
        "min_spacing": arguments.min_spacing,
        "normal": bool(arguments.normal),
        "symmetric": bool(arguments.symmetric),
        "pinned": arguments.pinned or [],
        "keep_free": arguments.keep_free or [],
        "rng": arguments.seed or 0,
        "time_budget": 50.0 if arguments.time_budget is None else arguments.time_budget,
    }
    return Placement(volume, arguments.n_axes or 1, limits)
