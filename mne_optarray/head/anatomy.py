"""A head: its surfaces, conductor model and sources."""

import os
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans, invert_transform
from mne.utils import verbose, warn

from ..checks import check_positive, check_type
from ..physics.mesh import Mesh
from . import growth, models, template
from . import subject as freesurfer

MIN_SCALE, MAX_SCALE = 0.3, 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Anatomy:
    """A head on which arrays are built and scored. Get one from :func:`read_anatomy`.

    ``trans``, ``src`` and ``bem`` go into :func:`mne.make_forward_solution` as they
    are. The BEM and the sources are built on first use and cached on disk.

    Attributes
    ----------
    subject : str
        The subject's name.
    scale : float
        The size relative to the subject's real head.
    """

    subject: str
    scale: float
    # These three are unscaled, and the meshes are in the MRI frame.
    _scalp: Mesh
    _inner_skull: Mesh
    _trans: Transform
    _folder: Path | None  # None for the template
    _is_frame_guessed: bool = field(default=False, kw_only=True)

    def __repr__(self) -> str:
        """Name the subject and its scale."""
        return f"<Anatomy | {describe_anatomy(self)}>"

    @property
    def trans(self) -> Transform:
        """The transform from the head frame to the MRI frame."""
        trans = self._trans.copy()
        trans["trans"][:3, 3] *= self.scale
        return trans

    @property
    def scalp(self) -> dict:
        """The scalp in the head frame: ``rr`` (m), ``tris`` and outward ``nn``."""
        return self._to_head_frame(self._scalp)

    @property
    def inner_skull(self) -> dict:
        """The inner skull in the head frame, in the same form as ``scalp``."""
        return self._to_head_frame(self._inner_skull)

    @property
    def has_cortex(self) -> bool:
        """Whether the subject has the cortical surfaces that ``src`` needs."""
        return self._folder is None or models.has_cortex(self._folder)

    @property
    def circumference(self) -> float:
        """The length of a level tape around the widest part of the head, in m."""
        scalp = self.scalp
        return growth.measure_circumference(scalp["rr"], scalp["tris"])

    @cached_property
    def bem(self) -> mne.bem.ConductorModel:
        """The solution of the one-layer BEM (ico4), in the MRI frame."""
        bem = models.load_bem(self._inner_skull)
        models.scale_surfaces(bem["surfs"], self.scale)
        return bem

    @cached_property
    def src(self) -> mne.SourceSpaces:
        """The 8,196 sources on the white-matter surface (oct6), in the MRI frame."""
        return self._load_cortex("oct6")

    @cached_property
    def dense_src(self) -> mne.SourceSpaces:
        """The 20,484 sources on the white-matter surface (ico5), in the MRI frame."""
        return self._load_cortex("ico5")

    @cached_property
    def volume_src(self) -> mne.SourceSpaces:
        """Sources on a 5 mm grid, 5 mm or more inside the skull, in the MRI frame."""
        return models.load_volume(self.bem, self.subject)

    def scaled(self, factor: float) -> "Anatomy":
        """Scale the head uniformly about the origin of the head frame.

        Parameters
        ----------
        factor : float
            The ratio of the new size to the present one, such as the ratio of two
            head circumferences. Proportions stay those of this head.

        Returns
        -------
        anatomy : Anatomy
            A new head.
        """
        scale = self.scale * check_positive(factor, "factor")
        if not MIN_SCALE <= scale <= MAX_SCALE:
            raise ValueError(
                f"A head can be scaled to {MIN_SCALE:g} to {MAX_SCALE:g} times its "
                f"size, got {scale:g}. For 85%, use 0.85."
            )
        return replace(self, scale=scale)

    def with_circumference(self, length: float) -> "Anatomy":
        """Scale the head uniformly to a circumference.

        Parameters
        ----------
        length : float
            The circumference in m, as measured with a tape.

        Returns
        -------
        anatomy : Anatomy
            A new head.
        """
        if not 0.2 <= check_positive(length, "length") <= 0.8:
            raise ValueError(
                f"A circumference must be from 0.2 to 0.8 m, got {length:g} m."
            )
        return self.scaled(length / self.circumference)

    def at_age(self, years: float, *, sex: str | None = None) -> "Anatomy":
        """Scale the head uniformly to the median circumference at an age.

        A scaled adult has a thicker skull than a child, so it understates a child's
        signal. For infants, read one of MNE's infant templates as a subject.

        Parameters
        ----------
        years : float
            The age. Heads stop growing at 20.
        sex : "female" | "male" | None
            Whose median to take. None is the mean of the two.

        Returns
        -------
        anatomy : Anatomy
            A new head. Real heads spread by about 3% around it.

        References
        ----------
        The WHO Child Growth Standards (2006) to 3 years, and the UK90 reference from 8
        years, joined by a smooth curve.
        """
        return self.with_circumference(growth.find_median_circumference(years, sex))

    def _load_cortex(self, spacing: str) -> mne.SourceSpaces:
        if not self.has_cortex:
            raise FileNotFoundError(
                f"Subject {self.subject!r} has no cortex (?h.white and ?h.sphere in "
                "its surf folder). Use src='volume', or run FreeSurfer's recon-all."
            )
        src = models.load_cortex(self._folder, spacing)
        models.scale_surfaces(src, self.scale)
        return src

    def _to_head_frame(self, mesh: Mesh) -> dict:
        mri_to_head = invert_transform(self._trans)
        return {
            "rr": self.scale * apply_trans(mri_to_head, mesh.vertices),
            "nn": apply_trans(mri_to_head, mesh.normals, move=False),
            "tris": mesh.triangles.copy(),
            "np": len(mesh.vertices),
            "ntri": len(mesh.triangles),
            "coord_frame": FIFF.FIFFV_COORD_HEAD,
        }


