"""
Zhdanov et al. (2023): designing an array
=========================================

The paper scores even arrays by their noise amplification (Figs. 4 and 5), and then
anneals 240 sensors for days to lower it (Figs. 6 and 7). We use its helmet, its
sampling volume and its orders, 10 and 3. See :doc:`/references`.
"""

# %%
# Even radial arrays
# ------------------
# The amplification falls steeply with the number of sensors, and rises with their
# distance from the head.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")

volume = opt.make_helmet_volume(0.15, 0.25)
grid = {"n_sensors": [140, 160, 200, 240, 320, 480], "radius": [0.15, 0.2, 0.25]}


def amplification(info):
    """Give the largest value in the paper's volume."""
    return opt.compute_noise_amplification(info, volume).max


table = opt.sweep(opt.make_helmet_array, grid, [amplification])
even = table.pivot_table("value", "n_sensors", "radius")
axes = even.rename(columns=lambda radius: f"{100 * radius:g} cm").plot(
    logy=True, marker="o", grid=True, figsize=(6, 3.8)
)
axes.set(xlabel="Sensors", ylabel="Largest noise amplification (ratio)")
axes.legend(title="Radius")
plt.tight_layout()
plt.show()

# %%
# The optimised array
# -------------------
# The search starts from the even array on the inner wall. The paper's information
# capacity is that of 1,000 random dipoles in a sphere of 7 cm, with 10 fT of noise.

design, history = opt.optimize_array(
    volume, 240, time_budget=None, return_history=True, rng=0
)

rng = np.random.default_rng(0)
directions, moments = rng.normal(size=(2, 1000, 3))
directions /= np.linalg.norm(directions, axis=1, keepdims=True)
places = 0.07 * np.cbrt(rng.uniform(size=(1000, 1))) * directions
src = mne.setup_volume_source_space(pos={"rr": places, "nn": moments})
sphere = mne.make_sphere_model((0, 0, 0), None)
forward = mne.make_forward_solution(design, None, src, sphere)
bits = opt.compute_information_capacity(
    mne.convert_forward_solution(forward, force_fixed=True),
    mne.make_ad_hoc_cov(design, std={"mag": 10e-15}),
    source_std=20e-9 / np.sqrt(1000),
)

figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
axes.semilogy(history.iterations, history.max, "o-", label="Ours")
axes.axhline(1, color="k", ls="--", label="Published")
axes.set(xlabel="Iteration", ylabel="Largest noise amplification (ratio)")
axes.grid()
axes.legend()
plt.show()
print(f"The search took {history.seconds[-1]:.0f} s; the paper's took 3 to 5 days.")

# %%
# Beside the paper
# ----------------
# The paper gives no numbers for the even arrays. Those here come from its authors'
# program. That program's mean amplification averages separate probes along x, y and z,
# while ours averages the worst direction at each point. So we compute theirs here.

probes = opt.make_array_info(
    np.repeat(volume.points[::10], 3, axis=0),
    np.tile(np.eye(3), (len(volume.points[::10]), 1)),
)
basis = opt.compute_multipole_basis(design, (0, 0, 0), 10, 3)
norms = np.linalg.norm(basis, axis=0)
fit = (np.linalg.pinv(basis / norms) / norms[:, None])[:120]
noise = np.linalg.norm(
    opt.compute_multipole_basis(probes, (0, 0, 0), 10, 0) @ fit, axis=1
)

rows = {
    "Largest amplification, 240 even sensors at 15 cm": (126, even.loc[240, 0.15]),
    "The same at 20 cm": (434, even.loc[240, 0.2]),
    "The same at 25 cm": (1906, even.loc[240, 0.25]),
    "Largest amplification, optimised": (1.0, history.max[-1]),
    "Mean amplification over x, y and z, optimised": (0.2, noise.mean()),
    "Information capacity, optimised (bits/sample)": (30, bits),
}
comparison = pd.DataFrame(rows, ["Published", "Ours"]).T
comparison["Difference"] = comparison.Ours - comparison.Published
comparison.round(2)

# %%
# The differences:
#
# - The even arrays lie on another spiral, and an almost singular basis is sensitive to
#   that. We also take the worst of all directions, on a denser grid with its edges.
# - Our optimum is lower, as the search follows a gradient. It is close to
#   :ref:`the least that any array can reach <design-limit>`.

# %%
# The manual does not build if these statements fail:

assert np.allclose(comparison.Ours.iloc[:3], comparison.Published.iloc[:3], rtol=0.4)
assert 0.8 < history.max[-1] < 0.9
assert abs(noise.mean() - 0.2) < 0.05
assert abs(bits - 30) < 2

# sphinx_gallery_thumbnail_number = 2
