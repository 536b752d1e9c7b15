"""The work of ``mne-optarray design``."""

import argparse
import sys
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from ..arrays.fitting import needs_fitting
from ..arrays.volumes import make_helmet_volume, make_scalp_volume
from ..design.optimize import optimize_array
from ..design.slots import select_slots
from ..head.anatomy import Anatomy, describe_anatomy
from ..head.shape import HeadShape
from ..io import outputs
from ..io.destinations import check_outputs
from ..io.writing import write_array
from ..metrics.sensitivity.capacity import TOTAL_MOMENT
from ..physics.packing import choose_farthest
from ..report.design import format_designs, make_design_report
from ..scorecard.design_scores import Design, score_design
from ..scorecard.entrants import Entrant
from ..sensors.geometry import group_channels, locate_sensors, read_geometry
from ..sensors.noise import NOISE_STD
from ..sensors.orders import choose_orders
from ..sensors.origin import resolve_origin
from ..sensors.picks import pick_named
from ..text import collect_warnings
from ..viz.design import draw_history, draw_slots
from .inputs import read_helmet, read_sized_subject, seat_arrays

_PLACEMENT = ["offset", "radius", "axes", "min_spacing", "normal", "start", "pin"]
_PLACEMENT += ["keep_free", "seed", "time_budget"]


@dataclass
class _Job:
    arguments: argparse.Namespace
    anatomy: Anatomy
    given: mne.Info | None  # the helmet or the start, on the head
    region: mne.Label | None
    settings: dict[str, str] = field(default_factory=dict)

    def choose_expansion(self, n_channels: int) -> dict[str, Any]:
        asked = (self.arguments.int_order, self.arguments.ext_order)
        # The design itself refuses a pair that is too high, with the nearest cure.
        orders = choose_orders(n_channels, *asked) if None in asked else asked
        self.settings["Orders"] = f"Internal {orders[0]}, external {orders[1]}."
        return {"int_order": orders[0], "ext_order": orders[1]}


def run_design(arguments: argparse.Namespace) -> None:
    """Design an array, and write it with its report."""
    unused = [name for name in _PLACEMENT if getattr(arguments, name) is not None]
    if arguments.helmet and unused:
        flag = unused[0].replace("_", "-")
        raise ValueError(
            f"--{flag} is for free placement. Drop it, or the helmet file."
        )
    html = arguments.out
    arrays = [
        html.with_name(html.stem + end) for end in ("-info.fif", "_positions.tsv")
    ]
    inputs = [p for p in (arguments.helmet, arguments.start, arguments.region) if p]
    check_outputs([html, *arrays], inputs, arguments.overwrite)

    notes: list[str] = []
    with mne.use_log_level("warning" if arguments.quiet else "info"):
        with collect_warnings(notes):
            job = _prepare(arguments, notes)
            designs, figure = _fill_slots(job) if arguments.helmet else _place(job)
            best = list(designs.values())[-1]
            write_array(arrays[0], best.info, overwrite=True)
            if read_geometry(best.info).is_gradiometer.any():
                notes.append(
                    f"{arrays.pop()} was not written: it cannot hold gradiometers."
                )
            else:
                write_array(arrays[1], best.info, overwrite=True)
        if not (arguments.helmet or arguments.min_spacing):
            notes.append(
                "Sensors were allowed to overlap. Set --min-spacing to build it."
            )
        report = make_design_report(designs, job.anatomy, figure, job.settings, notes)
        outputs.write_html(html, report)
    written = f"Wrote {', '.join(map(str, arrays))} and {html}"
    sys.stdout.write("\n".join(["", format_designs(designs), *notes, written, ""]))


