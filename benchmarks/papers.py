"""Print our values beside those that the papers publish."""

import mne
import numpy as np

import mne_optarray as opt


def main() -> None:
    """Compute each value on the template head."""
    mne.set_log_level("warning")
    anatomy = opt.read_anatomy()

    def show(label: str, published: str, ours: float) -> None:
        print(f"{label:<58} paper {published:>12}   ours {ours:.4g}")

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


if __name__ == "__main__":
    main()
