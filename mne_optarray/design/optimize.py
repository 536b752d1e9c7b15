"""Placing sensors freely in a volume."""

import logging
import time
from collections.abc import Sequence

import mne
import numpy as np
from mne.utils import logger, verbose, warn
from numpy.typing import ArrayLike

from ..arrays.housings import find_collisions, lift_clear, measure_inset
from ..arrays.regions import Region, ScalpRegion
from ..arrays.volumes import SamplingVolume, read_space
from ..checks import (
    check_count,
    check_length,
    check_point,
    check_positive,
)
from ..head.anatomy import Anatomy
from ..head.envelope import Envelope, Group, read_group
from ..head.regions import RegionLike
from ..head.shape import HeadShape
from ..metrics.rejection.room import ANGLE_ERROR, GAIN_ERROR, RoomLike, read_room
from ..metrics.sensitivity.localization import check_enough_channels
from ..physics.points import neighbor_distances
from ..sensors.coils import choose_coil
from ..sensors.models import (
    HousingLike,
    ModelLike,
    SensorModel,
    read_housing,
    read_model,
    record_model,
)
from ..sensors.noise import NOISE_STD
from ..sensors.orders import check_enough_sensors
from ..sensors.origin import resolve_origin
from .charges import ChargeFit
from .constraints import Constraints
from .criteria import ERROR_CRITERIA, SOURCE_CRITERIA, check_criterion
from .descent import Descent, read_clock
from .goals import AmplificationGoal, Expansion, Goal
from .history import DesignHistory, ScoreLog
from .limit import CortexLimit
from .rig import Layout, Rig, read_frames
from .signals import read_aim
from .source_goals import LimitedGoal, make_source_goals
from .start import build_design, make_valid, prepare_start

MOST_SENSORS, HIGHEST_ORDER = 1000, 20


