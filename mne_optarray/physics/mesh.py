"""Distances to a closed triangle mesh."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .points import normalize

# The nearest point is sought on this many triangles, those with the nearest centres.
_N_CANDIDATES = 12
_BLOCK = 10_000


class Nearest(NamedTuple):
    """The nearest points of a surface to some query points."""

    distance: np.ndarray  # negative inside
    foot: np.ndarray
    normal: np.ndarray  # outward, interpolated between vertices
    gradient: np.ndarray  # of the distance


class Mesh:
    """A closed surface, with its triangles turned to face outward."""

    def __init__(self, vertices: np.ndarray, triangles: np.ndarray) -> None:
        self.vertices = np.array(vertices, float)
        self.triangles = np.array(triangles, np.int64)
        corners = self.vertices[self.triangles] - self.vertices.mean(axis=0)
        if np.linalg.det(corners).sum() < 0:
            self.triangles = self.triangles[:, ::-1].copy()
        faces = face_normals(self.vertices, self.triangles)
        sums = np.zeros_like(self.vertices)
        np.add.at(sums, self.triangles, faces[:, None])
        # Outward vectors: each vertex has a third of the area of its triangles.
        self.vertex_areas = sums / 6
        lengths = np.linalg.norm(sums, axis=1, keepdims=True)
        self.normals = sums / np.where(lengths > 0, lengths, 1.0)
        self._solid = self.triangles[np.linalg.norm(faces, axis=1) > 1e-14]
        self._centers = KDTree(self.vertices[self._solid].mean(axis=1))

    def nearest(self, points: np.ndarray) -> Nearest:
        """Find the nearest surface point to each of the points, shape (n, 3)."""
        blocks = np.array_split(points, len(points) // _BLOCK + 1)
        parts = zip(*map(self._nearest_in_block, blocks), strict=True)
        return Nearest(*map(np.concatenate, parts))

    def _nearest_in_block(self, points: np.ndarray) -> Nearest:
        count = min(_N_CANDIDATES, len(self._solid))
        triangles = self._solid[self._centers.query(points, k=count)[1]]
        corners = self.vertices[triangles]
        weights = _nearest_weights(corners - points[:, None, None])
        feet = np.einsum("nkc,nkcx->nkx", weights, corners)
        squares = np.sum((feet - points[:, None]) ** 2, axis=2)
        best = np.arange(len(points)), squares.argmin(axis=1)
        normal = np.einsum("nc,ncx->nx", weights[best], self.normals[triangles[best]])
        normal = normalize(normal)
        away = points - feet[best]
        length, height = np.sqrt(squares[best]), _dot(away, normal)
        # Off a sharp crease, the smoothed normal cannot tell the side.
        doubtful = (np.abs(height) < 0.5 * length) & (length > 1e-6)
        height[doubtful] = np.where(self.encloses(points[doubtful]), -1, 1)
        distance = np.copysign(length, height)
        touching = np.abs(distance[:, None]) < 1e-9
        gradient = np.divide(
            away, distance[:, None], out=normal.copy(), where=~touching
        )
        return Nearest(distance, feet[best], normal, gradient)

    def encloses(self, points: np.ndarray) -> np.ndarray:
        """Tell which points are inside by their solid angle: slow, but sure."""
        angles = np.empty(len(points))
        for index, point in enumerate(points):
            a, b, c = normalize(self.vertices - point)[self.triangles.T]
            spread = 1 + _dot(a, b) + _dot(b, c) + _dot(c, a)
            angles[index] = 2 * np.arctan2(_dot(a, np.cross(b, c)), spread).sum()
        return angles > 2 * np.pi

    def cast(
        self, center: np.ndarray, directions: np.ndarray, offset: float
    ) -> np.ndarray:
        """Find where rays from an inner point are ``offset`` outside the surface."""
        spokes = self.vertices - center
        aligned = KDTree(normalize(spokes)).query(directions)[1]
        lengths = np.linalg.norm(spokes[aligned], axis=1) + offset
        moving = np.arange(len(directions))
        for attempt in range(40):
            rays = directions[moving]
            found = self.nearest(center + lengths[moving, None] * rays)
            miss = offset - found.distance
            # Newton's steps can cycle in a fold; steps of the miss itself cannot.
            slope = np.maximum(_dot(found.gradient, rays), 0.5) if attempt < 6 else 1.0
            lengths[moving] += miss / slope
            moving = moving[np.abs(miss) > 1e-8]
            if not len(moving):
                break
        return center + lengths[:, None] * directions


def face_normals(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Compute the normal of each triangle, with twice its area as length."""
    first, second, third = vertices[triangles.T]
    return np.cross(second - first, third - first)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...x,...x->...", a, b)


def _nearest_weights(corners: np.ndarray) -> np.ndarray:
    """Find the barycentric weights of each triangle's point nearest to the origin."""
    following = np.roll(corners, -1, axis=-2)
    edges = following - corners
    normal = np.cross(edges[..., 0, :], edges[..., 1, :])
    areas = np.roll(_dot(np.cross(corners, following), normal[..., None, :]), -1, -1)
    on_face = areas / areas.sum(axis=-1, keepdims=True)

    along = np.clip(-_dot(corners, edges) / _dot(edges, edges), 0, 1)
    feet = corners + along[..., None] * edges
    chosen = _dot(feet, feet).argmin(axis=-1)[..., None] == np.arange(3)
    on_edge = chosen * (1 - along) + np.roll(chosen * along, 1, axis=-1)
    return np.where((on_face >= 0).all(axis=-1, keepdims=True), on_face, on_edge)
