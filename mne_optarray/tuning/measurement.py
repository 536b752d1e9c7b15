"""Replacing the assumed parts of a scene with what was recorded."""

import mne
import numpy as np

from ..checks import list_names
from ..physics.brain_covariance import split_data
from ..physics.harmonics import count_moments
from ..physics.interference import (
    Noise,
    find_misfit_channels,
    split_noise,
)
from ..physics.subspaces import column_space, principal_axes
from ..sensors.basis import external_subspace
from ..sensors.noise import align_covariance, make_projector
from ..sensors.recordings import count_independent_samples
from .channels import Channels
from .scene import Scene, in_femtotesla

# A sound array's external basis explains more than this share of a loud room.
_WELL_EXPLAINED = 0.9
_NOISY = 5


def measure_room(
    scene: Scene, channels: Channels, cov: mne.Covariance, info: mne.Info
) -> np.ndarray:
    """Replace the assumed noise with an empty room's; give what projectors took."""
    noise = _weigh_covariance(scene, channels, cov, "noise_cov")
    n_samples = count_independent_samples(cov, info)
    floor = float(np.median(principal_axes(noise, 1e-13)[0]))
    restored = _restore_projected(scene, channels, cov, floor)
    scene.noise = noise + restored
    scene.parts, scene.patterns = split_noise(scene.noise, n_samples)
    scene.n_fitted = n_samples
    scene.assumptions["Sensor noise"] = _describe("the empty room", scene.parts.sensors)
    scene.assumptions["Interference"] = _describe(
        "the empty room", np.diag(scene.parts.room)
    )
    if np.ndim(cov.data) == 1:
        scene.cautions.append(
            "noise_cov is diagonal, so it shows no interference and all of it counts "
            "as sensor noise. Pass a full covariance or the empty-room recording."
        )
    elif len(principal_axes(scene.noise, 1e-13)[0]) < len(noise):
        scene.patterns = scene.patterns[:, :0]
        scene.cautions.append(
            "noise_cov is rank-deficient, so it hides noise that the recording will "
            "have. Use an unprocessed empty room with more samples than channels."
        )
    elif not restored.any():
        _check_geometry(scene, channels)
        _check_sensors(scene, channels)
    return restored


def hold_out(
    scene: Scene, channels: Channels, halves: list[mne.Covariance], restored: np.ndarray
) -> None:
    """Fit the room's patterns to one half of the samples, and score on the other."""
    n_channels, n_samples = len(scene.noise), (scene.n_fitted or 0) / 2
    if not scene.patterns.size or halves[0]["nfree"] <= 2 * n_channels:
        return
    fitted, scored = (
        _weigh_covariance(scene, channels, half, "noise_cov") + restored
        for half in halves
    )
    whole = (fitted * halves[0]["nfree"] + scored * halves[1]["nfree"]) / (
        halves[0]["nfree"] + halves[1]["nfree"]
    )
    scene.patterns = split_noise(fitted, n_samples)[1]
    # Interference that only the data covariance showed stays in.
    scene.noise = scene.noise - whole + scored
    scene.n_fitted = None


