"""Binary STL files."""

import numpy as np

from ..physics.mesh import face_normals

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def encode_stl(vertices: np.ndarray, triangles: np.ndarray) -> bytes:
    """Give the content of a file, from vertices in mm."""
    records = np.zeros(len(triangles), _RECORD)
    normals = face_normals(vertices, triangles)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    records["normal"] = normals / np.maximum(lengths, 1e-300)
    records["corners"] = vertices[triangles]
    header = b"OPM helmet in mm, from mne_optarray".ljust(80)
    return header + len(records).to_bytes(4, "little") + records.tobytes()


def is_watertight(vertices: np.ndarray, triangles: np.ndarray) -> bool:
    """Tell whether each edge has two faces, when corners are known by place."""
    places = np.unique(vertices.astype(np.float32) + 0.0, axis=0, return_inverse=True)[
        1
    ]
    starts, ends = places[triangles].ravel(), places[np.roll(triangles, -1, 1)].ravel()
    there, back = (
        np.sort(a * len(vertices) + b) for a, b in ((starts, ends), (ends, starts))
    )
    return bool(
        (starts != ends).all() and np.diff(there).all() and (there == back).all()
    )
