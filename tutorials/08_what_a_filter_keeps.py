"""
What does my filter do to my signal?
====================================

A filter that takes brain signal with the interference makes the data look all the
cleaner, so you cannot see the loss. But you can measure it. We add faint probe sources
to a recording, and find them again after HFC, after temporal SSS and after our default.
"""

# %%
# A button press
# --------------
# On each trial the motor cortex responds, and at the same time the press moves a cable
# and the head nods. With your own data, start from your ``Raw`` and its events.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_optarray as opt

mne.set_log_level("warning")

info = opt.make_scalp_array(n_sensors=32, n_axes=2)
info = mne.io.RawArray(np.zeros((64, 8)), info).resample(250).info
rng = np.random.default_rng(0)
onsets = np.round(np.cumsum(rng.uniform(1, 1.5, 30)), 1)
times = np.arange(40 * 250) / 250


def repeat(delay, width, varying):
    """Give a bump on each trial, whose size varies by some share."""
    lags = (times - onsets[:, None] - delay) / width
    return rng.normal(1, varying, len(onsets)) @ np.exp(-(lags**2) / 2)


response = 30e-9 * (repeat(0, 0.05, 0) - repeat(0.15, 0.05, 0))
source = ((-0.04, 0.01, 0.09), (0, 1, 0), response)
raw, empty_room = opt.simulate_recording(info, duration=40, sources=[source], rng=0)

locs = np.array([channel["loc"] for channel in info["chs"]])
places, axes = locs[:, :3], locs[:, 9:]
# The cable is a magnetic dipole behind the head, and the nod changes a uniform field.
spokes = places - (0, -0.17, 0.06)
distances = np.linalg.norm(spokes, axis=1, keepdims=True)
field = 3 * spokes * spokes[:, :1] / distances**5 - (1, 0, 0) / distances**3
cable = np.sum(field * axes, axis=1, keepdims=True)
cable = (
    5e-12 * cable / cable.std() * (repeat(0.02, 0.05, 0.3) - repeat(0.17, 0.05, 0.3))
)
nod = 30e-12 * axes[:, 2:] * repeat(0.05, 0.12, 0.3)
gains = rng.normal(1, 0.03, (64, 1))  # no real array is calibrated exactly
raw[:] = gains * (raw.get_data() + cable + nod)
empty_room[:] = gains * empty_room.get_data()
raw.annotations.append(onsets, 0, "press")

# %%
# Measure three filters
# ---------------------
# :func:`~mne_optarray.compute_signal_transfer` takes any function from ``Raw`` to
# ``Raw``. The function runs with the probes and without them, so whatever it fits to
# the data is fitted to the probes too.


def hfc(raw):
    """Remove uniform fields and their gradients."""
    return raw.add_proj(mne.preprocessing.compute_proj_hfc(raw.info, 2)).apply_proj()


def temporal_sss(raw):
    """Also remove the time courses that the inner and the outer space share."""
    return mne.preprocessing.maxwell_filter(
        raw, int_order=5, ext_order=2, st_duration=10
    )


def default(raw):
    """Clean with our defaults."""
    return opt.clean_recording(raw, empty_room).raw


transfers = {
    "HFC": opt.compute_signal_transfer(raw, hfc, rng=0),
    "Temporal SSS": opt.compute_signal_transfer(raw, temporal_sss, rng=0),
    "Our default": opt.compute_signal_transfer(raw, default, rng=0),
}
_, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for name, transfer in transfers.items():
    print(f"{name}: {transfer}\n")
    transfer.plot(label=name, axes=panels, show=False)

# %%
# How to read it
# --------------
# HFC is fitted to nothing, so it keeps every probe whole, as an inverse would see it.
# It leaves the cable in, though. Temporal SSS removes the cable's time course from each
# channel, and the response has much the same one. So it cancels most of the response,
# and some of all slow activity. Our default removes the cable, and keeps nine tenths or
# more of both, as its bound says.
#
# The probe that follows the events has the waveform of the recording's own average,
# which is the hardest to keep. No probe can follow an artefact that has no events.
