"""The parameters of Wens's multipole model of an array and a brain."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger, verbose
from scipy.spatial import ConvexHull

from ...checks import check_length, check_point, check_positive
from ...head.anatomy import Anatomy
from ...head.shape import HeadShape, check_on_head
from ...physics.kernel import multipole_kernel
from ...sensors.geometry import Geometry, locate_sensors, read_geometry
from ...sensors.noise import keep_good_channels
from ...sensors.origin import resolve_origin
from ...sensors.recordings import Measured, read_pair
from .data_snr import measure_snr

# Means over 14 resting adults: Table 1 of Wens (2023).
PUBLISHED_BRAIN_RADIUS = 0.054
PUBLISHED_MULTIPOLE_SNR = 12.5


@dataclass(frozen=True, eq=False, repr=False)
class MultipoleParameters:
    """A brain sphere whose multipole moments are independent and equally strong.

    Use :func:`dataclasses.replace` to try other values. For sensors with three
    times the noise, divide ``multipole_snr`` by three.

    Attributes
    ----------
    origin : ndarray, shape (3,)
        The centre of the sphere in the head frame, in m.
    array_radius : float
        The RMS distance of the sensors from the origin, in m.
    brain_radius : float
        The radius of the sphere, in m.
    multipole_snr : float
        The standard deviation of a moment over that of the sensor noise, with
        lengths counted in brain radii.
    snr : float | None
        The data's SNR that gave ``multipole_snr``, or None if no data were used.
    brain_radius_range : tuple of float | None
        After :func:`fit_functional_parameters`, the radii that fit equally well, in m.
    forward_dimension : int | None
        The dimension that they were fitted to.
    """

    origin: np.ndarray
    array_radius: float
    brain_radius: float
    multipole_snr: float
    snr: float | None = None
    brain_radius_range: tuple[float, float] | None = None
    forward_dimension: int | None = None

    def __post_init__(self) -> None:
        """Refuse values that would give a plausible but wrong dimension."""
        object.__setattr__(self, "origin", check_point(self.origin, "origin"))
        check_length(self.array_radius, "array_radius")
        check_length(self.brain_radius, "brain_radius")
        check_positive(self.multipole_snr, "multipole_snr")

    @property
    def radius_ratio(self) -> float:
        """The array radius over the brain radius."""
        return self.array_radius / self.brain_radius

    def __repr__(self) -> str:
        """Give the radii, and the multipole SNR with its source."""
        source = "assumed" if self.snr is None else f"from SNR {self.snr:.3g}"
        span = ""
        if self.brain_radius_range:
            low, high = self.brain_radius_range
            span = f" ({100 * low:.2f} to {100 * high:.2f} fit)"
        return (
            f"<MultipoleParameters | array {100 * self.array_radius:.1f} cm, brain "
            f"{100 * self.brain_radius:.1f} cm{span}, ratio {self.radius_ratio:.2f}, "
            f"multipole SNR {self.multipole_snr:.3g} ({source})>"
        )


@verbose
def compute_anatomical_parameters(
    info: mne.Info,
    anatomy: Anatomy | mne.Forward | None = None,
    *,
    data_cov: Measured | None = None,
    noise_cov: Measured | None = None,
    picks: str | None = None,
    verbose: bool | str | int | None = None,
) -> MultipoleParameters:
    r"""Find the smallest sphere about the head's centre that encloses the brain.

    The centre is that of a sphere fitted to the scalp above the lowest point of the
    inner skull. Given covariances, the multipole SNR follows from
    :math:`\sigma_a^2 / \sigma_\varepsilon^2 = N (\mathrm{SNR} - 1) / \mathrm{tr}(S
    S^\dagger)`, where :math:`\mathrm{SNR} = \mathrm{tr}(C_\mathrm{noise}^{-1}
    C_\mathrm{data}) / N` and :math:`N` is their rank.

    Parameters
    ----------
    info : mne.Info
        The array, on the head.
    anatomy : Anatomy | mne.Forward | None
        The head. None is the fsaverage template. With a forward, on a surface or a
        grid, the sphere encloses its sources, which lie some millimetres inside the
        skull. Its centre is then fitted to the head shape in ``info``, or lacking one,
        to the outermost sources.
    data_cov, noise_cov : mne.Covariance | mne.io.Raw | None
        A recording and its empty room, as in :func:`compute_data_snr`. Without them,
        the multipole SNR is the paper's 12.5.
    picks : "mag" | "grad" | None
        The channel type to take from the covariances. None is ``"mag"`` if the array
        has any, else ``"grad"``.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    parameters : MultipoleParameters
        The anatomical parameters.

    References
    ----------
    Wens (2023). Exploring the limits of MEG spatial resolution with multipolar
    expansions. NeuroImage 270, 119953. Section 3.2, Eqs. 5 and 6.
    """
    if (data_cov is None) != (noise_cov is None):
        raise ValueError("Give both data_cov and noise_cov, or neither.")
    if data_cov is not None and noise_cov is not None:
        data_cov, noise_cov = read_pair(info, data_cov, noise_cov).values()
    info = keep_good_channels(info, data_cov=data_cov, noise_cov=noise_cov)
    check_on_head(info)
    geometry = read_geometry(info)
    if isinstance(anatomy, mne.Forward):
        center, brain = _read_sources(anatomy, info)
    else:
        head = HeadShape(anatomy)
        head.check_outside(geometry)
        center, brain = head.center, head.anatomy.inner_skull["rr"]
    spokes = locate_sensors(geometry.positions) - center
    parameters = MultipoleParameters(
        origin=center,
        array_radius=float(np.sqrt(np.mean(np.sum(spokes**2, axis=1)))),
        brain_radius=float(np.linalg.norm(brain - center, axis=1).max()),
        multipole_snr=PUBLISHED_MULTIPOLE_SNR,
    )
    if data_cov is None or noise_cov is None:
        logger.info("No covariances: taking the multipole SNR from Wens (2023)")
        return parameters

    measured = measure_snr(info, data_cov, noise_cov, picks)
    model = compute_field_covariance(read_geometry(measured.info), parameters)
    return replace(parameters, multipole_snr=measured.fit(model)[0], snr=measured.snr)


def _read_sources(
    forward: mne.Forward, info: mne.Info
) -> tuple[np.ndarray, np.ndarray]:
    """Give the head's centre, and a forward's outermost sources, in the head frame."""
    sources = forward["source_rr"]
    if forward["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        sources = apply_trans(forward["mri_head_t"], sources)
    if len(sources) < 20 or np.ptp(sources, axis=0).min() < 0.03:
        raise ValueError(
            "The forward's sources must fill the brain, to give its radius. Use a "
            "forward of the whole cortex, or of a grid."
        )
    sources = sources[ConvexHull(sources).vertices]
    return resolve_origin("auto", info, sources), sources


def compute_field_covariance(
    geometry: Geometry, parameters: MultipoleParameters
) -> np.ndarray:
    """Sum the outer products of the channels' responses to all internal multipoles."""
    radius = parameters.brain_radius
    distances = geometry.distances_from(parameters.origin)
    if (inside := distances <= radius).any():
        raise ValueError(
            f"{inside.sum()} channel(s) are inside the brain sphere of {radius:.4f} m, "
            f"where the multipole sum diverges: {geometry.names_where(inside)}. The "
            f"largest valid radius is {np.floor(1e4 * distances.min()) / 1e4:.4f} m. "
            "For an on-scalp array, take the published functional radius: "
            f"dataclasses.replace(parameters, brain_radius={PUBLISHED_BRAIN_RADIUS})."
        )
    points = (geometry.points - parameters.origin) / radius
    # The model counts lengths in brain radii, those of a planar gradient too.
    per_length = np.where(geometry.is_planar, radius, 1.0)
    normals = geometry.weighted_normals
    covariance = np.empty((len(geometry), len(geometry)))
    blocks = list(geometry.blocks(100))
    for index, (rows, x, row_starts) in enumerate(blocks):
        for columns, y, column_starts in blocks[index:]:
            block = multipole_kernel(points[x], normals[x], points[y], normals[y])
            if block.size > len(row_starts) * len(column_starts):
                block = np.add.reduceat(block, column_starts, axis=1)
                block = np.add.reduceat(block, row_starts, axis=0)
            covariance[rows, columns], covariance[columns, rows] = block, block.T
    covariance *= per_length
    covariance *= per_length[:, None]
    return covariance
