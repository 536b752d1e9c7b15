"""Averaged responses of known dipoles, to be fitted by MNE after a filter."""

from collections.abc import Callable
from typing import Any, NamedTuple

import mne
import numpy as np

from mne_optarray.head.anatomy import Anatomy
from mne_optarray.head.forward import make_forward
from mne_optarray.physics.points import normalize
from trials.reference import simulate

_CENTER = np.array([0.0, 0.01, 0.045])


class DipoleTrial(NamedTuple):
    """A recording, its empty room, and an average with one dipole at each time."""

    raw: mne.io.RawArray
    empty_room: mne.io.RawArray
    evoked: mne.EvokedArray
    places: np.ndarray

    def measure(self, clean: Callable[[Any], Any]) -> float:
        """Give the median error of ``mne.fit_dipole`` after a filter, in m."""
        evoked = clean(self.evoked)
        # Like a stale covariance, this one knows nothing of the room.
        cov = mne.make_ad_hoc_cov(
            evoked.info, {"mag": 1e-13, "grad": 1e-11}, verbose=False
        )
        sphere = mne.make_sphere_model(_CENTER, None, verbose=False)
        fitted = mne.fit_dipole(
            evoked, cov, sphere, accuracy="normal", verbose="error"
        )[0]
        return float(np.median(np.linalg.norm(fitted.pos - self.places, axis=1)))


def make_dipole_trial(
    info: mne.Info,
    anatomy: Anatomy,
    seed: int,
    *,
    n_dipoles: int = 24,
    n_averages: int = 60,
) -> DipoleTrial:
    """Put dipoles of 50 nA m in a sphere, in a 3 pT room, with gain errors of 1%."""
    rng = np.random.default_rng(seed)
    forward = make_forward(info, anatomy, verbose=False)
    simulation = simulate(info, forward, seed, n_times=10_000)
    spokes = forward["source_rr"] - _CENTER
    radii = np.linalg.norm(spokes, axis=1)
    places = _CENTER + rng.choice(spokes[(radii > 0.035) & (radii < 0.075)], n_dipoles)
    moments = normalize(np.cross(places - _CENTER, rng.normal(size=places.shape)))
    ones = np.ones(n_dipoles)
    dipoles = mne.Dipole(np.arange(n_dipoles), places, ones, moments, ones)
    sphere = mne.make_sphere_model(_CENTER, None, verbose=False)
    gain = mne.make_forward_dipole(dipoles, sphere, info, verbose=False)[0]["sol"][
        "data"
    ]
    noise = (simulation.raw.get_data() - simulation.brain)[:, :n_dipoles]
    data = 50e-9 * simulation.gains * gain + noise / np.sqrt(n_averages)
    evoked = mne.EvokedArray(data, info, nave=n_averages, verbose=False)
    return DipoleTrial(simulation.raw, simulation.empty_room, evoked, places)
