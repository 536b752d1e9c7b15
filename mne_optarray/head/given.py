"""A head that is known only by the user's source space, BEM and transform."""

import os
from dataclasses import dataclass

import mne
from mne.transforms import Transform

from ..checks import check_type
from ..physics.mesh import Mesh
from .anatomy import Anatomy, resolve_anatomy
from .subject import read_head_to_mri


@dataclass(frozen=True, eq=False, repr=False)
class GivenHead(Anatomy):
    """The BEM's outermost surface stands in for the scalp."""

    _bem: mne.bem.ConductorModel
    _src: mne.SourceSpaces

    @property
    def has_cortex(self) -> bool:
        """Whether the sources lie on surfaces."""
        return self._src.kind == "surface"

    @property
    def bem(self) -> mne.bem.ConductorModel:
        """The user's solution."""
        return self._bem

    @property
    def src(self) -> mne.SourceSpaces:
        """The user's sources, of any kind."""
        return self._src

    @property
    def volume_src(self) -> mne.SourceSpaces:
        """The same sources."""
        return self._src


def resolve_head(
    anatomy: Anatomy | mne.Forward | None,
    src: mne.SourceSpaces | None,
    bem: mne.bem.ConductorModel | None,
    trans: Transform | str | os.PathLike | None,
) -> Anatomy:
    """Check the arguments that give a head, of which a forward holds two."""
    if isinstance(anatomy, mne.Forward):
        src = anatomy["src"] if src is None else src
        trans = anatomy["mri_head_t"] if trans is None else trans
    elif src is None and bem is None and trans is None:
        return resolve_anatomy(anatomy)
    elif anatomy is not None:
        raise ValueError("Give either an anatomy, or src, bem and trans.")
    if src is None or bem is None or trans is None:
        raise ValueError(
            "Your own head needs src, bem and trans, or a Forward and its bem. A "
            "Forward alone does not say how a field changes as its source moves."
        )
    check_type(src, mne.SourceSpaces, "src")
    check_type(bem, mne.bem.ConductorModel, "bem")
    if bem["is_sphere"]:
        raise ValueError("bem must come from mne.make_bem_solution, not be a sphere.")
    outer, inner = (
        Mesh(s["rr"], s["tris"]) for s in (bem["surfs"][0], bem["surfs"][-1])
    )
    subject = src[0].get("subject_his_id") or "your subject"
    return GivenHead(
        subject=subject,
        scale=1.0,
        _scalp=outer,
        _inner_skull=inner,
        _trans=read_head_to_mri(trans),
        _folder=None,
        _bem=bem,
        _src=src,
    )
