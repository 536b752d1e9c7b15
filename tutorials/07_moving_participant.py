"""
How do I clean a participant who moves?
=======================================

People wear OPMs so that they can move. But a moving helmet turns in the room's remnant
field, its cables sway, and muscles work. We simulate all of that for 32 triaxial
sensors, clean it, and compare the result with the brain's true field.
"""

# %%
# The recording
# -------------
# The head turns in a field of 3 nT, which is thousands of times the brain's. Each
# sensor has its own bandwidth, and responds a little to the field across its axis, so
# no fixed filter can remove all of it. The same seed with no noise gives us the brain
# alone.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_optarray as opt

mne.set_log_level("warning")

info = opt.make_scalp_array(n_sensors=32, n_axes=3)
common = {
    "duration": 30,
    "colored": True,
    "sensor_bandwidth": 135,
    "bandwidth_error": 0.1,
    "gain_error": 0.02,
    "rng": 0,
}
raw, empty_room = opt.simulate_recording(
    info,
    interference=20e-12,
    remnant_field=3e-9,
    cross_axis_error=0.03,
    artefacts={"heart": 1e-12, "muscle": 0.5e-12, "bursts": 3e-12},
    **common,
)
brain, _ = opt.simulate_recording(info, interference=0, opm_noise=0, **common)

# %%
# Clean it
# --------
# The defaults are enough. The summary says what was removed, and what that cost.

cleaning = opt.clean_recording(raw, empty_room)
print(cleaning)
cleaning.plot()

# %%
# Each burst was removed because a source outside the head explains it, and none in the
# brain does. A spike from the brain would have stayed, however loud it was.

for burst in cleaning.bursts[:3]:
    print(f"At {burst.start:.1f} s, {1 - burst.left:.0%} of a burst was removed.")

# %%
# Compare it with the truth
# -------------------------
# We draw one channel after MNE's HFC and after our
# cleaning. The brain's true field is in black.

hfc = raw.copy().add_proj(mne.preprocessing.compute_proj_hfc(raw.info, order=2))
results = {"HFC": hfc.apply_proj(), "clean_recording": cleaning.raw}
truth = brain.filter(2, 45).get_data()

_, axes = plt.subplots(2, sharex=True, sharey=True, layout="constrained")
for ax, (name, result) in zip(axes, results.items(), strict=True):
    data = result.copy().filter(2, 45).get_data()
    snr = 10 * np.log10(np.sum(truth**2) / np.sum((data - truth) ** 2))
    ax.plot(raw.times, 1e12 * data[0], color="#D55E00", linewidth=1)
    ax.plot(raw.times, 1e12 * truth[0], color="black", linewidth=1)
    ax.set(title=f"{name}: SNR {snr:.1f} dB", ylabel="Field (pT)", xlim=(10, 13))
axes[-1].set_xlabel("Time (s)")

# %%
# To stay with MNE's own temporal SSS, let :func:`~mne_optarray.tune_maxwell_filter`
# choose its settings with ``temporal=True``.
