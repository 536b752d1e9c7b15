"""
What would OPMs gain over our SQUID system?
===========================================

Wens (2023) describes a recording by two multipole parameters: the radius of a sphere
that holds the brain's sources, and their strength over the sensor noise. We measure
both from a resting recording and an empty room, and carry them over to an OPM helmet.
"""

# %%
# The recordings
# --------------
# We simulate a Neuromag session. With real data, use continuous recordings that have
# had the same band-pass and the same cleaning.

from dataclasses import replace

import mne
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")

head = opt.read_anatomy()
neuromag = opt.make_squid_array("neuromag", head)
rest, empty_room = opt.simulate_recording(
    neuromag, head, duration=20, brain_noise=0.2e-9, interference=0, rng=0
)

# %%
# The parameters need only MNE's own objects. Put your participant's ``Forward`` here,
# on a surface or a grid, and the ``Covariance`` of each of your recordings.

forward = opt.make_forward(neuromag, head)
data_cov, noise_cov = (mne.compute_raw_covariance(raw) for raw in (rest, empty_room))
snr = opt.compute_data_snr(neuromag, data_cov, noise_cov)
print(f"The resting recording has {snr:.1f} times the power of the empty room.")

# %%
# Anatomical and functional parameters
# ------------------------------------
# The anatomical sphere encloses the whole brain. Real sources fill it only in part, so
# it promises too much. The functional sphere is the one whose model has as many
# patterns above the noise as the head's lead field has.

anatomical = opt.compute_anatomical_parameters(
    neuromag, forward, data_cov=data_cov, noise_cov=noise_cov
)
functional = opt.fit_functional_parameters(neuromag, forward, data_cov, noise_cov)
print(anatomical, functional, sep="\n")

# %%
# Both use the magnetometers unless you pass ``picks="grad"``. The paper finds a
# functional radius of 5.4 cm and a multipole SNR of 12.5 in resting adults; the
# scorecard assumes those, unless you pass yours as ``parameters``.
#
# Carry them over
# ---------------
# The sphere belongs to the head, so it holds for any array. The multipole SNR is
# relative to the sensor noise: OPMs with 10 fT/√Hz against 3 fT/√Hz have 0.3 of it.

magnetometers = mne.pick_info(neuromag, mne.pick_types(neuromag, meg="mag"))
helmet = opt.make_scalp_array(head, n_sensors=102, n_axes=3)
noisier = replace(functional, multipole_snr=0.3 * functional.multipole_snr)
results = {
    "SQUIDs": opt.compute_array_resolution(magnetometers, functional),
    "OPMs, as quiet": opt.compute_array_resolution(helmet, functional),
    "OPMs, 10 fT/√Hz": opt.compute_array_resolution(helmet, noisier),
}
opt.plot_resolution(results)

rows = [
    (r.radius_ratio, r.array_dimension, r.index, r.regime) for r in results.values()
]
columns = ["Radius ratio", "Patterns above the noise", "Resolution index", "Density"]
pd.DataFrame(rows, list(results), columns).round(2)

# %%
# Nearness to the brain buys resolution, and sensor noise spends it. In the high-density
# regime, halving the noise does as much as four times the sensors.
