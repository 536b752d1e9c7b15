"""Choosing which slots of a helmet to fill."""

import mne
import numpy as np
from mne.utils import logger, verbose
from numpy.typing import ArrayLike

from ..arrays.volumes import SamplingVolume
from ..checks import check_count, check_size, check_type
from ..head.envelope import Group, Heads, read_group
from ..head.forward import make_brain_forward
from ..head.regions import BrainRegion, RegionLike, make_region
from ..head.shape import HeadShape, check_on_head
from ..metrics.rejection.noise_amplification import compute_noise_amplification
from ..metrics.rejection.room import ANGLE_ERROR, GAIN_ERROR, RoomLike, read_room
from ..metrics.sensitivity.localization import check_enough_channels
from ..physics.harmonics import MU_0
from ..physics.subspaces import degree_norms
from ..sensors.basis import external_subspace, integrate_basis
from ..sensors.gain import Label, match_forward
from ..sensors.geometry import Geometry, group_channels, read_geometry
from ..sensors.models import ModelLike, match_model, recall_model
from ..sensors.noise import NOISE_STD, channel_noise, keep_good_channels
from ..sensors.orders import check_enough_sensors, choose_orders
from ..sensors.picks import pick_named
from .criteria import ERROR_CRITERIA, SOURCE_CRITERIA, check_criterion
from .exchange import (
    AmplificationChoice,
    CapacityChoice,
    Choice,
    LimitedChoice,
    LocalizationChoice,
    MeanChoice,
    choose_subset,
)
from .goals import Expansion
from .limit import CortexLimit
from .signals import Aim, read_aim, read_jacobians, read_signal


@verbose
def select_slots(
    info: mne.Info,
    n_sensors: int,
    *,
    criterion: str = "noise_amplification",
    forward: mne.Forward | None = None,
    anatomy: Heads = None,
    region: RegionLike | None = None,
    source_std: float | None = None,
    noise_std: float = NOISE_STD,
    sensor_model: ModelLike | None = None,
    room: RoomLike = "typical",
    gain_error: float = GAIN_ERROR,
    angle_error: float = ANGLE_ERROR,
    cortex_limit: float | None = None,
    volume: SamplingVolume | ArrayLike | None = None,
    int_order: int | None = None,
    ext_order: int | None = None,
    origin: ArrayLike | str = "auto",
    verbose: bool | str | int | None = None,
) -> mne.Info:
    """Choose the slots of a helmet in which a smaller number of sensors do best.

    The least useful slots are emptied one by one, and then slots are exchanged while
    that helps, from several starts. The result is the same on every run.

    Parameters
    ----------
    info : mne.Info
        The helmet with every slot filled. Channels within 2 mm of each other are one
        sensor, and are chosen together. Bad channels are left out.
    n_sensors : int
        The number of slots to fill.
    criterion : str
        ``"noise_amplification"`` and ``"mean_amplification"`` lower the largest and the
        mean value of :func:`compute_noise_amplification`. ``"capacity"`` raises
        :func:`compute_information_capacity`. ``"localization_error"`` lowers the
        geometric mean of :func:`compute_localization_error` over the sources, and
        ``"error_after_rejection"`` does the same in a room.
    forward : mne.Forward | None
        The helmet's lead field, for the capacity. None computes it on ``anatomy``,
        for which the helmet must be seated.
    anatomy : Anatomy | list of Anatomy | None
        The head, if there is no ``forward``. None is the fsaverage template. For a
        list, the helmet is on the largest, and the criterion is the mean over them all.
    region : str | mne.Label | BrainRegion | None
        The sources of the capacity or the localisation error, as in
        :func:`make_region`. None takes the whole cortex.
    source_std, noise_std : float
        For the criteria on sources, as in :func:`optimize_array`.
    sensor_model : str | SensorModel | None
        The sensors' noise by axis, over 100 Hz, in place of ``noise_std``.
    room, gain_error, angle_error
        For ``"error_after_rejection"``, as in :func:`evaluate_array`.
    cortex_limit : float | None
        The largest median error that the whole cortex may have, in m, while the design
        serves a region. It is the error after rejection if that is the criterion, and
        else the localisation error.
    volume : SamplingVolume | array-like, shape (n_points, 3) | None
        Where amplification is taken. None means at every slot, filled or not.
    int_order, ext_order : int | None
        The orders of the amplification. None suits them to the chosen channels, as
        :func:`evaluate_array` does.
    origin : array-like, shape (3,) | "auto"
        As in :func:`compute_multipole_basis`, for the whole helmet.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    info : mne.Info
        The chosen channels, in their order in the helmet.
    """
    criterion = check_criterion(criterion, region)
    sensor_model = sensor_model or recall_model(info)
    info = keep_good_channels(info)
    geometry = read_geometry(info)
    slots = group_channels(geometry.positions)
    # Numbered by name, so that the order of the channels cannot steer the search.
    by_name = dict.fromkeys(slots[np.argsort(geometry.ch_names)])
    slots = np.argsort(list(by_name))[slots]
    sizes = np.bincount(slots)
    check_size(len(sizes), 1000, "slots", "The choice")
    n_sensors = check_count(n_sensors, "n_sensors", 1, len(sizes))
    around, group = read_room(room, gain_error, angle_error), read_group(anatomy)
    aim = read_aim(
        region,
        source_std,
        noise_std,
        None if sensor_model is None else match_model(sensor_model, geometry),
        around if criterion == "error_after_rejection" else None,
    )
    limit = None
    if cortex_limit is not None:
        limit = CortexLimit(cortex_limit, criterion, group, aim)

    def fill(members: np.ndarray) -> mne.Info:
        names = np.array(geometry.ch_names)[np.isin(slots, members)]
        return pick_named(info, names.tolist())

    choice: Choice
    if criterion in SOURCE_CRITERIA:
        if criterion in ERROR_CRITERIA:
            check_enough_channels(int(np.sort(sizes)[-n_sensors:].sum()))
        choice = _choose_by_sources(criterion, info, slots, forward, group, aim)
    else:
        n_channels = np.sort(sizes)[-n_sensors:].sum()
        if int_order is not None and ext_order is not None and np.ptp(sizes) == 0:
            check_enough_sensors(n_sensors, int(sizes[0]), int_order, ext_order)
        orders = choose_orders(int(n_channels), int_order, ext_order)
        if int_order is None and ext_order is None:
            check_enough_sensors(n_sensors, int(sizes.max()), *orders)
        # This also refuses a helmet that cannot separate the moments when full.
        full = compute_noise_amplification(
            info, volume, origin=origin, int_order=orders[0], ext_order=orders[1]
        )
        logger.info(f"Amplification is taken at orders {orders[0]} and {orders[1]}")
        basis, fields = _expand(geometry, full.origin, orders, full.points)
        is_mean = criterion == "mean_amplification"
        choice = AmplificationChoice(_stack_by_slot(basis, slots), fields, is_mean)
    if limit:
        everywhere = aim._replace(region=None)
        whole = _choose_by_sources(
            criterion="error",
            info=info,
            slots=slots,
            forward=forward,
            group=group,
            aim=everywhere,
        )
        limited = LimitedChoice(choice, whole, limit)
        members = limited.choose(len(sizes), n_sensors, fill)
    else:
        members = choose_subset(choice, len(sizes), n_sensors)
    logger.info(f"Chose {n_sensors} of {len(sizes)} slots")
    return fill(members)


