"""Checking an array, seating it, and running each step of its scorecard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np
from mne.utils import logger, verbose

from ..checks import (
    check_choice,
    check_field,
    check_moment,
    check_positive,
    check_type,
)
from ..head.anatomy import Anatomy, resolve_anatomy
from ..head.forward import choose_sources
from ..head.shape import HeadShape
from ..metrics.multipoles.parameters import (
    PUBLISHED_BRAIN_RADIUS,
    PUBLISHED_MULTIPOLE_SNR,
    MultipoleParameters,
)
from ..metrics.sensitivity.capacity import TOTAL_MOMENT
from ..sensors.coils import OPM_COILS
from ..sensors.geometry import Geometry, locate_sensors, read_geometry
from ..sensors.noise import OPM_NOISE, SQUID_NOISE, describe_doubtful_coils
from ..sensors.orders import choose_orders
from .catalog import EXTRAS
from .entrants import Seated, seat
from .field_scores import (
    get_scalp_volume,
    score_at_orders,
    score_lead_field,
    score_multipole_model,
)
from .scores import ArrayScores, Assumptions
from .source_scores import score_extra, score_source_resolution

_FAR_GAP = 0.06
_STEPS: dict[str, Callable[[ArrayScores], ArrayScores]] = {
    "lead field": score_lead_field,
    "source resolution": score_source_resolution,
    "signal-space dimension": score_multipole_model,
    "noise amplification and attenuation": score_at_orders,
}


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

    def __post_init__(self) -> None:
        """Refuse what no array could be scored with."""
        check_field(self.opm_noise, "opm_noise")
        check_field(self.squid_noise, "squid_noise")
        check_moment(self.source_moment, "source_moment")
        check_positive(self.bandwidth, "bandwidth")
        if self.parameters is not None:
            check_type(self.parameters, MultipoleParameters, "parameters")
        for extra in self.extras:
            check_choice(extra, "Each of extras", EXTRAS)


@verbose
def evaluate_array(
    info: mne.Info,
    anatomy: Anatomy | None = None,
    *,
    name: str = "Array",
    int_order: int | None = None,
    ext_order: int | None = None,
    clearance: float = 0.004,
    opm_noise: float = OPM_NOISE,
    squid_noise: float = SQUID_NOISE,
    bandwidth: float = 100.0,
    source_moment: float = TOTAL_MOMENT,
    parameters: MultipoleParameters | None = None,
    extras: Sequence[str] = (),
    verbose: bool | str | int | None = None,
) -> ArrayScores:
    """Compute all the scores of an array on a head.

    A score that cannot be computed is recorded with its reason, and the rest go on.

    Parameters
    ----------
    info : mne.Info
        The array. Its own ``dev_head_t`` is kept; with none, it is seated by
        :func:`fit_array`. Bad channels and those with no position are left out.
    anatomy : Anatomy | None
        The head. None is the fsaverage template. A head with no cortex is scored on
        its volume grid.
    name : str
        The array's name in reports.
    int_order, ext_order : int | None
        The multipole orders. None adapts them to the number of channels, up to 10
        and 3.
    clearance : float
        The least gap to the scalp of an array that must be seated, in m.
    opm_noise, squid_noise : float
        The white noise of each channel, in T per root hertz. Point magnetometers
        count as OPMs. A planar gradiometer has ``squid_noise`` per centimetre.
    bandwidth : float
        The bandwidth of the noise, in Hz.
    source_moment : float
        The root-sum-square moment of all the brain's sources, in A m.
    parameters : MultipoleParameters | None
        The brain radius and the multipole SNR for the dimension and the resolution
        index, as from :func:`fit_functional_parameters` on any array. None takes the
        functional values of Wens (2023), Table 1.
    extras : sequence of str
        Slower scores to add: ``"discrimination"``, ``"aliasing"``, ``"error_budget"``.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows each step.

    Returns
    -------
    scores : ArrayScores
        The scores, their maps and their assumptions.

    Raises
    ------
    ValueError
        If there are no MEG channels or positions, if sensors are inside the head, or
        if the given orders have more moments than there are channels.
    HelmetFitError
        If the array must be seated and the head is too large.
    """
    settings = Settings(
        (int_order, ext_order),
        opm_noise,
        squid_noise,
        bandwidth,
        source_moment,
        parameters,
        (extras,) if isinstance(extras, str) else tuple(extras),
    )
    array = seat(str(name), info, resolve_anatomy(anatomy), clearance)
    orders = choose_orders(array.info["nchan"], int_order, ext_order)
    return score_array(array, settings, orders)


def score_array(
    array: Seated, settings: Settings, orders: tuple[int, int]
) -> ArrayScores:
    """Run each step on the result of the one before."""
    head, geometry = HeadShape(array.anatomy), read_geometry(array.info)
    values, notes = _measure_layout(geometry, head), array.notes
    notes += tuple(describe_doubtful_coils(geometry))
    if values["gap_median"] > _FAR_GAP:
        notes += ("Most sensors are far from the scalp. Check units and position.",)
    scores = ArrayScores(
        name=array.name,
        values=values,
        errors={},
        assumptions=_state_assumptions(array, geometry, head, settings, orders),
        notes=notes,
        info=array.info,
        anatomy=array.anatomy,
        forward=None,
        source_snr=None,
        attenuation={},
        noise_amplification=None,
    )
    steps = _STEPS | {
        extra.lower().replace("_", " "): partial(score_extra, extra=extra.lower())
        for extra in settings.extras
    }
    for number, (title, step) in enumerate(steps.items(), start=1):
        logger.info(f"{array.name}: [{number}/{len(steps)}] {title}")
        scores = step(scores)
    return scores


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
        sampling_volume=get_scalp_volume(anatomy).description,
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
    )


def _measure_layout(geometry: Geometry, head: HeadShape) -> dict[str, float]:
    gaps = head.mesh.nearest(locate_sensors(geometry.positions)).distance
    return {
        "n_sensors": len(gaps),
        "n_channels": len(geometry),
        "gap_min": float(gaps.min()),
        "gap_median": float(np.median(gaps)),
    }
