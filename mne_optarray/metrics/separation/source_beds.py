"""Where the test sources and the brain noise of Nugent et al. (2022) lie."""

from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike

from ...checks import (
    check_length,
    check_point,
    check_size,
)
from ...physics.points import normalize, tangent_axes, unit_vectors
from ...sensors.gain import match_forward, read_gain
from ...sensors.geometry import Geometry, read_geometry, shrink_cells
from ...sensors.origin import resolve_origin
from ...simulation.brain_noise import N_NOISE_SOURCES, group_brain_noise
from ...simulation.errors import ErrorDraw, SensorErrors

SHELL = (0.06, 0.08)
_SQUARE, _IMAGE = 0.05, 0.06


class Places(NamedTuple):
    """Source positions, the orientations that each can take, and their fields."""

    points: np.ndarray
    bases: np.ndarray  # (n_sources, n_orientations, 3)
    lead: np.ndarray  # (n_channels, n_sources, n_orientations)


class Bed:
    """A sphere's centre, and a frame whose third axis points at the test sources."""

    noise: Places

    def __init__(self, origin: np.ndarray, direction: np.ndarray) -> None:
        self.origin = origin
        self.frame = np.vstack([*tangent_axes(direction[None]), direction])

    def in_sphere(
        self, geometry: Geometry, points: np.ndarray, bases: np.ndarray
    ) -> np.ndarray:
        """Give the fields of sources in a spherical conductor."""
        fields = geometry.read_sphere(points, self.origin)
        return (fields.swapaxes(0, 1) @ bases.swapaxes(1, 2)).swapaxes(0, 1)


