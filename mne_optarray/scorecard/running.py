"""Running each step of an array's scorecard."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays.housings import find_collisions
from ..arrays.volumes import describe_scalp_volume
from ..head.anatomy import Anatomy
from ..head.envelope import read_group
from ..head.forward import choose_sources
from ..head.regions import BrainRegion, find_deep_vertices, make_region
from ..head.shape import HeadShape
from ..metrics.multipoles.parameters import (
    PUBLISHED_BRAIN_RADIUS,
    PUBLISHED_MULTIPOLE_SNR,
)
from ..sensors.coils import OPM_COILS
from ..sensors.gain import find_label_sources
from ..sensors.geometry import Geometry, locate_sensors, read_geometry
from ..sensors.models import match_model
from ..sensors.noise import OPM_NOISE, describe_doubtful_coils
from .entrants import Seated
from .field_scores import (
    add_forward,
    score_at_orders,
    score_at_own_orders,
    score_lead_field,
    score_multipole_model,
)
from .headline_scores import score_headlines
from .scores import ArrayScores, Assumptions
from .settings import Settings
from .source_scores import score_extra, score_source_resolution

_FAR_GAP = 0.06
Step = Callable[[ArrayScores], ArrayScores]


def list_steps(
    settings: Settings, regions: Sequence[BrainRegion], is_brief: bool
) -> dict[str, Step]:
    """List the steps by title. A brief run ends with the headline scores."""
    headlines: Step = partial(score_headlines, regions=regions, has_curves=not is_brief)
    if is_brief:
        return {"lead field": add_forward, "localisation": headlines}
    return {
        "lead field": score_lead_field,
        "localisation": headlines,
        "source resolution": score_source_resolution,
        "signal-space dimension": score_multipole_model,
        "interference rejection": score_at_orders,
        "own orders": score_at_own_orders,
    } | {
        extra.replace("_", " "): partial(score_extra, extra=extra)
        for extra in settings.extras
    }


def find_regions(settings: Settings, anatomy: Anatomy) -> list[BrainRegion]:
    """Find each region that was asked for, and refuse any that has no source."""
    regions: dict[str, BrainRegion] = {}
    for asked in settings.regions:
        region = make_region(asked, anatomy)
        if isinstance(asked, str | os.PathLike):
            region = replace(region, name=str(asked))
        elif region.name in regions:
            region = replace(region, name=f"{region.name} ({len(regions) + 1})")
        if region.cortex is not None:
            find_label_sources(region.cortex, anatomy.src)
        find_deep_vertices(region, anatomy)
        regions[region.name] = region
    return list(regions.values())


def start_scores(array: Seated, orders: tuple[int, int]) -> ArrayScores:
    """State the assumptions and measure the layout, for the steps to build on."""
    head, geometry = HeadShape(array.anatomy), read_geometry(array.info)
    values, notes = _measure_layout(geometry, head), array.notes
    notes += tuple(describe_doubtful_coils(geometry))
    if values["gap_median"] > _FAR_GAP:
        notes += ("Most sensors are far from the scalp. Check units and position.",)
    assumed = _state_assumptions(array, geometry, head, orders)
    model = None if array.model is None else match_model(array.model, geometry)
    if model is not None:
        # A flat tip rocks a little way into any scalp.
        if values["gap_min"] < model.offset - 0.001:
            notes += (
                f"A sensing point is {1000 * values['gap_min']:.1f} mm from the scalp, "
                f"but this sensor's is {1000 * model.offset:g} mm from its tip. So the "
                "scores are too good: use a smaller head, or seat the array anew.",
            )
        assumed = replace(
            assumed,
            opm_noise=float(model.noise[0]),
            sensor_model=model.name,
            axis_noise=tuple(map(float, model.noise)),
        )
        if model.housing and not geometry.is_gradiometer.any():
            found = find_collisions(array.info, array.anatomy, housing=model)
            assumed = replace(assumed, n_overlaps=len(found.pairs))
            if found.pairs:
                notes += (
                    f"{len(found.pairs)} pair(s) of housings overlap, by up to "
                    f"{1000 * found.pair_depths.max():.2g} mm, so it cannot be built "
                    "as it is scored. Use fewer sensors, or design it with housings.",
                )
    return ArrayScores(
        name=array.name,
        values=values,
        errors={},
        assumptions=array.settings.use_measured_noise(assumed, array.info, model),
        notes=notes,
        info=array.info,
        anatomy=array.anatomy,
        noise_cov=array.settings.all_noise,
    )


def _state_assumptions(
    array: Seated,
    geometry: Geometry,
    head: HeadShape,
    orders: tuple[int, int],
) -> Assumptions:
    anatomy, settings = array.anatomy, array.settings
    given, band = settings.parameters, settings.passband
    is_opm = np.isin(geometry.coil_types, OPM_COILS)
    return Assumptions(
        subject=anatomy.subject,
        head_scale=anatomy.scale,
        fit_clearance=array.fit_clearance,
        origin=tuple(head.center.tolist()),
        int_order=orders[0],
        ext_order=orders[1],
        automatic_orders=settings.int_order is None and settings.ext_order is None,
        sampling_volume=describe_scalp_volume(read_group(anatomy)),
        opm_noise=float(settings.opm_noise or OPM_NOISE) if is_opm.any() else None,
        squid_noise=None if is_opm.all() else float(settings.squid_noise),
        bandwidth=float(band[1] - band[0]),
        sources=choose_sources(anatomy),
        source_moment=settings.background,
        functional_brain_radius=(
            given.brain_radius if given else PUBLISHED_BRAIN_RADIUS * anatomy.scale
        ),
        multipole_snr=given.multipole_snr if given else PUBLISHED_MULTIPOLE_SNR,
        given_multipole_model=given is not None,
        circumference=anatomy.circumference,
        room=settings.in_room,
        position=array.position,
        band=band,
        n_averages=int(settings.n_averages),
        amplitude=float(settings.amplitude),
    )


def _measure_layout(geometry: Geometry, head: HeadShape) -> dict[str, float]:
    gaps = head.mesh.nearest(locate_sensors(geometry.positions)).distance
    return {
        "n_sensors": len(gaps),
        "n_channels": len(geometry),
        "gap_min": float(gaps.min()),
        "gap_median": float(np.median(gaps)),
    }
