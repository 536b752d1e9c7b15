"""How source resolution falls with each error, and how much of each an array bears."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import verbose

from ...checks import check_choice, check_fraction, fix_seed
from .isr import SourceResolution, compute_isr

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The largest errors that are tried.
LARGEST = {"gain_error": 0.5, "angle_error": 45.0, "position_error": 0.01}
SWEPT = [*LARGEST, "crosstalk", "gap", "depth", "n_sources", "amplitude"]
SWEPT += ["opm_noise", "squid_noise", "brain_noise", "bandwidth"]


@dataclass(frozen=True, eq=False, repr=False)
class IsrSweep:
    """The result of :func:`sweep_isr`.

    Attributes
    ----------
    parameter : str
        What was varied.
    values : ndarray, shape (n_values,)
        Its values.
    results : tuple of SourceResolution
        The result at each.
    """

    parameter: str
    values: np.ndarray
    results: tuple[SourceResolution, ...]

    @property
    def isr(self) -> np.ndarray:
        """The mean ISR at each value."""
        return np.array([result.isr for result in self.results])

    def __repr__(self) -> str:
        """Give the first and last ISR."""
        return (
            f"<IsrSweep | {self.parameter} {self.values[0]:g} to {self.values[-1]:g}, "
            f"ISR {self.isr[0]:.2f} to {self.isr[-1]:.2f}>"
        )

    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Draw the ISR and the SNR, with their spread over the configurations.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes | None
            Two axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure, like panel A in Figs. 3 to 11 of Nugent et al. (2022).
        """
        from ...viz.source_resolution import plot_isr_sweep

        return plot_isr_sweep(self, axes, show)


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBudget:
    """The result of :func:`compute_error_budget`.

    Attributes
    ----------
    gain_error, angle_error, position_error : float
        The largest of each error, alone, that keeps the ISR: a fraction, degrees and
        m. They are found to 2%, and are at most 0.5, 45 and 0.01.
    joint_factor : float
        The share of each that keeps the ISR when all three come together.
    isr : float
        The wanted ISR.
    sweeps : dict of str to IsrSweep
        The trials of each error, from none upward.
    """

    gain_error: float
    angle_error: float
    position_error: float
    joint_factor: float
    isr: float
    sweeps: dict[str, IsrSweep]

    def __repr__(self) -> str:
        """Give the budget."""
        return (
            f"<ErrorBudget | ISR {self.isr:g}: gain {100 * self.gain_error:.2g}%, axis "
            f"{self.angle_error:.2g}°, position {1000 * self.position_error:.2g} mm; "
            f"{self.joint_factor:.2f} of each together>"
        )

    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Draw the ISR against each error, with the budget marked.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes | None
            Three axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ...viz.source_resolution import plot_error_budget

        return plot_error_budget(self, axes, show)


@verbose
def sweep_isr(
    info: mne.Info,
    parameter: str,
    values: Sequence[Any],
    *,
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> IsrSweep:
    """Compute the ISR at each value of one parameter, on the same random sources.

    Parameters
    ----------
    info : mne.Info
        The array. To vary that, as in its spacing, use :func:`sweep`.
    parameter : str
        The option of :func:`compute_isr` to vary, such as ``"gain_error"``, ``"gap"``,
        ``"n_sources"``, ``"amplitude"`` or ``"depth"``.
    values : sequence of float
        The values, in the option's unit.
    rng : int | numpy.random.Generator | None
        The seed.
    verbose : bool | str | int | None
        The logging level, as in MNE.
    **options
        For :func:`compute_isr`.

    Returns
    -------
    sweep : IsrSweep
        The result at each value.

    References
    ----------
    Nugent, Benitez Andonegui, Holroyd and Robinson (2022). On-scalp
    magnetocorticography with optically pumped magnetometers: simulated performance
    in resolving simultaneous sources. Neuroimage Rep. 2, 100093. Section 3.
    """
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"values must be a list of numbers, got {values!r}.")
    options["rng"] = fix_seed(rng)
    parameter = check_choice(parameter, "parameter", SWEPT)
    results = [compute_isr(info, **(options | {parameter: value})) for value in values]
    return IsrSweep(parameter, np.array(values), tuple(results))


@verbose
def compute_error_budget(
    info: mne.Info,
    isr: float = 0.57,
    *,
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> ErrorBudget:
    """Find the largest gain, axis and position error at which an array keeps an ISR.

    Parameters
    ----------
    info : mne.Info
        The array.
    isr : float
        The wanted mean ISR. The default is what Nugent et al. (2022) call desirable.
    rng : int | numpy.random.Generator | None
        The seed.
    verbose : bool | str | int | None
        The logging level, as in MNE.
    **options
        For :func:`compute_isr`. Stronger sources bear less error, because the
        beamformer cancels them more readily.

    Returns
    -------
    budget : ErrorBudget
        Each error alone, and the share of them that can come together.

    Raises
    ------
    ValueError
        If the array misses the ISR even without errors.
    """
    wanted, options["rng"] = check_fraction(isr, "isr"), fix_seed(rng)
    if clash := LARGEST.keys() & options.keys():
        raise ValueError(f"{min(clash)} is what the budget finds. Leave it out.")
    perfect = compute_isr(info, **options)
    if perfect.isr < wanted:
        raise ValueError(
            f"Even without errors the array's ISR is {perfect.isr:.2f}, below the "
            f"wanted {wanted:g}. Ask for less, or for fewer or stronger sources."
        )

    def search(
        full: dict[str, float], lowest: float
    ) -> tuple[float, dict[float, SourceResolution]]:
        """Bisect the logarithm of the share of some errors."""
        trials, low, high, share = {0.0: perfect}, 0.0, 1.0, 1.0
        while high > 1.02 * low and high > 1e-9:
            errors: dict[str, Any] = {name: share * size for name, size in full.items()}
            trials[share] = compute_isr(info, **(options | errors))
            low, high = (share, high) if trials[share].isr >= wanted else (low, share)
            share = np.sqrt(low * high) if low else lowest * high
        return float(low), trials

    limits, sweeps = {}, {}
    for name, largest in LARGEST.items():
        share, trials = search({name: largest}, 0.1)
        limits[name], shares = share * largest, sorted(trials)
        sweeps[name] = IsrSweep(
            name, largest * np.array(shares), tuple(map(trials.__getitem__, shares))
        )
    return ErrorBudget(
        **limits, joint_factor=search(limits, 0.4)[0], isr=wanted, sweeps=sweeps
    )
