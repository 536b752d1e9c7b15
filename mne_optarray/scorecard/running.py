"""Running each step of an array's scorecard."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import mne
import numpy as np

from ..arrays.housings import find_collisions
from ..arrays.volumes import describe_scalp_volume
from ..checks import (
    check_band,
    check_choice,
    check_count,
    check_field,
    check_moment,
    check_positive,
    check_type,
)
from ..head.anatomy import Anatomy
from ..head.envelope import read_group
from ..head.forward import choose_sources
from ..head.regions import BrainRegion, RegionLike, find_deep_vertices, make_region
from ..head.shape import HeadShape
from ..metrics.multipoles.parameters import (
    PUBLISHED_BRAIN_RADIUS,
    PUBLISHED_MULTIPOLE_SNR,
    MultipoleParameters,
)
from ..metrics.rejection.room import TYPICAL, USUAL_BAND, Room, RoomLike, read_room
from ..metrics.sensitivity.capacity import TOTAL_MOMENT
from ..metrics.sensitivity.localization import AMPLITUDE, N_AVERAGES
from ..sensors.coils import OPM_COILS
from ..sensors.gain import find_label_sources
from ..sensors.geometry import Geometry, locate_sensors, read_geometry
from ..sensors.models import match_model
from ..sensors.noise import OPM_NOISE, SQUID_NOISE, describe_doubtful_coils
from ..sensors.recordings import Band
from .catalog import EXTRAS
from .entrants import Seated
from .field_scores import (
    add_forward,
    score_at_orders,
    score_at_own_orders,
    score_lead_field,
    score_multipole_model,
)
from .headline_scores import score_headlines
from .own_noise import (
    SensorNoise,
    measure_sensor_noise,
    use_channel_noise,
    use_room_noise,
)
from .scores import ArrayScores, Assumptions
from .source_scores import score_extra, score_source_resolution

_FAR_GAP = 0.06
Step = Callable[[ArrayScores], ArrayScores]


@dataclass(frozen=True)
class Settings:
    """The checked options of :func:`evaluate_array` that compared arrays share."""

    orders: tuple[int | None, int | None] = (None, None)
    opm_noise: float = OPM_NOISE
    squid_noise: float = SQUID_NOISE
    bandwidth: float = 100.0
    source_moment: float = TOTAL_MOMENT
    parameters: MultipoleParameters | None = None
    extras: tuple[str, ...] = ()
    regions: tuple[RegionLike, ...] = ()
    room: Room = TYPICAL
    band: Band = USUAL_BAND
    n_averages: int = N_AVERAGES
    amplitude: float = AMPLITUDE
    room_noise: SensorNoise | None = None  # for any OPM array
    own_noise: SensorNoise | None = None  # of the one array's own channels

    def __post_init__(self) -> None:
        """Refuse what no array could be scored with."""
        check_field(self.opm_noise, "opm_noise")
        check_field(self.squid_noise, "squid_noise")
        check_moment(self.source_moment, "source_moment")
        check_moment(self.amplitude, "amplitude")
        check_count(self.n_averages, "n_averages", 1, 10**9)
        check_positive(self.bandwidth, "bandwidth")
        if self.parameters is not None:
            check_type(self.parameters, MultipoleParameters, "parameters")
        for extra in self.extras:
            check_choice(extra, "Each of extras", EXTRAS)


def add_room(
    settings: Settings,
    room: RoomLike,
    errors: tuple[float, float],
    band: Band | None,
) -> Settings:
    """Settle the band, and measure in it a recorded room and its sensors' noise."""
    bandwidth, band = settings.bandwidth, check_band(band)
    if band is None:
        band = (USUAL_BAND[0], USUAL_BAND[0] + bandwidth)
    elif bandwidth in (Settings.bandwidth, band[1] - band[0]):
        bandwidth = band[1] - band[0]
    else:
        raise ValueError("band and bandwidth disagree. Give the band alone.")
    settings = replace(
        settings, band=band, bandwidth=bandwidth, room=read_room(room, *errors, band)
    )
    if not isinstance(room, mne.io.BaseRaw):
        return settings
    coils = [ch["coil_type"] for ch in room.info["chs"]]
    if not np.isin(coils, OPM_COILS).any():
        return settings
    noise = measure_sensor_noise(room, room.info, band, "empty room")
    return replace(settings, room_noise=noise)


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
        extra.lower().replace("_", " "): partial(score_extra, extra=extra.lower())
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


def start_scores(
    array: Seated, settings: Settings, orders: tuple[int, int]
) -> ArrayScores:
    """State the assumptions and measure the layout, for the steps to build on."""
    head, geometry = HeadShape(array.anatomy), read_geometry(array.info)
    values, notes = _measure_layout(geometry, head), array.notes
    notes += tuple(describe_doubtful_coils(geometry))
    if values["gap_median"] > _FAR_GAP:
        notes += ("Most sensors are far from the scalp. Check units and position.",)
    assumed = _state_assumptions(array, geometry, head, settings, orders)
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
    if settings.own_noise is not None:
        assumed = use_channel_noise(assumed, settings.own_noise, geometry)
    elif settings.room_noise is not None:
        assumed = use_room_noise(
            assumed, settings.room_noise, model, settings.opm_noise
        )
    return ArrayScores(
        name=array.name,
        values=values,
        errors={},
        assumptions=assumed,
        notes=notes,
        info=array.info,
        anatomy=array.anatomy,
        forward=None,
        source_snr=None,
        attenuation={},
        noise_amplification=None,
    )


def _state_assumptions(
    array: Seated,
    geometry: Geometry,
    head: HeadShape,
    settings: Settings,
    orders: tuple[int, int],
) -> Assumptions:
    anatomy, given = array.anatomy, settings.parameters
    is_opm = np.isin(geometry.coil_types, OPM_COILS)
    return Assumptions(
        subject=anatomy.subject,
        head_scale=anatomy.scale,
        fit_clearance=array.fit_clearance,
        origin=tuple(head.center.tolist()),
        int_order=orders[0],
        ext_order=orders[1],
        automatic_orders=settings.orders == (None, None),
        sampling_volume=describe_scalp_volume(read_group(anatomy)),
        opm_noise=float(settings.opm_noise) if is_opm.any() else None,
        squid_noise=None if is_opm.all() else float(settings.squid_noise),
        bandwidth=float(settings.bandwidth),
        sources=choose_sources(anatomy),
        source_moment=float(settings.source_moment),
        functional_brain_radius=(
            given.brain_radius if given else PUBLISHED_BRAIN_RADIUS * anatomy.scale
        ),
        multipole_snr=given.multipole_snr if given else PUBLISHED_MULTIPOLE_SNR,
        given_multipole_model=given is not None,
        room=settings.room,
        position=array.position,
        band=settings.band,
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
