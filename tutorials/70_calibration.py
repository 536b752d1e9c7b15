"""
How well must I calibrate?
==========================

A beamformer trusts its lead field, and a spatial filter trusts the sensors' geometry.
We find how much error in gain, axis and position each of them bears.
"""

# %%
# With no errors
# --------------
# The independent source resolution (ISR) of Nugent et al. (2022) is 1 if a beamformer
# rebuilds each of 16 close sources with nothing of the others in it. They call 0.57
# desirable. Our array is their dense patch of 56 sensors.

import matplotlib.pyplot as plt
import mne

import mne_optarray as opt

mne.set_log_level("warning")

patch = opt.make_patch_array(radius=0.102)
opt.compute_isr(patch, rng=0).plot()

# %%
# With an error that the beamformer does not know of, it takes each source for
# interference and cancels part of it.

opt.compute_isr(patch, angle_error=3, rng=0).plot()

# %%
# The error budget
# ----------------
# :func:`~mne_optarray.compute_error_budget` finds the largest of each error that keeps
# the ISR. Real sensors have all three, so allow only the joint share of each.

options = {"n_configurations": 10, "rng": 0}
budget = opt.compute_error_budget(patch, isr=0.57, **options)
budget.plot()
share = budget.joint_factor
print(
    f"Together: gain {100 * share * budget.gain_error:.1f}%, "
    f"axis {share * budget.angle_error:.1f}°, "
    f"position {1000 * share * budget.position_error:.1f} mm"
)

# %%
# The budget is not a property of the array alone. Stronger sources do better without
# errors, but the beamformer cancels them more readily, so they soon do worse.

figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
for amplitude in (10, 25, 100):
    errors = [0, 0.005, 0.01, 0.02, 0.04]
    sweep = opt.sweep_isr(
        patch, "gain_error", errors, amplitude=1e-9 * amplitude, **options
    )
    axes.plot(100 * sweep.values, sweep.isr, "o-", label=f"{amplitude} nA·m")
axes.set(xlabel="Gain error (%)", ylabel="ISR", ylim=(0, 1))
axes.grid()
axes.legend()
plt.show()

# %%
# For removing interference
# -------------------------
# A field from afar fits the external multipoles only as well as the sensors are
# calibrated, so the gain error caps what harmonic field correction removes. Each
# halving of it buys 6 dB.

helmet = opt.make_scalp_array(n_sensors=48, n_axes=3)
projs = mne.preprocessing.compute_proj_hfc(helmet, order=3)
for error in (0.04, 0.02, 0.01, 0.005):
    room = opt.simulate_recording(
        helmet, duration=2, brain_noise=0, opm_noise=0, gain_error=error, rng=0
    )[1]
    cleaned = room.copy().add_proj(projs).apply_proj(verbose="error")
    factor = room.get_data().std() / cleaned.get_data().std()
    print(f"Gain error {100 * error:3g}%: interference falls {factor:3.0f}-fold")

# %%
# :func:`~mne_optarray.calibrate_array` measures these errors from an empty room, and so
# lifts that cap: see :doc:`05_clean_and_localize`.

# sphinx_gallery_thumbnail_number = 3
