"""Parts of the brain, by name."""

import difflib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from mne.utils import verbose
from scipy.spatial import KDTree

from ..sensors.gain import Label, find_label_sources, split_label
from . import atlas
from .anatomy import Anatomy, resolve_anatomy

_EVERYDAY = {
    "auditory": "transversetemporal superiortemporal",
    "broca": "parsopercularis parstriangularis",
    "cingulate": "rostralanteriorcingulate caudalanteriorcingulate posteriorcingulate "
    "isthmuscingulate",
    "frontal": "superiorfrontal rostralmiddlefrontal caudalmiddlefrontal "
    "parsopercularis parstriangularis parsorbitalis lateralorbitofrontal "
    "medialorbitofrontal precentral paracentral frontalpole",
    "language": "parsopercularis parstriangularis superiortemporal bankssts "
    "supramarginal",
    "motor": "precentral",
    "occipital": "lateraloccipital lingual cuneus pericalcarine",
    "parietal": "superiorparietal inferiorparietal supramarginal postcentral precuneus",
    "prefrontal": "superiorfrontal rostralmiddlefrontal frontalpole "
    "lateralorbitofrontal medialorbitofrontal parsorbitalis",
    "sensorimotor": "precentral postcentral paracentral",
    "somatosensory": "postcentral",
    "temporal": "superiortemporal middletemporal inferiortemporal bankssts fusiform "
    "transversetemporal entorhinal temporalpole parahippocampal",
    "visual": "lateraloccipital lingual cuneus pericalcarine",
    "wernicke": "bankssts supramarginal",
}
_SIDES = {"left": "lh", "lh": "lh", "right": "rh", "rh": "rh"}
_OUTSIDE_THE_SKULL = re.compile("spin(al|e)|cord|retina|eye|heart|muscle|nerve|fo?et")
_BALL_RADIUS = 10.0  # in mm
# A grid point is in a structure if it is this near (m) to one of its 1 mm voxels.
_HALF_VOXEL = 0.000501


@dataclass(frozen=True, eq=False, repr=False)
class BrainRegion:
    """A part of the brain. Get one from :func:`make_region`.

    Attributes
    ----------
    name : str
        The name in tables and reports.
    subject : str
        Whose brain it is. It holds for that head at any scale.
    cortex : mne.Label | mne.BiHemiLabel | None
        The part that lies on the cortex.
    points : ndarray, shape (n_voxels, 3)
        The voxels of any deep structures, in the subject's MRI frame, in m.
    """

    name: str
    subject: str
    cortex: Label | None
    points: np.ndarray

    def __repr__(self) -> str:
        """Give the name and the size."""
        n_vertices = 0 if self.cortex is None else len(self.cortex)
        return (
            f"<BrainRegion | {self.name}, {self.subject}, {n_vertices} vertices, "
            f"{len(self.points)} voxels>"
        )


Part: TypeAlias = str | os.PathLike | Label | BrainRegion
RegionLike: TypeAlias = Part | Sequence[Part]


@verbose
def list_regions(*, verbose: bool | str | int | None = None) -> list[str]:
    """List the names that :func:`make_region` knows.

    Parameters
    ----------
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    names : list of str
        The everyday names, the deep structures, and then the Desikan-Killiany parcels.
    """
    return [*_EVERYDAY, *atlas.STRUCTURES, *atlas.list_parcels()]


