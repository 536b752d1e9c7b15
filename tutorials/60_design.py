"""
Where should my sensors go?
===========================

First we place sensors freely on the scalp, for the whole brain. Then we take a helmet
whose slots are given, and fill some of them for one brain region.
"""

# %%
# Design an array
# ---------------
# The volume says where sensors may go; equal offsets keep them on the scalp.
# :func:`~mne_optarray.optimize_array` moves and turns 40 dual-axis sensors to lower the
# noise amplification. With ``housing``, the result can be built. Without it, sensors
# may tilt into the scalp or coincide.

import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")

head = opt.read_anatomy()
scalp = opt.make_scalp_volume(head, inner_offset=0.0065, outer_offset=0.0065)
orders = {"int_order": 6, "ext_order": 2}
design, history = opt.optimize_array(
    scalp, 40, n_axes=2, housing="quspin", return_history=True, rng=0, **orders
)
opt.plot_array(design, head)
history.plot()
print(history)
# sphinx_gallery_multi_image_block = "single"

# %%
# The map shows how noisy the field is, once it is rebuilt from the sensors without the
# interference. The even array has weak spots at the rim, and the design evens them out.

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
arrays = {"Even": history.start, "Designed": design}
for panel, (name, info) in zip(axes, arrays.items(), strict=True):
    result = opt.compute_noise_amplification(info, scalp, **orders)
    result.plot(vlim=(0.7, 4), axes=panel, show=False)
    panel.set_title(f"{name}: at most {result.max:.2f}")
plt.show()

# %%
# Fill a helmet's slots for one region
# ------------------------------------
# We have 12 triaxial sensors and a helmet of 100 slots, and want the left sensorimotor
# cortex. A region can be a name, as here, or an :class:`mne.Label`.

helmet = opt.make_scalp_array(head, n_sensors=100, n_axes=3, offset=0.008)
label = opt.make_region("left sensorimotor").cortex

choices = {
    "For the region": opt.select_slots(helmet, 12, criterion="capacity", region=label),
    "For the whole brain": opt.select_slots(helmet, 12, criterion="capacity"),
    "All 100 slots": helmet,
}
opt.plot_array(choices["For the region"], head)
print("Fill", *[name[:-2] for name in choices["For the region"].ch_names[::3]])

# %%
# To check the choice, we compute the information that each array carries on the region
# and on the whole cortex, for sources of 1 nA·m and 100 fT of noise.

bits = {}
for name, info in choices.items():
    forward = opt.make_forward(info, head)
    region = mne.forward.restrict_forward_to_label(forward, label)
    noise = mne.make_ad_hoc_cov(info, std={"mag": 100e-15})
    bits[name] = [
        opt.compute_information_capacity(sources, noise, source_std=1e-9)
        for sources in (region, forward)
    ]
pd.DataFrame(bits, ["Region (bits/sample)", "Cortex (bits/sample)"]).T.round(1)

# %%
# A cluster sees its region well and the rest poorly, so score it with
# :func:`~mne_optarray.evaluate_array` before you build it. :doc:`/design` lists the
# other goals and constraints.
