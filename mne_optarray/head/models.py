"""The BEM and source spaces of a head: built by MNE, cached, and scaled."""

from functools import partial
from itertools import product
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..physics.mesh import Mesh
from .cache import load_cached
from .template import write_template_cortex

_CORTEX_FILES = ("lh.white", "rh.white", "lh.sphere", "rh.sphere")
_ICO4_TRIANGLES = 5120
_MAX_BEM_VERTICES = 10242
_CONDUCTIVITY = 0.3  # S/m; MEG fields of a single layer do not depend on it
_GRID = 0.005
_SIDES = [
    (0, 1, 3, 2),
    (4, 6, 7, 5),
    (0, 4, 5, 1),
    (2, 3, 7, 6),
    (0, 2, 6, 4),
    (1, 5, 7, 3),
]
_BOX = np.array(_SIDES)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)

_read_src = partial(mne.read_source_spaces, verbose=False)


def load_bem(inner_skull: Mesh) -> mne.bem.ConductorModel:
    """Solve the one-layer BEM of an inner skull."""

    def write(path: Path) -> None:
        solution = mne.make_bem_solution(
            _make_bem_surfaces(inner_skull, path.parent), verbose=False
        )
        mne.write_bem_solution(path, solution, verbose=False)

    inputs = [inner_skull.vertices, inner_skull.triangles]
    read = partial(mne.read_bem_solution, verbose=False)
    return load_cached("bem-sol.fif", inputs, write, read, "the BEM")


def has_cortex(folder: Path) -> bool:
    """Tell whether a subject has the surfaces that cortical sources need."""
    return all((folder / "surf" / name).is_file() for name in _CORTEX_FILES)


def load_cortex(folder: Path | None, spacing: str = "oct6") -> mne.SourceSpaces:
    """Set up the cortical sources of a subject's folder, or of the template."""

    def write(path: Path) -> None:
        subject = folder or path.parent / "fsaverage"
        if folder is None:
            write_template_cortex(subject / "surf")
        src = mne.setup_source_space(
            subject.name,
            spacing,
            subjects_dir=subject.parent,
            add_dist="patch",
            verbose=False,
        )
        src.save(path, verbose=False)

    inputs = [b"template"]
    if folder is not None:
        inputs = [(folder / "surf" / name).read_bytes() for name in _CORTEX_FILES]
        inputs.append(folder.name.encode())
    return load_cached(
        f"{spacing}-src.fif", inputs, write, _read_src, "cortical sources"
    )


def load_volume(bem: mne.bem.ConductorModel, subject: str) -> mne.SourceSpaces:
    """Fill a BEM's inner skull with a 5 mm grid that keeps 5 mm from it."""

    def write(path: Path) -> None:
        src = _fill_skull(Mesh(bem["surfs"][0]["rr"], bem["surfs"][0]["tris"]))
        src[0]["subject_his_id"] = subject
        src.save(path, verbose=False)

    inputs = [bem["surfs"][0]["rr"], bem["surfs"][0]["tris"], subject.encode()]
    return load_cached("vol-src.fif", inputs, write, _read_src, "volume sources")


def scale_surfaces(surfaces: list[dict], factor: float) -> None:
    """Scale BEM surfaces or source spaces in place, about the MRI origin.

    A BEM solution holds only solid angles, so it stays valid.
    """
    powers = {"rr": 1, "tri_cent": 1, "use_tri_cent": 1, "nearest_dist": 1}
    powers |= {"tri_area": 2, "use_tri_area": 2}
    for surface in surfaces:
        for key, power in powers.items():
            if surface.get(key) is not None:
                surface[key] = np.asarray(surface[key]) * factor**power


def _fill_skull(skull: Mesh) -> mne.SourceSpaces:
    """Give the grid of ``mne.setup_volume_source_space``, without its slow test.

    MNE fills the skull's bounding box, which has the same grid, and we empty the rest.
    """
    ends = np.array([skull.vertices.min(axis=0), skull.vertices.max(axis=0)])
    corners = np.array(list(product(*ends.T)))
    box = {"rr": 1000 * corners, "tris": Mesh(corners, _BOX).triangles}
    src = mne.setup_volume_source_space(
        pos=1000 * _GRID, surface=box, mindist=0.0, verbose=False
    )
    grid = src[0]
    used = grid["vertno"]
    used = used[KDTree(skull.vertices).query(grid["rr"][used])[0] >= _GRID]
    points = grid["rr"][used]
    inside = skull.nearest(points).distance < 0
    # A skull's base can fold over itself, so the sure test has the last word there.
    doubtful = ~inside & (Delaunay(skull.vertices[::4]).find_simplex(points) >= 0)
    inside[doubtful] = skull.encloses(points[doubtful])
    used = used[inside]
    grid["inuse"][:] = np.isin(np.arange(grid["np"]), used)
    grid.update(vertno=used, nuse=len(used))
    return src


def _make_bem_surfaces(inner_skull: Mesh, scratch: Path) -> list[dict]:
    """Go through a scratch subject, the only public way to MNE's decimation."""
    (scratch / "subject" / "bem").mkdir(parents=True)
    mne.write_surface(
        scratch / "subject" / "bem" / "inner_skull.surf",
        1000 * inner_skull.vertices,
        inner_skull.triangles,
    )
    make = partial(
        mne.make_bem_model,
        "subject",
        conductivity=[_CONDUCTIVITY],
        subjects_dir=scratch,
        verbose=False,
    )
    if len(inner_skull.triangles) > _ICO4_TRIANGLES:
        try:
            return make(ico=4)
        except RuntimeError as error:  # not a subdivided icosahedron
            if len(inner_skull.vertices) > _MAX_BEM_VERTICES:
                raise ValueError(
                    f"The inner skull has {len(inner_skull.vertices)} vertices, too "
                    "many for a BEM. Reduce it to 5120 triangles with "
                    "mne.decimate_surface."
                ) from error
    return make(ico=None)
