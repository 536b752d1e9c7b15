"""
How many sensors, and how many axes?
====================================

For a goal in one region, see :doc:`15_which_array_to_buy`. In general, it depends on
what the sensors are for: sampling the brain's field, removing interference,
resolving fine detail, or telling two sources apart. We take each in turn.
"""

# %%
# Sampling the brain, and rejecting the room
# ------------------------------------------
# :func:`~mne_optarray.sweep` builds an array for each combination of parameters, and
# runs metrics on it. The result is a :class:`pandas.DataFrame`.

import mne

import mne_optarray as opt

mne.set_log_level("warning")

grid = {"n_sensors": [24, 32, 48, 64, 96, 128], "n_axes": [1, 2, 3]}
table = opt.sweep(opt.make_scalp_array, grid, ["sufficient_rank", "attenuation"])
opt.plot_sweep(table[table.statistic != "97.5%"], "n_sensors")

# %%
# The rank is the number of field patterns that describe the brain at these sensors.
# Where it levels off, more sensors bring no new pattern. The attenuation is the brain
# signal that is lost with the room's field, here up to order 3, for the median source
# and for the worst 2.5%.
#
# If you pay by the channel, compare 96 channels in three forms. They sample the brain
# about equally well, but only further axes separate it from the room.

same_cost = table[(table.n_channels == 96) & (table.statistic != "97.5%")].round(1)
same_cost.pivot_table("value", ["n_sensors", "n_axes"], ["metric", "statistic"])

# %%
# When does noise set the limit?
# ------------------------------
# The rank ignores sensor noise. The theory of Wens (2023) includes it, and needs only
# two numbers: the array's radius over the brain's, and the multipole SNR. We take that
# paper's values for resting adults and on-scalp sensors. :doc:`50_multipole_parameters`
# measures your own.

ratio, snr = 1.79, 12.5
kinds = {"64 radial": "radial_mag", "64 triaxial": "triaxial_mag"}
results = {n: opt.compute_resolution(64, ratio, snr, kind) for n, kind in kinds.items()}
opt.plot_resolution(results)

for name, result in results.items():
    print(
        f"{name}: index {result.index:.1f}; noise limits it from "
        f"{result.transition_count:.0f} sensors; one more degree takes "
        f"{result.step_cost:.0f} more sensors."
    )

# %%
# Telling two sources apart
# -------------------------
# For a goal in millimetres, :func:`~mne_optarray.find_fewest_sensors` searches for the
# smallest even array that reaches it. The answer depends strongly on the strength of
# the sources, and on choices that the :ref:`method <discrimination>` leaves open, so
# use it to compare designs.

count = opt.find_fewest_sensors(0.010, amplitude=30e-9, rng=0)
count.plot()
print(count)
