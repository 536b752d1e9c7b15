"""Set the localisation bound beside the scatter of ``mne.fit_dipole``, and time it.

The fits need numba, or they take hours.
"""

import argparse
import time

import mne
import numpy as np

import mne_optarray as opt


def compare(
    name: str, info: mne.Info, head: opt.Anatomy, n_fits: int, background: float
) -> None:
    """Fit one noisy copy each of random sources, in four ranges of the bound."""
    rng, forward = np.random.default_rng(0), opt.make_forward(info, head)
    gain = forward["sol"]["data"].astype(float)
    noise = (
        100e-15**2 * np.eye(len(gain)) + background**2 / gain.shape[1] * gain @ gain.T
    )
    cov = mne.Covariance(noise, info["ch_names"], [], [], nfree=10**6)
    bounds = opt.compute_localization_error(info, head, noise_cov=cov).data[:, 0]
    ranges = [(0, 4), (4, 6), (6, 8), (8, 10)]
    pools = [
        np.flatnonzero((1000 * bounds > a) & (1000 * bounds <= b)) for a, b in ranges
    ]
    sources = np.concatenate([rng.choice(pool, n_fits) for pool in pools])
    draws = np.linalg.cholesky(noise / 100) @ rng.normal(size=(len(gain), len(sources)))
    evoked = mne.EvokedArray(10e-9 * gain[:, sources] + draws, info, nave=100)
    fitted = mne.fit_dipole(evoked, cov, head.bem, head.trans, min_dist=0, rank="full")[
        0
    ]
    ratios = (
        np.linalg.norm(fitted.pos - forward["source_rr"][sources], axis=1)
        / bounds[sources]
    )
    is_stuck = measure_true_fit(evoked, noise, head, sources) > fitted.gof
    for (low, high), rows in zip(
        ranges, np.arange(len(sources)).reshape(4, -1), strict=True
    ):
        each, strays = ratios[rows], ratios[rows] > 3
        print(
            f"{name}, bounds of {low} to {high} mm: MNE's RMS error is "
            f"{np.sqrt(np.mean(each**2)):.2f} of the bound; {strays.sum()} of {n_fits} "
            f"fits "
            f"miss by over three bounds ({np.sum(strays & is_stuck[rows])} fit worse "
            f"than the true place), and the rest give "
            f"{np.sqrt(np.mean(each[~strays] ** 2)):.2f}",
            flush=True,
        )


def measure_true_fit(
    evoked: mne.Evoked, noise: np.ndarray, head: opt.Anatomy, sources: np.ndarray
) -> np.ndarray:
    """Give the goodness of fit at the true places, in %."""
    free = opt.make_forward(evoked.info, head, fixed=False)["sol"]["data"]
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    fields = whitener @ free.reshape(len(free), -1, 3)[:, sources].swapaxes(0, 1)
    data = (whitener @ evoked.data).T
    explained = np.einsum("scx,sc->sx", np.linalg.qr(fields)[0], data)
    return 100 * np.sum(explained**2, axis=1) / np.sum(data**2, axis=1)


def main() -> None:
    """Time the whole cortex beside MNE's forward, then run the fits."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--fits", type=int, default=100, help="for each range of the bound"
    )
    n_fits = parser.parse_args().fits
    mne.set_log_level("error")
    head = opt.read_anatomy()
    info, _, _ = opt.make_scalp_array(head, n_sensors=64, n_axes=3), head.bem, head.src
    seconds = []
    for run in (
        lambda: opt.compute_localization_error(info, head),
        lambda: mne.make_forward_solution(info, head.trans, head.src, head.bem),
    ):
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    print(
        f"192 channels: {seconds[0]:.1f} s, {seconds[0] / seconds[1]:.2f} of MNE's "
        f"forward"
    )
    if n_fits:
        compare("64 triaxial, background", info, head, n_fits, 100e-9)
        radial = opt.make_scalp_array(head, n_sensors=100)
        compare("100 radial, sensor noise alone", radial, head, n_fits, 0.0)


if __name__ == "__main__":
    main()
