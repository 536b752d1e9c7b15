"""Recordings from an array that does not exist yet."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import verbose
from numpy.typing import ArrayLike

from ..checks import (
    check_choice,
    check_fraction,
    check_interference,
    check_length,
    check_memory,
    check_moment,
    check_positions,
    check_positive,
    check_vectors,
    fix_seed,
)
from ..head.anatomy import Anatomy, choose_cortex, resolve_anatomy
from ..head.forward import make_brain_forward, make_forward
from ..head.shape import HeadShape, check_on_head
from ..physics.interference import MODEL_ORDER, distant_moment_std
from ..physics.points import normalize
from ..sensors.basis import integrate_basis
from ..sensors.geometry import Geometry, find_beams, group_channels, read_geometry
from ..sensors.noise import (
    OPM_NOISE,
    SQUID_NOISE,
    keep_good_channels,
    noise_density,
    warn_of_coils,
)
from ..sensors.stretches import RUN, cut_range
from .artefacts import ARTEFACTS, make_artefact
from .brain_noise import BRAIN_NOISE, N_NOISE_SOURCES, group_brain_noise
from .colors import (
    color_brain,
    color_room,
    color_sensor,
    draw_lines,
    limit_bandwidth,
    tint,
)
from .errors import ErrorDraw, SensorErrors
from .faults import add_faults, read_faults
from .movement import Movement

Dipoles = Sequence[tuple[ArrayLike, ArrayLike, ArrayLike]]

_MOST_VALUES = 5e8


@verbose
def simulate_recording(
    info: mne.Info,
    anatomy: Anatomy | None = None,
    *,
    sources: mne.SourceEstimate | Dipoles | None = None,
    duration: float | None = None,
    brain_noise: float = BRAIN_NOISE,
    opm_noise: float = OPM_NOISE,
    squid_noise: float = SQUID_NOISE,
    interference: float = 3e-12,
    gain_error: float = 0.0,
    angle_error: float = 0.0,
    position_error: float = 0.0,
    crosstalk: float = 0.0,
    gap: float = 0.0,
    artefacts: Mapping[str, float] | None = None,
    faults: Sequence[Sequence[Any]] = (),
    colored: bool = False,
    remnant_field: float = 0.0,
    cross_axis_error: float = 0.0,
    sensor_bandwidth: float | None = None,
    bandwidth_error: float = 0.0,
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
) -> tuple[mne.io.RawArray, mne.io.RawArray]:
    """Simulate a recording and its empty room.

    The data come from the true, imperfect sensors, and the ``Info`` holds the nominal
    ones, as in a real recording. Each part has its own random stream, so the same seed
    with the noises at zero gives the clean signal.

    Parameters
    ----------
    info : mne.Info
        The array, on the head. Its good MEG channels and its sampling rate are used.
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    sources : mne.SourceEstimate | list of (position, orientation, waveform) | None
        The signal in A m, at the array's sampling rate: an estimate on the anatomy's
        cortex, or dipoles in the head frame. It is repeated to fill ``duration``.
    duration : float | None
        The length of each recording, in s. None is that of the sources, or else 60.
    brain_noise : float
        The strongest of 2,000 noise sources in the brain, in A m per root hertz, as in
        :func:`compute_isr`.
    opm_noise, squid_noise : float
        The sensor noise in T per root hertz, as in :func:`evaluate_array`.
    interference : float
        The RMS of each component of the room's field, from 1 to 3 m away, in T.
    gain_error, angle_error, position_error, crosstalk : float
        The sensor errors, as in :func:`compute_isr`. Both recordings have the same.
    gap : float
        The distance by which the sensors are farther out than ``info`` says, in m.
    artefacts : dict of str to float | None
        The RMS field over the channels, in T, of what only the run has: a ``"heart"``,
        ``"dental"`` metal, a ``"cable"`` beside the helmet, the slow ``"movement"``
        of the head in the room's static field, and neck ``"muscle"``. ``"bursts"`` last
        a few seconds at that level, each from a new place 4 cm outside the helmet.
    faults : list of tuple
        Each is a kind of :class:`Fault` and a channel, as in ``("reversed",
        "S001-Z")``. ``"swapped"``, ``"exchanged"`` and ``"copied"`` take a second
        channel, ``"gain"`` triples the gain, and ``"turned"`` gives a triaxial sensor a
        quarter turn about the named axis. A fault of the signal may end with a start
        and a stop in s, and is then in the run alone.
    colored : bool
        False makes all noise white. True gives the room a 1/f spectrum with narrow
        peaks and mains hum, and the brain one with alpha, at ``brain_noise`` near 10
        Hz. The sensors' own noise then rises below 3 Hz.
    remnant_field : float
        The room's static field, in T, such as 3e-9. It changes by a third of that in a
        metre. If it is given, the head turns in it by about 3 degrees and shifts by 6
        mm, which replaces the simpler artefact ``"movement"``.
    cross_axis_error : float
        The turn of an open-loop sensor's axis for each nT along its beam, in radians,
        such as 0.03. The head's movement drives it.
    sensor_bandwidth : float | None
        Where the sensors' first-order response is 3 dB down, in Hz, such as 135.
    bandwidth_error : float
        The spread of that between sensors, as a fraction.
    rng : int | numpy.random.Generator | None
        The seed.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    raw, empty_room : mne.io.RawArray
        The recording, and one of the same length with no brain in it.

    References
    ----------
    Nugent, Benitez Andonegui, Holroyd and Robinson (2022). On-scalp
    magnetocorticography with optically pumped magnetometers: simulated performance
    in resolving simultaneous sources. Neuroimage Rep. 2, 100093. Section 2.1.

    Borna et al. (2022). Cross-axis projection error in optically pumped magnetometers
    and its implication for magnetoencephalography systems. NeuroImage 247, 118818.
    """
    errors = SensorErrors(gain_error, angle_error, position_error, crosstalk)
    brain_noise = check_moment(brain_noise, "brain_noise", or_zero=True)
    interference = check_interference(interference)
    remnant_field = check_interference(remnant_field)
    check_fraction(cross_axis_error, "cross_axis_error", or_zero=True)
    check_fraction(bandwidth_error, "bandwidth_error", or_zero=True)
    if sensor_bandwidth is not None:
        check_positive(sensor_bandwidth, "sensor_bandwidth")
    info, anatomy = keep_good_channels(info), resolve_anatomy(anatomy)
    info["projs"].clear()
    check_on_head(info)
    geometry, head = read_geometry(info), HeadShape(anatomy)
    head.check_outside(geometry)
    root_band = np.sqrt(info["sfreq"] / 2)
    noise_std = root_band * noise_density(
        geometry, opm_noise, squid_noise, or_zero=True
    )
    warn_of_coils(geometry)
    injections = read_faults(faults, geometry)
    levels = {
        check_choice(kind, "Each of artefacts", ARTEFACTS): check_interference(level)
        for kind, level in (artefacts or {}).items()
    }
    streams = np.random.default_rng(fix_seed(rng)).spawn(9)
    for_errors, for_brain, *for_rooms, for_artefacts, for_faults = streams[:6]
    for_lines, for_movement, for_sensors = streams[6:]
    draw = ErrorDraw(geometry, head.center, for_errors)
    true = draw.displace_info(info, errors, check_length(gap, "gap", or_zero=True))
    if head.find_inside(read_geometry(true).positions).any():
        raise ValueError(
            "position_error puts sensors inside the head. Lower it, or add a gap."
        )

    patterns, waveforms = _read_sources(sources, true, anatomy)
    n_times = _count_samples(duration, waveforms, info)
    sfreq, placed = info["sfreq"], read_geometry(true)
    colors = [
        partial(tint, color=c if colored else None, sfreq=sfreq)
        for c in (color_room, color_sensor, color_brain)
    ]
    strengths = interference * distant_moment_std(MODEL_ORDER)
    room = draw.mix(
        integrate_basis(placed, head.center, 0, MODEL_ORDER) * strengths, errors
    )
    data, empty = np.zeros((2, len(room), n_times))
    lines = draw_lines(len(strengths), n_times, sfreq, for_lines) if colored else None
    for samples, stream in zip((data, empty), for_rooms, strict=True):
        _add_random(samples, room, stream, colors[0])
        if lines:
            _add_product(samples, room @ lines[0], lines[1])
        if samples is data and remnant_field:
            movement = Movement(remnant_field, n_times, sfreq, for_movement)
            _add_movement(
                data,
                movement,
                placed,
                cross_axis_error,
                partial(draw.mix, errors=errors),
            )
        for row in np.argsort(geometry.name_ranks):
            samples[row] += noise_std[row] * colors[1](stream.normal(size=n_times))
    if waveforms.size:
        _add_product(data, draw.mix(patterns, errors), waveforms)
    if brain_noise:
        background = (
            _draw_brain_noise(true, anatomy, for_brain) * brain_noise * root_band
        )
        _add_random(data, draw.mix(background, errors), for_brain, colors[2])
    for kind, level in levels.items():
        fields, series = make_artefact(
            kind,
            geometry=placed,
            level=level,
            n_times=n_times,
            sfreq=sfreq,
            rng=for_artefacts,
        )
        _add_product(data, draw.mix(fields, errors), series)
    sensors = group_channels(geometry.positions)
    spread = for_sensors.lognormal(0, bandwidth_error, sensors.max() + 1)[sensors]
    for samples in (data, empty):
        if sensor_bandwidth:
            limit_bandwidth(samples, sensor_bandwidth * spread, sfreq)
        add_faults(
            data=samples,
            faults=injections,
            geometry=geometry,
            sfreq=info["sfreq"],
            rng=for_faults,
            is_run=samples is data,
        )
    raw, empty_room = (mne.io.RawArray(x, info, verbose=False) for x in (data, empty))
    return raw, empty_room


def _add_movement(
    data: np.ndarray,
    movement: Movement,
    geometry: Geometry,
    cross_axis_error: float,
    mix: Callable[[np.ndarray], np.ndarray],
) -> None:
    """Add the movement's field to the room's, and turn each axis about its beam."""
    if geometry.is_gradiometer.any():
        raise ValueError(
            "remnant_field is for worn magnetometers. Drop it, or the gradiometers."
        )
    beams = find_beams(geometry)
    across = np.cross(beams, geometry.axes)
    # The room along those axes follows from its uniform part along the channels' own.
    turning = across @ np.linalg.pinv(geometry.axes)
    for start, stop in cut_range(0, data.shape[1], max(RUN // 4 // len(data), 1)):
        own, along, sideways = (
            movement.read(geometry.positions, axes, slice(start, stop))
            for axes in (geometry.axes, beams, across)
        )
        sideways += turning @ data[:, start:stop]
        data[:, start:stop] += mix(own + cross_axis_error * along / 1e-9 * sideways)


def _add_random(
    data: np.ndarray,
    patterns: np.ndarray,
    rng: np.random.Generator,
    color: Callable[[np.ndarray], np.ndarray],
) -> None:
    """Give each pattern its own noise, a few at a time to spare the memory."""
    step = max(4 * RUN // data.shape[1], len(data) // 8, 1)
    for start in range(0, patterns.shape[1], step):
        some = patterns[:, start : start + step]
        _add_product(data, some, color(rng.normal(size=(some.shape[1], data.shape[1]))))


def _add_product(data: np.ndarray, patterns: np.ndarray, waveforms: np.ndarray) -> None:
    """Add patterns in place, with their waveforms repeated to fill the recording."""
    for start, stop in cut_range(0, data.shape[1], max(RUN // max(patterns.shape), 1)):
        is_inside = stop <= waveforms.shape[1]
        times = (
            slice(start, stop)
            if is_inside
            else np.arange(start, stop) % waveforms.shape[1]
        )
        data[:, start:stop] += patterns @ waveforms[:, times]


def _count_samples(
    duration: float | None, waveforms: np.ndarray, info: mne.Info
) -> int:
    n_times = waveforms.shape[1] or round(60 * info["sfreq"])
    if duration is not None:
        n_times = max(round(check_positive(duration, "duration") * info["sfreq"]), 1)
    longest = _MOST_VALUES / max(info["nchan"], 200)
    if n_times > longest:
        raise ValueError(
            f"duration must be at most {longest / info['sfreq']:.0f} s for this array, "
            f"got {n_times / info['sfreq']:g}. Simulate in parts, or lower the "
            "sampling rate."
        )
    check_memory(
        17 * n_times * info["nchan"], "The simulation", "Shorten the duration."
    )
    return n_times


def _draw_brain_noise(
    info: mne.Info, anatomy: Anatomy, rng: np.random.Generator
) -> np.ndarray:
    forward = make_brain_forward(info, anatomy)
    gain = forward["sol"]["data"]
    return group_brain_noise(
        gain[:, rng.permutation(gain.shape[1])[:N_NOISE_SOURCES]].astype(float), rng
    )


def _read_sources(
    sources: mne.SourceEstimate | Dipoles | None, info: mne.Info, anatomy: Anatomy
) -> tuple[np.ndarray, np.ndarray]:
    """Give the field of each source at unit moment, and its waveform."""
    if sources is None:
        return np.empty((info["nchan"], 0)), np.empty((0, 0))
    if isinstance(sources, mne.SourceEstimate):
        if not np.isclose(sources.sfreq, info["sfreq"]):
            raise ValueError(
                f"sources are sampled at {sources.sfreq:g} Hz and the array at "
                f"{info['sfreq']:g} Hz. Use sources.resample({info['sfreq']:g})."
            )
        src = choose_cortex(anatomy, sources)
        forward = make_forward(info, anatomy, src=src, verbose=False)
        used = [
            np.isin(s["vertno"], v)
            for s, v in zip(forward["src"], sources.vertices, strict=True)
        ]
        patterns = forward["sol"]["data"][:, np.concatenate(used)]
        waveforms = sources.data
    else:
        if (
            not isinstance(sources, Sequence)
            or not sources
            or any(len(s) != 3 for s in sources)
        ):
            raise TypeError(
                "sources must be a SourceEstimate or a list of (position, orientation, "
                "waveform)."
            )
        positions, orientations, series = zip(*sources, strict=True)
        if len({np.shape(wave) for wave in series}) > 1 or np.ndim(series[0]) != 1:
            raise ValueError("The waveforms of sources must be 1-D, and of one length.")
        normals = check_vectors(orientations, "The orientations of sources")
        if not normals.any(axis=1).all():
            raise ValueError("An orientation of sources is zero. Give it a direction.")
        places = {
            "rr": apply_trans(
                anatomy.trans, check_positions(positions, "The positions of sources")
            ),
            "nn": apply_trans(anatomy.trans, normalize(normals), move=False),
        }
        src = mne.setup_volume_source_space(pos=places, verbose=False)
        patterns = make_forward(info, anatomy, src=src, verbose=False)["sol"]["data"]
        waveforms = np.array(series, float)
    if patterns.shape[1] != len(waveforms):
        raise ValueError(
            f"{len(waveforms) - patterns.shape[1]} of the sources lie outside the "
            "inner skull. Give positions in the head frame, in metres."
        )
    if not np.all(np.abs(waveforms) < 1e-3):
        raise ValueError(
            "sources are in A m, and must be finite and below 1e-3. 1 nA m is 1e-9."
        )
    return patterns.astype(float), waveforms
