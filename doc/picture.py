"""Draw the picture in the README: ``python doc/picture.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import mne_optarray as opt

info = opt.make_scalp_array(n_sensors=64, n_axes=3)
figure = plt.figure(figsize=(11, 4.9), layout="constrained")
upper, lower = figure.subfigures(2, height_ratios=[1.25, 1])
opt.plot_array(info, axes=upper.subplots(1, 4), show=False)
snr = opt.evaluate_array(info).source_snr
opt.plot_source_map(
    snr, label="SNR of 10 nA·m (dB)", axes=lower.subplots(1, 4), show=False
)
figure.savefig(Path(__file__).parent / "_static" / "helmet.png", dpi=100)