def measure_brain(
    scene: Scene,
    channels: Channels,
    data_cov: mne.Covariance,
    noise_cov: mne.Covariance | None,
    n_samples: float,
) -> None:
    """Replace the assumed brain signal, and add what the empty room lacked."""
    if np.ndim(data_cov.data) == 1:
        raise ValueError(
            "data_cov is diagonal, so brain signal cannot be told from interference "
            "in it. Pass a full covariance or the recording, or leave it out."
        )
    projs = [*data_cov["projs"], *(noise_cov["projs"] if noise_cov else [])]
    projector = make_projector(projs, channels.geometry.ch_names)
    found = split_data(
        _weigh_covariance(scene, channels, data_cov, "data_cov"),
        scene.brain,
        None if noise_cov is None else scene.noise,
        None if noise_cov is None else scene.parts,
        _smooth_fields(scene, channels),
        column_space((projector / scene.weights).T).T,
        n_samples,
    )
    extra = found.excess @ found.excess.T
    if noise_cov is None:
        sensors = np.full(len(extra), found.sensor_variance)
        extra += _restore_projected(scene, channels, data_cov, 0.0)
        scene.noise, scene.parts = extra + np.diag(sensors), Noise(sensors, extra)
        scene.assumptions["Sensor noise"] = _describe("the data, by a fit", sensors)
        scene.assumptions["Interference"] = _describe("the data", np.diag(extra))
    elif extra.any():
        scene.noise = scene.noise + extra
        scene.parts = Noise(scene.parts.sensors, scene.parts.room + extra)
        more = in_femtotesla(np.sqrt(np.diag(extra).mean()))
        scene.assumptions["Interference"] += (
            f" The data hold {more} more, which counts."
        )
    if found.brain is None:
        scene.cautions.append(
            "The data covariance shows no brain signal above the noise, so the assumed "
            "signal was used. Check that the data and the empty room have the same "
            "filters and projectors, and are not swapped."
        )
    else:
        scene.brain = found.brain
        scene.assumptions["Brain signal"] = _describe("the data", np.diag(found.brain))


def _weigh_covariance(
    scene: Scene, channels: Channels, cov: mne.Covariance, name: str
) -> np.ndarray:
    """Align a covariance, apply its active projectors, and weigh it."""
    names = channels.geometry.ch_names
    weighed = scene.weights[:, None] * make_projector(cov["projs"], names)
    return weighed @ align_covariance(cov, names, name) @ weighed.T


def _restore_projected(
    scene: Scene, channels: Channels, cov: mne.Covariance, floor: float
) -> np.ndarray:
    """Give the noise that a covariance's projectors took out, at the assumed level."""
    projector = make_projector(cov["projs"], channels.geometry.ch_names)
    removed = (
        np.eye(len(projector)) - scene.weights[:, None] * projector / scene.weights
    )
    if np.trace(removed) < 0.5:
        return np.zeros_like(removed)
    scene.assumptions["Projectors"] = (
        f"Projectors took {np.trace(removed):.0f} pattern(s) out of a "
        "covariance. In these, the interference is assumed: "
        + scene.assumptions["Interference"].removeprefix("Assumed: ")
    )
    return removed @ (scene.parts.room + floor * np.eye(len(removed))) @ removed.T


def _check_geometry(scene: Scene, channels: Channels) -> None:
    """Caution when loud interference does not look like an external field."""
    if np.trace(scene.parts.room) < 3 * scene.parts.sensors.sum():
        return
    external = _smooth_fields(scene, channels)
    explained, suspects = find_misfit_channels(scene.patterns, external)
    if explained < _WELL_EXPLAINED or suspects:
        names = list_names([channels.geometry.ch_names[index] for index in suspects])
        scene.cautions.append(
            f"External fields explain {'only ' * (explained < _WELL_EXPLAINED)}"
            f"{100 * explained:.1f}% of the empty room's interference"
            + (f", and do not fit {names}" if suspects else "")
            + ". The usual cause is a sensor in the wrong slot or a flipped axis; "
            "another is a source close to the helmet. Check the positions and signs."
        )


def _check_sensors(scene: Scene, channels: Channels) -> None:
    """Caution when single channels carry much of the noise."""
    noisy = scene.parts.sensors > _NOISY**2 * np.median(scene.parts.sensors)
    if noisy.any():
        scene.cautions.append(
            f"The sensor noise of {channels.geometry.names_where(noisy)} is over "
            f"{_NOISY} times the typical, which a filter spreads to the other "
            "channels. Mark such channels bad and tune again."
        )


def _smooth_fields(scene: Scene, channels: Channels) -> np.ndarray:
    """Span the external fields, at an order that leaves most channels' worth free."""
    n_channels = len(channels.geometry)
    orders = [o for o in (1, 2, 3) if 3 * count_moments(o) <= n_channels]
    return external_subspace(channels.geometry, 1 / scene.weights, max([1, *orders]))


def _describe(source: str, variances: np.ndarray) -> str:
    return f"From {source}: {in_femtotesla(np.sqrt(variances.mean()))}."
