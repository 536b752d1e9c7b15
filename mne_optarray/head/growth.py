"""How a head grows."""

import numpy as np
from scipy.spatial import ConvexHull

from ..checks import check_choice, check_positive
from ..physics.mesh import list_edges

# Years, and the median circumference of girls and of boys in cm: WHO (2006) to 3 years,
# and UK90 from 8. The two differ by 2 cm where they overlap, so
# a smooth curve bridges the years between.
_MEDIANS = np.array(
    [
        (0, 33.9, 34.5),
        (0.25, 39.5, 40.5),
        (0.5, 42.2, 43.3),
        (1, 44.9, 46.1),
        (2, 47.2, 48.2),
        (3, 48.5, 49.5),
        (8, 53.0, 53.9),
        (10, 53.7, 54.5),
        (12, 54.4, 55.1),
        (16, 55.3, 56.6),
        (20, 55.5, 57.3),
    ]
)
_OLDEST = 120
# Heads stop growing at this age.
ADULT = 20


def find_median_circumference(years: float, sex: str | None) -> float:
    """Give the median head circumference at an age, in m."""
    from scipy.interpolate import PchipInterpolator

    if check_positive(years, "The age", or_zero=True) > _OLDEST:
        raise ValueError(f"The age must be from 0 to {_OLDEST} years, got {years}.")
    curves = PchipInterpolator(_MEDIANS[:, 0], _MEDIANS[:, 1:] / 100)
    girls, boys = curves(min(years, _MEDIANS[-1, 0])).tolist()
    if sex is None:
        return (girls + boys) / 2
    return girls if check_choice(sex, "sex", ["female", "male"]) == "female" else boys


def measure_circumference(vertices: np.ndarray, triangles: np.ndarray) -> float:
    """Give the longest level tape around a scalp, above its ears, in the head frame."""
    ends, starts = vertices[list_edges(triangles).T]
    lengths = []
    for height in np.linspace(0.22, 0.6, 9) * vertices[:, 2].max():
        crosses = (starts[:, 2] < height) & (ends[:, 2] >= height)
        low, high = starts[crosses], ends[crosses]
        shares = (height - low[:, 2:]) / (high - low)[:, 2:]
        lengths.append(ConvexHull((low + shares * (high - low))[:, :2]).area)
    return float(max(lengths))
