"""
Nugent et al. (2022): resolving simultaneous sources
====================================================

The paper compares a dense patch of 56 OPMs with a CTF system, by the independent source
resolution (ISR) of a beamformer, and varies one parameter at a time (panel A of Figs. 4
to 10). It simulates 300 s of data, where we use the closed form. See
:ref:`the reference <nugent2022>`.
"""

# %%
# The patch and the CTF system
# ----------------------------
# The sources lie in a sphere, whose centre is 11 cm below the highest CTF coil. Each
# point is a mean over random configurations of sources, and the stars are the values
# that the paper's text gives.

import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_optarray as opt

mne.set_log_level("warning")

patch = opt.make_patch_array(radius=0.102)
ctf = mne.channels.read_meg_canonical_info("ctf275")
ctf["dev_head_t"] = None
top = max(channel["loc"][2] for channel in ctf["chs"])
ctf_setup = {"origin": (0, 0, top - 0.11), "bandwidth": 300, "n_configurations": 10}

# For each parameter: its label, the size of that unit, and the values in it.
parameters = {
    "n_sources": ("Sources", 1, [8, 16, 32, 64]),
    "amplitude": ("Source strength (nA·m)", 1e-9, [5, 10, 15, 20, 30]),
    "gap": ("Extra gap (mm)", 1e-3, [0, 4, 8, 12]),
    "angle_error": ("Axis error (degrees)", 1, [0, 1, 2, 3, 5]),
}
published = {
    ("Patch", "n_sources"): {16: 0.91, 32: 0.75, 64: 0.53},
    ("Patch", "amplitude"): {5: 0.59},
    ("Patch", "gap"): {12: 0.71},
    ("Patch", "angle_error"): {3: 0.51},
    ("CTF", "n_sources"): {16: 0.63, 32: 0.43},
    ("CTF", "amplitude"): {10: 0.55, 20: 0.62},
}

figure, grid = plt.subplots(2, 2, figsize=(9, 6), sharey=True, layout="constrained")
panels, rows = dict(zip(parameters, grid.flat, strict=True)), {}
for (system, parameter), points in published.items():
    info, setup, color = (
        (patch, {}, "C0") if system == "Patch" else (ctf, ctf_setup, "C1")
    )
    label, unit, values = parameters[parameter]
    isr = opt.sweep_isr(info, parameter, [unit * v for v in values], rng=0, **setup).isr
    axes = panels[parameter]
    axes.plot(values, isr, ".-", color=color, label=system)
    axes.plot(points.keys(), points.values(), "*", color=color, markersize=13)
    axes.set(xlabel=label, ylabel="ISR", ylim=(0, 1))
    axes.grid(True)
    for value, theirs in points.items():
        rows[system, f"{label}: {value}"] = (theirs, isr[values.index(value)])
grid[0, 0].plot([], [], "k*", markersize=12, label="Published")
grid[0, 0].legend()
plt.show()

# %%
# Beside the paper
# ----------------

comparison = pd.DataFrame(rows, ["Published", "Ours"]).T
comparison["Difference"] = comparison.Ours - comparison.Published
comparison.round(2)

# %%
# The patch agrees to about 0.1, with other random sources and noise. Our CTF system
# does clearly better than the paper's.
#
# Why the CTF system differs
# --------------------------
# The paper's CTF stops gaining at 20 nA·m, and its SNR peaks near 5 and then falls. A
# beamformer does that when its lead field differs from the data's. A gain error of
# 2.5%, a size that we chose to fit, gives the same plateau and the same fall. So the
# paper's CTF data and lead field probably differed. The package applies no such error
# by itself.

strengths = [1e-9 * value for value in (5, 10, 15, 20, 30)]
mismatched = opt.sweep_isr(
    ctf, "amplitude", strengths, gain_error=0.025, rng=0, **ctf_setup
)
mismatched.plot()
print(f"ISR at 10 and 20 nA·m: {mismatched.isr[1]:.2f} and {mismatched.isr[3]:.2f}")

# %%
# The manual does not build if these statements fail:

assert (comparison.loc["Patch"].Difference.abs() < 0.12).all()
assert mismatched.results[-1].snr < mismatched.results[2].snr
