"""Scoring one array."""

from collections.abc import Sequence
from dataclasses import replace

import mne
from mne.utils import verbose

from ..head.envelope import Heads, read_group
from ..head.regions import RegionLike
from ..metrics.multipoles.parameters import MultipoleParameters
from ..metrics.rejection.room import ANGLE_ERROR, GAIN_ERROR, RoomLike
from ..metrics.sensitivity.capacity import TOTAL_MOMENT
from ..metrics.sensitivity.localization import AMPLITUDE, N_AVERAGES
from ..sensors.info import copy_info
from ..sensors.models import ModelLike
from ..sensors.noise import OPM_NOISE, SQUID_NOISE
from ..sensors.picks import list_meg_names
from ..sensors.recordings import Band, Measured
from .comparison import score_alone
from .entrants import seat
from .own_noise import measure_sensor_noise
from .running import Settings, add_room
from .scores import ArrayScores


@verbose
def evaluate_array(
    info: mne.Info,
    anatomy: Heads = None,
    *,
    name: str = "Array",
    region: RegionLike | None = None,
    sensor_model: ModelLike | None = None,
    int_order: int | None = None,
    ext_order: int | None = None,
    room: RoomLike = "typical",
    gain_error: float = GAIN_ERROR,
    angle_error: float = ANGLE_ERROR,
    clearance: float = 0.004,
    opm_noise: float = OPM_NOISE,
    squid_noise: float = SQUID_NOISE,
    bandwidth: float = 100.0,
    source_moment: float = TOTAL_MOMENT,
    parameters: MultipoleParameters | None = None,
    extras: Sequence[str] = (),
    noise_cov: Measured | None = None,
    band: Band | None = None,
    n_averages: int = N_AVERAGES,
    amplitude: float = AMPLITUDE,
    verbose: bool | str | int | None = None,
) -> ArrayScores:
    """Compute all the scores of an array on a head.

    A score that cannot be computed is recorded with its reason, and the rest go on.

    Parameters
    ----------
    info : mne.Info
        The array. Its own ``dev_head_t`` is kept; with none, it is seated by
        :func:`fit_array`. Bad channels and those with no position are left out.
    anatomy : Anatomy | list of Anatomy | None
        The head. None is the fsaverage template. A head with no cortex is scored on
        its volume grid. With a list, the array is a rigid helmet on the largest head,
        and each other head rises in it until the crowns are level. All get the headline
        scores, and the head of middle size gets the rest.
    name : str
        The array's name in reports.
    region : str | mne.Label | BrainRegion | list | None
        Parts of the brain that get headline scores of their own, as in
        :func:`make_region`. Each item of a list is scored apart.
    sensor_model : str | SensorModel | None
        The OPMs' noise by axis, in place of ``opm_noise``, and how far they slide.
    int_order, ext_order : int | None
        The multipole orders. None adapts them to the number of channels, up to 10
        and 3.
    room : "quiet" | "typical" | "moving" | float | mne.io.Raw
        The room of the error after rejection: a name, the RMS of each component of its
        field in T, or an empty-room recording from any array of magnetometers. The
        names stand for 0.3, 3 and 30 pT, and ``"moving"`` for 3 pT at SQUIDs. A
        recording of OPMs also gives its median sensor noise to OPMs whose noise you
        have not stated; a built-in model takes it only from sensors of its own make.
    gain_error, angle_error : float
        The errors of calibration that let the room through a filter: the spread of the
        gains as a fraction, and each sensor's tilt in degrees.
    clearance : float
        The least gap from the scalp to a sensing point, in m, for an array that must be
        seated. It is never less than the offset of ``sensor_model``.
    opm_noise, squid_noise : float
        The white noise of each channel, in T per root hertz. Point magnetometers
        count as OPMs. A planar gradiometer has ``squid_noise`` per centimetre.
    bandwidth : float
        The bandwidth of the noise, in Hz.
    source_moment : float
        The root-sum-square moment of all the brain's sources, in A m. It is the signal
        of the capacity, and the background of the SNR and the localisation error.
    parameters : MultipoleParameters | None
        The brain radius and the multipole SNR for the dimension and the resolution
        index, as from :func:`fit_functional_parameters` on any array. None takes the
        functional values of Wens (2023), Table 1.
    extras : sequence of str
        Slower scores to add: ``"discrimination"``, ``"aliasing"``, ``"error_budget"``.
    noise_cov : mne.Covariance | mne.io.Raw | None
        The noise of one trial, or an empty room, with this array's channels. Each
        channel gets the part that the others do not share, in place of any stated or
        assumed noise. What they share is left to ``room`` and ``source_moment``. Its
        bad channels are left out.
    band : tuple of float | None
        The band that you analyse, in Hz. It sets ``bandwidth``, and recordings are
        measured in it. None starts at 2 Hz.
    n_averages : int
        The trials that are averaged, for the localisation errors.
    amplitude : float
        The moment of the source that is to be detected and located, in A m.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows a progress bar.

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
    if not isinstance(region, list | tuple):
        region = [] if region is None else [region]
    settings = Settings(
        (int_order, ext_order),
        opm_noise,
        squid_noise,
        bandwidth,
        source_moment,
        parameters,
        (extras,) if isinstance(extras, str) else tuple(extras),
        tuple(region),
        n_averages=n_averages,
        amplitude=amplitude,
    )
    settings = add_room(settings, room, (gain_error, angle_error), band)
    group = read_group(anatomy)
    if noise_cov is not None:
        info = copy_info(info)
        noise = measure_sensor_noise(noise_cov, info, settings.band, "noise_cov")
        settings = replace(settings, own_noise=noise)
        info["bads"] = [
            name for name in list_meg_names(info) if name not in noise.levels
        ]
    array = seat(str(name), info, group.largest, clearance, sensor_model)
    return score_alone(array, group, settings)
