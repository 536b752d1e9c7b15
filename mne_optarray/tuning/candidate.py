"""One way to filter a recording, and its scores."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

SSS_METHODS = ("sss", "esss")
METHOD_NAMES = {"sss": "SSS", "esss": "Extended SSS", "hfc": "HFC", "none": "No filter"}


@dataclass(frozen=True, eq=False, repr=False)
class FilterCandidate:
    """A filter that :func:`tune_maxwell_filter` scored.

    Attributes
    ----------
    method : "sss" | "esss" | "hfc" | "none"
        Signal-space separation, its extension by empty-room projectors, harmonic field
        correction, or no filtering.
    snr : float
        The brain signal's power over that of all errors in the output, in dB. The
        errors are the lost signal, the interference left and the sensor noise.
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
        The empty-room projectors of extended SSS.
    is_default : bool
        Whether these are MNE's default settings.
    problem : str | None
        Why MNE would refuse it on this recording. Such a candidate is never the best.
        Its scores are NaN if they cannot be computed.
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
    _options: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        """Give the settings and the SNR."""
        return (
            f"<FilterCandidate | {self.label}, {self.problem or f'{self.snr:z.1f} dB'}>"
        )

    @property
    def label(self) -> str:
        """The method and its main settings, in words."""
        name = METHOD_NAMES[self.method]
        if self.method not in SSS_METHODS:
            return name if self.method == "none" else f"{name}, order {self.ext_order}"
        parts = [name, f"orders {self.int_order} and {self.ext_order}"]
        if self.n_projectors:
            parts.append(
                f"{self.n_projectors} projector{'s' * (self.n_projectors > 1)}"
            )
        return ", ".join([*parts, "regularised"] if self.regularize else parts)

    @property
    def maxwell_kwargs(self) -> dict[str, Any]:
        """The arguments that make :func:`mne.preprocessing.maxwell_filter` do this."""
        if self.method not in SSS_METHODS:
            raise ValueError(
                f"'{self.label}' is not a Maxwell filter. Pass it to apply."
            )
        names = ("origin", "int_order", "ext_order", "regularize")
        return {name: getattr(self, name) for name in names} | deepcopy(self._options)
