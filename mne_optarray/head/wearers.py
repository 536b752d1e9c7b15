"""The people whom one helmet must fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from mne.utils import verbose
from scipy.special import ndtri

from ..checks import check_length, check_positive, check_size
from .anatomy import Anatomy, describe_anatomy, read_anatomy, resolve_anatomy
from .growth import ADULT
from .shape import HeadShape

PERCENTILE, HAIR = 95.0, 0.002
# The standard deviation of the head's circumference at any age, over its median.
_SPREAD = 0.03
_MOST_HEADS, _MOST_HAIR = 30, 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Wearers:
    """The result of :func:`make_wearers`. Give it in place of a list of heads.

    Attributes
    ----------
    heads : tuple of Anatomy
        The heads that are designed for and scored, from the smallest. The helmet is in
        the frame of the last.
    larger : tuple of Anatomy
        Further heads that must fit.
    hair : float
        The room that is left all round each head, in m.
    """

    heads: tuple[Anatomy, ...]
    larger: tuple[Anatomy, ...]
    hair: float

    def __repr__(self) -> str:
        """Name the heads, and say what fits."""
        return f"<Wearers | {'; '.join(map(describe_anatomy, self.heads))}. {self}>"

    def __str__(self) -> str:
        """Say what fits."""
        largest = max(head.circumference for head in (*self.heads, *self.larger))
        return (
            f"It fits a head of {100 * largest:.1f} cm, with {1000 * self.hair:g} mm "
            "all round for hair."
        )


@verbose
def make_wearers(
    anatomy: Anatomy | Sequence[Anatomy] | None = None,
    *,
    age: float | Sequence[float] | None = None,
    percentile: float = PERCENTILE,
    hair: float = HAIR,
    verbose: bool | str | int | None = None,
) -> Wearers:
    """Say whom a helmet must fit.

    Give the result as ``anatomy`` to :func:`make_scalp_volume` or
    :func:`make_scalp_array`, and to :func:`write_helmet`. The sensors then stand back
    for the largest head, for hair, for a ledge under each tip, and for real ears. Each
    head rises in the helmet until its crown is level with the others'.

    Parameters
    ----------
    anatomy : Anatomy | list of Anatomy | None
        The heads. None is the fsaverage template.
    age : float | list of float | None
        Scale each head to the median size at these ages, in years. None keeps the
        sizes, as for a subject's own scalp.
    percentile : float
        With an age, the percentage of heads of that age that must fit, from 50 to 99.9.
        Circumferences are taken to have a standard deviation of 3%%.
    hair : float
        The room to leave all round, in m, up to 0.02.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    wearers : Wearers
        The heads, and the room that they need.
    """
    if not 50 <= check_positive(percentile, "percentile") <= 99.9:
        raise ValueError(f"percentile must be from 50 to 99.9, got {percentile:g}.")
    if check_length(hair, "hair", or_zero=True) > _MOST_HAIR:
        raise ValueError(f"hair must be at most 20 mm (0.02 m), got {hair:g} m.")
    heads, ages = sort_heads(anatomy), np.ravel([] if age is None else age).tolist()
    if not ages:
        return Wearers(heads, (), float(hair))
    factor = 1 + _SPREAD * float(ndtri(percentile / 100))
    medians = sort_heads([head.at_age(years) for head in heads for years in ages])
    larger = tuple(head.at_age(max(ages)).scaled(factor) for head in heads)
    return Wearers(medians, larger, float(hair))


def sort_heads(anatomy: Anatomy | Sequence[Anatomy] | None) -> tuple[Anatomy, ...]:
    """Check an argument that may list several heads, and put the smallest first."""
    if not isinstance(anatomy, Sequence) or isinstance(anatomy, str):
        return (resolve_anatomy(anatomy),)
    if not anatomy:
        raise ValueError("anatomy is an empty list. Give at least one head.")
    check_size(len(anatomy), _MOST_HEADS, "heads", "A group")
    return tuple(sorted(map(resolve_anatomy, anatomy), key=lambda h: h.circumference))


def choose_template(arrays: Sequence[object]) -> Anatomy:
    """Give the template at the median adult's size, or at that of a virtual array.

    An array that was made on the template has its fiducials, at the size of that head.
    """
    template = read_anatomy(verbose=False)
    own = HeadShape(template).digitize().get_positions()
    own = np.linalg.norm([own[name] for name in ("lpa", "nasion", "rpa")], axis=1)
    scales = []
    for info in arrays:
        if isinstance(info, mne.Info) and info["dev_head_t"] and info.get("dig"):
            sizes = np.linalg.norm([point["r"] for point in info["dig"][:3]], axis=1)
            if len(sizes) == 3 and np.ptp(sizes / own) < 1e-4:
                scales.append(round(float(sizes[0] / own[0]), 5))
    return template.scaled(min(scales)) if scales else template.at_age(ADULT)