@verbose
def make_region(
    name: RegionLike,
    anatomy: Anatomy | None = None,
    *,
    verbose: bool | str | int | None = None,
) -> BrainRegion:
    """Find a part of the brain. Every ``region`` argument also takes the name itself.

    Parameters
    ----------
    name : str | path-like | mne.Label | list
        One of :func:`list_regions`, for both sides; ``"left motor"`` or ``"motor-lh"``
        for one side; or a label, or its file. Join several with ``+`` or in a list.
        ``"ball:-38,-22,56,15"`` is a ball of 15 mm around a place, in mm of the MRI
        frame, which for the template is MNI space. With no radius it has 10 mm.
    anatomy : Anatomy | None
        The head. None is the fsaverage template, whose atlas needs no download. A
        subject needs its ``label/?h.aparc.annot`` or ``mri/aseg.mgz``.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    region : BrainRegion
        The region. Its sources are normal to the cortex. In a deep structure or a ball
        they are the points of ``anatomy.volume_src``, and may lie in any direction.

    References
    ----------
    Desikan et al. (2006). An automated labeling system for subdividing the human
    cerebral cortex on MRI scans into gyral based regions of interest. NeuroImage 31,
    968.
    """
    anatomy = resolve_anatomy(anatomy)
    if isinstance(name, BrainRegion):
        _check_subject(name.subject, anatomy)
        return name
    if isinstance(name, Label):
        _check_subject(name.subject, anatomy)
        title = name.name or "label"
        return BrainRegion(title, anatomy.subject, name, np.empty((0, 3)))
    if isinstance(name, os.PathLike) or (isinstance(name, str) and is_file_name(name)):
        return make_region(atlas.read_label_file(Path(name).expanduser()), anatomy)
    if isinstance(name, str):
        texts = re.split(r"(?<![:,])\+", name)  # a coordinate may have a sign
        return _join(name, [_look_up(text, anatomy) for text in texts])
    if not isinstance(name, Sequence) or not len(name):
        raise TypeError(
            "region must be a name such as 'motor', an mne.Label or a list of them, "
            f"got {name!r}."
        )
    parts = [make_region(part, anatomy) for part in name]
    return _join("+".join(part.name for part in parts), parts)


def is_file_name(name: str) -> bool:
    """Tell a label's file from a region's name."""
    return name.lower().endswith(".label") or (os.path.isfile(name) and "." in name)


def find_deep_vertices(region: BrainRegion, anatomy: Anatomy) -> np.ndarray:
    """Give the vertices of ``anatomy.volume_src`` in a region's deep structures."""
    if not len(region.points):
        return np.empty(0, int)
    grid = anatomy.volume_src[0]
    places = grid["rr"][grid["vertno"]] / anatomy.scale
    distances = KDTree(region.points).query(places, p=np.inf, distance_upper_bound=0.01)
    found = grid["vertno"][distances[0] <= _HALF_VOXEL]
    if not len(found):
        raise ValueError(
            f"The region {region.name!r} holds no point of the 5 mm source grid. Join "
            "it to a neighbour with '+'."
        )
    return found


def find_cortical_sources(region: RegionLike, src: mne.SourceSpaces) -> np.ndarray:
    """Tell which sources are in a region, where only cortex will do."""
    if not isinstance(region, Label | BrainRegion):
        if src[0].get("subject_his_id") not in (None, "fsaverage"):
            raise ValueError(
                "A name needs this subject's head: pass make_region(name, anatomy)."
            )
        region = make_region(region)
    if isinstance(region, BrainRegion):
        if len(region.points):
            raise ValueError(
                f"{region.name!r} has a deep structure, which a forward of the cortex "
                "lacks. Use a cortical region, or pass the anatomy in its place."
            )
        region = region.cortex
    return find_label_sources(region, src)


def _check_subject(subject: str | None, anatomy: Anatomy) -> None:
    if subject and subject != anatomy.subject:
        raise ValueError(
            f"The label is of {subject!r} and the sources of {anatomy.subject!r}. "
            "Morph it with label.morph, or use that subject's anatomy."
        )


