"""All that could be brain, as the fields that it gives a recording's channels."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from scipy.spatial import KDTree

from ..arrays.fitting import HelmetFitError, fit_array, needs_fitting
from ..checks import check_type
from ..head.anatomy import Anatomy, check_frame_known, describe_anatomy, resolve_anatomy
from ..head.bem_gain import BemGain
from ..head.position import check_head_position
from ..head.shape import HeadShape
from ..physics.points import fit_sphere, normalize, spiral_directions
from ..sensors.gain import SourceValues, match_forward, read_gain
from ..sensors.geometry import Geometry, read_geometry, shrink_cells
from ..sensors.noise import channel_noise
from ..sensors.origin import find_enclosed_center

# The shells that fill a head: each one's share of the way to the skull, and its places.
_SHELLS = ((0.88, 520), (0.75, 200), (0.58, 100), (0.35, 30))
# Those that fill the helmet. The outermost is dense, as it is nearest to the sensors.
_HELMET_SHELLS = ((1.0, 700), (0.85, 200), (0.6, 60))
# A head can slide forward and down out of a helmet by about this much, in m.
_SLIDE = np.array([0.0, 0.014, -0.012])
# A dipole is silent if it has under this share of the best field at its place.
_SILENT = 0.5
# The outermost shell of a brain that fills the helmet lies this far inside it, in m;
# nearer, if the stated head had to shrink, as a wrong head position makes it do.
_GAP, _LEAST_GAP = 0.028, 0.022
_GIVEN = "the given forward model"


class BrainModel(NamedTuple):
    """Dipoles of 1 A m all through the stated head, and wherever else it could be.

    All is in the frame of ``geometry``, the stated head's, whose dipoles come
    first. The others keep a wrong head position from uncovering the true brain.
    """

    fields: np.ndarray  # (n_channels, n_sources), in T or T/m
    places: np.ndarray  # (n_sources, 3), in m
    moments: np.ndarray  # (n_sources, 3), of unit length
    n_stated: int
    geometry: Geometry
    weights: np.ndarray  # (n_channels, 1), that make 1 fT/cm count as 1 fT
    info: mne.Info  # with the head position that was modelled
    anatomy: Anatomy  # as it was scaled to fit
    description: str

    @property
    def center(self) -> np.ndarray:
        """The middle of the stated brain."""
        return fit_sphere(self.anatomy.inner_skull["rr"])[0]

    def read_elsewhere(self, geometry: Geometry) -> np.ndarray:
        """Give the sources' fields at other channels, with the head as a sphere."""
        gain = geometry.read_sphere(self.places, self.center)
        return np.vecdot(gain, self.moments)

    def pick_typical(self, count: int) -> np.ndarray:
        """Give the numbers of some stated dipoles that lie as the cortex does."""
        if self.description == _GIVEN:
            return np.arange(self.n_stated)[:: -(-self.n_stated // count)]
        points = _place_sources(self.anatomy)[1]
        points = points[:: -(-len(points) // count)]
        return KDTree(self.places[: self.n_stated]).query(points)[1]

    def map_least(self, values: np.ndarray) -> SourceValues:
        """Give each source of the anatomy the least value of the dipoles beside it."""
        anatomy, (src, points) = self.anatomy, _place_sources(self.anatomy)
        nearest = KDTree(self.places[: self.n_stated]).query(points, 8)[1]
        kind = mne.SourceEstimate if anatomy.has_cortex else mne.VolSourceEstimate
        vertices = [space["vertno"].copy() for space in src]
        least = values[nearest].min(axis=1, keepdims=True)
        return kind(least, vertices, tmin=0.0, tstep=1.0, subject=anatomy.subject)


def model_brain(info: mne.Info, anatomy: Anatomy | None) -> BrainModel:
    """Model the fields at the channels of ``info``, which are all good MEG channels."""
    stated = resolve_anatomy(anatomy)
    info, anatomy, position = _seat(info, stated)
    geometry = read_geometry(info)
    weights, coils = 1 / channel_noise(geometry, None)[:, None], shrink_cells(geometry)
    skull = anatomy.inner_skull["rr"]
    center = fit_sphere(skull)[0]
    places = _fill(center, lambda w: measure_reach(skull - center, w, 1000, 0), _SHELLS)

    def move_head(places: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, ...]:
        moved = replace(coils, points=coils.points - shift)
        gain = BemGain(anatomy.bem, anatomy.trans, places).compute(moved)
        return _orient(gain, places + shift, weights)

    # No ball in the helmet has the fields of a frontal lobe that has slid out of it.
    front = places[: _SHELLS[0][1]]
    front = front[normalize(front - center) @ normalize(_SLIDE) > 0.6]
    front = front[KDTree(coils.positions).query(front + _SLIDE)[0] > _LEAST_GAP]
    heads = [move_head(places, np.zeros(3)), move_head(front, _SLIDE)]
    if (middle := find_enclosed_center(geometry.positions)) is not None:
        gap = _GAP if anatomy is stated else _LEAST_GAP
        heads.append(_fill_helmet(coils, middle, gap))
    fields, places, moments = map(np.vstack, zip(*heads, strict=True))
    return BrainModel(
        fields=fields.T,
        places=places,
        moments=moments,
        n_stated=len(heads[0][0]),
        geometry=geometry,
        weights=weights,
        info=info,
        anatomy=anatomy,
        description=f"{describe_anatomy(anatomy)}, {position}",
    )


def model_forward(info: mne.Info, forward: mne.Forward) -> BrainModel:
    """Take the sources from a forward. The template stands in for the rest."""
    check_type(forward, mne.Forward, "forward")
    gain = read_gain(forward)[1][match_forward(forward, info)]
    if not gain.any():
        raise ValueError("The lead field is zero. Check the forward's sources.")
    placed = info.copy()
    placed["dev_head_t"] = forward["info"]["dev_head_t"]
    model = model_brain(placed, None)
    move = model.info["dev_head_t"]["trans"] @ np.linalg.inv(
        placed["dev_head_t"]["trans"]
    )
    places = apply_trans(move, forward["source_rr"])
    places = places.repeat(gain.shape[1] // len(places), axis=0)
    step, seated = -(-len(places) // model.n_stated), slice(model.n_stated, None)
    step += step % 3 == 0  # or it would take one orientation alone
    return model._replace(
        fields=np.c_[gain[:, ::step], model.fields[:, seated]],
        places=np.r_[places[::step], model.places[seated]],
        moments=np.r_[forward["source_nn"][::step], model.moments[seated]],
        n_stated=len(places[::step]),
        description=_GIVEN,
    )


def measure_reach(
    spokes: np.ndarray, directions: np.ndarray, sharpness: float, free: float
) -> np.ndarray:
    """Give the length of the spokes near each direction, or ``free`` if none is."""
    cosines = directions.astype(np.float32) @ normalize(spokes).T.astype(np.float32)
    shares = np.exp((sharpness * (cosines - 1)).clip(-60))  # as an underflow is slow
    rest = 1e-2 if free else 0.0
    lengths = shares @ np.linalg.norm(spokes, axis=1).astype(np.float32) + rest * free
    return lengths / (shares.sum(axis=1, dtype=float) + rest)


def _place_sources(anatomy: Anatomy) -> tuple[mne.SourceSpaces, np.ndarray]:
    """Give an anatomy's own sources, and their places in the head frame."""
    src = anatomy.src if anatomy.has_cortex else anatomy.volume_src
    points = np.vstack([space["rr"][space["vertno"]] for space in src])
    return src, apply_trans(invert_transform(anatomy.trans), points)


def _fill(
    center: np.ndarray,
    reach: Callable[[np.ndarray], np.ndarray],
    shells: tuple[tuple[float, int], ...],
) -> np.ndarray:
    """Spread places over the shells of a head that reaches so far in each direction."""
    places = []
    for share, count in shells:
        directions = spiral_directions(count, -1.0)
        places.append(share * reach(directions)[:, None] * directions)
    return center + np.vstack(places)


def _fill_helmet(
    coils: Geometry, middle: np.ndarray, gap: float
) -> tuple[np.ndarray, ...]:
    """Give two tangential dipoles at each place of a ball that ends a gap inside."""

    def reach(ways: np.ndarray) -> np.ndarray:
        # Where no sensor hems it in, the brain ends where an adult's does below.
        inside = measure_reach(coils.positions - middle, ways, 30, 0.065 + gap) - gap
        return np.minimum(inside, 0.095)

    places = _fill(middle, reach, _HELMET_SHELLS)
    gain, radial = coils.read_sphere(places, middle), normalize(places - middle)
    turns = np.random.default_rng(0).normal(size=places.shape)
    first = normalize(np.cross(radial, turns))
    moments = np.stack([first, np.cross(radial, first)], axis=1)
    fields = (moments @ gain.transpose(1, 2, 0)).reshape(-1, len(coils))
    return fields, places.repeat(2, axis=0), moments.reshape(-1, 3)


def _orient(
    gain: np.ndarray, places: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Give as rows the fields, places and moments of four dipoles at each place.

    They point to the corners of a tetrahedron, which is turned anew at each place. The
    silent ones are left out.
    """
    corners = normalize(np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(len(places), 3, 3)))[0]
    by_place = gain.swapaxes(0, 1)
    moments = turns @ corners.T
    fields = by_place @ moments
    weighted = weights * by_place
    strongest = np.sqrt(np.linalg.eigvalsh(weighted.mT @ weighted)[:, -1:])
    is_heard = np.linalg.norm(weights * fields, axis=1) > _SILENT * strongest
    return fields.mT[is_heard], places[np.nonzero(is_heard)[0]], moments.mT[is_heard]


def _seat(info: mne.Info, anatomy: Anatomy) -> tuple[mne.Info, Anatomy, str]:
    """Put the array on the head: as the recording says, or else as a helmet sits."""
    head = HeadShape(anatomy)
    if not needs_fitting(info, anatomy):
        check_frame_known(anatomy)
        check_head_position(info, head)
        positions = read_geometry(info).positions
        # The template only stands in for the participant, so it may shrink.
        smallest = 85 if anatomy.subject == "fsaverage" else 100
        for percent in range(100, smallest - 1, -1):
            if not head.find_inside(positions * 100 / percent).any():
                scaled = anatomy if percent == 100 else anatomy.scaled(percent / 100)
                return info, scaled, "at the recording's head position"
    try:
        seated = fit_array(info, anatomy, verbose="error")
    except HelmetFitError as error:
        anatomy = anatomy.scaled(error.scale)
        seated = fit_array(info, anatomy, verbose="error")
    return seated, anatomy, "seated in the array as in a helmet"
