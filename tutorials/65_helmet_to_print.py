"""
How do I get from a design to a source, in a helmet of my own?
==============================================================

We have 32 triaxial QuSpin sensors, and want to study the motor cortex of
five-year-olds. We design a helmet for that and write it for a 3-D printer. Then we
simulate a child on whom it sits askew, find out how it sits, and locate a response.
Nobody has printed one of these helmets yet, so read :doc:`/design` before you do.
"""

# %%
# Who will wear it
# ----------------
# The helmet must go on all but the largest 5% of five-year-olds, over their hair. The
# volume says where sensors may go. Its two offsets are equal, so they stay as near as
# those heads allow.

import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_optarray as opt

mne.set_log_level("warning")

wearers = opt.make_wearers(age=5)
(head,) = wearers.heads  # of the median size
print(wearers)
volume = opt.make_scalp_volume(
    wearers, inner_offset=0.0065, outer_offset=0.0065, rim="low"
)

# %%
# Design and write it
# -------------------
# With ``housing``, the optimiser moves boxes and not points. It turns each box as well,
# so that they pack tightly over the region. Keep the array and the markers with the
# helmet: your analysis needs both.

design = opt.optimize_array(
    volume, 32, n_axes=3, criterion="capacity", region="motor", housing="quspin", rng=0
)
with tempfile.TemporaryDirectory() as folder:
    stl = Path(folder) / "helmet.stl"
    helmet = opt.write_helmet(stl, design, wearers, housing="quspin")
print(helmet)

# %%
# The command in :doc:`/design` does this in one line. Its report has pictures such as
# this one, and the steps of assembly.
#
# .. image:: /_static/helmet.png
#     :alt: A helmet with a band of holders over the motor cortex, from six sides
#     :width: 80%
#
# A helmet that sits askew
# ------------------------
# A helmet with room to spare never sits as it was designed to. Ours is tipped and
# turned by a few degrees. The recording does not know that, so it gets the head
# position of the design.

worn = design.copy()
tilt = mne.transforms.rotation(*np.radians([3, -2, 5]))
worn["dev_head_t"]["trans"] = tilt @ design["dev_head_t"]["trans"]
place, times = np.array([-0.035, 0.015, 0.08]), np.arange(500) / design["sfreq"]
waveform = 30e-9 * np.exp(-(((times - 0.3) / 0.02) ** 2))  # in A m
raw, empty_room = opt.simulate_recording(
    worn,
    head,
    sources=[(place, (0, 1, 0), waveform)],
    duration=30,
    interference=5e-12,
    rng=0,
)
raw.info["dev_head_t"] = design["dev_head_t"]

# %%
# Coregister
# ----------
# In the lab you would scan or digitise the markers together with the face, which gives
# them in the head frame. Here we add 0.5 mm of noise to their true places. Their order
# does not matter, because their pattern has no symmetry.

rng = np.random.default_rng(0)
markers = np.array([*helmet.markers.values()])
measured = mne.transforms.apply_trans(worn["dev_head_t"], rng.permutation(markers))
measured += rng.normal(0, 0.0005, measured.shape)

placed, residual = opt.coregister_array(
    raw.info, markers, measured, return_residual=True
)
raw.info["dev_head_t"] = placed["dev_head_t"]
print(f"The markers match to {1000 * residual:.1f} mm.")
opt.plot_array(raw.info, head)

# %%
# Clean, and find the source
# --------------------------
# We fit the dipole twice, to see what the coregistration was worth.

clean = opt.clean_recording(raw, empty_room).raw.filter(None, 40)
events = mne.make_fixed_length_events(clean, start=0.2, duration=0.5)
epochs = mne.Epochs(clean, events, tmin=-0.2, tmax=0.25, preload=True)
noise_cov = mne.compute_covariance(epochs, tmax=0)
peak = epochs.average().crop(0.1, 0.1)

for name, info in (("As designed", design), ("Coregistered", placed)):
    peak.info["dev_head_t"] = info["dev_head_t"]
    dipole, _ = mne.fit_dipole(peak, noise_cov, head.bem, head.trans)
    miss = 1000 * np.linalg.norm(dipole.pos[0] - place)
    print(f"{name}: the dipole is {miss:.1f} mm from the source.")