def _prepare(arguments: argparse.Namespace, notes: list[str]) -> _Job:
    anatomy, info = read_sized_subject(arguments), None
    if path := arguments.helmet or arguments.start:
        info = read_helmet(path, arguments)
        if needs_fitting(info, anatomy):
            (seated,) = seat_arrays([Entrant(path.stem, info)], anatomy, arguments)
            info, anatomy = seated.info, seated.anatomy
            notes += seated.notes
    label = None
    if arguments.region:
        try:
            label = mne.read_label(arguments.region)
        except (ValueError, IndexError) as error:
            raise ValueError(
                f"Cannot read {arguments.region} ({error}). Give a FreeSurfer label, "
                "named lh.NAME.label or rh.NAME.label."
            ) from error
    sources = f"those in {arguments.region.name}" if label is not None else "all"
    settings = {
        "Criterion": f"{arguments.criterion.replace('_', ' ').capitalize()}.",
        "Head": f"{describe_anatomy(anatomy)}, as a one-layer BEM.",
        "Capacity": (
            "Independent sources with a root-sum-square moment of "
            f"{1e9 * TOTAL_MOMENT:g} nA·m, of which {sources} count; "
            f"{1e15 * NOISE_STD:g} fT of noise a sample."
        ),
    }
    return _Job(arguments, anatomy, info, label, settings)


def _place(job: _Job) -> tuple[dict[str, Design], tuple[str, Figure, str]]:
    arguments, n_axes = job.arguments, job.arguments.axes or 1
    if arguments.radius:
        volume = make_helmet_volume(*arguments.radius)
    else:
        inner, outer = arguments.offset or (0.0065, 0.0065)
        volume = make_scalp_volume(job.anatomy, inner_offset=inner, outer_offset=outer)
    expansion = job.choose_expansion(arguments.sensors * n_axes)
    limits = {
        "min_spacing": arguments.min_spacing,
        "normal": bool(arguments.normal),
        "pinned": arguments.pin or [],
        "keep_free": arguments.keep_free or [],
        "rng": arguments.seed or 0,
        "time_budget": 50.0 if arguments.time_budget is None else arguments.time_budget,
    }
    info, history = optimize_array(
        volume,
        arguments.sensors,
        n_axes=n_axes,
        criterion=arguments.criterion,
        start=job.given,
        anatomy=job.anatomy,
        region=job.region,
        return_history=True,
        **expansion,
        **limits,
    )
    job.settings["Volume"] = f"{volume.description}."
    job.settings["Options"] = ", ".join(
        f"{key}={value}" for key, value in limits.items()
    )
    expansion.update(volume=volume, origin=history.origin)
    designs = {}
    for name, array in (("Before", history.start), ("After", info)):
        sensors = read_geometry(array).positions[::n_axes]
        designs[name] = score_design(
            array, sensors, job.anatomy, job.region, **expansion
        )
    caption = "The best array so far, scored on points that the optimiser does not fit."
    return designs, ("Convergence", draw_history(history), caption)


def _fill_slots(job: _Job) -> tuple[dict[str, Design], tuple[str, Figure, str]]:
    arguments, helmet = job.arguments, job.given
    geometry = read_geometry(helmet)
    slots, places = (
        group_channels(geometry.positions),
        locate_sensors(geometry.positions),
    )
    n_channels = np.sort(np.bincount(slots))[-arguments.sensors :].sum()
    expansion = job.choose_expansion(int(n_channels))
    expansion.update(volume=places, origin=resolve_origin("auto", helmet, places))
    info = select_slots(
        helmet,
        arguments.sensors,
        criterion=arguments.criterion,
        anatomy=job.anatomy,
        region=job.region,
        **expansion,
    )
    job.settings["Volume"] = "Amplification is taken at every slot, filled or not."
    names, numbers = np.array(geometry.ch_names), np.arange(len(places))
    filled = {
        "All slots": numbers >= 0,
        "Even spread": np.isin(numbers, choose_farthest(places, arguments.sensors)),
        "Chosen": np.isin(numbers, slots[np.isin(names, info["ch_names"])]),
    }
    designs = {}
    for name, mask in filled.items():
        array = pick_named(helmet, names[mask[slots]].tolist())
        designs[name] = score_design(
            array, places[mask], job.anatomy, job.region, **expansion
        )
    del filled["All slots"]
    figure = draw_slots(places - HeadShape(job.anatomy).center, filled)
    return designs, ("Slots", figure, "The helmet, flattened and seen from above.")
