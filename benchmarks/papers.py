"""Print our values beside those that the papers publish."""

from collections.abc import Callable

import mne
import numpy as np

import mne_optarray as opt
from mne_optarray.metrics.aliasing import DenseFields


def main() -> None:
    """Compute each value on the template head."""
    mne.set_log_level("warning")
    anatomy = opt.read_anatomy()

    def show(label: str, published: str, ours: float) -> None:
        print(f"{label:<58} paper {published:>12}   ours {ours:.4g}", flush=True)

    for radius, published in ((0.15, "126"), (0.2, "434"), (0.25, "1906")):
        helmet = opt.make_helmet_array(240, radius)
        result = opt.compute_noise_amplification(helmet, opt.make_helmet_volume())
        show(f"Zhdanov 2023: q of 240 sensors at {radius} m", published, result.max)
    for n_axes, order, published in ((3, 6, "-2"), (1, 3, "below -15")):
        info = opt.make_scalp_array(anatomy, n_sensors=60, n_axes=n_axes)
        loss = opt.compute_attenuation(opt.make_forward(info, anatomy), ext_order=order)
        label = f"Tierney 2022: worst 2.5% in dB, 60 x {n_axes}, order {order}"
        show(label, published, np.quantile(loss.data, 0.025))
    for offset, published in ((0.0065, "11"), (0.024, "8")):
        info = opt.make_scalp_array(anatomy, n_sensors=400, offset=offset)
        order = opt.compute_sufficient_order(opt.make_forward(info, anatomy))
        show(f"Tierney 2022: order, 400 radial at {offset} m", published, order)
    info = opt.make_scalp_array(anatomy, n_sensors=400, n_axes=3)
    rank = opt.compute_sufficient_rank(opt.make_forward(info, anatomy))
    show("Tierney 2022: eigenvectors, 400 triaxial", "95", rank)
    for spacing, published in ((0.03, "87"), (0.015, "400")):
        count = len(opt.make_scalp_array(anatomy, spacing=spacing).ch_names)
        show(f"Tierney 2020, 2022: sensors at {spacing} m", published, count)
    for label, info, published in (
        ("on the scalp", opt.make_scalp_array(anatomy, n_sensors=102), "1.10 +- 0.02"),
        ("of Neuromag", opt.make_squid_array("neuromag", anatomy), "1.39 +- 0.03"),
    ):
        ratio = opt.compute_anatomical_parameters(info, anatomy).radius_ratio
        show(f"Wens 2023: radius ratio {label}", published, ratio)
    show_nugent(show)
    show_tierney_2020(show, anatomy)


def show_nugent(show: Callable) -> None:
    """Compute the ISR of the patch, and of a CTF array with and without a mismatch."""
    patch = opt.make_patch_array(radius=0.102)
    for options, published in (
        ({}, "0.91"),
        ({"n_sources": 32}, "0.75"),
        ({"n_sources": 64}, "0.53"),
        ({"amplitude": 5e-9}, "0.59"),
        ({"gap": 0.012}, "0.71"),
        ({"angle_error": 3}, "0.51"),
    ):
        show(
            f"Nugent 2022: patch {options}",
            published,
            opt.compute_isr(patch, rng=0, **options).isr,
        )
    ctf = mne.channels.read_meg_canonical_info("ctf275")
    ctf["dev_head_t"] = None
    top = max(channel["loc"][2] for channel in ctf["chs"])
    setup = {"origin": (0, 0, top - 0.11), "bandwidth": 300, "n_configurations": 10}
    for gain_error in (0.0, 0.025):
        for options, published in (
            ({}, "0.63"),
            ({"n_sources": 32}, "0.43"),
            ({"amplitude": 10e-9}, "0.55"),
            ({"amplitude": 20e-9}, "0.62"),
            ({"amplitude": 30e-9}, "no more"),
        ):
            result = opt.compute_isr(
                ctf, rng=0, gain_error=gain_error, **setup, **options
            )
            show(
                f"CTF, mismatch {gain_error} {options}, SNR {result.snr:.1f}",
                published,
                result.isr,
            )


def show_tierney_2020(show: Callable, anatomy: opt.Anatomy) -> None:
    """Compute the sensors for 10 mm, and the aliasing."""
    for amplitude, offset, published in (
        (100e-9, 0.0065, "40"),
        (100e-9, 0.02, "70"),
        (10e-9, 0.0065, "150"),
        (10e-9, 0.02, "over 500"),
    ):
        found = opt.find_fewest_sensors(
            0.01, anatomy, offset=offset, amplitude=amplitude, rng=0
        )
        label = f"Tierney 2020: sensors for 10 mm, {amplitude:g} A m, {offset} m"
        show(label, published, found.n_sensors or np.inf)
    info = opt.make_scalp_array(anatomy, n_sensors=700)
    forward = opt.make_forward(info, anatomy, model="single_shell")
    for count in (60, 100):
        shared = opt.compute_aliasing(forward, count)
        show(
            f"Tierney 2020: aliased %, {count} sensors, one subset",
            "",
            100 * shared.aliased,
        )
        # The eigenmodes alone: each source's own subset would take minutes.
        dense = DenseFields(forward, 0.0)
        sites = np.array([dense.names.index(name) for name in shared.ch_names])
        own = np.average(
            dense.measure(dense.modes, sites, True),
            weights=np.sum(dense.modes**2, axis=0),
        )
        show(f"Tierney 2020: aliased %, {count} sensors, adapted", "4 to 5", 100 * own)
    for share, published in ((0.95, "50"), (0.99, "100")):
        show(
            f"Tierney 2020: rank for {share}",
            published,
            np.searchsorted(shared.rank_curve, share) + 1,
        )


if __name__ == "__main__":
    main()
