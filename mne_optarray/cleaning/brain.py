"""The brain's field at a recording's channels, up to a scale."""

from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ..arrays.fitting import HelmetFitError, fit_array, needs_fitting
from ..checks import check_type
from ..head.anatomy import Anatomy, describe_anatomy, resolve_anatomy
from ..head.bem_gain import BemGain
from ..head.forward import choose_sources, make_brain_forward
from ..head.shape import HeadShape
from ..physics.dipoles import sphere_fields
from ..physics.mesh import Mesh
from ..physics.points import fit_sphere
from ..sensors.gain import SourceValues, make_source_values, match_forward, read_gain
from ..sensors.geometry import Geometry, read_geometry

# A place this far (m) from every modelled source needs one of its own.
_OFF_CORTEX = 0.008


class BrainModel(NamedTuple):
    """Independent sources of equal strength."""

    gain: np.ndarray
    subcortical: np.ndarray  # the fields of the rest of the brain, as columns
    subcortical_places: np.ndarray  # each of which has three of those
    covariance: np.ndarray
    geometry: Geometry  # in the frame of the sources, which is the head's
    sources: np.ndarray
    center: np.ndarray  # of the sources, in the recording's frame
    description: str
    skull: np.ndarray  # points of its inner surface; the template's if none is known
    is_placed: bool  # whether the recording says where the head is
    blank: SourceValues  # a zero for each source
    anatomy: Anatomy  # as it was scaled to fit
    info: mne.Info  # as it was seated

    @property
    def dev_head_t(self) -> np.ndarray:
        """The array's place on the modelled head."""
        return self.info["dev_head_t"]["trans"]

    def list_places(self) -> np.ndarray:
        """Give the place of each cortical and then each subcortical field."""
        cortical = np.repeat(self.sources, self.gain.shape[1] // len(self.sources), 0)
        return np.r_[cortical, np.repeat(self.subcortical_places, 3, 0)]


def model_brain(
    info: mne.Info, forward: mne.Forward | None, anatomy: Anatomy | None
) -> BrainModel:
    """Model the field at the channels of ``info``, which are all good MEG channels."""
    is_given = forward is not None
    is_placed = is_given or not needs_fitting(info, anatomy)
    if forward is None:
        seated, anatomy, position = _seat(info, resolve_anatomy(anatomy), is_placed)
        src = choose_sources(anatomy)
        forward = make_brain_forward(seated, anatomy)
        where = f"the {src} of {describe_anatomy(anatomy)}, {position}"
    elif anatomy is not None:
        raise ValueError("Give forward or anatomy, not both: a forward has its head.")
    else:
        check_type(forward, mne.Forward, "forward")
        anatomy, where = resolve_anatomy(None), "the given forward model"
    gain = read_gain(forward)[1][match_forward(forward, info)]
    if not gain.any():
        raise ValueError("The lead field is zero. Check the forward's sources.")
    center = np.append(forward["source_rr"].mean(axis=0), 1.0)
    center = np.linalg.solve(forward["info"]["dev_head_t"]["trans"], center)[:3]
    if info["dev_head_t"] is not None:
        center = apply_trans(info["dev_head_t"], center)
    placed = info.copy()
    placed["dev_head_t"] = forward["info"]["dev_head_t"]
    skull = anatomy.inner_skull["rr"]
    description = f"Independent sources in {where}."
    geometry = read_geometry(placed)
    return BrainModel(
        gain,
        *_read_subcortical(geometry, anatomy, forward["source_rr"], is_given),
        gain @ gain.T,
        geometry,
        forward["source_rr"],
        center,
        description,
        skull[:: len(skull) // 2500 or 1],
        is_placed,
        make_source_values(np.zeros(forward["nsource"]), forward),
        anatomy,
        placed,
    )


def _read_subcortical(
    geometry: Geometry, anatomy: Anatomy, sources: np.ndarray, is_stand_in: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give the fields and places of dipoles where the sources leave room in the skull.

    That is the cerebellum, the brainstem and the deep nuclei. A head that only stands
    in for a forward's may touch the sensors, so it is then taken for a sphere.
    """
    skull = Mesh(anatomy.inner_skull["rr"], anatomy.inner_skull["tris"])
    center = fit_sphere(skull.vertices)[0]
    spokes = skull.vertices[:: len(skull.vertices) // 600 or 1] - center
    places = center + np.vstack([0.94 * spokes, 0.8 * spokes[::2], 0.6 * spokes[::4]])
    places = places[KDTree(sources).query(places)[0] > _OFF_CORTEX]
    places = places[places[:, 2] < center[2]]
    if not is_stand_in:
        gain = BemGain(anatomy.bem, anatomy.trans, places).compute(geometry)
        return gain.reshape(len(geometry), -1), places
    lowest = np.linalg.norm(geometry.points - center, axis=1).min()
    places = places[np.linalg.norm(places - center, axis=1) < 0.9 * lowest]
    coils = (geometry.points - center, geometry.weighted_normals, geometry.bounds)
    return sphere_fields(places - center, *coils).reshape(len(geometry), -1), places


def _seat(
    info: mne.Info, anatomy: Anatomy, is_placed: bool
) -> tuple[mne.Info, Anatomy, str]:
    """Put the array on the head. Only the template, a stand-in, may be adjusted."""
    is_template = anatomy.subject == "fsaverage"
    if is_placed:
        head, positions = HeadShape(anatomy), read_geometry(info).positions
        for factor in np.arange(100, 84, -1) / 100:
            if not is_template or not head.find_inside(positions / factor).any():
                scaled = anatomy if factor == 1 else anatomy.scaled(float(factor))
                return info, scaled, "at the recording's head position"
    try:
        seated = fit_array(info, anatomy, verbose=False)
    except HelmetFitError as error:
        if not is_template:
            raise
        anatomy = anatomy.scaled(error.scale)
        seated = fit_array(info, anatomy, verbose="error")
    return seated, anatomy, "with the array seated on it as a helmet"
