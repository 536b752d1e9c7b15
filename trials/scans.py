"""Dipole fits by brute force, on sensors that are not quite where they should be."""

import mne
import numpy as np

import mne_optarray as opt
from mne_optarray.sensors.gain import find_label_sources


def scan_in_room(
    scores: opt.ArrayScores, region: str | None, n_fits: int = 600, n_arrays: int = 3
) -> np.ndarray:
    """Give the misses in m of fits in a scan of the brain's 5 mm grid and the cortex.

    The data have the scores' source, background, sensor noise, room and errors. MNE's
    HFC of the advised order is applied, and the fit is weighted by the assumed noise.
    """
    assumed, head, info = scores.assumptions, scores.anatomy, scores.info
    room, rng = assumed.room, np.random.default_rng(0)
    order = int(
        (scores.regions[region] if region else scores).values["rejection_order"]
    )
    unit = mne.io.RawArray(np.eye(info["nchan"]), info)
    if order:
        unit.add_proj(mne.preprocessing.compute_proj_hfc(info, order)).apply_proj()
    gain, places = (
        scores.forward["sol"]["data"].astype(float),
        scores.forward["source_rr"],
    )
    spread = assumed.source_moment / np.sqrt(len(places))
    own = assumed.opm_noise**2 * assumed.bandwidth
    leak = room.level**2 * (room.gain_error**2 + np.radians(room.angle_error) ** 2)
    noise = spread**2 * gain @ gain.T + (own + leak) * np.eye(len(gain))
    variances, axes = np.linalg.eigh(unit.get_data() @ noise @ unit.get_data())
    is_kept = variances > 1e-10 * variances[-1]
    whitener = (axes[:, is_kept] / np.sqrt(variances[is_kept])).T

    grids = [
        opt.make_forward(info, head, src=s, fixed=False) for s in ("volume", "cortex")
    ]
    leads = whitener @ np.hstack([grid["sol"]["data"] for grid in grids])
    leads = leads.reshape(len(leads), -1, 3).swapaxes(0, 1)
    fields, sizes, _ = np.linalg.svd(leads, full_matrices=False)
    fields *= (sizes > 0.2 * sizes[:, :1])[:, None]  # as mne.fit_dipole does
    candidates = np.vstack([grid["source_rr"] for grid in grids])

    pool = np.arange(len(places))
    if region:
        pool = pool[find_label_sources(opt.make_region(region, head).cortex, head.src)]
    misses, count = [], n_fits // n_arrays
    for seed in range(n_arrays):
        true = opt.perturb_array(info, angle=room.angle_error, rng=seed)
        read = opt.make_forward(true, head)["sol"]["data"]
        quiet = {"brain_noise": 0, "opm_noise": 0, "interference": room.level}
        outside = opt.simulate_recording(true, head, duration=1, **quiet, rng=seed)[0]
        chosen = rng.choice(pool, count)
        data = spread * read @ rng.normal(size=(len(places), count))
        data = (data + outside.get_data()[:, :count]) / np.sqrt(assumed.n_averages)
        data += assumed.amplitude * read[:, chosen]
        data *= 1 + room.gain_error * rng.normal(size=(len(data), 1))
        data += np.sqrt(own / assumed.n_averages) * rng.normal(size=data.shape)
        fits = np.sum(np.tensordot(fields, whitener @ data, (1, 0)) ** 2, axis=1)
        misses += [np.linalg.norm(candidates[fits.argmax(0)] - places[chosen], axis=1)]
    return np.concatenate(misses)