@verbose
def optimize_array(
    volume: SamplingVolume,
    n_sensors: int,
    *,
    n_axes: int = 1,
    int_order: int = 10,
    ext_order: int = 3,
    criterion: str = "noise_amplification",
    min_spacing: float | None = None,
    housing: HousingLike | None = None,
    symmetric: bool = False,
    normal: bool = False,
    start: mne.Info | None = None,
    pinned: Sequence[str] = (),
    keep_free: Sequence[tuple[ArrayLike, float]] = (),
    origin: ArrayLike | str = "auto",
    anatomy: Anatomy | None = None,
    region: RegionLike | None = None,
    source_std: float | None = None,
    noise_std: float = NOISE_STD,
    sensor_model: ModelLike | None = None,
    room: RoomLike = "typical",
    gain_error: float = GAIN_ERROR,
    angle_error: float = ANGLE_ERROR,
    cortex_limit: float | None = None,
    sensor: str | None = None,
    time_budget: float | None = 50.0,
    return_history: bool = False,
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
) -> "mne.Info | tuple[mne.Info, DesignHistory]":
    """Find the positions and orientations of sensors that serve a goal best.

    The result is never worse than a start that meets the constraints. Ctrl-C ends the
    search and returns the best array so far.

    Parameters
    ----------
    volume : SamplingVolume
        Where sensors may go, and where the field is wanted. For sensors on the scalp,
        give :func:`make_scalp_volume` equal offsets.
    n_sensors : int
        The number of sensors, pinned ones included, up to 1000.
    n_axes : 1 | 2 | 3
        The perpendicular axes of each rigid sensor.
    int_order, ext_order : int
        The orders at which amplification is taken, up to 20.
    criterion : str
        ``"noise_amplification"`` and ``"mean_amplification"`` lower the largest and the
        mean value of :func:`compute_noise_amplification`. ``"capacity"`` raises
        :func:`compute_information_capacity`. ``"localization_error"`` lowers the
        geometric mean of :func:`compute_localization_error` over the sources, and
        ``"error_after_rejection"`` does the same in a room.
    min_spacing : float | None
        The least distance between sensors, in m. With None they may coincide.
    housing : str | SensorModel | sequence of float | None
        Make the design buildable with these housings, as in :func:`find_collisions`.
        They keep 2 mm apart, and each one's turn is optimised. They stand upright on a
        smooth surface around the head, from which a rigid helmet lifts straight off.
        For a helmet to wear, make the volume from :func:`make_wearers`.
    symmetric : bool
        Whether the left side is to mirror the right.
    normal : bool
        Whether to hold each sensor's first axis normal to the scalp or helmet.
        Triaxial sensors measure the same however turned, so they are always set so.
    start : mne.Info | None
        The array to start from, on the head; None is an even one on the inner wall.
        Sensors that it lacks are added, and those that break a constraint are moved.
    pinned : sequence of str
        Channels of ``start`` whose sensors stay as they are, even outside the volume.
    keep_free : sequence of (center, radius)
        Balls that no free sensor enters, in the head frame, in m.
    origin : array-like, shape (3,) | "auto"
        The origin of the expansion, in m. ``"auto"`` is what it will be for the result
        in :func:`compute_noise_amplification`.
    anatomy : Anatomy | None
        The head whose sources count. None is that of a scalp volume, or the template.
        For the volume of a group, the criterion is the mean over its heads.
    region : str | mne.Label | BrainRegion | None
        The sources of the capacity or the localisation error, as in
        :func:`make_region`. None takes the whole cortex.
    source_std : float | None
        Each source's spread for the criteria on sources, in A m. None gives the whole
        cortex a root-sum-square moment of 100 nA m, as in the scorecard.
    noise_std : float
        Each channel's noise in one sample for the criteria on sources, in T.
    sensor_model : str | SensorModel | None
        The sensors' noise by axis, over 100 Hz, in place of ``noise_std``.
    room, gain_error, angle_error
        For ``"error_after_rejection"``, as in :func:`evaluate_array`.
    cortex_limit : float | None
        The largest median error that the whole cortex may have, in m, while the design
        serves a region. It is the error after rejection if that is the criterion, and
        else the localisation error.
    sensor : "point" | "quspin" | "fieldline" | "kernel" | None
        The coil type of new sensors, as in :func:`make_scalp_array`. All are optimised
        as points.
    time_budget : float | None
        The seconds of computing after which to end, give or take the set-up. Time that
        other programs take does not count. A run that it cuts short warns, as it is not
        repeatable. None sets no limit.
    return_history : bool
        Whether to return the scores at each stage too.
    rng : int | numpy.random.Generator | None
        The seed of the start's perturbation.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows a progress bar.

    Returns
    -------
    info : mne.Info
        The array, with an identity ``dev_head_t``.
    history : DesignHistory
        Only if ``return_history`` is set.

    Raises
    ------
    ValueError
        If the orders need more sensors or the spacing or the housings do not fit. The
        message gives the nearest values that do.

    References
    ----------
    Zhdanov, Nurminen, Iivanainen and Taulu (2023). A minimum assumption approach to
    MEG sensor array design. Phys. Med. Biol. 68, 175030. Eq. 13.
    """
    from threadpoolctl import threadpool_limits

    begun, worked = time.monotonic(), read_clock()
    space = read_space(volume)
    n_sensors = check_count(n_sensors, "n_sensors", 1, MOST_SENSORS)
    n_axes = check_count(n_axes, "n_axes", 1, 3)
    orders = (
        check_count(int_order, "int_order", 1, HIGHEST_ORDER),
        check_count(ext_order, "ext_order", 0, HIGHEST_ORDER),
    )
    criterion = check_criterion(criterion, region)
    if criterion not in SOURCE_CRITERIA:
        check_enough_sensors(n_sensors, n_axes, *orders)
    spacing = (
        0.0
        if min_spacing is None
        else check_length(min_spacing, "min_spacing", or_zero=True)
    )
    balls = _check_balls(keep_free)
    budget = 1e9 if time_budget is None else check_positive(time_budget, "time_budget")
    generator = np.random.default_rng(rng)
    around = read_room(room, gain_error, angle_error)
    aim = read_aim(
        region,
        source_std,
        noise_std,
        None if sensor_model is None else read_model(sensor_model, n_axes),
        around if criterion == "error_after_rejection" else None,
    )

    model = None if housing is None else read_housing(housing, n_axes)
    space, is_normal = _shape_space(space, model, symmetric), bool(normal or model)
    if criterion in ERROR_CRITERIA:
        check_enough_channels(n_sensors * n_axes)
    given = prepare_start(
        space=space,
        n_sensors=n_sensors,
        n_axes=n_axes,
        info=start,
        pinned=pinned,
        housing=model,
        is_symmetric=symmetric,
    )
    held = given.layout.positions[given.is_pinned]
    _check_pinned_spacing(held, spacing)
    coil = choose_coil(sensor, n_axes, aim.model.sensor if aim.model else "point")
    info = build_design(given, given.layout, space, coil)
    center = resolve_origin(origin, info, given.layout.positions)
    if space.measure_depth(center[None])[0] > -0.01:
        raise ValueError("origin must be at least 1 cm inside the volume's inner wall.")
    rig = Rig(space, given.layout, given.is_pinned, is_normal, bool(symmetric))
    # The limits are on the sensing points, which can be this far from a housing's axis.
    aside = float(np.hypot(*model.cell)) if model else 0.0
    balls[:, 3] += aside
    constraints = Constraints(rig, spacing and spacing + 2 * aside, balls, model)
    with threadpool_limits(1):
        first = make_valid(constraints, given.layout, is_normal)

    def build(layout: Layout) -> mne.Info:
        info = build_design(given, _clear_scalp(layout, constraints), space, coil)
        return record_model(info, aim.model or model)

    has_sources, points = criterion in SOURCE_CRITERIA, np.vstack([volume.points, held])
    group = _find_heads(space, anatomy, points, has_sources)
    limit = goals = None
    if cortex_limit is not None:
        limit = CortexLimit(cortex_limit, criterion, group or read_group(anatomy), aim)
    if group and (has_sources or return_history):
        pairs = zip(group.heads, group.lifts, strict=True)
        fits = (ChargeFit(space, held, *pair) for pair in pairs)
        locates = criterion in ERROR_CRITERIA
        goals = make_source_goals(fits, aim, n_axes, locates, bool(limit))
    expansion = Expansion(center, space.radius, *orders)
    log = ScoreLog(
        expansion,
        volume.points,
        criterion,
        goals,
        n_channels=n_sensors * n_axes,
        begun=begun,
    )
    # Threads only slow matrices of this size, and NumPy's and SciPy's would compete.
    with threadpool_limits(1):
        goal: Goal = (
            goals.error or goals.capacity
            if goals and has_sources
            else AmplificationGoal(space, expansion, criterion == "mean_amplification")
        )
        if limit and goals and (whole := goals.whole_error):
            descent = Descent(
                LimitedGoal(goal, whole, limit),
                constraints,
                first,
                log.add,
                lambda layout: limit.accepts(build(layout), whole.review(*layout[:2])),
            )
        else:
            descent = Descent(goal, constraints, first, log.add)
        # An error's steps are slow, and a gain of 0.05% in it is worth none.
        least_gain = 5e-4 if criterion in ERROR_CRITERIA else 0.0
        reason = descent.run(generator, worked + budget, region is not None, least_gain)
        best = descent.best if limit else log.confirm(first, descent.best)
    if limit:
        limit.check_met()
    logger.info(log.summarize(best))
    info, notes = build(best), list[str]()
    if reason:
        warn(
            f"The search was cut short by {reason}, so a longer one may do better, and "
            "the same seed may give another design."
        )
    if space.anatomy is not None and model is not None:
        if found := find_collisions(info, space.anatomy, housing=model, verbose=False):
            warn(f"Among the pinned sensors, {found}. Free them, to have that mended.")
    elif space.anatomy is not None and (
        return_history or logger.isEnabledFor(logging.INFO)
    ):
        notes += filter(None, [_describe_misfit(info, space.anatomy)])
    if return_history:
        return info, log.finish(build(first), notes)
    for note in notes:
        logger.info(note)
    return info


