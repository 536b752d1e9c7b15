"""Sampling volumes: the space in which a field is to be known."""

from dataclasses import dataclass

import numpy as np
from mne.utils import verbose

from ..checks import check_length
from ..head.envelope import Group, Heads, choose_surface, read_group
from ..threads import map_threads
from .regions import HelmetRegion, Region, ScalpRegion

_INNER, _OUTER = 0.007, 0.107
_N_SHELLS = 5
_POINTS_PER_SHELL = 2500
_POINTS_PER_RIM = 160


@dataclass(frozen=True, eq=False, repr=False)
class SamplingVolume:
    """A space around the head, sampled on nested shells with their edges.

    Get one from :func:`make_helmet_volume` or :func:`make_scalp_volume`.

    Attributes
    ----------
    points : ndarray, shape (n_points, 3)
        The samples in the head frame, in m, from the innermost shell outward.
    description : str
        The space, in words.
    """

    points: np.ndarray
    description: str
    _region: Region | None = None

    def __repr__(self) -> str:
        """Describe the space and count its points."""
        return f"<SamplingVolume | {self.description}, {len(self.points)} points>"


@verbose
def make_helmet_volume(
    inner_radius: float = 0.15,
    outer_radius: float = 0.25,
    *,
    verbose: bool | str | int | None = None,
) -> SamplingVolume:
    """Make the space between two helmets of the shape of :func:`make_helmet_array`.

    Parameters
    ----------
    inner_radius, outer_radius : float
        The radii of the walls, in m. Equal radii give the paper's 2-D volume.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    volume : SamplingVolume
        Five evenly spaced shells, or one for equal radii.

    References
    ----------
    Zhdanov, Nurminen, Iivanainen and Taulu (2023). A minimum assumption approach to
    MEG sensor array design. Phys. Med. Biol. 68, 175030.
    """
    inner, outer = _check_walls(inner_radius, outer_radius, "radius")
    description = f"helmet, radius {_describe_range(inner, outer)}"
    return _sample_space(HelmetRegion(inner, outer), description)


@verbose
def make_scalp_volume(
    anatomy: Heads = None,
    *,
    inner_offset: float = _INNER,
    outer_offset: float = _OUTER,
    rim: str = "low",
    verbose: bool | str | int | None = None,
) -> SamplingVolume:
    """Make the space over the part of the scalp that can carry sensors.

    This is the anatomically constrained volume of Zhdanov et al. (2023), with an
    outer wall that also follows the scalp. It covers what :func:`make_scalp_array`
    covers: nothing below the brain, and not the face.

    Parameters
    ----------
    anatomy : Anatomy | list of Anatomy | Wearers | None
        The head. None is the fsaverage template. A list gives the space around a group
        of heads that are to share a rigid helmet, in the frame of the largest. The
        result of :func:`make_wearers` does so too, and leaves them room.
    inner_offset, outer_offset : float
        The distances of the walls from the scalp, in m.
    rim : "low" | "high"
        ``"low"`` reaches down over the temples and ears, as real helmets do.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    volume : SamplingVolume
        Five evenly spaced shells, or one for equal offsets.

    References
    ----------
    Zhdanov, Nurminen, Iivanainen and Taulu (2023). A minimum assumption approach to
    MEG sensor array design. Phys. Med. Biol. 68, 175030.
    """
    inner, outer = _check_walls(inner_offset, outer_offset, "offset")
    group = read_group(anatomy)
    space = ScalpRegion(choose_surface(group, rim), inner, outer)
    return _sample_space(space, describe_scalp_volume(group, inner, outer))


def describe_scalp_volume(
    group: Group, inner: float = _INNER, outer: float = _OUTER
) -> str:
    """Put a scalp volume in words, without the work of sampling it."""
    surface = "helmet" if group.wearers else "scalp"
    return f"{_describe_range(inner, outer)} off the {surface} of {group.describe()}"


def read_space(volume: SamplingVolume) -> Region:
    """Give the shape behind a volume's points."""
    space = getattr(volume, "_region", None)
    if space is None:
        raise TypeError(
            "volume must come from make_helmet_volume or make_scalp_volume, got "
            f"{type(volume).__name__}: bare points do not say where sensors may go."
        )
    return space


def _sample_space(space: Region, description: str) -> SamplingVolume:
    levels = np.linspace(0, 1, _N_SHELLS if space.thickness else 1)
    shells = map_threads(
        lambda x: space.sample(x, _POINTS_PER_SHELL, _POINTS_PER_RIM), levels
    )
    return SamplingVolume(np.vstack(shells), description, space)


def _check_walls(inner: float, outer: float, kind: str) -> tuple[float, float]:
    inner = check_length(inner, f"inner_{kind}", or_zero=kind == "offset")
    outer = check_length(outer, f"outer_{kind}", or_zero=kind == "offset")
    if outer < inner:
        raise ValueError(
            f"outer_{kind} must be at least inner_{kind}, got {outer:g} and {inner:g}."
        )
    return inner, outer


def _describe_range(inner: float, outer: float) -> str:
    start = "" if inner == outer else f"{1000 * inner:g} to "
    return f"{start}{1000 * outer:g} mm"
