"""Distances to a closed triangle mesh."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from .points import normalize

# The nearest point is sought on this many triangles, those with the nearest centres.
_N_CANDIDATES = 12
_BLOCK = 2000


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
        if np.vdot(corners[:, 0], np.cross(corners[:, 1], corners[:, 2])) < 0:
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
        self._corners, *others = self.vertices[self._solid.T]
        self._edges = a, b = np.array(others) - self._corners
        self._gram = np.array([_dot(a, a), _dot(a, b), _dot(b, b)])

    def nearest(self, points: np.ndarray) -> Nearest:
        """Find the nearest surface point to each of the points, shape (n, 3)."""
        blocks = np.array_split(points, len(points) // _BLOCK + 1)
        parts = zip(*map(self._nearest_in_block, blocks), strict=True)
        return Nearest(*map(np.concatenate, parts))

    def _nearest_in_block(self, points: np.ndarray) -> Nearest:
        count = min(_N_CANDIDATES, len(self._solid))
        near = self._centers.query(points, k=count)[1]
        offsets = points[:, None] - self._corners[near]
        along, across = (_dot(offsets, edge[near]) for edge in self._edges)
        s, t, excess = _nearest_weights(along, across, self._gram[:, near])
        best = np.arange(len(points)), (excess + _dot(offsets, offsets)).argmin(axis=1)
        weights = np.c_[1 - s[best] - t[best], s[best], t[best]]
        triangles = self._solid[near[best]]
        feet = np.einsum("nc,ncx->nx", weights, self.vertices[triangles])
        normal = normalize(np.einsum("nc,ncx->nx", weights, self.normals[triangles]))
        away = points - feet
        length, height = np.sqrt(_dot(away, away)), _dot(away, normal)
        # Off a sharp crease, the smoothed normal cannot tell the side.
        doubtful = (np.abs(height) < 0.5 * length) & (length > 1e-6)
        height[doubtful] = np.where(self.encloses(points[doubtful]), -1, 1)
        distance = np.copysign(length, height)
        touching = np.abs(distance[:, None]) < 1e-9
        gradient = np.divide(
            away, distance[:, None], out=normal.copy(), where=~touching
        )
        return Nearest(distance, feet, normal, gradient)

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


def list_edges(triangles: np.ndarray) -> np.ndarray:
    """List the sides of each triangle, (3 n_triangles, 2), in the way that it turns."""
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def make_icosphere(n_splits: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the unit vertices and outward triangles of a subdivided icosahedron."""
    golden = (1 + np.sqrt(5)) / 2
    rectangle = [[x, y, 0] for y in (golden, -golden) for x in (-1, 1)]
    vertices = normalize(np.vstack([np.roll(rectangle, k, axis=1) for k in range(3)]))
    for _ in range(n_splits):
        edges = np.unique(np.sort(list_edges(ConvexHull(vertices).simplices)), axis=0)
        vertices = np.vstack([vertices, normalize(vertices[edges].sum(axis=1))])
    triangles = ConvexHull(vertices).simplices.astype(int)
    is_inward = np.linalg.det(vertices[triangles]) < 0
    return vertices, np.where(is_inward[:, None], triangles[:, ::-1], triangles)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...x,...x->...", a, b)


def _nearest_weights(
    along: np.ndarray, across: np.ndarray, gram: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each triangle's point nearest to a query, as multiples of two edges.

    ``along`` and ``across`` are the query's products with the edges, from their shared
    corner, and ``gram`` holds the edges' own. The third result is the squared
    distance, less that to the corner.
    """
    aa, ab, bb = gram
    area = aa * bb - ab * ab
    s, t = (bb * along - ab * across) / area, (aa * across - ab * along) / area
    excess = np.where(
        (s >= 0) & (t >= 0) & (s + t <= 1), -s * along - t * across, np.inf
    )
    far = np.clip((across - along + aa - ab) / (aa + bb - 2 * ab), 0, 1)
    is_off_face = np.isinf(excess)
    edges = ((np.clip(along / aa, 0, 1), 0.0), (0.0, np.clip(across / bb, 0, 1)))
    for u, v in (*edges, (1 - far, far)):
        other = u * (u * aa + 2 * (v * ab - along)) + v * (v * bb - 2 * across)
        is_nearer = is_off_face & (other < excess)
        for kept, new in ((s, u), (t, v), (excess, other)):
            np.copyto(kept, new, where=is_nearer)
    return s, t, excess
