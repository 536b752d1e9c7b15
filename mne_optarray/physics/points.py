"""Sets of points and directions: spirals, spheres and frames."""

import numpy as np
from scipy.spatial import KDTree

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def normalize(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors along the last axis to unit length."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def golden_spiral(count: int, top: float, bottom: float) -> tuple[np.ndarray, ...]:
    """Spread heights and azimuths evenly over a cylinder or a zone of a sphere."""
    steps = np.arange(count)
    return top + (bottom - top) * (steps + 0.5) / count, steps * _GOLDEN_ANGLE


def unit_vectors(heights: np.ndarray, azimuths: np.ndarray) -> np.ndarray:
    """Make unit vectors from z components and angles from +x, in radians."""
    across = np.sqrt(1 - heights**2)
    return np.c_[across * np.cos(azimuths), across * np.sin(azimuths), heights]


def spiral_directions(count: int, lowest: float) -> np.ndarray:
    """Spread unit vectors evenly over the part of a sphere with z above ``lowest``."""
    return unit_vectors(*golden_spiral(count, 1.0, lowest))


def surround(points: np.ndarray, center: np.ndarray, lowest: float) -> np.ndarray:
    """Spread places on two shells, 3 and 7.5 cm farther out than a helmet's points."""
    directions, spokes = spiral_directions(240, lowest), points - center
    nearest = np.argmax(directions @ normalize(spokes).T, axis=1)
    reach = np.linalg.norm(spokes[nearest], axis=1, keepdims=True)
    shells = [directions * (reach + 0.03), (directions * (reach + 0.075))[::2]]
    return center + np.vstack(shells)


def tangent_axes(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Complete unit normals to right-handed frames: (level, uphill, normal)."""
    level = np.cross([0.0, 0.0, 1.0], normals)
    vertical = np.linalg.norm(level, axis=1) < 1e-8
    level[vertical] = np.cross([0.0, 1.0, 0.0], normals[vertical])
    level = normalize(level)
    return level, np.cross(normals, level)


def fit_sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit a centre and radius; the radius is infinite for points in a plane."""
    mean = points.mean(axis=0)
    shifted = points - mean
    squares = np.sum(shifted**2, axis=1)
    center, _, rank, _ = np.linalg.lstsq(2 * shifted, squares, rcond=1e-6)
    if rank < 3:
        return mean, np.inf
    return mean + center, float(np.sqrt(squares.mean() + center @ center))


def neighbor_distances(points: np.ndarray, rank: int = 1) -> np.ndarray:
    """Measure the distance from each point to its nearest (or n-th) neighbour."""
    return KDTree(points).query(points, k=[rank + 1])[0][:, 0]
