"""How well a beamformer tells simultaneous sources apart (Nugent 2022)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.utils import verbose
from numpy.typing import ArrayLike

from ...checks import (
    check_count,
    check_field,
    check_moment,
    check_positive,
    check_size,
    fix_seed,
)
from ...physics.beamformer import make_scalar_filters, measure_output
from ...sensors.models import ModelLike, assume_noise, choose_noise
from ...sensors.noise import (
    keep_good_channels,
    make_whitener,
    warn_of_coils,
)
from ...sensors.recordings import Measured, read_noise
from ...simulation.brain_noise import BRAIN_NOISE
from ...simulation.errors import SensorErrors
from .source_beds import (
    SHELL,
    draw_configuration,
    make_bed,
)

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SourceResolution:
    """The result of :func:`compute_isr`.

    Attributes
    ----------
    correlations : ndarray, shape (n_configurations, n_sources, n_sources)
        The absolute correlation of each rebuilt time course (a row) with each true one.
    snrs : ndarray, shape (n_configurations, n_sources)
        The power of each rebuilt time course over that of the sensor noise in it.
    positions : ndarray, shape (n_configurations, n_sources, 3)
        The sources in the head frame, in m.
    image : ndarray, shape (n_voxels,)
        The same SNR around the sources of the first configuration.
    image_points : ndarray, shape (n_voxels, 3)
        Its voxels: 61 by 61 on the sphere, or the forward's sources.
    """

    correlations: np.ndarray
    snrs: np.ndarray
    positions: np.ndarray
    image: np.ndarray
    image_points: np.ndarray
    _frame: np.ndarray

    @property
    def isrs(self) -> np.ndarray:
        """Each configuration's mean correlation on the diagonal, less that off it."""
        count = self.correlations.shape[1]
        own = np.trace(self.correlations, axis1=1, axis2=2)
        leaked = self.correlations.sum(axis=(1, 2)) - own
        return own / count - leaked / max(count * (count - 1), 1)

    @property
    def isr(self) -> float:
        """The mean independent source resolution. The paper asks for 0.57 or more."""
        return float(self.isrs.mean())

    @property
    def isr_std(self) -> float:
        """The standard deviation of the ISR over the configurations."""
        return float(self.isrs.std())

    @property
    def snr(self) -> float:
        """The mean SNR, a ratio of powers."""
        return float(self.snrs.mean())

    @property
    def correlation(self) -> np.ndarray:
        """The correlation matrix of the first configuration."""
        return self.correlations[0]

    @property
    def distances(self) -> np.ndarray:
        """The distance between each two sources in m, shaped like ``correlations``."""
        return np.linalg.norm(
            self.positions[:, None] - self.positions[:, :, None], axis=3
        )

    def __repr__(self) -> str:
        """Give the ISR with its spread, and the SNR."""
        return (
            f"<SourceResolution | ISR {self.isr:.2f} ± {self.isr_std:.2f}, SNR "
            f"{self.snr:.3g}, {self.snrs.shape[1]} sources>"
        )

    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Draw the correlation matrix, correlation against distance, and the image.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes | None
            Three axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure, like Fig. 2 of Nugent et al. (2022).
        """
        from ...viz.source_resolution import plot_source_resolution

        return plot_source_resolution(self, self._frame, axes, show)


@verbose
def compute_isr(
    info: mne.Info,
    *,
    origin: ArrayLike | str = "auto",
    n_sources: int = 16,
    amplitude: float = 25e-9,
    gain_error: float = 0.0,
    angle_error: float = 0.0,
    position_error: float = 0.0,
    crosstalk: float = 0.0,
    gap: float = 0.0,
    depth: float = 0.0,
    forward: mne.Forward | None = None,
    location: ArrayLike | None = None,
    shell: tuple[float, float] = SHELL,
    opm_noise: float | None = None,
    squid_noise: float = 5e-15,
    sensor_model: ModelLike | None = None,
    brain_noise: float = BRAIN_NOISE,
    bandwidth: float = 175.0,
    noise_cov: Measured | None = None,
    n_configurations: int = 25,
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | int | None = None,
) -> SourceResolution:
    r"""Compute the independent source resolution (ISR) of a scalar LCMV beamformer.

    Independent sources lie in a 50 mm square among 2,000 sources of brain noise. The
    errors are in the data, and the beamformer does not know of them. All series are
    Gaussian, so their correlations follow in closed form, as for an endless recording.

    With the correlation :math:`\rho_{ij}` of rebuilt source :math:`i` and true source
    :math:`j`,

    .. math::
        \mathrm{ISR} = \operatorname*{mean}_i |\rho_{ii}|
        - \operatorname*{mean}_{i \ne j} |\rho_{ij}|.

    Parameters
    ----------
    info : mne.Info
        The array, of any MEG coil types.
    origin : array-like, shape (3,) | "auto"
        The centre of the sphere, as in :func:`compute_multipole_basis`.
    n_sources : int
        The number of test sources, up to 1000.
    amplitude : float
        The RMS moment of each, in A m.
    gain_error : float
        The standard deviation of the channels' gains, as a fraction. The paper's
        errors of up to 0.05 have one of 0.029.
    angle_error, position_error : float
        The tilt in degrees and the shift in m of each sensor, as in
        :func:`perturb_array`. With a ``forward``, their effect is that in the sphere.
    crosstalk : float
        The fraction of a reading that reaches the other of the closest two sensors. It
        falls with the cube of the distance.
    gap : float
        Move the sensors this far outward, in m. The beamformer knows of it.
    depth : float
        The test sources' depth below the shell's outer surface, in m.
    forward : mne.Forward | None
        Take all sources from this lead field, and not from the paper's sphere. It rules
        out ``gap`` and ``depth``.
    location : array-like, shape (3,) | None
        A point in the head frame, in m, toward which the square lies; with a
        ``forward``, the test sources are within 28 mm of the source nearest to it. None
        is the middle of a patch, or the top of a helmet.
    shell : tuple of float
        The inner and outer radius of the brain noise in the sphere, in m.
    opm_noise, squid_noise : float
        The sensor noise in T per root hertz, as in :func:`evaluate_array`. The SQUID
        default is the paper's 5 fT. The scorecard passes its own, by default the 3 fT
        that is typical of today's systems.
    sensor_model : str | SensorModel | None
        The OPMs' noise by axis, in place of ``opm_noise``.
    brain_noise : float
        The strongest noise source, in A m per root hertz.
    bandwidth : float
        The bandwidth of both noises, in Hz. The default is that of the paper's OPMs;
        its CTF system has 300.
    noise_cov : mne.Covariance | mne.io.Raw | None
        All the noise of one sample, the brain's included, in place of the five
        arguments above. The SNRs are then over all of it.
    n_configurations : int
        The random draws of sources and errors.
    rng : int | numpy.random.Generator | None
        The seed. One seed gives the same sources at every size of the errors.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    resolution : SourceResolution
        The ``isr`` with its spread, the ``snr``, the correlations and an image.

    References
    ----------
    Nugent, Benitez Andonegui, Holroyd and Robinson (2022). On-scalp
    magnetocorticography with optically pumped magnetometers: simulated performance
    in resolving simultaneous sources. Neuroimage Rep. 2, 100093.
    """
    errors = SensorErrors(gain_error, angle_error, position_error, crosstalk)
    count = check_count(n_sources, "n_sources", 1, 1000)
    n_draws = check_count(n_configurations, "n_configurations", 1, 10_000)
    amplitude = check_moment(amplitude, "amplitude")
    brain_noise = check_moment(brain_noise, "brain_noise", or_zero=True)
    root_band = np.sqrt(check_positive(bandwidth, "bandwidth"))
    check_size(n_draws * count**2, 100_000_000, "correlations", "The ISR")
    generator = np.random.default_rng(fix_seed(rng))  # a RandomState cannot spawn
    noise_cov = read_noise(noise_cov)
    sensor_model, opm_noise = choose_noise(info, sensor_model, opm_noise)
    geometry, bed = make_bed(
        info=keep_good_channels(info, noise_cov=noise_cov),
        origin=origin,
        forward=forward,
        location=location,
        shell=shell,
        gap=gap,
        depth=depth,
        rng=generator,
    )
    if noise_cov is None:
        warn_of_coils(geometry)
        levels = (opm_noise, check_field(squid_noise, "squid_noise"))
        density = assume_noise(geometry, sensor_model, levels, bed.origin)
        whitener = np.diag(1 / (root_band * density))
    else:
        whitener = make_whitener(noise_cov, geometry.ch_names, n_unknowns=1)
        brain_noise = 0.0

    correlations, snrs, positions, image = [], [], [], None
    for stream in generator.spawn(n_draws):
        places, signal, noise = draw_configuration(bed, geometry, count, errors, stream)
        signal = whitener @ signal * amplitude
        noise = whitener @ noise * (brain_noise * root_band)
        covariance = signal @ signal.T + noise @ noise.T + np.eye(len(signal))
        filters = make_scalar_filters(
            covariance, np.tensordot(whitener, places.lead, 1)
        )
        snrs.append(measure_output(filters, covariance))
        correlations.append(np.abs(filters @ signal) / np.sqrt(snrs[-1])[:, None])
        positions.append(places.points)
        if image is None:
            grid = bed.make_grid()
            filters = make_scalar_filters(
                covariance, np.tensordot(whitener, grid.lead, 1)
            )
            image = (measure_output(filters, covariance), grid.points)
    assert image is not None
    return SourceResolution(
        correlations=np.array(correlations),
        snrs=np.array(snrs),
        positions=np.array(positions),
        image=image[0],
        image_points=image[1],
        _frame=bed.frame,
    )
