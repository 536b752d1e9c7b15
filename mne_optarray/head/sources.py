"""The sources of a region, and what an array reads of them."""

from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform

from ..physics.dipoles import dipole_slopes, potential_slopes
from ..sensors.gain import SourceValues, find_label_sources
from ..sensors.geometry import Geometry, shrink_cells
from .anatomy import Anatomy
from .bem_gain import BemGain
from .regions import BrainRegion, find_deep_vertices

_BLOCK = 512


class Dipoles(NamedTuple):
    """Sources in the head frame. Those with no ``normals`` lie in any direction."""

    places: np.ndarray
    normals: np.ndarray | None
    vertices: list[np.ndarray]

    @property
    def moments(self) -> np.ndarray:
        """The directions over which a source is averaged: (n_sources, 1 or 3, 3)."""
        if self.normals is None:
            return np.broadcast_to(np.eye(3), (len(self.places), 3, 3))
        return self.normals[:, None]

    def take(self, chosen: np.ndarray) -> "Dipoles":
        """Keep the sources of a mask."""
        masks = np.split(chosen, np.cumsum([len(used) for used in self.vertices])[:-1])
        return Dipoles(
            self.places[chosen],
            None if self.normals is None else self.normals[chosen],
            [used[mask] for used, mask in zip(self.vertices, masks, strict=True)],
        )

    def thin_out(self, step: int) -> "Dipoles":
        """Keep one source of every so many."""
        return self.take(np.arange(len(self.places)) % step == 0)


class Leads(NamedTuple):
    """Fields of unit dipoles along x, y and z, and the slopes of their own fields."""

    dipoles: Dipoles
    gain: np.ndarray  # (n_channels, n_sources, 3)
    slopes: np.ndarray  # (n_channels, n_sources, n_moments, 3), per metre

    @property
    def fields(self) -> np.ndarray:
        """The field of each source's moments: (n_channels, n_sources, n_moments)."""
        if self.dipoles.normals is None:
            return self.gain
        return np.einsum("csx,sx->cs", self.gain, self.dipoles.normals)[..., None]


def read_dipoles(forward: mne.Forward) -> Dipoles:
    """Give the sources of a forward that is fixed on the cortex, or free on a grid."""
    is_fixed = forward["sol"]["ncol"] == forward["nsource"]
    vertices = [space["vertno"].copy() for space in forward["src"]]
    return Dipoles(
        forward["source_rr"], forward["source_nn"] if is_fixed else None, vertices
    )


def find_dipoles(
    region: BrainRegion | None, forward: mne.Forward, anatomy: Anatomy
) -> list[Dipoles]:
    """Give a region's cortical sources among a forward's, and then its deep ones."""
    if region is None:
        return [read_dipoles(forward)]
    parts = []
    if region.cortex is not None:
        chosen = find_label_sources(region.cortex, forward["src"])
        parts.append(read_dipoles(forward).take(chosen))
    if len(vertices := find_deep_vertices(region, anatomy)):
        places = anatomy.volume_src[0]["rr"][vertices]
        places = apply_trans(invert_transform(anatomy.trans), places)
        parts.append(Dipoles(places, None, [vertices]))
    return parts


class LeadReader:
    """An array on a head's BEM, which can read sources anywhere in the brain."""

    def __init__(self, geometry: Geometry, anatomy: Anatomy) -> None:
        self._geometry, self._anatomy = geometry, anatomy
        model = self._model(np.empty((0, 3)))
        self._vertices, self._weights = model.vertices, model.weigh(geometry)

    def read_gain(self, dipoles: Dipoles) -> np.ndarray:
        """Give the fields of dipoles along x, y and z."""
        return self._model(dipoles.places).compute(self._geometry, self._weights)

    def read(self, dipoles: Dipoles, gain: np.ndarray | None = None) -> Leads:
        """Give the fields, unless they are known, and their slopes."""
        geometry, moments = shrink_cells(self._geometry), dipoles.moments
        coils = (geometry.points, geometry.weighted_normals, geometry.bounds)
        places = dipoles.places.repeat(moments.shape[1], axis=0)
        listed = moments.reshape(-1, 3)
        slopes = dipole_slopes(places, listed, *coils)
        for start in range(0, len(places), _BLOCK):
            block = slice(start, start + _BLOCK)
            changes = potential_slopes(places[block], listed[block], self._vertices)
            slopes[:, block] += (self._weights @ changes).transpose(1, 2, 0)
        gain = self.read_gain(dipoles) if gain is None else gain
        return Leads(dipoles, gain, slopes.reshape(len(geometry), *moments.shape))

    def _model(self, places: np.ndarray) -> BemGain:
        return BemGain(self._anatomy.bem, self._anatomy.trans, places)


def wrap_values(values: np.ndarray, parts: list[Dipoles], subject: str) -> SourceValues:
    """Put a value for each source of some parts in the estimate that suits them."""
    vertices = [used.copy() for part in parts for used in part.vertices]
    kinds = {1: mne.VolSourceEstimate, 2: mne.SourceEstimate}
    kind = kinds.get(len(vertices), mne.MixedSourceEstimate)
    return kind(values[:, None], vertices, tmin=0.0, tstep=1.0, subject=subject)
