"""Housings as solids, judged by a mesh library that knows nothing of our boxes."""

from itertools import combinations

import numpy as np
from helpers import positions
from manifold3d import Manifold, Mesh

QUSPIN = np.array([12.4, 16.6, 24.4])


def read_poses(info, n_axes, cell=None):
    """Each housing's X, Y and Z axis and a place on its axis in mm, as columns."""
    cell = cell or ((1.05, 2.05) if n_axes == 3 else (0, 2))
    locs = np.array([channel["loc"] for channel in info["chs"]])
    z, y = locs[::n_axes, 9:], locs[1::n_axes, 9:] if n_axes > 1 else locs[:, 6:9]
    x = np.cross(y, z)
    places = 1000 * positions(info)[::n_axes] - cell[0] * x - cell[1] * y
    return np.stack([x, y, z, places], axis=2)


def make_solids(info, n_axes, size=QUSPIN, offset=6.5, margin=0.0, cell=None):
    box = Manifold.cube(size + 2 * margin, True).translate((0, 0, size[2] / 2 - offset))
    return [box.transform(pose) for pose in read_poses(info, n_axes, cell)]


def as_solid(vertices, triangles):
    solid = Manifold(
        Mesh(np.array(vertices, np.float32), np.array(triangles, np.uint32))
    )
    assert solid.volume() > 0
    return solid


def make_head(anatomy):
    return as_solid(1000 * anatomy.scalp["rr"], anatomy.scalp["tris"])


def list_meeting(solids):
    """The pairs that share any volume."""
    boxes = np.reshape([solid.bounding_box() for solid in solids], (-1, 2, 3))
    return [
        (a, b)
        for a, b in combinations(range(len(solids)), 2)
        if (boxes[[a, b], 0] < boxes[[b, a], 1]).all()
        and (solids[a] ^ solids[b]).volume() > 1e-6
    ]


def list_sunk(solids, anatomy):
    head = make_head(anatomy)
    return [index for index, box in enumerate(solids) if (box ^ head).volume() > 1e-4]


def assert_buildable(info, n_axes, *heads, **housing):
    assert list_meeting(make_solids(info, n_axes, margin=0.99, **housing)) == []
    for head in heads:
        assert list_sunk(make_solids(info, n_axes, **housing), head) == []
