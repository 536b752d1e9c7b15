"""One way to filter a recording, its scores, and its rank among others."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from .inputs import Channels

SSS_METHODS = ("sss", "esss", "tsss")
METHOD_NAMES = {
    "sss": "SSS",
    "esss": "Extended SSS",
    "tsss": "Temporal SSS",
    "hfc": "HFC",
    "none": "No filter",
    "amm": "AMM",
    "ssp": "SSP",
    "hfc+ssp": "HFC and SSP",
    "amm+ssp": "AMM and SSP",
}
# SSS may move the median source this far, in m. The manual says how that was set.
MOST_DISPLACEMENT = 0.00035
PROJECTED = "MNE cannot Maxwell filter a recording whose projectors are applied"
GOALS = ("source", "sensor")
# The scores are estimates, so a filter must gain this (dB) to beat the usual one.
_CLEARLY = 0.8
# One that takes most of the brain, and clearly more than the usual, must gain this.
_GREATLY = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class FilterCandidate:
    """A filter that :func:`tune_maxwell_filter` scored.

    Attributes
    ----------
    method : str
        ``"sss"`` is signal-space separation, ``"esss"`` its extension by empty-room
        projectors, ``"hfc"`` harmonic field correction, and ``"none"`` no filtering.
        ``"amm"`` is the adaptive multipole model, and ``"ssp"`` projectors from the
        empty room, which ``"hfc+ssp"`` and ``"amm+ssp"`` add. ``"tsss"`` is temporal
        SSS.
    snr : float
        The brain signal's power over that of all errors in the output, in dB. The
        errors are the lost signal, the interference left and the sensor noise.
        Averaging lowers the last two.
    signal_loss : float
        The power of the change to the brain signal, as a fraction of the signal's.
    interference_left : float
        The interference's power, as a fraction of what it was. NaN if there is none.
    noise_gain : float
        The factor by which the RMS of white sensor noise changes.
    condition : float
        The condition number of the normalised basis. MNE refuses SSS from 1000.
    int_order, ext_order : int | None
        The orders, where the method has them.
    origin : tuple of float | None
        The origin of SSS in the head frame (the device's if there is none), in m.
    regularize : "in" | None
        The option of :func:`mne.preprocessing.maxwell_filter`.
    n_projectors : int
        The projectors from the empty room, in SSP or extended SSS.
    is_default : bool
        Whether these are MNE's default settings.
    problem : str | None
        Why MNE would refuse it on this recording. Such a candidate is never the best.
        Its scores are NaN if they cannot be computed.
    source_snr : float
        The SNR of a 10 nA m source when the channels are combined by its filtered
        pattern and their own noise, in dB, averaged over the brain.
    displacement : float
        How far the filter moves the median source in a dipole fit with the usual
        forward, in m. It is zero for projectors, which MNE allows for.
    signal_kept : float
        The share of its field's amplitude that the median source keeps at the sensors.
    st_duration, st_correlation : float | None
        The window in s and the correlation limit of temporal SSS.
    projs : tuple of mne.Projection
        The projectors that it adds, if it is a projection.
    """

    method: str
    snr: float
    signal_loss: float
    interference_left: float
    noise_gain: float
    condition: float
    int_order: int | None = None
    ext_order: int | None = None
    origin: tuple[float, ...] | None = None
    regularize: str | None = None
    n_projectors: int = 0
    is_default: bool = False
    problem: str | None = None
    source_snr: float = np.nan
    displacement: float = np.nan
    signal_kept: float = np.nan
    st_duration: float | None = None
    st_correlation: float | None = None
    projs: tuple[mne.Projection, ...] = ()
    _options: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        """Give the settings and the SNR."""
        return (
            f"<FilterCandidate | {self.label}, {self.problem or f'{self.snr:z.1f} dB'}>"
        )

    @property
    def label(self) -> str:
        """The method and its main settings, in words."""
        parts = [METHOD_NAMES[self.method]]
        if self.int_order is not None:
            parts.append(f"orders {self.int_order} and {self.ext_order}")
        elif self.ext_order is not None:
            parts.append(f"order {self.ext_order}")
        if self.st_duration:
            parts.append(f"{self.st_duration:g} s, limit {self.st_correlation:g}")
        if count := self.n_projectors:
            noun = "projectors" if count > 1 else "projector"
            parts.append(f"{count} {noun} from the empty room")
        return ", ".join([*parts, "regularised"] if self.regularize else parts)

    @property
    def name(self) -> str:
        """The label, as it stands within a sentence."""
        if self.method == "hfc":
            return f"HFC of order {self.ext_order}"
        return "no filter" if self.method == "none" else self.label

    @property
    def is_projector(self) -> bool:
        """Whether it is a projection, which MNE's inverse tools allow for."""
        return self.method not in SSS_METHODS

    @property
    def displaces_sources(self) -> bool:
        """Whether it moves the median source by more than 0.35 mm."""
        return self.displacement > MOST_DISPLACEMENT

    @property
    def maxwell_kwargs(self) -> dict[str, Any]:
        """The arguments that make :func:`mne.preprocessing.maxwell_filter` do this."""
        if self.method not in SSS_METHODS:
            raise ValueError(
                f"'{self.label}' is not a Maxwell filter. Pass it to apply."
            )
        names = ("origin", "int_order", "ext_order", "regularize")
        options = {name: getattr(self, name) for name in names} | deepcopy(
            self._options
        )
        if self.st_duration:
            del options["skip_by_annotation"]  # as no window may reach over a join
            options |= {
                "st_duration": self.st_duration,
                "st_correlation": self.st_correlation,
            }
        return options


@dataclass(frozen=True)
class Ranking:
    """The order of the filters for a goal."""

    goal: str
    channels: Channels
    usual: FilterCandidate  # HFC of order 2, or the nearest that the array can take

    def score(self, candidate: FilterCandidate) -> float:
        """Give the SNR that counts for the goal, in dB."""
        return candidate.source_snr if self.goal == "source" else candidate.snr

    def __call__(self, candidate: FilterCandidate) -> tuple[int, float]:
        """Put the usable filters first, and among equals the one that scores higher."""
        standing = {None: 0, PROJECTED: 2}.get(candidate.problem, 4)
        # MNE whitens each unit on its own, so it cannot model an HFC that mixes them.
        is_mixed = self.channels.mixes_units and candidate.method.startswith("hfc")
        if self.goal == "source" and (candidate.displaces_sources or is_mixed):
            standing += 1
        # In loud noise, the channels' error is least if they are all but emptied.
        most_loss = max(0.5, 1.2 * self.usual.signal_loss)
        if self.goal == "sensor" and candidate.signal_loss > most_loss:
            standing += 1
        # Only SSS undoes active shielding.
        if self.channels.info.get("maxshield") and candidate.method not in SSS_METHODS:
            standing = 3
        score = np.nan_to_num(self.score(candidate), nan=-1e3)
        if candidate is not self.usual:
            score -= _CLEARLY
        if candidate.signal_kept < min(0.5, 0.8 * self.usual.signal_kept):
            score -= _GREATLY
        # Rounding lets the simpler filter, which is listed first, win a tie.
        return standing, -round(score, 6)


def find_usual(plain: Sequence[FilterCandidate]) -> FilterCandidate:
    """Give, of no filter and HFC, the one whose order is nearest to 2."""
    return min(plain, key=lambda candidate: abs((candidate.ext_order or 0) - 2.1))
