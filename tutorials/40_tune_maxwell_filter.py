"""
Which Maxwell-filter settings suit my recording?
================================================

MNE's defaults were chosen for Neuromag. :func:`~mne_optarray.tune_maxwell_filter`
scores SSS, extended SSS, harmonic field correction (HFC), AMM and projectors from the
empty room on your own array and room. Our recording is simulated, so we can check its
advice.
"""

# %%
# A recording and its empty room
# ------------------------------
# We have 48 triaxial sensors, with 10 pT of interference and a gain error of 1%. With
# real data, first filter both recordings to the band that you will analyse.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_optarray as opt

mne.set_log_level("warning")

info = opt.make_scalp_array(n_sensors=48, n_axes=3, sensor="quspin")
setup = {"duration": 20, "gain_error": 0.01, "rng": 0}
raw, empty_room = opt.simulate_recording(info, interference=10e-12, **setup)

# %%
# Tune
# ----
# The empty room gives the noise, and the recording gives the brain signal. The score is
# a typical source's SNR.

result = opt.tune_maxwell_filter(raw, noise_cov=empty_room, data_cov=raw)
print(result.verdict)
columns = ["method", "int_order", "ext_order", "n_projectors", "source_snr"]
result.to_data_frame()[columns].groupby("method", sort=False).head(1).round(2)

# %%
# The first panel shows how flat the optimum is. The other panels show what each
# filter trades: signal lost against interference left, and the gain of sensor noise.

result.plot()

# %%
# Apply it
# --------
# :meth:`~mne_optarray.FilterTuning.apply` filters a copy. For a pipeline that should
# not depend on this package, paste these lines instead. They give the same result.

cleaned = result.apply(raw)
print(result.to_script("room-proj.fif"))

# %%
# If the lines read projectors of the empty room, save those with
# ``mne.write_proj("room-proj.fif", result.room_projs)``.
#
# Check it
# --------
# The same seed with no noise gives the brain signal alone, against which we measure
# each output. We add the filter for the goal ``"sensor"``, which is the best if you
# analyse the channels themselves.

for_channels = opt.tune_maxwell_filter(
    raw, noise_cov=empty_room, data_cov=raw, goal="sensor"
)
brain = opt.simulate_recording(info, interference=0, opm_noise=0, **setup)[0].get_data()
outputs = {
    "Tuned": (cleaned, result.best),
    "Tuned for the channels": (for_channels.apply(raw), for_channels.best),
    "MNE's defaults": (mne.preprocessing.maxwell_filter(raw), result.default),
}
figure, axes = plt.subplots(figsize=(9, 3.2), layout="constrained")
axes.plot(1e12 * brain[0, :80], color="0.75", linewidth=4, label="Brain signal")
for name, (output, candidate) in outputs.items():
    snr = 10 * np.log10(np.sum(brain**2) / np.sum((output.get_data() - brain) ** 2))
    print(f"{name}: predicted {candidate.snr:.1f} dB, measured {snr:.1f} dB")
    axes.plot(1e12 * output.get_data()[0, :80], linewidth=1, label=name)
axes.set(xlabel="Time (ms)", ylabel=f"Field at {raw.ch_names[0]} (pT)")
figure.legend(loc="outside upper center", ncols=4)
plt.show()

# %%
# When SSS does not suit
# ----------------------
# Radial sensors alone hardly tell inside from outside. At low orders MNE runs SSS on
# them without complaint, but the tuner says what it is worth. With no recording it
# assumes typical levels, so you can ask before you buy the sensors.

radial = opt.tune_maxwell_filter(opt.make_scalp_array(n_sensors=64))
print(radial.verdict.replace(". ", ".\n"))

# %%
# :doc:`/tuning` describes the score, the search and what happens to untidy recordings.
