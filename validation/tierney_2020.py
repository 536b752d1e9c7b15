"""
Tierney et al. (2020): how densely to sample
============================================

The paper finds how many sensors tell sources 10 mm apart (Fig. 5), and how much of the
field too few sensors alias (Figs. 3 and 7). Of the five papers, this is the one that we
match least: the trends agree, but not all the counts. See
:ref:`the reference <tierney2020>`.
"""

# %%
# Sensors for a discrimination of 10 mm
# -------------------------------------
# Radial sensors with 100 fT of noise lie on the scalp (6.5 mm) or off it (20 mm).
# Stronger sources and nearer sensors need fewer. The method cannot show less than 3 mm.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")


def discriminate(n_sensors, amplitude, offset):
    """Give the discrimination in mm, for sources in nA m and an offset in mm."""
    info = opt.make_scalp_array(n_sensors=n_sensors, offset=offset / 1000)
    forward = opt.make_forward(info, model="single_shell", src="dense_cortex")
    result = opt.compute_discrimination(forward, amplitude=1e-9 * amplitude, rng=0)
    return 1000 * result.radius


# For each strength and offset: the published count, and the counts that we try.
cases = {
    (100, 6.5): (40, [16, 24, 40]),
    (100, 20): (70, [16, 24, 40, 70]),
    (10, 6.5): (150, [70, 110, 160, 240]),
}
figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
rows = {}
for (amplitude, offset), (published, counts) in cases.items():
    radii = [discriminate(count, amplitude, offset) for count in counts]
    name = f"{amplitude} nA·m, {offset:g} mm off the scalp"
    (line,) = axes.plot(counts, radii, "o-", markersize=4, label=name)
    axes.plot(published, 10, "*", color=line.get_color(), markersize=14)
    needed = np.interp(10, radii[::-1], counts[::-1], left=np.nan, right=np.nan)
    rows[f"Sensors for 10 mm: {name}"] = (published, np.round(needed))
axes.plot([], [], "k*", markersize=12, label="Published")
axes.set(xlabel="Sensors", ylabel="Discrimination (mm)", xlim=(0, 250), ylim=(0, 20))
axes.grid()
axes.legend(loc="upper right")
plt.show()

# %%
# Off the scalp, the paper does not reach 10 mm for the weak sources even with 500
# sensors. Nor do we:

weak = discriminate(500, 10, 20)
print(f"500 sensors, 10 nA·m, 20 mm off the scalp: {weak:.1f} mm")

# %%
# Aliasing
# --------
# A subset of an array of 700 sensors stands in for all of them. The paper fits a subset
# to each eigenmode of the lead field. A real array must serve all modes at once, and so
# aliases more.

forward = opt.make_forward(opt.make_scalp_array(n_sensors=700), model="single_shell")
for count, value in ((60, 5), (100, 4)):
    adapted = opt.compute_aliasing(forward, count, adapt="modes")
    shared = opt.compute_aliasing(forward, count)
    rows[f"Aliasing with {count} sensors (%)"] = (value, 100 * adapted.aliased)
    print(f"{count} sensors, one subset for all modes: {100 * shared.aliased:.1f}%")
adapted.plot()

# %%
# Beside the paper
# ----------------
# Our counts of sensors are interpolated. For aliasing, the paper gives 4 to 5% between
# 60 and 100 sensors, and we list the ends of that range.

for share, rank in ((0.95, 50), (0.99, 100)):
    ours = np.searchsorted(adapted.rank_curve, share) + 1
    rows[f"Rank for {share:.0%} of the variance"] = (rank, ours)
rows["Sensors at a spacing of 30 mm"] = (
    87,
    opt.make_scalp_array(spacing=0.03)["nchan"],
)
comparison = pd.DataFrame(rows, ["Published", "Ours"]).T
comparison["Difference"] = comparison.Ours - comparison.Published
comparison.round(1)

# %%
# The differences:
#
# - For strong sources we need less than half the sensors. The paper leaves the temporal
#   modes, the priors and the regularisation to SPM, and we
#   :ref:`chose our own <discrimination>`; our sources differ too. All these counts
#   also vary with the noise that is drawn, by 10% or more.
# - We alias more. Both searches end in local optima, and ours stops after five passes.
# - Our lead field has a much lower rank for a share of all variance. We have found no
#   cause. By the stricter criterion of :doc:`the later paper <tierney_2022>`, the ranks
#   agree.
# - Our packing is tighter and also fills the edge, so a spacing takes more sensors.
#
# The manual does not build if these trends fail:

assert (np.diff(comparison.Ours.iloc[:3]) > 0).all()
assert weak > 10
assert adapted.aliased < shared.aliased
