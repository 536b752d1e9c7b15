"""What is typical of the sensors on sale, and the user's own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.utils import verbose

from ..checks import (
    check_choice,
    check_count,
    check_field,
    check_length,
    check_type,
)
from ..physics.points import normalize
from .coils import OPM_COILS, SENSOR_COILS
from .geometry import Geometry, count_axes, order_axes
from .noise import OPM_NOISE, noise_density

STAND_OFF = 0.0065
# The type in ``info["device_info"]`` whose "model" is one of these.
MODEL_MARK = "OPM array of mne_optarray"


@dataclass(frozen=True)
class SensorModel:
    """A kind of OPM. Get one from :func:`make_sensor_model`.

    Attributes
    ----------
    name : str
        The name in reports.
    noise : tuple of float
        The white noise of each axis, in T per root hertz: first the axis that points
        away from the scalp (Z), then Y and X.
    offset : float
        The distance from the housing's tip to the sensing point, in m.
    housing : tuple of float | None
        The housing's size along X, Y and Z, in m. Z stands on the scalp.
    sensor : str
        The coil type, as in :func:`make_scalp_array`.
    cell : tuple of float
        How far the sensing point lies from the housing's axis, along X and Y, in m.
    slide : float
        How far the sensor may slide toward the scalp when it is scored, in m.
    is_noise_stated : bool
        Whether you gave the noise. If not, one that is measured may replace it.
    """

    name: str
    noise: tuple[float, ...]
    offset: float
    housing: tuple[float, float, float] | None
    sensor: str
    cell: tuple[float, float] = (0.0, 0.0)
    slide: float = 0.0
    is_noise_stated: bool = False

    @property
    def n_axes(self) -> int:
        """The number of channels of a sensor."""
        return len(self.noise)


ModelLike: TypeAlias = str | SensorModel
HousingLike: TypeAlias = ModelLike | Sequence[float]

_QUSPIN = (0.0124, 0.0166, 0.0244)
_MODELS = {
    model.name: model
    for model in (
        SensorModel(
            name="quspin",
            noise=(13e-15,) * 2,
            offset=STAND_OFF,
            housing=_QUSPIN,
            sensor="quspin",
            cell=(0.0, 0.002),
        ),
        SensorModel(
            name="quspin-triaxial",
            noise=(15e-15,) * 3,
            offset=STAND_OFF,
            housing=_QUSPIN,
            sensor="quspin",
            cell=(0.00105, 0.00205),
        ),
        SensorModel(
            "fieldline",
            (15e-15,) * 2,
            0.005,
            (0.013, 0.015, 0.035),
            "fieldline",
        ),
        SensorModel("mag4health", (45e-15, 45e-15, 200e-15), STAND_OFF, None, "point"),
        SensorModel("custom", (OPM_NOISE,), STAND_OFF, None, "point"),
    )
}


@verbose
def make_sensor_model(
    name: str = "custom",
    *,
    n_axes: int | None = None,
    noise: float | Sequence[float] | None = None,
    offset: float | None = None,
    housing: Sequence[float] | None = None,
    cell: Sequence[float] | None = None,
    slide: float = 0.0,
    verbose: bool | str | int | None = None,
) -> SensorModel:
    """Describe a kind of sensor. Where a model is asked for, its name will do too.

    The built-in figures are typical ones from makers' sheets and papers. Give your own
    measurements where you have them.

    Parameters
    ----------
    name : "quspin" | "quspin-triaxial" | "fieldline" | "mag4health" | "custom"
        The model to start from; see :ref:`sensor-models`. ``"quspin"`` with three axes
        is the triaxial sensor. ``"custom"`` has one axis with 10 fT per root hertz,
        6.5 mm from its tip, and no housing.
    n_axes : 1 | 2 | 3 | None
        The axes that are used. None is all that the model or ``noise`` has.
    noise : float | sequence of float | None
        The noise of every axis, or of Z, Y and X in turn, in T per root hertz.
    offset : float | None
        The distance from the housing's tip to the sensing point, in m.
    housing : sequence of float | None
        The housing's size along X, Y and Z, in m. Z stands on the scalp.
    cell : sequence of float | None
        How far the sensing point lies from the housing's axis, along +X and +Y, in m.
    slide : float
        How far each sensor may slide along its axis toward the scalp, in m.
        :func:`evaluate_array` then seats the sensors on each head, as
        :func:`fit_array` does.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    model : SensorModel
        The model, with any values that were given in place of its own.
    """
    model = _MODELS[check_choice(name, "The sensor model", _MODELS)]
    levels = [
        check_field(x, "noise")
        for x in np.atleast_1d(() if noise is None else noise).tolist()
    ]
    if len(levels) > 1:
        if n_axes not in (None, len(levels)):
            raise ValueError(
                f"noise has {len(levels)} values for {n_axes} axes. Give one value, or "
                "one for each axis."
            )
        n_axes = len(levels)
    n_axes = check_count(model.n_axes if n_axes is None else n_axes, "n_axes", 1, 3)
    if model.name == "custom":
        model = replace(model, noise=model.noise * 3)
    model = use_axes(model, n_axes)
    changes: dict[str, Any] = {"slide": check_length(slide, "slide", or_zero=True)}
    if levels:
        changes["noise"] = tuple(np.broadcast_to(levels, n_axes).tolist())
        changes["is_noise_stated"] = True
    if offset is not None:
        changes["offset"] = check_length(offset, "offset", or_zero=True)
    if housing is not None:
        changes["housing"] = _check_size(housing)
    if cell is not None:
        changes["cell"] = _check_cell(cell)
    model = replace(model, **changes)
    if model.housing and (np.abs(model.cell) > np.divide(model.housing[:2], 2)).any():
        raise ValueError(
            f"cell is in metres from the axis, and {model.cell} is outside a housing "
            f"of {model.housing}. Give a cell that is inside it."
        )
    if model.housing and model.offset > model.housing[2]:
        raise ValueError(
            f"A sensing point {1000 * model.offset:g} mm from the tip is outside a "
            f"housing of {1000 * model.housing[2]:g} mm. Give the size along Z last."
        )
    return model


def read_model(model: ModelLike, n_axes: int | None = None) -> SensorModel:
    """Check a ``sensor_model`` argument, for an array with so many axes."""
    if isinstance(model, str):
        return make_sensor_model(model, n_axes=n_axes, verbose=False)
    check_type(model, SensorModel, "sensor_model")
    check_choice(model.sensor, "sensor", SENSOR_COILS)
    return model if n_axes is None else use_axes(model, n_axes)


def use_axes(model: SensorModel, n_axes: int) -> SensorModel:
    """Keep a model's first axes."""
    if n_axes > model.n_axes and replace(model, slide=0.0) == _MODELS["quspin"]:
        return replace(_MODELS["quspin-triaxial"], slide=model.slide)
    if n_axes > model.n_axes:
        raise ValueError(
            f"The sensor model {model.name!r} has {model.n_axes} axis/axes, and the "
            f"array {n_axes}. Use a model with {n_axes}."
        )
    return replace(model, noise=model.noise[:n_axes])