@verbose
def read_anatomy(
    subject: str = "fsaverage",
    subjects_dir: str | os.PathLike | None = None,
    *,
    trans: Transform | str | os.PathLike | None = None,
    verbose: bool | str | int | None = None,
) -> Anatomy:
    """Read the template head or a FreeSurfer subject.

    Parameters
    ----------
    subject : str
        The subject. It needs a scalp and an inner skull in its ``bem`` folder; a
        cortex is optional. ``"fsaverage"`` with no ``subjects_dir`` is the built-in
        template, which needs no download.
    subjects_dir : path-like | None
        The FreeSurfer subjects folder, which is only read. For subjects other than
        the template, None means MNE's ``SUBJECTS_DIR``.
    trans : mne.transforms.Transform | path-like | None
        The transform between the head and MRI frames, in either direction. None
        takes the subject's saved fiducials or, with a warning, estimates them.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    anatomy : Anatomy
        The head.
    """
    check_type(subject, str, "subject")
    folder, is_guessed = None, False
    if subject == "fsaverage" and subjects_dir is None:
        scalp = template.read_template_scalp()
        inner_skull = template.read_template_inner_skull()
        head_to_mri = freesurfer.read_head_to_mri(trans or "fsaverage")
    else:
        folder = freesurfer.find_subject(subject, subjects_dir)
        scalp = freesurfer.read_scalp(folder)
        inner_skull = freesurfer.read_inner_skull(folder)
        if trans is None:
            head_to_mri, is_guessed = freesurfer.derive_head_to_mri(folder, inner_skull)
        else:
            head_to_mri = freesurfer.read_head_to_mri(trans)
    anatomy = Anatomy(
        subject,
        scale=1.0,
        _scalp=scalp,
        _inner_skull=inner_skull,
        _trans=head_to_mri,
        _folder=folder,
        _is_frame_guessed=is_guessed,
    )
    _check_head_frame(anatomy)
    return anatomy


def resolve_anatomy(anatomy: Anatomy | None) -> Anatomy:
    """Check an ``anatomy`` argument, for which None means the template."""
    if anatomy is None:
        return _read_template()
    check_type(anatomy, Anatomy, "anatomy")
    return anatomy


@cache
def _read_template() -> Anatomy:
    """Keep the default head, so that its BEM and sources are read only once."""
    return read_anatomy()


def check_frame_known(anatomy: Anatomy) -> None:
    """Refuse, for a recording's head position, a head whose frame is a guess."""
    if anatomy._is_frame_guessed:
        raise ValueError(
            f"Subject {anatomy.subject!r} has no trans and no fiducials, so its head "
            "could lie centimetres off in a recording. Give the trans from 'mne coreg'."
        )


def choose_cortex(anatomy: Anatomy, stc: mne.SourceEstimate) -> mne.SourceSpaces:
    """Give the coarser of a head's two cortices that holds an estimate's vertices."""
    for name in ("src", "dense_src") if stc.subject in (None, anatomy.subject) else ():
        pairs = zip(stc.vertices, getattr(anatomy, name), strict=True)
        if all(np.isin(used, space["vertno"]).all() for used, space in pairs):
            return getattr(anatomy, name)
    raise ValueError(
        f"The estimate does not lie on the sources of {anatomy.subject!r}. Pass the "
        "anatomy that its forward model was made on."
    )


def describe_anatomy(anatomy: Anatomy) -> str:
    """Name a head in a few words."""
    scaled = "" if anatomy.scale == 1 else f" scaled by {anatomy.scale:.4g}"
    return anatomy.subject + scaled


def _check_head_frame(anatomy: Anatomy) -> None:
    skull = anatomy.inner_skull["rr"]
    middle = (skull.min(axis=0) + skull.max(axis=0)) / 2
    x, y, z = middle / np.ptp(skull, axis=0)
    if abs(x) > 0.15 or abs(y) > 0.3 or not 0.12 < z < 0.9:
        warn(
            f"The brain of {anatomy.subject!r} is centred at "
            f"{np.round(1000 * middle).tolist()} mm in the head frame, not above the "
            "ears. Check that trans belongs to this subject."
        )
