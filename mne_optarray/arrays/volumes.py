"""Sampling volumes: the space in which a field is to be known."""

from dataclasses import dataclass

import numpy as np

from ..head.anatomy import Anatomy, describe_anatomy
from ..head.shape import LOWEST_RAY, HeadShape
from ..physics.points import unit_vectors
from ..sensors.checks import check_length
from .idealized import sample_helmet, sample_helmet_rim

_N_SHELLS = 5
_POINTS_PER_SHELL = 2500
_POINTS_PER_RIM = 160


@dataclass(frozen=True, eq=False, repr=False)
class SamplingVolume:
    """A region around the head, sampled on nested shells with their edges.

    Get one from :func:`make_helmet_volume` or :func:`make_scalp_volume`.

    Attributes
    ----------
    points : ndarray, shape (n_points, 3)
        The samples in the head frame, in m, from the innermost shell outward.
    description : str
        The region, in words.
    """

    points: np.ndarray
    description: str

    def __repr__(self) -> str:
        """Describe the region and count its points."""
        return f"<SamplingVolume | {self.description}, {len(self.points)} points>"


def make_helmet_volume(
    inner_radius: float = 0.15, outer_radius: float = 0.25
) -> SamplingVolume:
    """Make the space between two helmets of the shape of :func:`make_helmet_array`.

    Parameters
    ----------
    inner_radius, outer_radius : float
        The radii of the walls, in m. Equal radii give the paper's 2-D volume.

    Returns
    -------
    volume : SamplingVolume
        Five evenly spaced shells, or one for equal radii.

    References
    ----------
    Zhdanov, Nurminen, Iivanainen and Taulu (2023). A minimum assumption approach to
    MEG sensor array design. Phys. Med. Biol. 68, 175030.
    """
    shells = []
    for radius in _shell_levels(inner_radius, outer_radius, "radius"):
        shells.append(sample_helmet(_POINTS_PER_SHELL, radius)[0])
        shells.append(sample_helmet_rim(_POINTS_PER_RIM // 4, radius))
    description = f"helmet, radius {_describe_range(inner_radius, outer_radius)}"
    return SamplingVolume(np.vstack(shells), description)


def make_scalp_volume(
    anatomy: Anatomy | None = None,
    *,
    inner_offset: float = 0.007,
    outer_offset: float = 0.107,
) -> SamplingVolume:
    """Make the space over the part of the scalp that can carry sensors.

    This is the anatomically constrained volume of Zhdanov et al. (2023), with an
    outer wall that also follows the scalp. It covers what :func:`make_scalp_array`
    covers: nothing below the brain, and neither the face nor the ears.

    Parameters
    ----------
    anatomy : Anatomy | None
        The head. None is the fsaverage template.
    inner_offset, outer_offset : float
        The distances of the walls from the scalp, in m.

    Returns
    -------
    volume : SamplingVolume
        Five evenly spaced shells, or one for equal offsets.

    References
    ----------
    Zhdanov, Nurminen, Iivanainen and Taulu (2023). A minimum assumption approach to
    MEG sensor array design. Phys. Med. Biol. 68, 175030.
    """
    offsets = _shell_levels(inner_offset, outer_offset, "offset")
    head = HeadShape(anatomy)
    shells = []
    for offset in offsets:
        shells.append(head.sample_cap(offset, _POINTS_PER_SHELL).points)
        shells.append(_sample_cap_rim(head, offset))
    description = (
        f"{_describe_range(inner_offset, outer_offset)} off the scalp of "
        f"{describe_anatomy(head.anatomy)}"
    )
    return SamplingVolume(np.vstack(shells), description)


def _shell_levels(inner: float, outer: float, kind: str) -> np.ndarray:
    inner = check_length(inner, f"inner_{kind}", or_zero=kind == "offset")
    outer = check_length(outer, f"outer_{kind}", or_zero=kind == "offset")
    if outer < inner:
        raise ValueError(
            f"outer_{kind} must be at least inner_{kind}, got {outer:g} and {inner:g}."
        )
    return np.linspace(inner, outer, 1 if inner == outer else _N_SHELLS)


def _describe_range(inner: float, outer: float) -> str:
    start = "" if inner == outer else f"{1000 * inner:g} to "
    return f"{start}{1000 * outer:g} mm"


def _sample_cap_rim(head: HeadShape, offset: float) -> np.ndarray:
    """Find the edge of the cap, where amplification peaks, by bisection."""
    azimuths = np.linspace(0, 2 * np.pi, _POINTS_PER_RIM, endpoint=False)
    over, beyond = np.ones_like(azimuths), np.full_like(azimuths, LOWEST_RAY)
    for _ in range(11):
        middle = (over + beyond) / 2
        is_over = head.is_over_cap(head.wall(unit_vectors(middle, azimuths), offset))
        over[is_over], beyond[~is_over] = middle[is_over], middle[~is_over]
    return head.wall(unit_vectors(over, azimuths), offset)
