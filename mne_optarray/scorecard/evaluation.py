"""Scoring one array, and comparing several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
from mne.utils import verbose

from ..checks import list_names
from ..head.anatomy import Anatomy
from ..head.envelope import Heads, read_group
from ..head.regions import RegionLike
from ..head.wearers import choose_template
from ..metrics.multipoles.parameters import MultipoleParameters
from ..metrics.rejection.room import ANGLE_ERROR, GAIN_ERROR, RoomLike
from ..metrics.sensitivity.localization import AMPLITUDE, N_AVERAGES
from ..sensors.models import ModelLike
from ..sensors.noise import SQUID_NOISE
from ..sensors.recordings import Band, Measured
from .comparison import score_on_heads, score_together
from .entrants import Entrant, seat, seat_together
from .plain_text import format_table
from .scores import FORMAT_VERSION, ArrayScores
from .settings import Settings
from .verdict import write_verdict

_OF_EACH_ARRAY = ("sensor_model", "gain_error", "angle_error", "noise_cov")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of :func:`compare_arrays`. Printing it gives the verdict and a table.

    Attributes
    ----------
    scores : dict of str to ArrayScores
        Each array's scores, by its name.
    """

    scores: dict[str, ArrayScores]

    @property
    def verdict(self) -> dict[str, str]:
        """For each part of the brain: who wins, by how much, and what could turn it."""
        return write_verdict(list(self.scores.values()))

    def __repr__(self) -> str:
        """Name the arrays."""
        return f"<Comparison | {list_names(list(self.scores))}>"

    def __str__(self) -> str:
        """Lay the verdict and the scores out as text."""
        return format_table(list(self.scores.values()))

    def to_dict(self) -> dict[str, Any]:
        """Give all the scores as plain data, fit for strict JSON.

        Returns
        -------
        scores : dict
            The form that :ref:`scores-json` in the manual describes.
        """
        arrays = [scores.to_dict() for scores in self.scores.values()]
        return {"format_version": FORMAT_VERSION, "arrays": arrays}


@verbose
def compare_arrays(
    arrays: Mapping[str, mne.Info | Callable[[Anatomy], mne.Info]],
    anatomy: Heads = None,
    *,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> Comparison:
    """Score several arrays on one head, at the orders of the smallest, and rank them.

    This is what the command ``evaluate`` does. Warnings become each array's notes.

    Parameters
    ----------
    arrays : dict
        The arrays by name. Each is an ``Info``, or a function that makes one on a head.
    anatomy : Anatomy | list of Anatomy | None
        The head, or a group as in :func:`evaluate_array`. None is the template: at the
        size that a given virtual array was made on, or else at the median adult's. It
        shrinks if a helmet needs that.
    verbose : bool | str | int | None
        The logging level, as in MNE.
    **options
        Those of :func:`evaluate_array`. ``sensor_model``, ``gain_error``,
        ``angle_error`` and ``noise_cov`` may each be a dict by the arrays' names.

    Returns
    -------
    comparison : Comparison
        The ``scores`` and the ``verdict``. :func:`make_report` shows them.
    """
    if not isinstance(arrays, Mapping) or isinstance(arrays, mne.Info) or not arrays:
        raise TypeError("arrays must be a dict of one or more arrays, by name.")
    by_name = {
        k: options.pop(k) for k in _OF_EACH_ARRAY if type(options.get(k)) is dict
    }
    for key, values in by_name.items():
        if unknown := [name for name in values if name not in arrays]:
            raise ValueError(f"{key} names {list_names(unknown)}, which is no array.")
    entrants = []
    for name, array in arrays.items():
        own = {key: values[name] for key, values in by_name.items() if name in values}
        entrants.append(Entrant(str(name), array, Settings(**options, **own)))
    group = read_group(anatomy or choose_template(list(arrays.values())))
    seated = seat_together(entrants, group.largest, may_shrink=anatomy is None)
    if anatomy is None:
        group = read_group(seated[0].anatomy)
    return Comparison({scores.name: scores for scores in score_together(seated, group)})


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
    opm_noise: float | None = None,
    squid_noise: float = SQUID_NOISE,
    source_moment: float | None = None,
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
        With neither, it is the model that the array was made with, if any.
    int_order, ext_order : int | None
        The multipole orders. None adapts them to the number of channels, up to 10
        and 3.
    room : "quiet" | "typical" | "moving" | float | mne.io.Raw
        The room of the error after rejection: a name, the RMS of each component of its
        field in T, or an empty-room recording from any array of magnetometers. The
        names stand for 0.3, 3 and 30 pT from 2 to 102 Hz, and for a usual room's share
        of that in another band. ``"moving"`` is 3 pT at SQUIDs. A recording also gives
        the sensors' noise, unless you state it: to each of its own channels, and its
        median to other OPMs. A built-in model takes it only from its own make.
    gain_error, angle_error : float
        The errors of calibration: the spread of the gains as a fraction, and each
        sensor's tilt in degrees. They let the room through a filter and distort the
        brain's field, in the error after rejection and in the ISR.
    clearance : float
        The least gap from the scalp to a sensing point, in m, for an array that must be
        seated. It is never less than the offset of ``sensor_model``.
    opm_noise, squid_noise : float | None
        The white noise of each channel, in T per root hertz. None is 10 fT for OPMs,
        which point magnetometers count as. A planar gradiometer has its level per cm.
    source_moment : float | None
        The root-sum-square moment of all the brain's sources, in A m. It is the signal
        of the capacity, and the background of the SNR and the localisation error.
        None is 100 nA m from 2 to 102 Hz, and a usual brain's share of it in a band.
    parameters : MultipoleParameters | None
        The brain radius and the multipole SNR for the dimension and the resolution
        index, as from :func:`fit_functional_parameters` on any array. None takes the
        functional values of Wens (2023), Table 1.
    extras : sequence of str
        Slower scores to add: ``"discrimination"``, ``"aliasing"``, ``"error_budget"``.
    noise_cov : mne.Covariance | mne.io.Raw | None
        All the noise of one trial, as from a baseline. It replaces the sensors' noise,
        the background and the room. Its bad channels are left out. Give an empty room,
        which lacks the background, as ``room``.
    band : tuple of float | None
        The band that you analyse, in Hz. The sensors' noise, the background and the
        room are all taken in it. None is 2 to 102 Hz.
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
    settings = Settings(
        region=region,
        sensor_model=sensor_model,
        int_order=int_order,
        ext_order=ext_order,
        room=room,
        gain_error=gain_error,
        angle_error=angle_error,
        clearance=clearance,
        opm_noise=opm_noise,
        squid_noise=squid_noise,
        source_moment=source_moment,
        parameters=parameters,
        extras=extras,
        noise_cov=noise_cov,
        band=band,
        n_averages=n_averages,
        amplitude=amplitude,
    )
    group = read_group(anatomy)
    return score_on_heads([seat(str(name), info, group.largest, settings)], group)[0]
