"""
Tierney et al. (2020): how densely to sample
============================================

The paper finds how many sensors tell sources 10 mm apart (Fig. 5), and how much of the
field too few sensors alias (Figs. 3 and 7). See :doc:`/references`.
"""

# %%
# Sensors for a discrimination of 10 mm
# -------------------------------------
# Radial sensors with 100 fT of noise lie on the scalp (6.5 mm) or off it (20 mm).
# Stronger sources and nearer sensors need fewer. The paper leaves the inversion to SPM,
# and we use SPM's model. It always takes a fixed share of the data for noise, and that
# floor caps what a high SNR can buy. The paper does not give the number of temporal
# modes. We chose one mode because it fits best, so this is not an independent test.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")


def discriminate(n_sensors, amplitude, offset):
    """Give the discrimination in mm, for sources in nA m and an offset in mm."""
    info = opt.make_scalp_array(n_sensors=n_sensors, offset=offset / 1000, rim="high")
    forward = opt.make_forward(info, model="single_shell", src="dense_cortex")
    options = {"amplitude": 1e-9 * amplitude, "n_repetitions": 3, "rng": 0}
    result = opt.compute_discrimination(forward, **options)
    return 1000 * result.radius


# For each strength and offset: the published count, and the counts that we try.
cases = {
    (100, 6.5): (40, [24, 40, 70]),
    (100, 20): (70, [40, 70, 110]),
    (10, 6.5): (150, [110, 160, 240]),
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
axes.set(xlabel="Sensors", ylabel="Discrimination (mm)", xlim=(0, 260), ylim=(0, 20))
axes.grid()
axes.legend(loc="upper right")
plt.show()

# %%
# Off the scalp, the paper does not reach 10 mm for the weak sources even with 500
# sensors. Nor do we:

weak = discriminate(500, 10, 20)
print(f"500 sensors, 10 nA·m, 20 mm off the scalp: {weak:.1f} mm")

# %%
# The paper also gives the SNR at the sensors, for sources of 100 nA·m.

hundred = opt.make_scalp_array(n_sensors=100, rim="high")
leads = opt.make_forward(hundred, model="single_shell", src="dense_cortex")
probed = opt.compute_discrimination(leads, amplitude=1e-7, radii=[0.003], rng=0)
for group, value in (("superficial", 28), ("deep", 16)):
    ours = np.median(probed.snr[probed.groups == group])
    rows[f"SNR of {group} sources (dB)"] = (value, ours)

# %%
# Aliasing
# --------
# A subset of an array of 700 sensors stands in for all of them. The paper fits a subset
# to each pattern, but does not say how it pools the results. We show two ways: over the
# eigenmodes of the lead field, and as the median over 100 of the sources. A real array
# must serve all patterns at once, and so aliases more than either.

dense, head = opt.make_scalp_array(n_sensors=700, rim="high"), opt.read_anatomy()
forward = opt.make_forward(dense, model="single_shell")
some = [space["vertno"][::82] for space in head.src]
few = mne.forward.restrict_forward_to_stc(
    forward, mne.SourceEstimate(np.zeros((100, 1)), some, 0, 1)
)
for count, value in ((60, 5), (100, 4)):
    adapted = opt.compute_aliasing(forward, count, adapt="modes")
    by_source = opt.compute_aliasing(few, count, adapt=True).by_source.data
    shared = opt.compute_aliasing(forward, count)
    rows[f"Aliasing with {count} sensors, eigenmodes (%)"] = (
        value,
        100 * adapted.aliased,
    )
    rows[f"Aliasing with {count} sensors, median source (%)"] = (
        value,
        100 * np.median(by_source),
    )
    print(f"{count} sensors, one subset for all modes: {100 * shared.aliased:.1f}%")
adapted.plot()

# %%
# Beside the paper
# ----------------
# Our counts of sensors are interpolated. For aliasing, the paper gives 4 to 5% between
# 60 and 100 sensors, and we list the ends of that range. The rank has two definitions.
# The paper's text asks for a share of all the variance.
# :doc:`The later paper <tierney_2022>` asks for that share in 95% of the sources.

for share, rank in ((0.95, 50), (0.99, 100)):
    overall = np.searchsorted(adapted.rank_curve, share) + 1
    by_sources = opt.compute_sufficient_rank(forward, variance=share)
    rows[f"Rank for {share:.0%} of all variance"] = (rank, overall)
    rows[f"Rank for {share:.0%} in 95% of sources"] = (rank, by_sources)
rows["Sensors at a spacing of 30 mm"] = (
    87,
    opt.make_scalp_array(spacing=0.03, rim="high")["nchan"],
)
comparison = pd.DataFrame(rows, ["Published", "Ours"]).T
comparison["Difference"] = comparison.Ours - comparison.Published
comparison.round(1)

# %%
# The differences:
#
# - The counts of sensors vary with the head, the sources and the noise that is drawn,
#   by 10% or more.
# - Our superficial sources have 7 dB less SNR than the paper's, and the best of them
#   have more. They are the shallowest 5% of the cortex, where many lie on the crown of
#   a gyrus and are nearly radial. That may be the cause.
# - Aliasing agrees as a median over sources, and is larger over the eigenmodes.
# - The published ranks agree with the later paper's definition, and not with that in
#   the text. The paper does not say that it used the later one.
# - Our packing is tighter and also fills the edge, so a spacing takes more sensors.
#
# The manual does not build if these statements fail:

assert np.allclose(comparison.Ours.iloc[:3], comparison.Published.iloc[:3], rtol=0.3)
assert weak > 10
assert adapted.aliased < shared.aliased
