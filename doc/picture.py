"""Draw the pictures of the README and the manual: ``python doc/picture.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

import mne_optarray as opt
from mne_optarray.head.envelope import read_group
from mne_optarray.helmet.solid import make_helmet
from mne_optarray.viz.canvas import PALETTE, tidy
from mne_optarray.viz.cortex import render_map, view_cortex
from mne_optarray.viz.helmet import draw_helmet, paint_helmet

FOLDER = Path(__file__).parent / "_static"

mne.set_log_level("error")
figure, (clean, compare, design) = plt.subplots(
    1, 3, figsize=(11, 3.7), layout="constrained"
)

head = opt.read_anatomy()
info = opt.make_scalp_array(head, n_sensors=64, n_axes=3, rim="low")
waveform = 100e-9 * np.sin(np.arange(1000) * 2 * np.pi / 100)
raw, room = opt.simulate_recording(
    info,
    sources=[((-0.045, 0.01, 0.09), (0, 1, 0), waveform)],
    duration=20,
    interference=10e-12,
    rng=0,
)
result = opt.tune_maxwell_filter(raw, noise_cov=room, data_cov=raw, goal="source")
for name, data, color in (
    ("Before", raw, PALETTE[1]),
    ("After", result.apply(raw), PALETTE[0]),
):
    powers, frequencies = data.compute_psd(fmin=2, fmax=40, n_fft=1000).get_data(
        return_freqs=True
    )
    clean.plot(
        frequencies, 1e15 * np.sqrt(powers.mean(axis=0)), color=color, label=name
    )
clean.set(
    xlabel="Frequency (Hz)",
    ylabel="Field (fT/√Hz)",
    title="Clean my recording",
    ylim=(0, 600),
)
clean.legend(frameon=False, loc="center right")
tidy(clean)

errors = opt.compute_localization_error(info, head)
values = np.zeros((2, head.src[0]["np"]))
values[0, errors.vertices[0]], values[1, errors.vertices[1]] = (
    1000 * errors.data.reshape(2, -1)
)
colors, where = ScalarMappable(Normalize(0, 20), "viridis_r"), (head, False, "Left")
view_cortex(*where).show(
    compare, render_map(values.ravel(), colors, where, [opt.make_region("motor")])
)
figure.colorbar(
    colors, ax=compare, label="Localisation error (mm)", shrink=0.6, extend="max"
)
compare.set_title("Compare or buy arrays")

wearers, model = opt.make_wearers(age=5), opt.make_sensor_model("quspin", n_axes=3)
scalp = opt.make_scalp_volume(
    wearers, inner_offset=0.0065, outer_offset=0.0065, rim="low"
)
goal = {"criterion": "capacity", "region": "motor", "housing": model}
array = opt.optimize_array(scalp, 32, n_axes=3, rng=0, **goal)
helmet, child = make_helmet(array, read_group(wearers), model), wearers.heads[0]
paint_helmet(design, helmet, child, "Left")
design.set_title("Design a helmet")

figure.savefig(FOLDER / "jobs.png", dpi=100)
draw_helmet(helmet, child).savefig(FOLDER / "helmet.png", dpi=80)
