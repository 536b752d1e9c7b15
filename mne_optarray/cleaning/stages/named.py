"""The filters that have a name: HFC, AMM, SSS, and the empty room's patterns."""

import warnings
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ...physics.harmonics import count_moments
from ...sensors.noise import is_projected, make_projector
from ...sensors.provenance import make_projection, read_sss_record
from ..brain import BrainModel
from ..recipe import Recipe
from .amm import compute_proj_amm
from .matrix import SpatialMatrix
from .temporal_sss import TemporalSSS
from .windows import Background


def make_named_stage(
    recipe: Recipe, info: mne.Info, model: BrainModel, room: Background | None
) -> SpatialMatrix | TemporalSSS:
    """Build a recipe's filter for the good channels, or say why they cannot take it."""
    inner, outer, count = recipe.int_order, recipe.ext_order, info["nchan"]
    if (n_moments := count_moments(inner) + count_moments(outer)) >= count:
        raise _refuse(recipe, f"it has {n_moments} moments for {count} channels")
    if recipe.n_projectors and room is None:
        raise _refuse(
            recipe, "it needs an empty room of a few seconds, and there is none"
        )
    projs = []
    if recipe.spatial == "hfc":
        if model.geometry.is_gradiometer.all():
            raise _refuse(
                recipe, "no channel is a magnetometer, to see a uniform field"
            )
        projs = mne.preprocessing.compute_proj_hfc(info, outer, verbose=False)
    elif recipe.spatial == "amm":
        projs = compute_proj_amm(info, inner, outer, verbose=False)
    if room and recipe.n_projectors:
        projs += list_room_projectors(info, projs, room.covariance, recipe.n_projectors)
        if len(projs) >= count:
            raise _refuse(recipe, f"it would leave nothing of {count} channels")
    if recipe.spatial not in ("sss", "tsss"):
        return make_projection_stage(info, projs, recipe.label)
    if is_projected(info["projs"], info["ch_names"]):
        raise _refuse(recipe, "MNE cannot Maxwell filter it, as projectors are applied")
    options = {
        "origin": recipe.origin or find_first_origin(info, model),
        "int_order": inner,
        "ext_order": outer,
        "regularize": recipe.regularize,
        "coord_frame": "meg" if info["dev_head_t"] is None else "head",
        "extended_proj": projs,
    }
    try:
        stage = make_sss_stage(info, options, recipe.label)
    except RuntimeError as error:
        raise _refuse(recipe, f"MNE says that {error}") from error
    if recipe.spatial == "sss":
        return stage
    del options["extended_proj"]
    options |= {
        "st_duration": recipe.st_duration,
        "st_correlation": recipe.st_correlation,
    }
    return TemporalSSS.extend(stage, options, info)


def make_projection_stage(
    info: mne.Info, projs: Sequence[mne.Projection], label: str
) -> SpatialMatrix:
    """Give the stage of some projectors, beside those that are applied already."""
    names = info["ch_names"]
    whole = (*(p for p in info["projs"] if is_projected([p], names)), *projs)
    matrix = make_projector([proj | {"active": True} for proj in whole], names)
    return SpatialMatrix(matrix, label, True, whole, {})


def make_sss_stage(
    info: mne.Info, options: dict[str, Any], label: str
) -> SpatialMatrix:
    """Give the very matrix that MNE's Maxwell filter applies, and its record."""
    identity = mne.io.RawArray(np.eye(info["nchan"]), info, verbose=False)
    identity.info["projs"].clear()
    options = options | {"ignore_ref": True, "st_duration": None}
    options |= {"calibration": False, "cross_talk": False}
    output = mne.preprocessing.maxwell_filter(identity, **options, verbose=False)
    return SpatialMatrix(
        output.get_data(), label, False, (), read_sss_record(output.info)
    )


def list_room_projectors(
    info: mne.Info,
    earlier: Sequence[mne.Projection],
    covariance: np.ndarray,
    count: int,
) -> list[mne.Projection]:
    """Give the loudest patterns that projectors leave of a weighted covariance.

    Each is of one unit, T or T/m, as MNE needs.
    """
    is_planar = np.array(info.get_channel_types()) == "grad"
    projector = make_projection_stage(info, earlier, "").matrix
    left = projector @ covariance @ projector.T * (is_planar[:, None] == is_planar)
    axes = np.linalg.eigh(left)[1][:, ::-1][:, :count]
    return [
        make_projection(vector, info["ch_names"], f"Empty room {number:02d}")
        for number, vector in enumerate(axes.T, start=1)
    ]


def find_first_origin(info: mne.Info, model: BrainModel) -> tuple[float, ...]:
    """Give MNE's own origin or, lacking a head shape, the middle of the brain."""
    if info["dev_head_t"] is not None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an odd origin shows in the result
                sphere = mne.bem.fit_sphere_to_headshape(
                    info, units="m", verbose="error"
                )
            return tuple(sphere[1].tolist())
        except (RuntimeError, ValueError):
            pass
    center = np.linalg.solve(model.info["dev_head_t"]["trans"], [*model.center, 1])
    if info["dev_head_t"] is not None:
        center = info["dev_head_t"]["trans"] @ center
    return tuple((center[:3].round(3) + 0.0).tolist())


def _refuse(recipe: Recipe, problem: str) -> ValueError:
    return ValueError(
        f"This recording cannot take the recipe {recipe}: {problem}. Use lower "
        "numbers, or another recipe."
    )