def _make_ball(text: str, anatomy: Anatomy) -> BrainRegion:
    try:
        *center, radius = [
            *map(float, text.partition(":")[2].split(",")),
            _BALL_RADIUS,
        ][:4]
    except ValueError:
        center, radius = [], 0
    if len(center) != 3 or text.count(",") > 3 or not 5 <= radius <= 50:
        raise ValueError(
            f"{text!r} must give x, y, z and optionally a radius of 5 to 50, all in "
            "mm, as in 'ball:-38,-22,56,15'."
        )
    grid = anatomy.volume_src[0]
    places = 1000 * grid["rr"][grid["vertno"]] / anatomy.scale
    if not np.linalg.norm(places - center, axis=1).min() < radius - 1:
        raise ValueError(
            f"{text!r} lies outside the brain of {anatomy.subject!r}. Give the place "
            "in mm of the MRI frame, or a larger radius."
        )
    reach = int(radius) + 1
    voxels = np.argwhere(np.ones((2 * reach + 1,) * 3)) - reach + np.round(center)
    voxels = voxels[np.linalg.norm(voxels - center, axis=1) <= radius]
    return BrainRegion(text, anatomy.subject, None, voxels / 1000)


def _refuse_name(text: str, name: str, known: list[str]) -> ValueError:
    if _OUTSIDE_THE_SKULL.match(name) or name.endswith(("cord", "spine", "nerve")):
        return ValueError(
            f"{text!r} lies outside the skull, and our head model holds sources only "
            "inside it. For such a structure, bring a Forward from a model of the body "
            "to the metrics that take one."
        )
    near = difflib.get_close_matches(name, known, 1, 0.7)
    return ValueError(
        f"There is no region {text!r}."
        + (f" Did you mean {near[0]!r}?" if near else "")
        + " The manual lists them all, and 'ball:X,Y,Z' takes any place in mm."
    )


def _look_up(text: str, anatomy: Anatomy) -> BrainRegion:
    if text.strip().lower().startswith("ball:"):
        return _make_ball(text.strip(), anatomy)
    words = [word for word in re.split(r"[\s_.-]+", text.lower()) if word]
    sides = sorted({_SIDES[word] for word in words if word in _SIDES}) or ["lh", "rh"]
    name = "".join(word for word in words if word not in (*_SIDES, "cortex", "lobe"))
    name = {label: key for key, (label, *_) in atlas.STRUCTURES.items()}.get(name, name)
    if name not in (known := list_regions()):
        raise _refuse_name(text.strip(), name, known)
    folder, subject = anatomy._folder, anatomy.subject
    if name in atlas.STRUCTURES:
        points = np.vstack([atlas.read_structure(folder, name, s) for s in sides])
        if not len(points):
            raise ValueError(f"The aseg.mgz of {subject!r} has no {text}. Check it.")
        if name == "brainstem" and len(sides) == 1:
            points = points[(points[:, 0] < 0) == (sides == ["lh"])]
        return BrainRegion(text, subject, None, np.unique(points, axis=0))
    parcels = _EVERYDAY.get(name, name).split()
    vertices = {side: atlas.read_parcels(folder, parcels, side) for side in sides}
    label = _make_label(vertices, text, subject)
    if label is None:
        raise ValueError(f"The parcellation of {subject!r} has no {text}. Check it.")
    return BrainRegion(text, subject, label, np.empty((0, 3)))


def _join(name: str, parts: Sequence[BrainRegion]) -> BrainRegion:
    sides = zip(*(split_label(part.cortex) for part in parts), strict=True)
    vertices = dict(zip(("lh", "rh"), map(np.concatenate, sides), strict=True))
    subject, points = parts[0].subject, np.vstack([part.points for part in parts])
    label = _make_label(vertices, name, subject)
    return BrainRegion(name, subject, label, np.unique(points, axis=0))


def _make_label(
    vertices: dict[str, np.ndarray], name: str, subject: str
) -> Label | None:
    halves = [
        mne.Label(np.unique(used), hemi=hemi, name=name, subject=subject)
        for hemi, used in vertices.items()
        if len(used)
    ]
    if len(halves) == 2:
        return mne.BiHemiLabel(*halves, name=name)
    return halves[0] if halves else None