def record_model(info: mne.Info, model: SensorModel | None) -> mne.Info:
    """Note a model in an ``Info``, in place: its name, and what differs from it."""
    if model is not None and info.get("device_info") is None:
        name = model.name if model.name in _MODELS else "custom"
        changed = [
            key
            for key in ("offset", "housing", "cell", "slide")
            if getattr(model, key) != getattr(_MODELS[name], key)
        ]
        if model.is_noise_stated or not set(model.noise) <= set(_MODELS[name].noise):
            changed.append("noise")
        words = [
            f"{key}={'/'.join(map(str, np.atleast_1d(getattr(model, key))))}"
            for key in changed
        ]
        info["device_info"] = {"type": MODEL_MARK, "model": " ".join([name, *words])}
    return info


def recall_model(info: mne.Info) -> SensorModel | None:
    """Give the model that ``record_model`` noted, if it did."""
    device = info.get("device_info") or {}
    if device.get("type") != MODEL_MARK:
        return None
    name, *words = device["model"].split()
    try:
        pairs = dict(word.split("=") for word in words)
        changes = {
            k: np.array(v.split("/"), float).squeeze()[()] for k, v in pairs.items()
        }
        n_axes = 3 if name == "custom" and "/" not in pairs.get("noise", "") else None
        return make_sensor_model(name, n_axes=n_axes, **changes, verbose=False)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The array's sensor model {device['model']!r} cannot be read ({error}). "
            "Give sensor_model yourself."
        ) from error


def choose_noise(
    info: mne.Info, model: ModelLike | None, opm_noise: float | None
) -> tuple[ModelLike | None, float]:
    """Give the model and the level. What is stated comes before what was noted."""
    if opm_noise is None:
        return model or recall_model(info), OPM_NOISE
    return model, check_field(opm_noise, "opm_noise")


def read_housing(housing: HousingLike, n_axes: int = 1) -> SensorModel:
    """Check a ``housing`` argument: a model that has one, or a size."""
    if not isinstance(housing, ModelLike):
        return make_sensor_model(housing=_check_size(housing), verbose=False)
    model = read_model(housing)
    model = use_axes(model, 3) if n_axes == 3 and model == _MODELS["quspin"] else model
    if model.housing is None:
        raise ValueError(
            f"The housing of {model.name!r} is not known. Give its three sizes instead."
        )
    return model


def match_model(model: ModelLike, geometry: Geometry) -> SensorModel:
    """Check a model against an array, whose axes it takes."""
    is_opm = np.isin(geometry.coil_types, OPM_COILS)
    if not is_opm.any():
        raise ValueError(
            "A sensor model describes OPMs, and the array has no channel of an OPM's "
            "coil type. For SQUIDs, set squid_noise."
        )
    return read_model(model, count_axes(geometry.positions[is_opm]))


def assume_noise(
    geometry: Geometry,
    model: ModelLike | None,
    levels: tuple[float, float],
    center: np.ndarray | None,
) -> np.ndarray:
    """Give each channel's noise per root hertz, by its model or the two levels."""
    density = noise_density(geometry, *levels, or_zero=True)
    if model is None:
        return density
    by_axis = np.array(match_model(model, geometry).noise)
    ranks = order_axes(geometry, normalize(geometry.positions - center))
    is_opm = np.isin(geometry.coil_types, OPM_COILS)
    return np.where(is_opm, by_axis[np.minimum(ranks, len(by_axis) - 1)], density)


def _check_cell(cell: Any) -> tuple[float, float]:
    if np.shape(cell) != (2,):
        raise ValueError(f"cell must be two distances in metres, got {cell!r}.")
    x, y = (float(v) for v in cell)
    check_length(float(np.hypot(x, y)), "cell", or_zero=True)
    return x, y


def _check_size(housing: Any) -> tuple[float, float, float]:
    if np.shape(housing) != (3,):
        raise ValueError(
            f"housing must be a sensor model or three sizes in metres, got {housing!r}."
        )
    x, y, z = (check_length(size, "housing") for size in np.asarray(housing).tolist())
    if max(x, y, z) > 0.1 or min(x, y, z) < 0.001:
        raise ValueError(
            f"The sizes of a housing must be from 0.001 to 0.1 m, got {x, y, z}."
        )
    return x, y, z
