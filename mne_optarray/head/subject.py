"""Finding the surfaces and head frame of a FreeSurfer subject."""

import os
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans, invert_transform
from mne.utils import logger, warn

from ..physics.mesh import Mesh
from ..physics.registration import align_clouds
from . import template

_SCALP_FILES = (
    "{subject}-head.fif",
    "outer_skin.surf",
    "{subject}-head-medium.fif",
    "{subject}-head-dense.fif",
    "{subject}-head-sparse.fif",
    "watershed/{subject}_outer_skin_surface",
)
_INNER_SKULL_FILES = (
    "inner_skull.surf",
    "{subject}-inner_skull-bem.fif",
    "{subject}-5120-bem.fif",
    "{subject}-5120-5120-5120-bem.fif",
    "watershed/{subject}_inner_skull_surface",
    "flash/inner_skull.surf",
)


def find_subject(subject: str, subjects_dir: str | os.PathLike | None) -> Path:
    """Locate a subject's folder."""
    subjects_dir = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if not subjects_dir:
        raise ValueError(
            f"To read subject {subject!r}, pass subjects_dir or set SUBJECTS_DIR."
        )
    folder = Path(subjects_dir).expanduser().absolute() / subject
    if not folder.is_dir():
        raise FileNotFoundError(
            f"There is no subject folder {folder}. Check subject and subjects_dir."
        )
    return folder


def read_scalp(folder: Path) -> Mesh:
    """Read the scalp in the MRI frame."""
    return _read_surface(folder, "scalp", _SCALP_FILES, FIFF.FIFFV_BEM_SURF_ID_HEAD)


def read_inner_skull(folder: Path) -> Mesh:
    """Read the inner skull in the MRI frame."""
    surface_id = FIFF.FIFFV_BEM_SURF_ID_BRAIN
    return _read_surface(folder, "inner skull", _INNER_SKULL_FILES, surface_id)


def read_head_to_mri(trans: Transform | str | os.PathLike) -> Transform:
    """Read a transform between the head and MRI frames, and make it head to MRI."""
    if isinstance(trans, str) and trans == "fsaverage":
        return template.read_template_trans()
    found = trans if isinstance(trans, Transform) else _read_trans_file(Path(trans))
    frames = (found["from"], found["to"])
    if frames == (FIFF.FIFFV_COORD_MRI, FIFF.FIFFV_COORD_HEAD):
        return invert_transform(found)
    if frames != (FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI):
        raise ValueError(
            "trans must lie between the head and MRI frames, got "
            f"{found.from_str} to {found.to_str}. Use the file that 'mne coreg' saves."
        )
    return found.copy()


def derive_head_to_mri(folder: Path, inner_skull: Mesh) -> tuple[Transform, bool]:
    """Set up a head frame from the subject's fiducials; tell if those are a guess."""
    (left, nasion, right), is_guessed = _find_fiducials(folder, inner_skull)
    matrix = mne.transforms.get_ras_to_neuromag_trans(nasion, left, right)
    return invert_transform(Transform("mri", "head", matrix)), is_guessed


def _read_trans_file(path: Path) -> Transform:
    if not path.expanduser().is_file():
        raise FileNotFoundError(f"There is no trans file {path}. Check the path.")
    try:
        return mne.read_trans(path.expanduser(), verbose="error")
    except Exception as error:  # the reader fails in many ways on another file
        raise ValueError(
            f"Cannot read a transform from {path.name}. For trans, use the file that "
            "'mne coreg' saves."
        ) from error


def _find_fiducials(folder: Path, inner_skull: Mesh) -> tuple[np.ndarray, bool]:
    saved = folder / "bem" / f"{folder.name}-fiducials.fif"
    if saved.is_file():
        points, frame = mne.io.read_fiducials(saved, verbose=False)
        if frame == FIFF.FIFFV_COORD_MRI:
            logger.info(f"Taking the head frame from {saved.name}")
            return template.sort_fiducials(points), False
    warn(
        f"Subject {folder.name!r} has no trans and no fiducials, so its head frame is "
        "estimated from fsaverage's. That suits virtual arrays and helmet files; for "
        "a recording, pass its trans."
    )
    clouds = [template.read_template_inner_skull().vertices, inner_skull.vertices]
    matrix = align_clouds(*(cloud[:: len(cloud) // 3000 + 1] for cloud in clouds))
    return apply_trans(matrix, template.read_template_fiducials()), True


def _read_surface(
    folder: Path, label: str, patterns: tuple[str, ...], surface_id: int
) -> Mesh:
    names = [pattern.format(subject=folder.name) for pattern in patterns]
    for path in (folder / "bem" / name for name in names):
        if not path.is_file():
            continue
        try:
            if path.suffix == ".fif":
                return template.read_fif_mesh(path, surface_id)
            vertices, triangles = mne.read_surface(path, verbose=False)
            return Mesh(vertices / 1000, triangles)
        except Exception as error:  # the readers fail in many ways on a damaged file
            raise ValueError(
                f"Cannot read the {label} from {path} ({error}). Make it again with "
                "'mne watershed_bem'."
            ) from error
    raise FileNotFoundError(
        f"Subject {folder.name!r} has no {label}: {folder / 'bem'} holds none of "
        f"{', '.join(names)}. Make one with 'mne watershed_bem'."
    )
