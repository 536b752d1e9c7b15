"""Dipole fits on a simulated recording in a room, beside the foretold error."""

import mne
import numpy as np

import mne_optarray as opt

# Three times the scorecard's source, so that few fits stray to another part of the
# brain.
_STRENGTH, _N_TRIALS, _BASELINE = 3.0, 100, 4000


def fit_in_room(
    info: mne.Info, level: float, n_fits: int, seed: int
) -> dict[str, float]:
    """Give the order of HFC, and RMS errors in m: as foretold, and of MNE's fits.

    The "blind" fits are weighted as the score assumes. The "learned" ones take their
    covariance from the recording, which shows them what is left of the room.
    """
    rng, head = np.random.default_rng(seed), opt.read_anatomy()
    scores = opt.evaluate_array(info, room=level)
    order, forward = int(scores.values["rejection_order"]), scores.forward
    foretold = scores.error_after_rejection.data[:, 0] / _STRENGTH
    chosen = rng.choice(np.flatnonzero(foretold < np.median(foretold)), n_fits)
    slow = mne.io.RawArray(np.zeros((info["nchan"], 10)), info).resample(200).info
    waves = np.kron(np.eye(n_fits), np.full(_N_TRIALS, _STRENGTH * 10e-9))
    waves = np.pad(waves, ((0, 0), (0, _BASELINE)))
    places, normals = forward["source_rr"][chosen], forward["source_nn"][chosen]
    raw = opt.simulate_recording(
        slow,
        sources=list(zip(places, normals, waves, strict=True)),
        brain_noise=0,
        interference=level,
        gain_error=0.01,
        angle_error=1.0,
        rng=seed,
    )[0]
    gain = forward["sol"]["data"].astype(float)
    brain = 100e-9**2 / gain.shape[1] * gain @ gain.T
    data = raw.get_data() + np.linalg.cholesky(brain) @ rng.normal(
        size=raw.get_data().shape
    )
    trials, baseline = np.hsplit(data, [n_fits * _N_TRIALS])
    average = trials.reshape(len(data), n_fits, _N_TRIALS).mean(axis=2)
    evoked = mne.EvokedArray(average, raw.info, nave=_N_TRIALS)
    if order:
        evoked.add_proj(mne.preprocessing.compute_proj_hfc(info, order)).apply_proj()
    own = 100e-15**2 + level**2 * (0.01**2 + np.radians(1) ** 2)
    results = {"order": order, "foretold": np.sqrt(np.mean(foretold[chosen] ** 2))}
    matrices = {"blind": brain + own * np.eye(len(data)), "learned": np.cov(baseline)}
    for name, matrix in matrices.items():
        cov = mne.Covariance(matrix, info["ch_names"], [], [], nfree=_BASELINE)
        fitted = mne.fit_dipole(evoked, cov, head.bem, head.trans, 0, rank="info")[0]
        misses = np.linalg.norm(fitted.pos - places, axis=1)
        results[name] = float(
            np.sqrt(np.mean(misses[misses < 4 * foretold[chosen]] ** 2))
        )
        results[f"{name} strays"] = int(np.sum(misses >= 4 * foretold[chosen]))
    return results
