"""
How do I try a helmet in my MNE pipeline?
=========================================

A virtual array is an :class:`mne.Info`, so it goes wherever a recording's does. Here we
build a helmet, simulate an evoked response, and find its source with MNE.
"""

# %%
# Build the helmet
# ----------------
# We spread 64 triaxial sensors over the template's scalp. ``sensor="quspin"`` gives
# them a real OPM's coil, which MNE needs to draw topomaps of multi-axis sensors.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_optarray as opt

mne.set_log_level("warning")

head = opt.read_anatomy()
info = opt.make_scalp_array(head, n_sensors=64, n_axes=3, sensor="quspin")
opt.plot_array(info, head)
print(info["nchan"], "channels:", *info["ch_names"][:6], "...")

# %%
# ``-Z`` is normal to the scalp, ``-Y`` points uphill and ``-X`` is level. For a helmet
# of your own, use :func:`~mne_optarray.read_array` and :func:`~mne_optarray.fit_array`.
#
# Simulate a recording
# --------------------
# One source in the left sensorimotor cortex responds every 500 ms. The recording also
# has brain noise, sensor noise, the room's interference and a gain error of 1%.

left = head.src[0]
distances = np.linalg.norm(left["rr"][left["vertno"]] - [-0.040, -0.024, 0.052], axis=1)
vertex = left["vertno"][distances.argmin()]

times = np.arange(500) / info["sfreq"]
waveform = 50e-9 * np.exp(-(((times - 0.3) / 0.02) ** 2))  # in A m
source = mne.SourceEstimate(waveform[None], [[vertex], []], 0, 1 / info["sfreq"])
raw, _ = opt.simulate_recording(
    info, head, sources=source, duration=40, gain_error=0.01, rng=0
)

# %%
# Clean and average
# -----------------
# From here on it is plain MNE: harmonic field correction, a low-pass, and epochs.

raw.add_proj(mne.preprocessing.compute_proj_hfc(raw.info, order=2))
raw.apply_proj(verbose="error").filter(None, 40)
events = mne.make_fixed_length_events(raw, start=0.2, duration=0.5)
epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.25, preload=True)
evoked = epochs.average()

normal = evoked.copy().pick(mne.pick_channels_regexp(evoked.ch_names, ".*-Z"))
figure, axes = plt.subplots(
    1, 3, figsize=(10, 3.2), width_ratios=[30, 12, 1], layout="constrained"
)
normal.plot(axes=axes[0], spatial_colors=False, titles="Normal axes", show=False)
normal.plot_topomap(0.1, axes=axes[1:], sphere="auto")

# %%
# Localise the source
# -------------------
# :func:`~mne_optarray.make_forward` gives the result of
# :func:`mne.make_forward_solution` for ``head.trans``, ``head.src`` and ``head.bem``,
# several times faster. :func:`~mne_optarray.plot_source_map` needs no 3-D backend.

forward = opt.make_forward(info, head, fixed=False)
noise_cov = mne.compute_covariance(epochs, tmax=0)
inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise_cov)
stc = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA").crop(0.1, 0.1)
opt.plot_source_map(stc, head, label="sLORETA (a.u.)", vlim=(0, stc.data.max()))

peak = stc.get_peak(hemi="lh")[0]
error = np.linalg.norm(left["rr"][peak] - left["rr"][vertex])
print(f"The peak is {1000 * error:.1f} mm from the source.")

# %%
# The simulation and the inverse share one head model and one grid of sources, so this
# is a best case. Add ``position_error`` and ``angle_error`` to the simulation to see
# what a real helmet's tolerances cost.
#
# :func:`~mne_optarray.write_array` saves the helmet as FIF, or as a table for SPM.
