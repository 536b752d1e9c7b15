"""Checking an array, seating it, and running each step of its scorecard."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from mne.utils import verbose

from ..arrays.fitting import fit_array, needs_fitting
from ..arrays.positions import LEFT_OUT
from ..head.anatomy import Anatomy
from ..head.forward import choose_sources
from ..head.shape import HeadShape
from ..metrics.capacity import TOTAL_MOMENT
from ..metrics.multipole_parameters import (
    PUBLISHED_BRAIN_RADIUS,
    PUBLISHED_MULTIPOLE_SNR,
    MultipoleParameters,
)
from ..sensors.checks import (
    check_choice,
    check_field,
    check_moment,
    check_positive,
    check_type,
    list_names,
)
from ..sensors.coils import OPM_COILS
from ..sensors.geometry import Geometry, locate_sensors, read_geometry
from ..sensors.info import copy_info
from ..sensors.noise import OPM_NOISE, SQUID_NOISE, keep_good_channels
from ..sensors.orders import choose_orders
from ..sensors.picks import find_unplaced_channels
from .catalog import EXTRAS
from .field_scores import (
    get_scalp_volume,
    score_at_orders,
    score_lead_field,
    score_multipole_model,
    score_sampling,
)
from .scores import ArrayScores, Assumptions
from .source_scores import score_extras, score_source_resolution

_FAR_GAP = 0.06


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
    opm_noise = check_field(opm_noise, "opm_noise")
    squid_noise = check_field(squid_noise, "squid_noise")
    source_moment = check_moment(source_moment, "source_moment")
    bandwidth = check_positive(bandwidth, "bandwidth")
    extras = [extras] if isinstance(extras, str) else extras
    asked = [check_choice(extra, "Each of extras", EXTRAS) for extra in extras]
    info, notes = _keep_usable_channels(copy_info(info))
    orders = choose_orders(len(info["ch_names"]), int_order, ext_order)
    head = HeadShape(anatomy)
    anatomy = head.anatomy
    if seated_here := needs_fitting(info, anatomy):
        info = fit_array(info, anatomy, clearance=clearance)
    geometry = read_geometry(info)
    head.check_outside(geometry)

    is_opm = np.isin(geometry.coil_types, OPM_COILS)
    brain_radius = PUBLISHED_BRAIN_RADIUS * anatomy.scale
    multipole_snr = PUBLISHED_MULTIPOLE_SNR
    if parameters is not None:
        check_type(parameters, MultipoleParameters, "parameters")
        brain_radius, multipole_snr = parameters.brain_radius, parameters.multipole_snr
    assumptions = Assumptions(
        subject=anatomy.subject,
        head_scale=anatomy.scale,
        fit_clearance=float(clearance) if seated_here else None,
        origin=tuple(head.center.tolist()),
        int_order=orders[0],
        ext_order=orders[1],
        automatic_orders=int_order is None and ext_order is None,
        sampling_volume=get_scalp_volume(anatomy).description,
        opm_noise=opm_noise if is_opm.any() else None,
        squid_noise=None if is_opm.all() else squid_noise,
        bandwidth=bandwidth,
        sources=choose_sources(anatomy),
        source_moment=source_moment,
        functional_brain_radius=brain_radius,
        multipole_snr=multipole_snr,
        given_multipole_model=parameters is not None,
    )
    values = _measure_layout(geometry, head)
    if values["gap_median"] > _FAR_GAP:
        notes.append("Most sensors are far from the scalp. Check units and position.")
    scores = ArrayScores(
        str(name),
        values,
        {},
        assumptions,
        tuple(notes),
        info,
        anatomy,
        None,
        None,
        {},
        None,
    )
    scores = score_lead_field(scores)
    score_sampling(scores)
    score_source_resolution(scores)
    scores = score_at_orders(score_multipole_model(scores))
    score_extras(scores, asked)
    return scores


def share_orders(arrays: Sequence[ArrayScores]) -> list[ArrayScores]:
    """Score again, at the smallest array's orders, those whose orders were not set."""
    int_order, ext_order = choose_orders(min(len(a.info["ch_names"]) for a in arrays))
    shared = []
    for array in arrays:
        lowered = replace(array.assumptions, int_order=int_order, ext_order=ext_order)
        if array.assumptions.automatic_orders and lowered != array.assumptions:
            note = (
                f"Scored at orders {int_order} and {ext_order}, to match the smallest "
                f"array; alone it takes {array.assumptions.int_order} and "
                f"{array.assumptions.ext_order}."
            )
            array = replace(
                array,
                values=dict(array.values),
                errors=dict(array.errors),
                assumptions=lowered,
                notes=(*array.notes, note),
            )
            array = score_at_orders(array)
        shared.append(array)
    return shared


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


def _measure_layout(geometry: Geometry, head: HeadShape) -> dict[str, float]:
    gaps = head.mesh.nearest(locate_sensors(geometry.positions)).distance
    return {
        "n_sensors": len(gaps),
        "n_channels": len(geometry),
        "gap_min": float(gaps.min()),
        "gap_median": float(np.median(gaps)),
    }
