"""Set the localisation bound beside the scatter of ``mne.fit_dipole``, and time it."""

import argparse
import time

import mne
import numpy as np

import mne_optarray as opt


def compare(name: str, info: mne.Info, head: opt.Anatomy, n_fits: int) -> None:
    """Fit noisy copies of sources whose bounds are from 2 to 9 mm."""
    rng, forward = np.random.default_rng(0), opt.make_forward(info, head)
    gain = forward["sol"]["data"].astype(float)
    own = 100e-15**2 * np.eye(len(gain))
    noise = own + 1e-14 / gain.shape[1] * gain @ gain.T
    cov = mne.Covariance(noise, info["ch_names"], [], [], nfree=10**6)
    bounds = opt.compute_localization_error(info, head, noise_cov=cov).data[:, 0]
    sources = [np.abs(bounds - size).argmin() for size in (0.002, 0.004, 0.006, 0.009)]
    draws = np.linalg.cholesky(noise / 100) @ rng.normal(size=(len(gain), 4 * n_fits))
    data = 10e-9 * gain[:, sources].repeat(n_fits, axis=1) + draws
    evoked = mne.EvokedArray(data, info, nave=100)
    fitted = mne.fit_dipole(evoked, cov, head.bem, head.trans, min_dist=0, rank="full")[
        0
    ].pos
    misses = fitted.reshape(4, n_fits, 3) - forward["source_rr"][sources, None]
    distances = np.linalg.norm(misses, axis=2)
    for bound, each in zip(bounds[sources], distances, strict=True):
        rms = np.sqrt(np.mean(each**2))
        print(
            f"{name:<12} bound {1000 * bound:.1f} mm, MNE {1000 * rms:.1f} mm, ratio "
            f"{rms / bound:.2f}; {np.sum(each > 3 * bound)} of {n_fits} fits stray",
            flush=True,
        )


def main() -> None:
    """Time the whole cortex beside MNE's forward, then run the fits."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100, help="for each source")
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
        compare("64 triaxial", info, head, n_fits)
        compare("100 radial", opt.make_scalp_array(head, n_sensors=100), head, n_fits)


if __name__ == "__main__":
    main()