def _choose_by_sources(
    criterion: str,
    info: mne.Info,
    slots: np.ndarray,
    forward: mne.Forward | None,
    group: Group,
    aim: Aim,
) -> Choice:
    geometry, center = read_geometry(info), HeadShape(group.largest).center
    patterns, leak = aim.read_room(geometry, center)
    noise = np.hypot(aim.compare_noise(geometry, center), leak)[:, None]

    def stack(fields: np.ndarray) -> np.ndarray:
        return _stack_by_slot(fields.reshape(len(fields), -1) / noise, slots)

    if forward is not None:
        check_type(forward, mne.Forward, "forward")
        if criterion != "capacity":
            raise ValueError(
                "The localisation error moves the sources, which a forward cannot do. "
                "Pass the anatomy in its place."
            )
        if aim.region is not None and not isinstance(aim.region, Label | BrainRegion):
            aim = aim._replace(region=make_region(aim.region, group.largest))
        signal = read_signal(forward, aim, None)[match_forward(forward, info)]
        return CapacityChoice(stack(signal))
    check_on_head(info)
    choices: list[Choice] = []
    for index, head in enumerate(group.heads):
        own = make_brain_forward(group.put_on(info, index), head)
        if criterion == "capacity":
            choices.append(CapacityChoice(stack(read_signal(own, aim, head))))
        else:
            background, jacobians = read_jacobians(own, aim, head)
            background = np.hstack([background, patterns])
            choices.append(LocalizationChoice(stack(background), stack(jacobians)))
    return MeanChoice(choices)


def _expand(
    geometry: Geometry, origin: np.ndarray, orders: tuple[int, int], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the basis, external columns first, and the internal fields at the points."""
    noise_std = channel_noise(geometry, None)
    internal = integrate_basis(geometry, origin, orders[0], 0) / noise_std[:, None]
    norms = degree_norms(internal, orders[0])
    fields = MU_0 * Expansion(origin, 1.0, *orders).sample(points) / norms
    external = external_subspace(geometry, noise_std, orders[1])
    return np.hstack([external, internal / norms]), fields


def _stack_by_slot(rows: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Arrange rows as (n_slots, n_axes, ...); a slot with fewer axes gets zeros."""
    sizes = np.bincount(slots)
    stacked = np.zeros((len(sizes), sizes.max(), rows.shape[1]))
    for slot, size in enumerate(sizes):
        stacked[slot, :size] = rows[slots == slot]
    return stacked
