"""
How do I get from a raw recording to a dipole fit?
==================================================

We take a recording from 64 radial OPMs, with the flaws that real ones have. We mend it,
remove the room's interference, and locate an evoked response with MNE. The recording is
simulated, so at the end we can see how close we came.
"""

# %%
# The recording
# -------------
# A source under the left side of the head responds twice a second. The room adds 10 pT
# of interference, and a heart beats. Each sensor has errors of gain and axis, and one
# was put into its slot the wrong way round. With real data, you would read the two
# recordings with :func:`mne.io.read_raw`.

import mne
import numpy as np

import mne_optarray as opt

mne.set_log_level("warning")

head = opt.read_anatomy()
info = opt.make_scalp_array(head, n_sensors=64, sensor="quspin", rim="low")
place, times = np.array([-0.045, 0.01, 0.09]), np.arange(500) / info["sfreq"]
waveform = 50e-9 * np.exp(-(((times - 0.3) / 0.02) ** 2))  # in A m
raw, empty_room = opt.simulate_recording(
    info,
    head,
    sources=[(place, (0, 1, 0), waveform)],
    duration=50,
    interference=10e-12,
    gain_error=0.03,
    angle_error=2,
    artefacts={"heart": 0.5e-12},
    faults=[("reversed", "S020-Z")],
    rng=0,
)

# %%
# Clean it
# --------
# One call checks the channels, repairs them, calibrates the sensors on the empty room,
# and removes the interference. The room's field is smooth, so the reversed sensor gives
# itself away by disagreeing with its neighbours.

cleaning = opt.clean_recording(raw, empty_room)
print(cleaning)
cleaning.check.plot()

# %%
# Average, and fit a dipole
# -------------------------
# From here on it is plain MNE. On a radial array the room goes by projectors, which MNE
# finds in the recording and allows for in the fit.

clean = cleaning.raw.filter(None, 40)
events = mne.make_fixed_length_events(clean, start=0.2, duration=0.5)
epochs = mne.Epochs(clean, events, tmin=-0.2, tmax=0.25, preload=True)
evoked = epochs.average()
evoked.plot(spatial_colors=False)

noise_cov = mne.compute_covariance(epochs, tmax=0)
dipole, _ = mne.fit_dipole(evoked.crop(0.1, 0.1), noise_cov, head.bem, head.trans)
print(
    f"The dipole is {1000 * np.linalg.norm(dipole.pos[0] - place):.1f} mm from the "
    f"source."
)

# %%
# The command ``mne-optarray clean`` does the same for files: see :doc:`/cleaning`.

# sphinx_gallery_thumbnail_number = 2
