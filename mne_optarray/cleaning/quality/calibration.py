"""Each channel's gain and axis, from an empty room."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.utils import logger, verbose, warn

from ...checks import check_size, check_type, list_names
from ...physics.calibration import fit_channel_vectors, measure_shielding
from ...physics.points import normalize
from ...sensors.noise import check_unprojected
from ...sensors.picks import check_same_array, pick_named
from ...threads import run_together
from .check import pick_common_channels
from .fault import Mend
from .inspection import inspect, list_lasting
from .repairs import repair_copy
from .room_patterns import (
    FEWEST_CHANNELS,
    Magnetometers,
    find_room_patterns,
    read_magnetometers,
)
from .spectra import Spectra
from .survey import Survey, survey_recording

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CHANNELS = 1500
# The gain on held-out data, in dB, below which the array is left as it is.
_WORTHWHILE = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of :func:`calibrate_array`. Printing it says what it gains.

    Attributes
    ----------
    ch_names : list of str
        The good MEG channels.
    gains : ndarray, shape (n_channels,)
        What each reads of a unit field along its true axis. Their common scale cannot
        be known, and stays near 1.
    angles : ndarray, shape (n_channels,)
        The angle between each channel's stated and true axis, in degrees.
    axes : ndarray, shape (n_channels, 3)
        The true axes, in the device frame.
    shielding_before, shielding_after : float
        What HFC of order 3, or less on a small array, takes off the room's loud
        patterns, in dB. They are measured on the half of the recording that a trial fit
        did not see, and are NaN if the room has no such pattern.
    n_patterns : int
        The room's patterns that the fit rests on. It is zero if nothing was changed.
    """

    ch_names: list[str]
    gains: np.ndarray
    angles: np.ndarray
    axes: np.ndarray
    shielding_before: float
    shielding_after: float
    n_patterns: int
    _info: mne.Info

    def __repr__(self) -> str:
        """Give the shielding before and after."""
        gain = f"{self.shielding_before:.0f} to {self.shielding_after:.0f} dB"
        gain = gain if self.n_patterns else "unchanged"
        return f"<Calibration | {len(self.gains)} channels, {gain}>"

    def __str__(self) -> str:
        """Say what changed and what it gains, or why nothing did."""
        if np.isnan(self.shielding_before):
            return "The array is left as it is: the room has no loud external pattern."
        if not self.n_patterns:
            return (
                "The array is left as it is: a calibration would not raise HFC's "
                f"shielding of held-out data, which is {self.shielding_before:.0f} dB."
            )
        text = (
            f"{self.n_patterns} pattern(s) of the room change the gains by "
            f"{100 * np.sqrt(np.mean((self.gains - 1) ** 2)):.1f}% and the axes by "
            f"{np.sqrt(np.mean(self.angles**2)):.1f} degrees (RMS). On held-out data, "
            f"HFC's shielding rises from {self.shielding_before:.0f} to "
            f"{self.shielding_after:.0f} dB."
        )
        if self.n_patterns < 5:
            text += " Other rooms will gain less from so few."
        return text

    def apply(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Scale the samples and turn the axes of a copy.

        Parameters
        ----------
        raw : mne.io.Raw
            A recording with the sensors in the same slots, before any spatial filter.

        Returns
        -------
        raw : mne.io.Raw
            The copy, ready for MNE's HFC, SSS and forward models.
        """
        check_type(raw, mne.io.BaseRaw, "raw")
        is_used = np.isin(self.ch_names, raw.ch_names) & (self.gains != 1)
        is_used &= ~np.isin(self.ch_names, raw.info["bads"])
        if names := np.array(self.ch_names)[is_used].tolist():
            check_unprojected(raw.info, names, "raw")
            check_same_array(pick_named(self._info, names), raw.info, "raw")
        mends = [mend for mend in list_mends(self) if mend.ch_names[0] in names]
        return repair_copy(raw, mends)

    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Draw each channel's change of gain and of axis on the flattened helmet.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes | None
            Two axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ...viz.quality import plot_calibration

        return plot_calibration(self, self._info, axes, show)


@verbose
def calibrate_array(
    empty_room: mne.io.BaseRaw, *, verbose: bool | str | int | None = None
) -> Calibration:
    r"""Find each magnetometer's gain and axis from an empty room, with no coils.

    The room's loud patterns must be smooth external fields. The gains and axes are
    those that make them so, and that stay nearest to the stated ones. The more
    patterns a room has, the more it determines. If the fit does not improve data that
    it has not seen, nothing is changed.

    Channel :math:`c` is the vector :math:`v_c`, its gain times its axis. With the
    external harmonics :math:`H` and their moments :math:`m`, it reads each pattern as

    .. math:: d_c = v_c^T H(r_c) \, m.

    Parameters
    ----------
    empty_room : mne.io.Raw
        The empty room, with no projectors applied. Faulty channels are left as they
        are, with a warning: repair them first with :func:`check_recording`.
    verbose : bool | str | int | None
        The logging level, as in MNE. The default shows the gain.

    Returns
    -------
    calibration : Calibration
        The gains and axes, with a method that applies them.
    """
    info = pick_common_channels({"empty_room": empty_room})[0]
    check_calibration_size(info)
    check_unprojected(empty_room.info, info["ch_names"], "empty_room")
    survey = survey_recording(empty_room, info)
    if faulty := list_lasting(inspect(info, {"empty_room": survey}).faults):
        warn(
            f"{list_names(sorted(faulty))} are faulty, and were not calibrated. "
            "Repair the recording with check_recording first."
        )
    calibration = fit_calibration(info, survey, faulty)
    logger.info(str(calibration))
    return calibration


def list_mends(calibration: Calibration) -> list[Mend]:
    """Give the change to each channel that has one."""
    parts = zip(calibration.ch_names, calibration.gains, calibration.axes, strict=True)
    return [
        Mend((name,), np.array([[1 / gain]]), axis[None])
        for name, gain, axis in parts
        if gain != 1
    ]


def check_calibration_size(info: mne.Info) -> None:
    """Refuse, before any sample is read, an array too large to calibrate."""
    check_size(info["nchan"], _MOST_CHANNELS, "channels", "Calibration")


def fit_calibration(info: mne.Info, room: Survey, lasting: set[str]) -> Calibration:
    """Calibrate the magnetometers of ``info`` that have no lasting fault.

    They are taken where they were in the room, as they may have slid since.
    """
    names = info["ch_names"]
    stated = normalize(np.array([channel["loc"][9:] for channel in info["chs"]]))
    vectors, before, after, n_patterns = stated.copy(), np.nan, np.nan, 0
    sound = [name for name in names if name not in lasting]
    array = read_magnetometers(pick_named(room.info, sound)) if sound else None
    if array is not None and len(array.axes) >= FEWEST_CHANNELS:
        spectra = room.spectra.pick(array.ch_names, 120)
        (before, after), whole = run_together(
            lambda: _try_on_halves(array, spectra), lambda: _fit(array, spectra)
        )
        if after - before > _WORTHWHILE:
            fitted, n_patterns = whole
            vectors[[names.index(name) for name in array.ch_names]] = fitted
    is_changed = (vectors != stated).any(axis=1)
    gains, axes = np.linalg.norm(vectors, axis=1), normalize(vectors)
    angles = np.degrees(np.arcsin(np.linalg.norm(np.cross(axes, stated), axis=1)))
    gains[~is_changed], angles[~is_changed] = 1.0, 0.0
    return Calibration(
        ch_names=list(names),
        gains=gains,
        angles=angles,
        axes=axes,
        shielding_before=before,
        shielding_after=after,
        n_patterns=n_patterns,
        _info=info,
    )


def _find_patterns(array: Magnetometers, spectra: Spectra) -> np.ndarray:
    return find_room_patterns(spectra.split_bands(), array).fields


def _fit(array: Magnetometers, spectra: Spectra) -> tuple[np.ndarray, int]:
    patterns = _find_patterns(array, spectra)
    if not patterns.size:
        return array.axes, 0
    harmonics = array.make_fields(array.choose_order(2.5, 4))
    return fit_channel_vectors(patterns, harmonics, array.axes), patterns.shape[1]


def _try_on_halves(array: Magnetometers, spectra: Spectra) -> tuple[float, float]:
    """Fit to the first half, and give the second's shielding without and with that."""
    middle = len(spectra.values) // 2
    # The segment in the middle overlaps both halves.
    first, second = (
        replace(spectra, values=v)
        for v in (spectra.values[:middle], spectra.values[middle + 1 :])
    )
    held_out = _find_patterns(array, second)
    if not held_out.size:
        return np.nan, np.nan
    vectors, order = _fit(array, first)[0], array.order
    gains = np.linalg.norm(vectors, axis=1, keepdims=True)
    calibrated = array._replace(axes=vectors / gains).make_basis(order)
    before = measure_shielding(held_out, array.make_basis(order))
    return before, measure_shielding(held_out / gains, calibrated)
