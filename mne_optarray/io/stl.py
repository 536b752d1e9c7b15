"""Binary STL files."""

from pathlib import Path

import numpy as np

from ..physics.mesh import face_normals, list_edges
from .destinations import write_whole

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def write_stl(path: Path, vertices: np.ndarray, triangles: np.ndarray) -> None:
    """Write a surface in mm, whole or not at all."""
    records = np.zeros(len(triangles), _RECORD)
    normals = face_normals(vertices, triangles)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    records["normal"] = normals / np.maximum(lengths, 1e-300)
    records["corners"] = vertices[triangles]
    header = b"OPM helmet in mm, from mne_optarray".ljust(80)
    content = header + len(records).to_bytes(4, "little") + records.tobytes()
    write_whole(path, lambda draft: draft.write_bytes(content))


def is_watertight(vertices: np.ndarray, triangles: np.ndarray) -> bool:
    """Tell whether each edge has two faces, when corners are known by place."""
    places = np.unique(vertices.astype(np.float32) + 0.0, axis=0, return_inverse=True)[
        1
    ]
    starts, ends = places[list_edges(triangles).T]
    there, back = (
        np.sort(a * len(vertices) + b) for a, b in ((starts, ends), (ends, starts))
    )
    return bool(
        (starts != ends).all() and np.diff(there).all() and (there == back).all()
    )