class ShellBed(Bed):
    """The paper's hemispherical shell of noise, with a square of test sources in it."""

    def __init__(
        self,
        geometry: Geometry,
        origin: np.ndarray,
        direction: np.ndarray,
        shell: tuple[float, float],
        depth: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(origin, direction)
        nearest = geometry.distances_from(origin)
        if (inside := nearest <= shell[1]).any():
            raise ValueError(
                f"{geometry.names_where(inside)} lie within the shell of sources, "
                f"whose outer radius is {shell[1]:g} m. Pass a shell inside "
                f"{nearest.min():.3f} m, or a forward."
            )
        self._geometry, self._radius = geometry, shell[1] - depth
        if self._radius < _IMAGE / np.sqrt(2):
            raise ValueError(
                f"depth must be at most {max(shell[1] - 0.043, 0):.3f} m in this "
                f"shell, got {depth:g}: deeper down the square of test sources has no "
                "room."
            )
        heights, turns, volumes = rng.uniform(size=(3, N_NOISE_SOURCES))
        radii = np.cbrt(shell[0] ** 3 + volumes * (shell[1] ** 3 - shell[0] ** 3))
        self.noise = self._place(
            radii[:, None] * unit_vectors(heights, 2 * np.pi * turns)
        )

    def draw(self, count: int, rng: np.random.Generator) -> Places:
        """Scatter test sources over the square."""
        return self._project(_SQUARE * rng.uniform(-0.5, 0.5, (count, 2)))

    def make_grid(self) -> Places:
        """Lay the image's voxels, 1 mm apart."""
        steps = np.linspace(-_IMAGE / 2, _IMAGE / 2, 61)
        return self._project(
            np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        )

    def _project(self, flat: np.ndarray) -> Places:
        return self._place(
            np.c_[flat, np.sqrt(self._radius**2 - np.sum(flat**2, axis=1))]
        )

    def _place(self, local: np.ndarray) -> Places:
        spokes = local @ self.frame
        bases = np.stack(tangent_axes(normalize(spokes)), axis=1)
        points = self.origin + spokes
        return Places(points, bases, self.in_sphere(self._geometry, points, bases))


class ForwardBed(Bed):
    """A forward's own sources, with the test sources around one of them."""

    def __init__(
        self,
        info: mne.Info,
        forward: mne.Forward,
        origin: np.ndarray,
        location: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        gain = read_gain(forward)[1][match_forward(forward, info)]
        points = forward["source_rr"]
        bases = forward["source_nn"].reshape(len(points), -1, 3)
        self._all = Places(points, bases, gain.reshape(len(gain), len(points), -1))
        center = points[np.linalg.norm(points - location, axis=1).argmin()]
        super().__init__(origin, normalize(center - origin))
        self._distances = np.linalg.norm(points - center, axis=1)
        self.noise = self._take(rng.permutation(len(points))[:N_NOISE_SOURCES])

    def draw(self, count: int, rng: np.random.Generator) -> Places:
        """Pick test sources within a ball as wide as a disc of the square's area."""
        near = np.flatnonzero(self._distances <= _SQUARE / np.sqrt(np.pi))
        if count > len(near):
            raise ValueError(
                f"n_sources must be at most {len(near)}, the sources of the forward "
                f"near that place, got {count}. Use denser sources, or fewer."
            )
        return self._take(rng.choice(near, count, replace=False))

    def make_grid(self) -> Places:
        """Take the sources around the test sources, the farthest first."""
        near = np.flatnonzero(self._distances <= _IMAGE / np.sqrt(np.pi))
        return self._take(near[np.argsort(self._all.points[near] @ self.frame[2])])

    def _take(self, chosen: np.ndarray) -> Places:
        points, bases, lead = self._all
        return Places(points[chosen], bases[chosen], lead[:, chosen])


def make_bed(
    info: mne.Info,
    origin: ArrayLike | str,
    forward: mne.Forward | None,
    location: ArrayLike | None,
    shell: tuple[float, float],
    gap: float,
    depth: float,
    rng: np.random.Generator,
) -> tuple[Geometry, ShellBed | ForwardBed]:
    """Place the sensors, which are all good, and the sources."""
    geometry = shrink_cells(read_geometry(info))
    check_size(len(geometry), 3000, "channels", "The ISR")
    center = resolve_origin(origin, info, geometry.positions)
    gap, depth = (
        check_length(x, n, or_zero=True) for x, n in ((gap, "gap"), (depth, "depth"))
    )
    if location is None:
        middle = normalize(geometry.positions - center).mean(axis=0)
        # A hemisphere's directions have a mean of 0.5, and a patch's of nearly 1.
        direction = normalize(middle) if np.linalg.norm(middle) > 0.8 else np.eye(3)[2]
        location = center + 0.1 * direction
    point = check_point(location, "location")
    if forward is not None:
        if gap or depth:
            raise ValueError(
                "A forward has its gap and depth built in. Make another, on "
                "perturb_array(info, gap=...), or pass a deeper location."
            )
        return geometry, ForwardBed(info, forward, center, point, rng)
    if np.shape(shell) != (2,) or not check_length(shell[0], "shell") <= check_length(
        shell[1], "shell"
    ):
        raise ValueError(
            f"shell must be an inner and then an outer radius, got {shell!r}."
        )
    if np.linalg.norm(point - center) < 1e-3:
        raise ValueError(
            "location is at the origin, so it gives no direction. Move it out."
        )
    geometry = ErrorDraw(geometry, center, np.random.default_rng(0)).displace(
        SensorErrors(), gap
    )
    return geometry, ShellBed(
        geometry,
        origin=center,
        direction=normalize(point - center),
        shell=shell,
        depth=depth,
        rng=rng,
    )


def draw_configuration(
    bed: ShellBed | ForwardBed,
    geometry: Geometry,
    count: int,
    errors: SensorErrors,
    rng: np.random.Generator,
) -> tuple[Places, np.ndarray, np.ndarray]:
    """Draw test sources; give what the true array reads of them and of the noise."""
    for_sources, for_noise, for_errors = rng.spawn(3)
    draw = ErrorDraw(geometry, bed.origin, for_errors)

    def read(places: Places, stream: np.random.Generator, is_moved: bool) -> np.ndarray:
        points, bases, lead = places
        mixture = normalize(stream.normal(size=bases.shape[:2]))
        fields = np.einsum("cso,so->cs", lead, mixture)
        if is_moved and errors.moves_sensors:
            moments = mixture[:, None] @ bases
            true = bed.in_sphere(draw.displace(errors), points, moments)[..., 0]
            if isinstance(bed, ForwardBed):
                true += fields - bed.in_sphere(geometry, points, moments)[..., 0]
            fields = true
        return fields

    places = bed.draw(count, for_sources)
    signal = read(places, for_sources, is_moved=True)
    # A beamformer learns the noise from the data, so a forward's may stay as it is.
    noise = read(bed.noise, for_noise, is_moved=isinstance(bed, ShellBed))
    noise = group_brain_noise(noise, for_noise)
    return places, draw.mix(signal, errors), draw.mix(noise, errors)
