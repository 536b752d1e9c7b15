"""The sources at which discrimination is tried."""

from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from ...checks import check_count
from ...head.regions import RegionLike, find_cortical_sources
from ...physics.packing import choose_farthest

# The shares of all sources, by depth, that count as superficial and as deep.
_SUPERFICIAL, _DEEP = 0.05, 0.2


def choose_probe_sources(
    forward: mne.Forward,
    vertices: Sequence[ArrayLike] | None,
    region: RegionLike | None,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Give indices into a forward's sources, and the group of each."""
    count, places = check_count(count, "n_sources", 1, 10_000), forward["source_rr"]
    if vertices is not None and region is not None:
        raise ValueError("Give vertices or region, not both.")
    if vertices is not None:
        groups = {"chosen": _find_vertices(vertices, forward["src"])}
    elif region is not None:
        pool = np.flatnonzero(find_cortical_sources(region, forward["src"]))
        groups = {"chosen": _spread(places, pool, count)}
    else:
        order = np.argsort(np.round(_measure_depth(places), 6), kind="stable")
        shallow = order[: int(_SUPERFICIAL * len(order)) + 1]
        deep = order[-int(_DEEP * len(order)) - 1 :]
        groups = {
            "superficial": _spread(places, shallow, (count + 1) // 2),
            "deep": _spread(places, deep, count // 2),
        }
    names = np.repeat(list(groups), [len(group) for group in groups.values()])
    return np.concatenate(list(groups.values())), names


def _spread(places: np.ndarray, pool: np.ndarray, count: int) -> np.ndarray:
    return pool[choose_farthest(places[pool], min(count, len(pool)))][:count]


def _measure_depth(places: np.ndarray) -> np.ndarray:
    """Measure depth below the brain's hull, which is the same for every array."""
    if len(places) < 20:
        raise ValueError("forward has too few sources to choose from. Pass vertices.")
    planes = ConvexHull(places, qhull_options="QJ").equations
    planes = planes[planes[:, 2] > -0.3]  # no sensor faces the base of the brain
    depths = np.full(len(places), np.inf)
    for block in np.array_split(planes, len(planes) // 100 + 1):
        depths = np.minimum(
            depths, -(places @ block[:, :3].T + block[:, 3]).max(axis=1)
        )
    return depths


def _find_vertices(vertices: Sequence[ArrayLike], src: mne.SourceSpaces) -> np.ndarray:
    if len(vertices) != len(src) or any(np.ndim(part) != 1 for part in vertices):
        raise ValueError(
            f"vertices must be {len(src)} list(s) of vertex numbers, one for each "
            "source space, as in stc.vertices."
        )
    found, offset = [], 0
    for part, space in zip(vertices, src, strict=True):
        if len(missing := np.setdiff1d(part, space["vertno"])):
            raise ValueError(
                f"Vertex {missing[0]} is not a source of the forward. Choose from "
                "forward['src'][i]['vertno']."
            )
        found.append(offset + np.searchsorted(space["vertno"], part))
        offset += space["nuse"]
    if not sum(map(len, found)):
        raise ValueError("vertices is empty. Give at least one.")
    return np.concatenate(found)