def _shape_space(
    space: Region, housing: SensorModel | None, is_symmetric: bool
) -> Region:
    """Stand a scalp's walls on its envelope, where the design needs that."""
    if not isinstance(space, ScalpRegion) or not (housing or is_symmetric):
        return space
    if housing is None:
        return space.enclose(0.0, 0.0, is_symmetric)
    return space.enclose(measure_inset(housing), housing.offset, is_symmetric)


def _find_heads(
    space: Region, anatomy: Anatomy | None, points: np.ndarray, is_needed: bool
) -> Group | None:
    """Give the heads whose brains count, unless the volume cuts into them."""
    group = space.group if isinstance(space, ScalpRegion) else read_group(anatomy)
    if anatomy is not None and not any(anatomy is head for head in group.heads):
        group = read_group(anatomy)
    if not HeadShape(group.largest).find_inside(points).any():
        return group
    if is_needed:
        raise ValueError(
            f"The volume cuts into {group.describe()}, so sensors would be inside the "
            "head. Use a wider volume or a smaller anatomy."
        )
    return None


def _clear_scalp(layout: Layout, constraints: Constraints) -> Layout:
    """Lift any free housing that a bump beyond the envelope's edge still reaches."""
    space, free = constraints.rig.space, constraints.rig.free
    head = getattr(space, "head", None)
    if constraints.housing is None or not isinstance(head, Envelope):
        return layout
    positions, frames = layout.positions.copy(), read_frames(layout, space.center)
    positions[free] = lift_clear(
        positions[free], frames[free], constraints.housing, head
    )
    return layout._replace(positions=positions)


def _describe_misfit(info: mne.Info, anatomy: Anatomy) -> str | None:
    """Give a note if a common housing would not fit a design that had none."""
    found = find_collisions(info, anatomy, housing="quspin", verbose=False)
    # A flat tip rocks this far into any scalp, and hair gives as much.
    if not found.pairs and found.scalp_depths.max(initial=0) < 0.001:
        return None
    return (
        f"This design cannot be built with QuSpin sensors: {found}. Design it with "
        "housing='quspin', or with your own housing."
    )


def _check_balls(keep_free: Sequence[tuple[ArrayLike, float]]) -> np.ndarray:
    balls = []
    for ball in keep_free:
        if not isinstance(ball, Sequence) or len(ball) != 2:
            raise ValueError(
                f"keep_free must be a list of (center, radius) pairs, got {ball!r} in "
                "it."
            )
        center = check_point(ball[0], "A center in keep_free")
        balls.append([*center, check_length(ball[1], "A radius in keep_free")])
    return np.reshape(balls, (-1, 4))


def _check_pinned_spacing(held: np.ndarray, spacing: float) -> None:
    closest = neighbor_distances(held).min() if len(held) > 1 else np.inf
    if closest < spacing:
        raise ValueError(
            f"Two pinned sensors are {1000 * closest:.1f} mm apart. Free one, or use "
            "a smaller min_spacing."
        )
