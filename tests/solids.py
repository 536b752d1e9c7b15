"""Measuring a written helmet with solid operations and rays. Lengths are in mm."""

from itertools import product

import numpy as np
import trimesh
from housings import QUSPIN, as_solid
from manifold3d import Manifold, OpType


def read_solid(path):
    mesh = trimesh.load(path)
    assert mesh.is_watertight
    assert mesh.is_winding_consistent
    assert mesh.body_count == 1
    return as_solid(mesh.vertices, mesh.faces)


def join(solids):
    return Manifold.batch_boolean(list(solids), OpType.Add)


def list_corners(solid):
    mesh = solid.to_mesh()
    return mesh.vert_properties[mesh.tri_verts].astype(float)


def cast(corners, start, direction):
    """Give the distance along a ray to each triangle, or infinity."""
    edges = (corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)
    system = np.stack([*edges, np.broadcast_to(-direction, (len(corners), 3))], 2)
    usable, found = np.abs(np.linalg.det(system)) > 1e-9, np.full(len(corners), np.inf)
    right = (start - corners[usable, 0])[..., None]
    u, v, t = np.linalg.solve(system[usable], right)[..., 0].T
    found[usable] = np.where((u >= 0) & (v >= 0) & (u + v <= 1) & (t > 1e-3), t, np.inf)
    return found


def cut_out(solid, pose):
    """Give the part about one holder, in its housing's frame."""
    near = solid ^ Manifold.cube((26, 30, 160), True).translate((0, 0, 60)).transform(
        pose
    )
    return near.transform(np.c_[pose[:, :3].T, -pose[:, :3].T @ pose[:, 3]])


def make_housing(rise=0.0, way=0.0):
    """Give a housing that is raised, with its way out above it."""
    box = Manifold.cube(QUSPIN + way * np.eye(3)[2])
    return box.translate((-QUSPIN[0] / 2, -QUSPIN[1] / 2, rise - 6.5))


def assert_takes_and_stops(holder, play=0.1):
    """A housing comes from outside, and 0.05 mm more or a wobble would meet plastic."""
    assert (holder ^ make_housing(0.01, way=80)).volume() < 1e-3
    assert (holder ^ make_housing(-0.05)).volume() > 0.05 * 40
    for axis, sign in product(np.eye(3)[:2], (1, -1)):
        for step, meets in ((play - 0.03, False), (play + 0.05, True)):
            shifted = make_housing(0.01).translate(sign * step * axis)
            assert ((holder ^ shifted).volume() > 0.01) == meets


def assert_retains(holder):
    """A cable tie passes over the back, under a bar on each side. +Y stands higher."""
    back = QUSPIN[2] - 6.5
    ways = []
    for axis in (0, 1):
        turned, half = holder.rotate((0, 0, 90 * (1 - axis))), QUSPIN[axis] / 2 + 0.8
        tie = Manifold.cube((2.5, 2 * half + 3, 1.1), True).translate(
            (0, 0, back + 0.8)
        )
        bar = Manifold.cube((2, 1, 1), True).translate((0, half, back + 2.5))
        bars = turned ^ (bar + bar.mirror((0, 1, 0)))
        ways.append((turned ^ tie).volume() < 1e-3 and bars.volume() > 3.9)
    assert any(ways)
    point = Manifold.cube((1, 1, 1), True).translate((0, QUSPIN[1] / 2 + 0.8, back + 6))
    assert (holder ^ point).volume() > 0.9


def measure_way_on(solid, head, steps=(0, 3, 8, 15, 30, 50, 80, 120)):
    """Give the least gap, up to 5 mm, as a helmet is lowered straight onto a head."""
    return min(solid.translate((0, 0, step)).min_gap(head, 5) for step in steps)


def measure_walls(solid, count, reach=1.5):
    """Give the thickness under random points of the surface, and those points.

    A wall has two faces within 20 degrees of parallel. A sharper meeting is an edge.
    """
    corners, rng = list_corners(solid), np.random.default_rng(0)
    normals = np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1))
    areas = np.linalg.norm(normals, axis=1)
    normals /= np.maximum(areas, 1e-30)[:, None]
    chosen = rng.choice(len(areas), count, p=areas / areas.sum())
    points = np.einsum("pc,pcx->px", rng.dirichlet([1] * 3, count), corners[chosen])
    low, high = corners.min(axis=1).T - reach, corners.max(axis=1).T + reach
    walls = np.full(count, reach)
    for index, (point, normal) in enumerate(zip(points, normals[chosen], strict=True)):
        near = np.flatnonzero((low[0] < point[0]) & (point[0] < high[0]))
        near = near[((point > low[:, near].T) & (point < high[:, near].T)).all(axis=1)]
        hits = cast(corners[near], point, -normal)
        if normals[near[hits.argmin()]] @ normal < -np.cos(np.radians(20)):
            walls[index] = min(hits.min(), reach)
    return walls, points


def find_letters(points, poses):
    """Tell which points are on a holder's raised label."""
    x, y, z = np.einsum("nhx,hxy->ynh", points[:, None] - poses[..., 3], poses[..., :3])
    return ((np.abs(x) < 6.3) & (abs(y - 10.4) < 0.3) & (abs(z - 14.9) < 2.1)).any(
        axis=1
    )
